"""Real-time priority, for the instruments that must not wait for a core. It needs root."""

import contextlib
import os


def promote(pid: int = 0) -> None:
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(pid, os.SCHED_RR, os.sched_param(1))
