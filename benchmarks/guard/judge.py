"""Plays a drawn case, and says where the collector, the oracle and the backends disagree."""

import contextlib
import copy
from collections import Counter
from collections.abc import Iterator
from functools import partial
from ipaddress import ip_network
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.figures import play
from benchmarks.guard import careless
from benchmarks.guard.drawing import DAEMONS, OURS, Case, draw
from benchmarks.guard.kernels import Kernels, faults_in
from benchmarks.guard.replay import Figures, Replay
from benchmarks.guard.truth import Step
from testbed import InputError, Net, Phase, RunError

ROUNDING = 2e-4  # seconds; the log's times are whole microseconds
DAEMON_EVERY = 20  # of the seeds on Mininet
SAME_ON_BOTH = (
    "converged",
    "correct",
    "routed_pairs",
    "pairs_without_path",
    "hosts_without_gateway",
)


class Outcome(NamedTuple):
    disagreements: list[str]
    counts: Counter[str]  # of what was met on the way


def case_of(seed: int, emulated: bool) -> Case:
    return draw(seed, DAEMONS if emulated and seed % DAEMON_EVERY == 0 else OURS)


def judge(seed: int, emulated: bool) -> Outcome:
    """An emulated case is simulated too, unless daemons run it."""
    case = case_of(seed, emulated)
    backends = ["sim"] * (case.software not in DAEMONS) + ["mininet"] * emulated
    protocol = careless.__file__ if case.software.name == "careless" else case.software.name
    outcome, summaries = Outcome([], Counter()), []
    for backend in backends:
        try:
            (found, counts, summary), _ = play(
                case.graph, protocol, partial(_play, case), backend, seed, **case.settings
            )
        except (InputError, RunError) as error:
            return Outcome([f"{backend}: {error}"], Counter())
        outcome.disagreements.extend(f"{backend}: {text}" for text in found)
        outcome.counts.update(counts if backend == backends[-1] else {})
        summaries.append(summary)
    for number, (first, *others) in enumerate(zip(*summaries, strict=True)):
        differing = [(k, v, its[k]) for its in others for k, v in first.items() if v != its[k]]
        if differing and case.software.sound:
            outcome.disagreements.append(f"phase {number}: the backends differ in {differing}")
    return outcome


def _play(case: Case, net: Net) -> tuple[list[str], Counter[str], list[dict[str, Any]]]:
    truth, claims = copy.deepcopy(case.start), net._backend.setup.deployment.claims(0)
    kernels, found, counts, summaries = Kernels(net, truth), [], Counter[str](), []
    replayed = Replay(case).phases(Path(str(net._backend.setup.folder), "events.jsonl"))
    for number, steps in enumerate([[], *case.phases]):
        excused = _take_steps(net, case, steps, kernels)
        phase = net.converge() if number else net.phases[0]
        oracle = faults_in(kernels, claims.multipath, may_refuse=case.software in DAEMONS)
        faults = list(oracle) if case.software.plain else []
        with net._backend.measuring() as collector:  # a periodic protocol may have moved on
            steady = phase.converged and not collector.phase.route_changes
        costs = {r: {to: its.cost for to, its in net.routes(r).items()} for r in truth.running}
        summaries.append({name: getattr(phase, name) for name in SAME_ON_BOTH} | {"costs": costs})

        complaints, looping = [], {loop["destination"] for loop in phase.loops}
        if steady and phase.correct == bool(faults):
            complaints.append(f"the collector has {phase.problems}, the oracle {faults}")
        elif case.software.sound and not (phase.converged and all(map(_is_no_fault, faults))):
            complaints.append(f"a sound protocol is blamed: {phase.problems}")
        if case.software.plain:
            complaints += _differences(phase, figures := next(replayed))
            looping = figures.looping
        if case.software in DAEMONS:  # their faults are the search's to find
            looping = set()
        if claims.loop_free and looping - excused:
            complaints.append(f"a loop-free protocol loops for {sorted(looping - excused)}")
        elif phase.broken_claims and looping:
            complaints.append(
                f"a loop that is excused is said to break a claim: {phase.broken_claims}"
            )
        found += [f"phase {number}: {text}" for text in complaints]
        met = {"not correct": not phase.correct, "not at rest": not steady, "with loops": looping}
        met |= {"phases": True, "with excused loops": claims.loop_free and looping}
        counts.update(what for what in met if met[what])
    return found, counts, summaries


def _take_steps(net: Net, case: Case, steps: list[Step], kernels: Kernels) -> set[str]:
    """Return the destinations for which even a loop-free protocol may loop meanwhile."""
    truth, frozen, silence, excused, held = kernels.truth, set(), False, set(), None
    for step in [Step("wait", (0,)), *steps]:
        if step.verb in ("deliver", "notice", "release"):
            with contextlib.suppress(InputError):
                getattr(held, step.verb)(*step.arguments)
        elif step.verb == "wait_for":
            _await_new_next_hop(net, step)
        else:
            held = getattr(net, step.verb)(*step.arguments, **step.options) or held
        truth.apply(step)
        frozen |= {router for router, life in truth.lives.items() if life != "down"}
        silence |= any(link.silent or link.muted or link.loses_all for link in truth.links)
        leaking = [ip_network(p) for p, at in truth.origins.items() if "open" in at.values()]
        for name, network in kernels.networks.items():
            # Section 2.7 of RFC 8966 allows a loop for a prefix with several origins.
            shared = case.software.stubs and len(truth.origins.get(name, ())) > 1
            if len(frozen) + silence >= 3 or shared or any(map(network.subnet_of, leaking)):
                excused.add(name)
    return excused


def _await_new_next_hop(net: Net, step: Step) -> None:
    before = net.next_hops(*step.arguments)
    net.wait_for(lambda: net.next_hops(*step.arguments) != before, **step.options)


def _is_no_fault(fault: str) -> bool:
    """Of the protocol's: no router can notice a silent LAN, and loops are judged apart."""
    return "silent link" in fault or "a loop stands" in fault


def _differences(phase: Phase, figures: Figures) -> Iterator[str]:
    if bool(phase.table_loops) != bool(figures.looping):
        yield f"{phase.table_loops} table loops, but the log has some for {sorted(figures.looping)}"
    if phase.looped_probe and not figures.looping:
        yield f"no table loop, but a packet is said to have looped: {phase.looped_probe}"
    for name in Figures._fields[1:]:
        if abs(getattr(phase, name) - getattr(figures, name)) > ROUNDING:
            yield f"{name} is {getattr(phase, name)}, but {getattr(figures, name):.6f} by the log"
