"""The long runs behind the claims of reliability."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import testbed
from benchmarks.figures import Row, emulate, megabytes, number, spread
from benchmarks.guard.judge import judge
from testbed import Net
from testbed.driver.scenario import load_scenario
from testbed.emulation.emulator import Emulator
from testbed.routers.agent_processes import AgentProcesses

PARTITIONS = 20
FAULTS_A_ROUND, ROUNDS = 100, 5
SIMULATED, EMULATED = range(5000), range(5000, 5200)  # the seeds of `guard`


def partition(repeats: int) -> Iterator[Row]:
    seconds, looped, good = [], [], 0
    for _ in range(PARTITIONS):
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            subprocess.check_output(
                [sys.executable, "-m", "testbed", "run", "partition", "--out", folder]
            )
            seconds.append(time.monotonic() - began)
            dbf, mdva = runs = testbed.load_result(folder).runs
            looped.append(dbf.phase("partition").looped_packets)
            good += (
                dbf.phase("partition").table_loops > 0
                and looped[-1] > 0
                and not any(phase.table_loops or phase.looped_packets for phase in mdva.phases)
                and all(phase.correct for run in runs for phase in run.phases)
                and not any(run.capture.dropped for run in runs)
                and all(_sniffed(Path(folder, r.protocol)) == r.capture.control_bytes for r in runs)
            )
    measured = f"{good} as described; {spread(looped, 'looped packets')}; {spread(seconds, 's')}"
    met = good == PARTITIONS and max(seconds) < 15
    yield Row(
        f"`run partition`, {PARTITIONS} times in a row", measured, "all, each under 15 s", met
    )


def _sniffed(folder: Path) -> int:
    command = ["tshark", "-r", "-", "-Y", "eth.type == 0x88b5", "-T", "fields", "-e", "frame.len"]
    capture = (folder / "capture.pcapng").read_bytes()
    lengths = subprocess.check_output(command, input=capture, stderr=subprocess.DEVNULL)
    return sum(map(int, lengths.split()))


def chaos(repeats: int) -> Iterator[Row]:
    scenario = load_scenario("chaos")

    def rounds(net: Net) -> list[tuple[float, float]]:
        sizes = []
        net.parameters["faults"] = FAULTS_A_ROUND
        for _ in range(ROUNDS):
            scenario.run(net)
            largest_worker = max(megabytes(Path(f"/proc/{pid}"), "Rss") for pid in _workers(net))
            sizes.append((largest_worker, megabytes(Path("/proc/1"), "Rss")))
        return sizes

    settings = {key: getattr(scenario.settings, key) for key in ("hello_interval", "probe_rate")}
    for protocol in ("mdva", "dual", "div"):
        sizes, run = emulate("sndlib/germany50:loss=0.1", protocol, rounds, **settings)
        right = all(phase.converged and phase.correct for phase in run.phases)
        loops = sum(phase.table_loops for phase in run.phases)
        agent, driver = (
            " to ".join(map(number, pair)) for pair in zip(sizes[0], sizes[-1], strict=True)
        )
        measured = (
            f"{'right' if right else 'WRONG'}, {loops} table loops, {run.capture.dropped} dropped; "
            f"largest worker {agent} MB, collector {driver} MB"
        )
        work = f"{protocol}, {FAULTS_A_ROUND * ROUNDS} faults on sndlib/germany50 with 10% loss"
        steady = all(last < 1.05 * first for first, last in zip(sizes[0], sizes[-1], strict=True))
        met = right and steady and not loops and not run.capture.dropped
        yield Row(work, measured, "right, no loop, memory within 5%", met)


def _workers(net: Net) -> list[int]:
    emulator = net._backend
    assert isinstance(emulator, Emulator)
    agents = emulator.control_planes[0]
    assert isinstance(agents, AgentProcesses)
    return [worker.pid for worker in agents.workers.values()]


def guard(repeats: int) -> Iterator[Row]:
    for seeds, emulated in (SIMULATED, False), (EMULATED, True):
        counts, failed = Counter[str](), []
        # Emulations mostly wait.
        with ProcessPoolExecutor((os.cpu_count() or 1) * (1 + emulated)) as pool:
            outcomes = pool.map(partial(judge, emulated=emulated), seeds)
            for seed, outcome in zip(seeds, outcomes, strict=True):
                counts += outcome.counts
                failed += [seed] * bool(outcome.disagreements)
                for text in outcome.disagreements:
                    print(f"seed {seed}: {text}", file=sys.stderr)
        work = f"{len(seeds):,} random scenarios, {'emulated' if emulated else 'simulated'}"
        met = ", ".join(f"{count:,} {what}" for what, count in counts.most_common())
        yield Row(work, f"{len(failed)} with a disagreement; {met}", "none", not failed)
