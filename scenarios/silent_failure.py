"""Faults that no carrier reveals: a mute link, a one-way link and a frozen agent."""

import networkx as nx

from testbed import Net
from topologies import best_links

topology = "sndlib/abilene"
protocols = ["dbf", "mdva"]
message_interval = 0.05  # seconds; one pace for all, slow enough for packets to meet a loop
hello_interval = 0.1  # a neighbour is given up after up to eight of these


def run(net: Net) -> None:
    up = best_links(net.graph)
    # Only the loss of a link that is the best way between its ends changes a route.
    links = [link for link in net.links if link in up.edges and set(link).isdisjoint(net.hosts)]
    used = [(a, b) for a, b in links if nx.dijkstra_path(up, a, b, "cost") == [a, b]]
    assert used, "the topology has no link"
    # No protocol gets round a silent link to a LAN, so one between routers shows more.
    used = [link for link in used if set(link).isdisjoint(net.lans)] or used
    a, b = max(used, key=lambda link: sum(len(net.graph[end]) for end in link))
    number = up[a][b]["link"]  # among parallel ones

    net.fail_link(a, b, silent=True, link=number)
    net.converge("silent")
    net.restore_link(a, b, link=number)
    net.converge("audible")

    net.fail_link(a, b, both=False, link=number)  # a still hears b
    net.converge("one way")
    net.restore_link(a, b, link=number)
    net.converge("both ways")

    net.freeze_node(a)
    net.converge("frozen")
    net.resume_node(a)
    net.converge("resumed")
