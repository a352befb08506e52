"""Ties a child's life to its parent's, so that a user's code never outlives the command."""

import ctypes
import os
import signal
import sys
import threading
import time

HAS_DEATH_SIGNAL = sys.platform == "linux"
_SET_PARENT_DEATH_SIGNAL = 1
_LOOK = 0.2  # seconds between looks at the parent, where the kernel does not watch it

_libc = ctypes.CDLL(None, use_errno=True) if HAS_DEATH_SIGNAL else None


def die_with_parent(parent: int | None = None) -> None:
    """Call it in the child. Given the `parent`'s id, it also notices one that has died already.

    On Linux the parent is the thread that started the child, and the tie outlasts an exec.
    """
    if _libc is None:
        threading.Thread(target=_exit_without, args=(parent or os.getppid(),), daemon=True).start()
    elif _libc.prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL)):
        raise OSError(ctypes.get_errno(), "prctl cannot tie a process to its parent")
    elif parent and os.getppid() != parent:
        os._exit(1)


def _exit_without(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_LOOK)
    os._exit(1)
