"""A forked process that answers requests, for work that must not wait for the driver's GIL."""

import contextlib
import os
import select
import signal
import sys
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe
from typing import Any

from agents.catalogue.user_files import last_words
from testbed.model.errors import CrashError, RunError

ANSWER_TIMEOUT = 60.0  # seconds for an answer


def fork(body: Callable[[], None], on_crash: Callable[[str], None], session: bool = True) -> int:
    """Call this only while the process has one thread."""
    sys.stdout.flush()
    pid = os.fork()
    if pid:
        return pid
    try:
        if session:
            os.setsid()  # out of reach of the terminal's Ctrl-C
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        body()
    except BaseException:
        on_crash(last_words())
    finally:
        os._exit(0)


class Worker:
    def __init__(self, name: str, serve: Callable[[Connection], None]) -> None:
        self.name = name
        self.connection, theirs = Pipe()
        self.pid = fork(lambda: serve(theirs), lambda trace: theirs.send(RunError(trace)))
        theirs.close()

    def call(self, request: Any = None) -> Any:
        with contextlib.suppress(OSError):  # it has died; `answer` says why
            self.connection.send(request)
        return self.answer()

    def answer(self) -> Any:
        try:
            if not self.connection.poll(ANSWER_TIMEOUT):
                raise RunError(f"the {self.name} does not answer")
            answer = self.connection.recv()
        except (EOFError, OSError):
            raise RunError(f"the {self.name} died") from None
        if isinstance(answer, RunError):
            raise RunError(f"the {self.name} crashed:\n{answer}")
        return answer


def fine_epoll() -> tuple[select.epoll, Callable[[float], list[int]]]:
    """An epoll object, and a function that waits on it to the microsecond.

    Only select() is that fine, and it takes only low descriptors, so this replaces stdin.
    """
    epoll = select.epoll()
    os.dup2(epoll.fileno(), 0)

    def wait(seconds: float) -> list[int]:
        if seconds > 0:
            select.select([0], [], [], min(seconds, 60))
        return [descriptor for descriptor, _ in epoll.poll(0)]

    return epoll, wait


class Child:
    """A forked process's two pipes: one for requests and their answers, one for its reports."""

    def __init__(self, name: str, commands: Connection, reports: Connection) -> None:
        self.name, self.commands, self.reports = name, commands, reports
        self.crash: RunError | None = None

    @property
    def subject(self) -> str:
        """Whom an error names."""
        return self.name

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # it has died; its last report says why
            self.commands.send(message)

    def answer(self, find_crash: Callable[[], object]) -> Any:
        with contextlib.suppress(EOFError, OSError):
            if self.commands.poll(ANSWER_TIMEOUT):
                return self.commands.recv()
        self.reports.poll(1)
        find_crash()
        raise RunError(f"{self.subject} does not answer")

    def read_reports(self) -> Iterator[Any]:
        """A report is a list of items, or the text of a crash."""
        while not self.crash and self.reports.poll():
            try:
                report = self.reports.recv()
            except (EOFError, OSError):
                report = "it was killed"
            if isinstance(report, str):
                self.crash = CrashError(f"{self.subject} crashed:\n{report}")
            else:
                yield from report
        if self.crash:
            raise self.crash
