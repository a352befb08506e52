"""Runs trials on this machine's cores.

Each trial gets a process of its own, forked from this one. So no trial sees what another left
in a module, and one that kills its process takes no other with it.
"""

import contextlib
import errno
import gc
import itertools
import multiprocessing
import os
import signal
import socket
import time
from collections.abc import Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from agents.catalogue.lifetime import die_with_parent
from testbed.experiments.trials import Outcome, Perform, Trial, attempt
from testbed.model import interrupts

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
    context, waiting = multiprocessing.get_context("fork"), iter(trials)
    running: dict[Connection, tuple[Trial, BaseProcess]] = {}
    try:
        while True:
            for trial in itertools.islice(waiting, workers - len(running)):
                ours, theirs = context.Pipe(duplex=False)
                child = context.Process(target=_work, args=(perform, trial, theirs))
                with _signals_held():
                    child.start()
                    running[ours] = trial, child
                theirs.close()
            if not running:
                return
            ready = wait(list(running))
            for connection in [connection for connection in running if connection in ready]:
                trial, process = running[connection]
                outcome = None
                with connection, contextlib.suppress(EOFError):
                    outcome = connection.recv()
                process.join()
                del running[connection]
                yield trial, outcome or died(process.exitcode)
    finally:
        for _, process in running.values():
            process.kill()
            process.join()


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, interrupts.SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _work(perform: Perform, trial: Trial, parent: Connection) -> None:
    # Ctrl-C is for the parent alone, or the trial that it ends would be recorded as failed.
    os.setpgid(0, 0)
    die_with_parent()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # drops one that is pending
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    gc.freeze()  # else the collector would walk, and so copy, all of the parent's memory
    parent.send(attempt_in_turn(perform, trial))
