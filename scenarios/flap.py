"""A link goes down and up ten times, too quickly for the routers to settle in between."""

import networkx as nx

from testbed import Net
from topologies import best_links

topology = "sndlib/abilene"
protocols = ["dbf", "mdva"]
message_interval = 0.05  # seconds; one pace for all, slow enough for packets to meet a loop


def run(net: Net) -> None:
    up = best_links(net.graph)
    links = [link for link in net.links if link in up.edges]
    # Only the loss of a link that is the best way between its ends changes a route.
    used = [(a, b) for a, b in links if nx.dijkstra_path(up, a, b, "cost") == [a, b]]
    assert used, "the topology has no link"
    a, b = max(used, key=lambda link: sum(len(net.graph[end]) for end in link))
    number = up[a][b]["link"]  # among parallel ones

    for _ in range(10):
        net.fail_link(a, b, link=number)
        net.wait(net.random.uniform(0, 0.02))  # seeded: each protocol meets the same rhythm
        net.restore_link(a, b, link=number)
        net.wait(net.random.uniform(0, 0.02))
    net.converge("flaps")
