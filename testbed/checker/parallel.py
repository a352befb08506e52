"""Shares a search among forked processes, which inherit what could not be pickled.

The standard pools wait for work that has begun, and outlive a parent that is killed.
"""

import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from agents.catalogue.lifetime import die_with_parent
from testbed.backend.watchdog import watchdog
from testbed.model.errors import RunError

AHEAD = 8  # pieces for each process; they differ much in size

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


def in_order(
    work: Callable[[_Piece], _Result], pieces: Iterable[_Piece], jobs: int
) -> Iterator[_Result]:
    """Like `map`. The processes are killed when the caller stops asking."""
    context, workers = multiprocessing.get_context("fork"), {}
    try:
        for _ in range(jobs):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(work, theirs, os.getpid()))
            process.daemon = True  # else an exit would wait for it
            process.start()
            workers[ours] = process
            theirs.close()
        for result, error in _answers(list(workers), pieces):
            if error:
                raise error
            yield result
    finally:
        for process in workers.values():
            process.kill()
        for connection, process in workers.items():
            process.join()
            connection.close()


def _answers(workers: list[Connection], pieces: Iterable[Any]) -> Iterator[Any]:
    waiting, turn = enumerate(pieces), 0
    busy: dict[Connection, int] = {}
    done: dict[int, Any] = {}
    try:
        while True:
            for worker in workers:
                has_room = worker not in busy and len(done) < AHEAD * len(workers)
                if has_room and (numbered := next(waiting, None)):
                    busy[worker] = numbered[0]
                    worker.send(numbered[1])
            if turn in done:
                yield done.pop(turn)
                turn += 1
            elif busy:
                ready = wait(list(busy))
                done |= {busy.pop(worker): worker.recv() for worker in workers if worker in ready}
            else:
                return
    except (EOFError, ConnectionError):
        raise RunError("a process of the search died; if memory ran out, use fewer jobs") from None


def _serve(work: Callable[[Any], Any], connection: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends the rest
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    die_with_parent(parent)
    while True:
        piece = connection.recv()
        try:
            with watchdog():
                connection.send((work(piece), None))
        except BaseException as error:
            error.__notes__ = [traceback.format_exc()]  # pickle drops the traceback
            connection.send((None, error))
