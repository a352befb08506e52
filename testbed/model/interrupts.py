"""Ctrl-C, SIGTERM and SIGHUP, which all end the work by raising KeyboardInterrupt.

A signal raises it at once, or at the end of a `held` block. It raises nothing while an earlier
interrupt is being handled, so that clean-up is not broken. But users' code may swallow every
interrupt, and clean-up may hang. So a second signal also sets a deadline, at which the
`cleaning_up` actions are called without unwinding the stack, and the process gives up.
"""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
GRACE = 5.0  # seconds from a second signal to the deadline, and for each action after it
ECHO = 0.2  # seconds; `timeout` and terminals send one request by two ways

Action = Callable[[], object]


@dataclass
class _State:
    replaced: dict[int, Any] = field(default_factory=dict)  # handlers, by signal
    actions: list[Action] = field(default_factory=list)
    holds: int = 0
    pending: bool = False
    first_at: float | None = None


_states: list[_State] = []  # one while signals are handled


@contextlib.contextmanager
def handled(give_up: Action | None = None) -> Iterator[None]:
    """Take over those of SIGNALS that the program neither ignores nor handles itself.

    `give_up` ends the process at the deadline. Inside another such block this does nothing.
    """
    if _states or threading.current_thread() is not threading.main_thread():
        yield
        return
    _states.append(_State(actions=[give_up] if give_up else []))
    hook = sys.unraisablehook
    try:
        sys.unraisablehook = partial(_send_again, hook)
        for number in SIGNALS:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                heed(number)
        yield
    finally:
        _release()
        sys.unraisablehook = hook


def interrupt(*_: object) -> None:
    """The handler of a signal."""
    (state,) = _states
    now, ending = time.monotonic(), state.pending or is_unwinding()
    if state.first_at is None:
        state.first_at = now
    elif signal.SIGALRM not in state.replaced and (not ending or now > state.first_at + ECHO):
        heed(signal.SIGALRM, _meet_deadline)
        signal.setitimer(signal.ITIMER_REAL, GRACE, GRACE)
    if not ending:
        state.pending = state.holds > 0
        if not state.pending:
            raise KeyboardInterrupt


def heed(number: int, handler: Callable[[int, Any], object] = interrupt) -> None:
    """Handle this signal until the `handled` block ends, even if it was ignored."""
    (state,) = _states
    state.replaced.setdefault(number, signal.getsignal(number))
    signal.signal(number, handler)


def note_received() -> None:
    """For a signal that another process has acted on: the next one here is a second."""
    state = _current()
    state.first_at = state.first_at or time.monotonic()


def were_received() -> bool:
    return any(state.first_at is not None for state in _states)


def first_received_at() -> float:
    """By `time.monotonic`; infinity if none was. Any thread may ask."""
    return min((state.first_at or math.inf for state in _states), default=math.inf)


def ignore_further() -> None:
    """For a process that is about to exit, so that signals cannot change its status."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
        _current().replaced.pop(number, None)


def is_unwinding() -> bool:
    """True in the `except` and `finally` blocks that an interrupt passes through."""
    error = sys.exc_info()[1]
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextlib.contextmanager
def held() -> Iterator[None]:
    """A signal takes effect after the block."""
    state = _current()
    state.holds += 1
    try:
        yield
    finally:
        state.holds -= 1
        if state.pending and not state.holds:
            state.pending = False
            raise KeyboardInterrupt


@contextlib.contextmanager
def cleaning_up(action: Action) -> Iterator[None]:
    """Like `finally`, but signals wait for the action, and the deadline calls it too."""
    actions = _current().actions
    actions.append(action)
    try:
        yield
    finally:
        with held():
            try:
                action()
            finally:
                with contextlib.suppress(ValueError):  # the deadline has taken it
                    actions.remove(action)


def _current() -> _State:
    """Where signals are not handled, a state that none will look at."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    return _states[0] if _states and on_main_thread else _State()


def _send_again(hook: Callable[[Any], object], dropped: Any) -> None:
    """Python drops an exception that is raised in a finalizer, or in a hook of `fork`."""
    if dropped.exc_type is KeyboardInterrupt and signal.getsignal(signal.SIGTERM) is interrupt:
        _current().first_at = None
        threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        hook(dropped)


def _meet_deadline(*_: object) -> None:
    """The timer repeats, so an action that hangs is abandoned for the next."""
    (state,) = _states
    state.holds += 1
    while state.actions:
        with contextlib.suppress(Exception):
            state.actions.pop()()
    state.holds -= 1
    raise KeyboardInterrupt  # nothing gave up, since the process belongs to a user's program


def _release() -> None:
    for state in _states:
        state.holds += 1
        if signal.SIGALRM in state.replaced:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in list(state.replaced.items()):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    _states.clear()


os.register_at_fork(after_in_child=_release)  # a child must not do its parent's clean-up
