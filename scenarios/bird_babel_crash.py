"""BIRD's Babel crashes if a link returns while it stands still. docs/findings.md has the cause.

Needs BIRD: sudo scripts/setup all. The run ends with BIRD's death, and so with status 1.
"""

import networkx as nx

from testbed import Net

topology = nx.Graph([("a", "b", {"up": False})])
protocols = ["bird-babel"]


def run(net: Net) -> None:
    net.wait(1.7)
    restore_while_frozen(net, 4)
    net.wait(8)
    net.fail_link("a", "b")  # a asks for a new sequence number, and will ask again
    net.wait(1)
    restore_while_frozen(net, 3)
    net.converge("crash")


def restore_while_frozen(net: Net, seconds: float) -> None:
    net.freeze_node("a")
    net.restore_link("a", "b")
    net.wait(seconds)
    net.resume_node("a")
