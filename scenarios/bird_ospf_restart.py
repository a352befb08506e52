"""After a restart, BIRD never removes a multipath route of its own that has a dead next hop.

Needs BIRD: sudo scripts/setup all. docs/findings.md has the cause. Try it with --protocol frr-ospf.
"""

import networkx as nx

from testbed import Net

topology = nx.cycle_graph(["a", "b", "c"])
topology.add_edge("a", "b", cost=2)  # b has two ways to a
protocols = ["bird-ospf"]


def run(net: Net) -> None:
    net.stop_routing("b")
    net.fail_link("a", "b")
    net.fail_link("a", "c")
    net.start_routing("b")
    net.converge("restart")
    net.wait(60)  # no timer mends it
    net.converge("later")
