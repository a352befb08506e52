"""FRR's ospf6d stores a route to a LAN twice, and removes it only once.

Needs FRR: sudo scripts/setup all. docs/findings.md has the cause. Try it with --protocol bird-ospf.
"""

import networkx as nx

from testbed import Net

topology: "nx.Graph[str]" = nx.Graph()
topology.add_node("lan", role="lan")
topology.add_edge("a", "b", cost=2)
topology.add_edges_from([("b", "c"), ("c", "d"), ("d", "a")], cost=3)
topology.add_edge("c", "lan")
topology.add_edge("d", "lan", up=False)
protocols = ["frr-ospf"]
ip_version = 6


def run(net: Net) -> None:
    net.wait(6)  # until c has elected itself
    net.mute("c", "lan")  # so that c and d each announce the LAN
    net.restore_link("d", "lan")
    net.wait(1)
    net.fail_link("b", "c")
    net.wait(1.5)
    net.fail_link("a", "d")
    net.unmute("c", "lan")
    net.converge("partition")
    net.wait(60)  # no timer mends it
    net.converge("later")
