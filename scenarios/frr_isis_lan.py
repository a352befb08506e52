"""FRR's isisd stays on a dear LAN when a cheap link to the same neighbour comes up.

Needs FRR: sudo scripts/setup all. docs/findings.md has the cause. Try it with --protocol frr-ospf.
"""

import networkx as nx

from testbed import Net

topology = nx.cycle_graph(["a", "b", "lan"])
topology.add_edge("a", "b", up=False)
topology.add_edge("a", "lan", cost=7)
topology.add_node("lan", role="lan")
protocols = ["frr-isis"]


def run(net: Net) -> None:
    net.restore_link("a", "b")
    net.converge("link")
    net.wait(60)  # no timer mends it
    net.converge("later")
