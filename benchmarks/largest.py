"""Whole commands on large networks: what a user waits for, and the memory that it takes."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import testbed
from benchmarks.figures import Row, number
from testbed.model.results import Run

LARGEST = "waxman/1500:degree=2.4"
MOST_BYTES, LONGEST = 8e9, 900  # a command that passes either is killed
SETTLING = 20  # seconds; the kernel frees a run's namespaces in the background, under its one lock
ONE_FAILURE = """
def run(net):
    net.fail_link(*max(net.links, key=lambda ends: sum(len(net.graph[end]) for end in ends)))
    net.converge("failure")
"""
STUBS = """
stubs = {f"r{r + 1}": [f"100.{64 + n // 256}.{n % 256}.0/24" for n in range(r, 10_000, 10)]
         for r in range(10)}
"""


class Command(NamedTuple):
    run: Run
    seconds: float
    peak: int  # bytes by which the machine's available memory fell, so the kernel's are included
    resident: int  # the most bytes of its largest process

    @property
    def right(self) -> bool:
        phases = self.run.phases
        return len(phases) == 2 and all(p.correct for p in phases) and not self.run.capture.dropped

    def __str__(self) -> str:
        times = ", ".join(f"{p.name} {number(p.convergence_s or 0)} s" for p in self.run.phases)
        verdict = "right" if self.right else "WRONG"
        return f"{number(self.seconds)} s; {times}; {verdict}; {number(self.peak / 1e9)} GB"


def commands(repeats: int) -> Iterator[Row]:
    """Once each."""
    for topology in ("gabriel/300/0", "waxman/754:degree=2.4", LARGEST):
        done = _command(ONE_FAILURE, "--topology", topology, "--protocol", "mdva")
        met = done.right and done.seconds <= 300 and done.peak <= MOST_BYTES
        aim = ("right, in 300 s and 8 GB", met) if topology == LARGEST else ("", None)
        yield Row(f"`run` with one failure on {topology}, {done.run.workers}", str(done), *aim)


def interrupts(repeats: int) -> Iterator[Row]:
    """While it builds, early and late in the cold start, and while it judges."""
    for after in (4, 15, 60, 120):
        arguments = "--topology", LARGEST, "--protocol", "mdva"
        late = _command(ONE_FAILURE, *arguments, interrupt_after=after).seconds - after
        yield Row(f"Ctrl-C after {after} s on {LARGEST}", f"{number(late)} s", "5 s", late <= 5)


def prefixes(repeats: int) -> Iterator[Row]:
    for protocol in ("mdva", "dual", "div", "dbf", "rip"):
        arguments = "--topology", "ring/10", "--protocol", protocol, "--backend", "sim"
        done = _command(STUBS + ONE_FAILURE, *arguments, settling=0)
        measured = f"{number(done.seconds)} s; {number(done.resident / 1e6)} MB"
        work = f"{protocol} with 10,000 stubs on ring/10, simulated"
        yield Row(work, measured, "right, under 1 GB", done.right and done.resident < 1e9)


def _command(
    scenario: str, *arguments: str, interrupt_after: float = math.inf, settling: float = SETTLING
) -> Command:
    time.sleep(settling)
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch, "scenario.py"), Path(scratch, "out")
        path.write_text(scenario)
        line = [sys.executable, "-m", "testbed", "run", str(path), *arguments, "--out", str(out)]
        free, peak, began = _available(), 0, time.monotonic()
        with subprocess.Popen(line, stdout=subprocess.DEVNULL, preexec_fn=_heed_ctrl_c) as process:
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                time.sleep(0.05)
                seconds, peak = time.monotonic() - began, max(peak, free - _available())
                if peak > MOST_BYTES or seconds > LONGEST:
                    os.kill(process.pid, signal.SIGKILL)
                elif seconds > interrupt_after:
                    os.kill(process.pid, signal.SIGINT)
                    interrupt_after = math.inf
        seconds, (run,) = time.monotonic() - began, testbed.load_result(out).runs
        return Command(run, seconds, peak, ended[2].ru_maxrss << 10)


def _heed_ctrl_c() -> None:
    """A script's background job ignores it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _available() -> int:
    return int(Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]) << 10
