"""Does pieces of work side by side, each in a process that is forked from this one.

So no piece sees what another left in a module, and one that kills its process takes no other along.
"""

import contextlib
import gc
import itertools
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, TypeVar

from agents.catalogue.lifetime import die_with_parent
from testbed.model import interrupts

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


class Death(NamedTuple):
    """Stands for the result of a process that ended without one."""

    status: int | None


def each_forked(
    work: Callable[[_Piece], _Result], pieces: Iterable[_Piece], workers: int
) -> Generator[tuple[_Piece, _Result | Death], None, None]:
    """In the order of their ends. Closing the generator kills those that are under way."""
    context, waiting = multiprocessing.get_context("fork"), iter(pieces)
    running: dict[Connection, tuple[_Piece, BaseProcess]] = {}
    try:
        while True:
            for piece in itertools.islice(waiting, workers - len(running)):
                ours, theirs = context.Pipe(duplex=False)
                child = context.Process(target=_work, args=(work, piece, theirs))
                with _signals_held():
                    child.start()
                    running[ours] = piece, child
                theirs.close()
            if not running:
                return
            ready = wait(list(running))
            for connection in [connection for connection in running if connection in ready]:
                piece, process = running[connection]
                results = []
                with connection, contextlib.suppress(EOFError):
                    results.append(connection.recv())
                process.join()
                del running[connection]
                yield piece, results[0] if results else Death(process.exitcode)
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


def _work(work: Callable[[Any], object], piece: object, parent: Connection) -> None:
    # Ctrl-C is for the parent alone, or the piece that it ends would be recorded as failed.
    os.setpgid(0, 0)
    die_with_parent()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # drops one that is pending
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    gc.freeze()  # else the collector would walk, and so copy, all of the parent's memory
    parent.send(work(piece))
