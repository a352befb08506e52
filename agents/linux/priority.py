"""Who gets a core. Real-time priority, for the few jobs that must not wait, needs root."""

import contextlib
import os
from collections.abc import Iterator

INSTALLING, MEASURING = 1, 2  # the instruments outrank the routers


def promote(pid: int, priority: int) -> None:
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(pid, os.SCHED_RR, os.sched_param(priority))


def wait_in_turn() -> None:
    """Do not take the core from the sender of a frame: more frames may follow, for one answer."""
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """For writing routes: all namespaces share one lock, and its holder must keep its core."""
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    promote(0, INSTALLING)
    try:
        yield
    finally:
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(0, *before)
