"""Runs trials on this machine's cores, each in a process of its own."""

import contextlib
import errno
import os
import socket
import time
from collections.abc import Generator, Iterator, Sequence
from functools import partial

from testbed.experiments.trials import Outcome, Perform, Trial, attempt
from testbed.runs.forks import Death, each_forked

Results = Generator[tuple[Trial, Outcome], None, None]

# An abstract socket's name: it has one owner at a time, needs no file, and dies with its owner.
EMULATION_TURN = "\0routing-testbed/emulation"


def cores() -> int:
    return len(os.sched_getaffinity(0))


def run_locally(perform: Perform, workers: int, trials: Sequence[Trial]) -> Results:
    """Emulations run in real time, so each has the machine to itself."""
    yield from _run(perform, workers, [trial for trial in trials if trial.backend == "sim"])
    yield from _run(perform, 1, [trial for trial in trials if trial.backend != "sim"])


def attempt_in_turn(perform: Perform, trial: Trial) -> Outcome:
    """An emulation first waits for those of other sweeps and Dask workers on this machine."""
    with contextlib.nullcontext() if trial.backend == "sim" else _emulation_turn():
        return attempt(perform, trial)


def died(status: int | None) -> Outcome:
    how = f"signal {-status}" if status and status < 0 else f"status {status}"
    return Outcome([], f"the trial's process ended with {how}")


@contextlib.contextmanager
def _emulation_turn() -> Iterator[None]:
    with socket.socket(socket.AF_UNIX) as turn:
        while True:
            try:
                turn.bind(EMULATION_TURN)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                time.sleep(0.1)
        yield


def _run(perform: Perform, workers: int, trials: Sequence[Trial]) -> Results:
    with contextlib.closing(
        each_forked(partial(attempt_in_turn, perform), trials, workers)
    ) as ends:
        for trial, outcome in ends:
            yield trial, died(outcome.status) if isinstance(outcome, Death) else outcome
