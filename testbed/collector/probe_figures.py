"""Counts probes whose fates are known into a phase's figures."""

from typing import Any

from testbed.collector.probes import Probe
from testbed.model.events import Letter, ProbeRun, Purpose
from testbed.model.layout import Layout
from testbed.model.results import Phase


def count_probe(phase: Phase, probe: Probe, fate: str) -> None:
    purpose, weight = probe.sent.purpose, probe.sent.weight
    if purpose is Purpose.TURN:
        _count(phase, fate, weight, weight)
        phase.probes_delivered += weight * probe.delivered
        phase.probes_lost += weight * (probe.reachable and not probe.delivered)
        phase.looped_packets += weight * (fate == "looped")
        phase.revisits += weight * (fate == "revisited")
    elif purpose is Purpose.AIMED:
        phase.aimed_probes += 1
        phase.aimed_looped += fate == "looped"
    else:
        phase.confirming_probes += 1


def count_run(phase: Phase, run: ProbeRun) -> None:
    letters = Letter.DELIVERED, Letter.LOST, Letter.NO_PATH
    delivered, lost, no_path = (run.weight * run.fates.count(letter) for letter in letters)
    for fate, count in ("delivered", delivered), ("dropped", lost + no_path):
        if count:
            _count(phase, fate, count, run.weight)
    phase.probes_delivered += delivered
    phase.probes_lost += lost


def describe(probe: Probe, fate: str, network: Layout) -> dict[str, Any]:
    """As the log and a phase's `looped_probe` have it."""
    links = {"links": probe.links} if network.has_parallel_links and any(probe.links) else {}
    return {
        "number": probe.sent.number,
        "destination": network.name(probe.sent.destination),
        "path": [network.names[router] for router in probe.path],
        "fate": fate,
        "end": probe.end,
        "reachable": probe.reachable,
        **links,
        **weight_field(probe.sent.weight),
    }


def weight_field(weight: int) -> dict[str, Any]:
    return {"weight": weight} if weight > 1 else {}


def _count(phase: Phase, fate: str, count: int, weight: int) -> None:
    phase.fates[fate] = phase.fates.get(fate, 0) + count
    phase.probes_sent += count
    if weight > phase.probe_thinning:
        phase.probe_thinning = weight
