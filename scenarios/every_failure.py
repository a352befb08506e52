"""Each link fails and returns in turn. Which failures cause loops, and which lose packets?

`--set silent=true` keeps the carrier up, so that the routers must miss their hellos first.
`--set pause=5` lets the routers' throttles run out before each change.
Each of several parallel links fails alone. A link that is down at the start stays down.
"""

from collections.abc import Iterator
from typing import Any

from testbed import Net, Phase

topology = "sndlib/abilene"
protocols = ["dbf", "mdva"]
message_interval = 0.05
parameters = {"silent": False, "pause": 0.0}


def run(net: Net) -> list[dict[str, Any]]:
    rows = []
    for a, b, link, name in links_that_are_up(net):
        net.wait(net.parameters["pause"])
        net.fail_link(a, b, silent=net.parameters["silent"], link=link)
        failure = net.converge(f"{name} fails")
        net.wait(net.parameters["pause"])
        net.restore_link(a, b, link=link)
        rows.append({"link": name} | harm(failure, net.converge(f"{name} returns")))
    return sorted(rows, key=lambda row: (-row["loop_s"], -row["probes_lost"]))


def links_that_are_up(net: Net) -> Iterator[tuple[str, str, int, str]]:
    for a, b in net.links:
        links = [net.graph[a][b], *net.graph[a][b].get("parallel", [])]
        for link, attributes in enumerate(links, 1):
            if attributes.get("up", True):
                yield a, b, link, f"{a} - {b} #{link}" if len(links) > 1 else f"{a} - {b}"


def harm(*phases: Phase) -> dict[str, Any]:
    """Of the failure and the return together, since a link that returns may cause loops too."""
    return {
        "loop_s": round(sum(phase.loop_s for phase in phases), 6),
        "probes_lost": sum(phase.probes_lost for phase in phases),
        "table_loops": sum(phase.table_loops for phase in phases),
        "looped_packets": sum(phase.looped_packets for phase in phases),
        "correct": all(phase.converged and phase.correct for phase in phases),
    }
