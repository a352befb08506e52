"""The busiest link fails and comes back; the routers find their way around it."""

import networkx as nx

from testbed import Net
from topologies import best_links

topology = "sndlib/abilene"
protocols = ["dbf", "mdva"]
message_interval = 0  # nobody pauses between messages, as dbf would by default


def run(net: Net) -> None:
    up = best_links(net.graph)
    links = [link for link in net.links if link in up.edges]
    assert links, "the topology has no link"
    # The link on the most shortest paths, among those that have a detour.
    load = nx.edge_betweenness_centrality(up, weight="cost")
    bridges = {frozenset(link) for link in nx.bridges(up.to_undirected())}
    a, b = max(links, key=lambda link: (frozenset(link) not in bridges, load[link]))
    number = up[a][b]["link"]  # among parallel ones

    net.fail_link(a, b, link=number)
    net.converge("failure")

    net.restore_link(a, b, link=number)
    net.converge("repair")
