"""FRR's eigrpd keeps its route to a router that is cut off. docs/findings.md has the cause.

Needs FRR: sudo scripts/setup all. Try it with --protocol dual, which is the same algorithm.
"""

import networkx as nx

from testbed import Net

topology = nx.path_graph(["a", "b", "c"])
protocols = ["frr-eigrp"]


def run(net: Net) -> None:
    net.fail_link("a", "b")
    net.converge("cut")
    net.wait(60)  # no timer mends it
    net.converge("later")
