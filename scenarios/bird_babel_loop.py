"""BIRD's Babel loops on three routers, though Babel is loop-free. docs/findings.md has the cause.

Needs BIRD: sudo scripts/setup all. Try it with --protocol babeld, which does not loop.
"""

import networkx as nx

from testbed import Net

topology = nx.cycle_graph(["a", "b", "c"])
topology.add_edge("a", "b", cost=6)
protocols = ["bird-babel"]


def run(net: Net) -> None:
    net.wait(11)  # with a short history of hellos, c would give a up during the mute
    net.fail_link("b", "c")
    net.wait_for(lambda: net.next_hops("c", "b") == ["a"], timeout=8.5)

    # c gets its own link back and a turns to c, but c does not hear that.
    net.restore_link("b", "c")
    net.mute("a", "c")
    net.wait_for(lambda: net.next_hops("a", "b") == ["c"], timeout=8.5)

    # What a last said is no longer feasible. c goes back to it all the same.
    net.fail_link("b", "c")
    net.converge("loop")
