"""FRR's ospfd passes a withdrawal on only once. If that packet is lost, the route stays.

Needs FRR: sudo scripts/setup all. docs/findings.md has the cause. Try it with --protocol bird-ospf.
"""

import networkx as nx

from testbed import Net

topology = nx.path_graph(["a", "b", "c"])
protocols = ["frr-ospf"]


def run(net: Net) -> None:
    net.announce("a", "192.0.2.0/25")  # without another, a's external routes would all be void
    net.announce("a", "192.0.2.128/25")
    net.converge("announce")
    net.wait(2)  # OSPF ignores an LSA that follows the last within a second
    net.mute("b", "c")
    net.withdraw("a", "192.0.2.128/25")
    net.wait(1)  # the adjacency outlasts this
    net.unmute("b", "c")
    net.converge("withdraw")
    net.wait(60)  # no timer mends it, until the LSA is an hour old
    net.converge("later")
