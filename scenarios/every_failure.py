"""Each link fails and returns in turn. Which failures cut pairs off longest, and which cause loops?

`--set silent=true` keeps the carrier up, so that the routers must miss their hellos first.
Each change waits until the routers' throttles have run out; `--set pause=5` waits 5 s more.
Each of several parallel links fails alone. A link that is down at the start stays down.
"""

from collections.abc import Iterator
from typing import Any

from testbed import Net, Phase

topology = "sndlib/abilene"
protocols = ["dbf", "mdva"]
message_interval = 0.05
parameters = {"silent": False, "pause": 0.0}

RANKING = ("worst_outage_s", "mean_outage_s", "loop_s", "probes_lost")


def run(net: Net) -> list[dict[str, Any]]:
    rows = []
    for a, b, link, name in links_that_are_up(net):
        before = net.phases[-1]
        cool_down(net)
        net.fail_link(a, b, silent=net.parameters["silent"], link=link)
        failure = net.converge(f"{name} fails")
        cool_down(net)
        net.restore_link(a, b, link=link)
        rows.append({"link": name} | harm(before, failure, net.converge(f"{name} returns")))
    return sorted(rows, key=lambda row: [-row[figure] for figure in RANKING])


def cool_down(net: Net) -> None:
    net.wait_for_throttles()
    net.wait(net.parameters["pause"])


def links_that_are_up(net: Net) -> Iterator[tuple[str, str, int, str]]:
    for a, b in net.links:
        links = [net.graph[a][b], *net.graph[a][b].get("parallel", [])]
        for link, attributes in enumerate(links, 1):
            if attributes.get("up", True):
                yield a, b, link, f"{a} - {b} #{link}" if len(links) > 1 else f"{a} - {b}"


def harm(before: Phase, failure: Phase, repair: Phase) -> dict[str, Any]:
    """Of the failure and the return together, since a link that returns may do harm too."""
    phases = failure, repair
    partitions = (failure.pairs_without_path or 0) > (before.pairs_without_path or 0)
    outages = [pair for phase in phases for pair in phase.outages]
    worst = max(outages, key=lambda pair: pair["outage_s"], default=None)
    return {
        "worst_outage_s": worst["outage_s"] if worst else 0.0,
        "worst_pair": worst and f"{worst['from']} to {worst['to']}",
        "mean_outage_s": round(sum(phase.mean_outage_s or 0 for phase in phases), 9),
        "partitions": partitions,
        "loop_s": round(sum(phase.loop_s for phase in phases), 6),
        "probes_lost": sum(phase.probes_lost for phase in phases),
        "table_loops": sum(phase.table_loops for phase in phases),
        "looped_packets": sum(phase.looped_packets for phase in phases),
        "correct": all(phase.correct for phase in phases),
    }
