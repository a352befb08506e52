"""The system calls for namespaces, which Python has only from 3.12."""

import contextlib
import ctypes
import os
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

NEW_MOUNT, NEW_USER, NEW_PID, NEW_NETWORK = 0x20000, 0x10000000, 0x20000000, 0x40000000
NEW_UTS = 0x4000000
BIND, RECURSIVE, PRIVATE = 0x1000, 0x4000, 0x40000
NO_SUID_DEV_EXEC = 0xE

_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: object) -> None:
    if getattr(_libc, name)(*arguments) != 0:
        error = ctypes.get_errno()
        raise OSError(error, f"{name}: {os.strerror(error)}")


def unshare() -> None:
    """New network and mounts for this process, and a new PID space for its children."""
    user, group = os.geteuid(), os.getegid()
    _call("unshare", NEW_MOUNT | NEW_NETWORK | NEW_PID | (NEW_USER if user else 0))
    if user:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")


def mount(source: str, target: str, kind: str = "", flags: int = 0) -> None:
    _call("mount", source.encode(), target.encode(), kind.encode(), ctypes.c_ulong(flags), None)


def join_network(pid: int) -> None:
    with open(f"/proc/{pid}/ns/net", "rb", 0) as namespace:
        _call("setns", namespace.fileno(), NEW_NETWORK)


def unshare_host_name() -> None:
    _call("unshare", NEW_UTS)


def join_host_name(descriptor: int) -> None:
    _call("setns", descriptor, NEW_UTS)


@contextlib.contextmanager
def inside(pid: int) -> Iterator[None]:
    """Visit a process's network. Sockets and children made meanwhile stay there."""
    with open("/proc/thread-self/ns/net", "rb", 0) as home:
        try:
            join_network(pid)
            yield
        finally:
            _call("setns", home.fileno(), NEW_NETWORK)


def run(pid: int, command: Sequence[str], lines: Sequence[str]) -> str:
    """Feed these lines to a program in a process's network. Return its complaint, if it fails."""
    with inside(pid):
        done = subprocess.run(
            command,
            input="".join(f"{line}\n" for line in lines),
            capture_output=True,
            text=True,
            timeout=60,
            start_new_session=True,
        )
    return (" ".join(done.stderr.split()) or "it failed") if done.returncode else ""
