"""A user's program, and the lines that pass to and from it."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import ClassVar

from agents.catalogue.lifetime import HAS_DEATH_SIGNAL, die_with_parent
from agents.catalogue.user_files import LocatedError

MOST_BYTES = 32 << 20  # for one event
LONGEST_LINE = 1 << 20
STDERR_KEPT = 1000  # bytes, to be quoted
SLOW = 0.2  # seconds of its own time for one answer
_LOOK = 0.05  # seconds between looks at a silent program


class PipeError(LocatedError):
    """The program has broken the rules."""


class OverrunError(PipeError):
    """It hangs or floods, which makes each try slow."""


class Pipe:
    on_slow: ClassVar[Callable[[], None] | None] = None  # is told that a program keeps it waiting

    def __init__(self, command: Sequence[str]) -> None:
        pipe = subprocess.PIPE
        # A program that spins never sees its input end. Tied to another thread, it would die early.
        tied = HAS_DEATH_SIGNAL and threading.current_thread() is threading.main_thread()
        tie = die_with_parent if tied else None
        try:
            self.process = subprocess.Popen(command, 0, None, pipe, pipe, pipe, preexec_fn=tie)
        except OSError as error:
            hint = "; does it start with a right #! line?" if error.errno in (2, 8) else ""
            raise PipeError(f"cannot be started: {error.strerror}{hint}") from None
        self.owner = os.getpid()
        self.close = weakref.finalize(self, _end, self.process, self.owner)
        streams = self.process.stdin, self.process.stdout, self.process.stderr
        self.input, self.output, self.errors = (s.fileno() for s in streams if s)
        os.set_blocking(self.input, False)
        self.poll = select.poll()
        self.poll.register(self.output, select.POLLIN)
        self.poll.register(self.errors, select.POLLIN)
        self.unsent = self.unread = self.stderr = b""

    def exchange(self, request: bytes, timeout: float) -> Iterator[list[bytes]]:
        """Its lines as they come. Time that it spends waiting for a core does not count."""
        self.unsent, received, began, queued = request, 0, time.monotonic(), None
        while True:
            self._send()
            for descriptor, _ in self.poll.poll(1 if self.unsent else 1000 * _LOOK):
                data = os.read(descriptor, 1 << 16)
                received += len(data)
                if descriptor == self.errors:
                    self._pass_on(data)
                elif not data:
                    raise PipeError(self._ending())
                else:
                    *lines, self.unread = (self.unread + data).split(b"\n")
                    yield lines
            if received > MOST_BYTES or len(self.unread) > LONGEST_LINE:
                raise OverrunError(f"floods: it wrote {received >> 20} MB, and no end")
            if (waited := time.monotonic() - began) > _LOOK:
                running, delay = self._scheduling()
                queued = delay if queued is None else queued
                if (own := waited - (delay - queued)) > SLOW and Pipe.on_slow:
                    Pipe.on_slow()
                starved = running and own < timeout + _LOOK
                if waited > timeout and not (starved and waited < 20 * timeout):
                    unended = f"; the line {self.unread[:80]!r} has no newline" * bool(self.unread)
                    how = "still running" if running else "waiting (is its output flushed?)"
                    raise OverrunError(f"hangs: it is {how}, and has not answered{unended}")

    def _send(self) -> None:
        try:
            self.unsent = self.unsent and self.unsent[os.write(self.input, self.unsent) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:  # the end of its output will tell why
            self.unsent = b""

    def _pass_on(self, data: bytes) -> None:
        """As a Python protocol's `print`."""
        if not data:
            self.poll.unregister(self.errors)
        self.stderr = (self.stderr + data)[-STDERR_KEPT:]
        print(data.decode(errors="replace"), end="")

    def _ending(self) -> str:
        try:
            status = self.process.wait(5)
        except subprocess.TimeoutExpired:
            return "has closed its output"
        os.set_blocking(self.errors, False)
        with contextlib.suppress(BlockingIOError):
            self.stderr = (self.stderr + os.read(self.errors, 1 << 16))[-STDERR_KEPT:]
        if status < 0:
            return f"has died of signal {-status} ({signal.strsignal(-status)})"
        return f"has ended with status {status}"

    def _scheduling(self) -> tuple[bool, float]:
        """Whether any of its threads wants a core, and how long they have had to wait for one."""
        running, delay = False, 0.0
        for pid in _family(self.process.pid):
            with contextlib.suppress(OSError):
                for task in Path(f"/proc/{pid}/task").iterdir():
                    running |= (task / "stat").read_bytes().rpartition(b") ")[2][:1] in b"RD"
                    delay += int((task / "schedstat").read_text().split()[1]) / 1e9
        return running, delay


def _family(pid: int) -> list[int]:
    """A script may have started the real program."""
    children: list[int] = []
    with contextlib.suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            children += map(int, (task / "children").read_text().split())
    return [pid, *(member for child in children for member in _family(child))]


def _end(process: "subprocess.Popen[bytes]", owner: int) -> None:
    if os.getpid() != owner:  # a copy, made by a fork
        process.returncode = 0
    elif process.returncode is None:
        for pid in _family(process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.wait()
    for stream in filter(None, (process.stdin, process.stdout, process.stderr)):
        stream.close()
