"""The fast clock against the real one, and the search of real software."""

import contextlib
import io
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import testbed
from benchmarks.figures import Row, emulate, spread
from testbed import Net
from testbed.driver.scenario import shipped_scenarios

HOMEWORK = Path(__file__).parents[1] / "docs/examples/homework.py"
TIMED = ("mdva", "bird-rip", "frr-ospf", "bird-babel", f"program:{HOMEWORK}")
NETWORKS = 3  # for each repeat, side by side
REPLAYS, PEER_REPLAYS = 10, 3
FINDINGS = {  # each scenario's kind of fault, and other software that should not have it
    "bird_babel_loop": ("loop", "babeld"),
    "bird_babel_crash": ("crash", "babeld"),
    "bird_ospf_restart": ("wrong-route", "frr-ospf"),
    "frr_ospf_flush": ("wrong-route", "bird-ospf"),
    "frr_ospf6_lan": ("wrong-route", "bird-ospf"),
    "frr_ospf6_removal": ("wrong-route", "bird-ospf"),
    "frr_eigrp_cut": ("wrong-route", "dual"),
    "frr_isis_lan": ("wrong-route", "frr-ospf"),
    "babeld_starvation": ("wrong-route", "bird-babel"),
}


def clock(repeats: int) -> Iterator[Row]:
    for protocol in TIMED:
        times: dict[int, list[float]] = {}
        for speed, at_once in ((1, NETWORKS * repeats), (20, NETWORKS)):
            with ProcessPoolExecutor(at_once) as pool:
                work = partial(_silent_failure, protocol, speed)
                times[speed] = list(pool.map(work, range(NETWORKS * repeats)))
        ratio = statistics.mean(times[20]) / statistics.mean(times[1])
        measured = f"{spread(times[20], 's')}; at speed 1 {spread(times[1], 's')}"
        work_text = f"a silent failure until a route changes, {Path(protocol).name}, at speed 20"
        text = f"{measured}; ratio of the means {ratio:.2f}"
        yield Row(work_text, text, "0.9 to 1.1", abs(ratio - 1) <= 0.1)


def _silent_failure(protocol: str, speed: int, number: int) -> float:
    def measure(net: Net) -> float:
        # For a history of hellos, and to spread the failures over their period.
        net.wait(20 + number * 0.618 % 1)
        net.fail_link("r1", "r2", silent=True)
        began = net._backend.now()
        assert net.wait_for(lambda: "r2" not in net.next_hops("r1", "r2"), timeout=300)
        return net._backend.now() - began

    return float(emulate("ring/3", protocol, measure, clock_speed=speed, probe_rate=10)[0])


def search(repeats: int) -> Iterator[Row]:
    for seed in range(1, 6):
        yield _find("bird-babel", seed, "loop")
    yield _find("frr-eigrp", 1, "")
    yield _find(f"program:{HOMEWORK}", 1, "loop", "loop-free")


def _find(software: str, seed: int, kind: str, *claims: str) -> Row:
    work = f"`check {Path(software).name}`, seed {seed}"
    with tempfile.TemporaryDirectory() as scratch:
        began = time.monotonic()
        verdict = testbed.check(software, seed=seed, claims=claims, out=scratch)
        whole = time.monotonic() - began
        if not (verdict.failure and verdict.counterexample and verdict.replays):
            return Row(work, f"nothing in {verdict.runs:,} bursts", "found", False)
        with ProcessPoolExecutor(5) as pool:
            shows = partial(_shows, verdict.failure.kind, verdict.counterexample)
            again = sum(pool.map(shows, [None] * 5))
    (found,) = re.findall(r"failed after (\d+) s", verdict.explanation)
    measured = (
        f"{verdict.failure.kind} after {found} s, the whole command {whole:.0f} s; "
        f"{verdict.routers} routers; its file replayed {again} of 5"
    )
    small = (verdict.routers or 0) <= 4 and again >= 4
    return Row(work, measured, "found", small and kind in ("", verdict.failure.kind))


def _shows(kind: str, scenario: Path, protocol: str | None) -> bool:
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            (run,) = testbed.run(scenario, protocols=[protocol] if protocol else None).runs
    except testbed.RunError as error:
        return kind == "crash" and "died" in str(error)
    if kind == "loop":
        return any(loop["probed"] for phase in run.phases for loop in phase.broken_claims)
    return kind != "crash" and not run.phases[-1].correct


def false_alarms(repeats: int) -> Iterator[Row]:
    """FRR has true faults, so only a reader of its evidence can say whether an alarm is false."""
    verdict = testbed.check("frr-ospf", minutes=30, out=time.strftime("runs/alarms-%Y%m%d-%H%M%S"))
    print(verdict.explanation, file=sys.stderr)
    measured = verdict.explanation.splitlines()[0]
    if verdict.counterexample:
        measured += f" See {verdict.counterexample.parent}."
    yield Row("`check frr-ospf --minutes 30`", measured, "no false alarm", verdict.passed or None)


def findings(repeats: int) -> Iterator[Row]:
    for name, (kind, peer) in FINDINGS.items():
        shows = partial(_shows, kind, shipped_scenarios()[name])
        with ProcessPoolExecutor(REPLAYS + PEER_REPLAYS) as pool:
            shown = list(pool.map(shows, [None] * REPLAYS + [peer] * PEER_REPLAYS))
        own, peers = sum(shown[:REPLAYS]), sum(shown[REPLAYS:])
        measured = f"{kind} in {own} of {REPLAYS} runs; under `{peer}` in {peers} of {PEER_REPLAYS}"
        yield Row(f"`run {name}`", measured)
