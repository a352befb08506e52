"""FRR's ospf6d fails to remove a route to a LAN, once its two copies of the route differ.

Needs FRR: sudo scripts/setup all. docs/findings.md has the cause. Try it with --protocol bird-ospf.
"""

import networkx as nx

from testbed import Net

topology = nx.Graph([("a", "b"), ("a", "c"), ("a", "lan"), ("c", "lan")])
topology.nodes["lan"]["role"] = "lan"
topology.add_edge("b", "c", up=False)
protocols = ["frr-ospf"]
ip_version = 6


def run(net: Net) -> None:
    net.mute("c", "lan")  # so that for a while a and c each announce the LAN
    net.wait(5)
    net.restore_link("b", "c")
    net.wait(2.6)
    net.unmute("c", "lan")
    net.converge("rejoin")
    net.fail_link("b", "c")
    net.fail_link("a", "c")
    net.fail_link("a", "lan")
    net.converge("partition")
    net.wait(60)  # no timer mends it
    net.converge("later")
