"""Puts other people's processes on the network's fast clock, and notices those that stay off it.

libfaketime speeds up the clocks and timeouts of the C library, and waits.c mends what it misses.
Neither reaches a process that goes to the kernel by itself.
"""

import contextlib
import functools
import mmap
import os
import platform
import struct
import subprocess
import tempfile
from pathlib import Path

from testbed.emulation.clock import Clock
from testbed.emulation.machine import find_faketime, find_program, install_command
from testbed.emulation.sandbox import SCRATCH
from testbed.model.errors import ClockError

SHARED_MEMORY = "/dev/shm"  # libfaketime leaves files there when a process is killed

_WAITS = SCRATCH / "waits.so"
_GO = b"\xff Go buildinf:"
_FUTEX = {"x86_64": "202", "aarch64": "98"}  # its number as a system call
_WAIT_UNTIL_MONOTONIC, _PRIVATE = 9, 128
# The fast monotonic clock reads like the date, and no machine has been up that long.
_NEVER = 1e9


def require() -> None:
    """Raises ClockError if the machine lacks something. Forks of this process inherit the work."""
    if not find_faketime():
        remedy = install_command("libfaketime")
        raise ClockError(f"a fast clock needs libfaketime; run: {remedy}")
    _compiled_waits()


def prefix(clock: Clock) -> list[str]:
    """To stand before a command. Its clock goes on from where the network's is."""
    if not _WAITS.exists():
        _WAITS.write_bytes(_compiled_waits())
    ahead = clock() * (1 - 1 / clock.speed)
    libraries = [str(_WAITS), find_faketime(), os.environ.get("LD_PRELOAD")]
    return [
        "env",
        f"LD_PRELOAD={':'.join(filter(None, libraries))}",
        f"FAKETIME=+{ahead:.3f} x{clock.speed}",
        f"TESTBED_CLOCK_SPEED={clock.speed}",
        "FAKETIME_DONT_FAKE_MONOTONIC=0",
        "NO_FAKE_STAT=1",
    ]


def why_unreached(pid: int) -> str | None:
    """What keeps the process on the real clock. One that is just starting may seem to be."""
    process = Path(f"/proc/{pid}")
    with contextlib.suppress(OSError, ValueError):  # it has ended
        name, maps = (process / "comm").read_text().strip(), (process / "maps").read_bytes()
        if maps and b"libfaketime" not in maps:
            return f"{name} is linked statically, or was started without LD_PRELOAD"
        if _is_go(os.readlink(process / "exe")):
            return f"{name} is written in Go, which reads the clock by itself"
        if any(map(_waits_for_ever, (process / "task").iterdir())):
            return f"{name} sets its timeouts past the C library"
    return None


@functools.cache
def _is_go(program: str) -> bool:
    with open(program, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        return data.find(_GO) >= 0


def _waits_for_ever(thread: Path) -> bool:
    """True if it has given the kernel a deadline by the fast clock, as Rust's locks do."""
    call, *arguments = (thread / "syscall").read_text().split()
    if call != _FUTEX.get(platform.machine()):
        return False
    operation, deadline = int(arguments[1], 16), int(arguments[3], 16)
    if operation & ~_PRIVATE != _WAIT_UNTIL_MONOTONIC or not deadline:
        return False
    with (thread / "mem").open("rb", buffering=0) as memory:
        (seconds,) = struct.unpack("q", os.pread(memory.fileno(), 8, deadline))
    return bool(_NEVER < seconds < 4 * _NEVER)  # more is meant to be for ever


@functools.cache
def _compiled_waits() -> bytes:
    if not (compiler := find_program("cc")):
        raise ClockError(f"a fast clock needs a C compiler; run: {install_command('cc')}")
    source = Path(__file__).with_name("waits.c")
    with tempfile.TemporaryDirectory(prefix="testbed-") as scratch:
        library = Path(scratch, _WAITS.name)
        command = [compiler, "-shared", "-fPIC", "-o", str(library), str(source), "-ldl"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            complaint = " ".join(done.stderr.split())[:300]
            raise ClockError(
                f"cc cannot build {source} ({complaint}); run: {install_command('cc')}"
            )
        return library.read_bytes()
