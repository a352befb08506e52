"""babeld stays on a dear path for good, as it never asks for a newer route over the cheap one.

Needs babeld: sudo scripts/setup all. docs/findings.md has the cause. Try it with --protocol
frr-babel, which does the same, and with bird-babel, which asks.
"""

import networkx as nx

from testbed import Net

topology = nx.cycle_graph(["a", "b", "c"])
topology.add_edge("a", "b", up=False)
protocols = ["babeld"]


def run(net: Net) -> None:
    net.set_cost("b", "c", 7)  # b and c have been as near as a is, so a is not feasible
    net.converge("dearer")
    net.restore_link("a", "b")
    net.converge("cheap way", timeout=30)
    net.wait(200)  # no timer mends it
    net.converge("later", timeout=30)
