"""Bad news travels slowly: one cost rises tenfold, and Bellman-Ford creeps up to it."""

import networkx as nx

from testbed import Net
from topologies import best_links

topology = "sndlib/abilene"
protocols = ["dbf", "mdva"]
message_interval = 0.05  # seconds; one pace for all, slow enough for packets to meet a loop


def run(net: Net) -> None:
    up = best_links(net.graph)
    # A link in use, to a router with few others, so that there is no cheap way around.
    links = [link for link in net.links if link in up.edges and set(link).isdisjoint(net.hosts)]
    used = [(a, b) for a, b in links if nx.dijkstra_path(up, a, b, "cost") == [a, b]]
    assert used, "the topology has no link"
    a, b = min(used, key=lambda link: min(len(net.graph[end]) for end in link))
    number = up[a][b]["link"]  # among parallel ones
    cost = net.cost(a, b, link=number)

    net.set_cost(a, b, 10 * cost, link=number)
    net.converge("increase")

    net.set_cost(a, b, cost, link=number)
    net.converge("decrease")
