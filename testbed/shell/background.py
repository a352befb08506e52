"""Keeps a controls going while the prompt waits for a key or a program, and shares the terminal."""

import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from testbed.collector import Collector
from testbed.driver.net import Net
from testbed.model.events import Fault
from testbed.model.results import Phase
from testbed.report.terminal import say
from testbed.shell.controls import Controls

TICK = 0.02  # seconds
PROGRESS_AFTER, PROGRESS_ON_A_PIPE = 1.0, 10.0
LOOPS_SHOWN = 3
_CLEAR_LINE = "\r\x1b[K"


class Background:
    """All use of the network takes turns: this thread's, and the commands'."""

    def __init__(self, net: Net) -> None:
        self.net, self.controls = net, Controls(net, self._show_step)
        self.lock, self.printing = threading.RLock(), threading.RLock()
        self.footer: Callable[[], str] | None = None  # the unfinished line, which stays last
        self.error: Exception | None = None
        self.loops: set[str] = set()  # that stood after the last step
        self.ending = threading.Event()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        on_progress = self.net._on_progress

        def tell(news: Fault | Phase) -> None:
            with self._above_footer():
                on_progress(news)

        self.net._on_progress = tell
        thread = threading.Thread(target=self._work, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.footer = None
            self.ending.set()
            thread.join()
            self.net._on_progress = on_progress

    @contextlib.contextmanager
    def turn(self) -> Iterator[Controls]:
        """Ctrl-C takes effect afterwards, so that no fault is left half done."""
        pressed: list[object] = []
        with self.lock:
            if self.error:
                raise self.error
            before = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
            try:
                yield self.controls
            finally:
                signal.signal(signal.SIGINT, before)
        if pressed:
            raise KeyboardInterrupt

    def wait(self, seconds: float | None = None) -> None:
        """Until rest, or for so long. Ctrl-C ends only the wait."""
        began, due = time.monotonic(), PROGRESS_AFTER
        try:
            while not self.error:
                waited = time.monotonic() - began
                if self.controls.phase is None if seconds is None else waited >= seconds:
                    break
                if waited >= due:
                    due += 0.5 if sys.stdout.isatty() else PROGRESS_ON_A_PIPE
                    self._show_progress(waited)
                time.sleep(TICK)
        except KeyboardInterrupt:
            self._drop_footer()
            say("The network goes on; `wait` waits for it again.")
        self._drop_footer()
        if self.error:
            raise self.error

    def _work(self) -> None:
        while not self.ending.wait(TICK):
            with self.lock:
                try:
                    self.controls.tick()
                except Exception as error:  # the next command raises it
                    self.error = error
                    return

    def _show_progress(self, waited: float) -> None:
        phase = self.controls.backend.collector.phase
        text = (
            f"  {waited:.0f} s: control packets {phase.control_packets:,}, "
            f"route changes {phase.route_changes:,}, loops {phase.table_loops:,}"
        )
        if not sys.stdout.isatty():
            say(text, "dim")
            return
        with self._above_footer():
            self.footer = lambda: f"{text} (Ctrl-C: stop waiting)"

    def _show_step(self, text: str) -> None:
        with self.controls.backend.measuring() as collector:
            loops = standing_loops(collector)
        with self._above_footer():
            say(f"  {text}")
            for line in [loop for loop in loops if loop not in self.loops][:LOOPS_SHOWN]:
                say(f"  {line}", "red")
            if self.loops and not loops:
                say("    no loop stands now", "green")
        self.loops = set(loops)

    def _drop_footer(self) -> None:
        with self._above_footer():
            self.footer = None

    @contextlib.contextmanager
    def _above_footer(self) -> Iterator[None]:
        with self.printing:
            if self.footer and sys.stdout.isatty():
                print(end=_CLEAR_LINE, flush=True)
            yield
            if (footer := self.footer) and sys.stdout.isatty():
                print(end=footer(), flush=True)


def in_turn(command: Callable[[Any, str], None]) -> Callable[[Any, str], None]:
    """For a command of the shell that uses the network from start to end."""

    @functools.wraps(command)
    def taking_a_turn(shell: Any, line: str) -> None:
        with shell.background.turn():
            command(shell, line)

    return taking_a_turn


def standing_loops(collector: Collector) -> list[str]:
    return [
        f"  loop for {collector.name(loop.destination)}: "
        + " > ".join(map(collector.name, [*loop.order(), loop.order()[0]]))
        for loop in collector.forwarding.loops.standing()
    ]
