"""`program:PATH`: any program that writes kernel routes. It needs to know nothing of us."""

import contextlib
import hashlib
import os
import shutil
import signal
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from agents.addressing.plan import AddressPlan
from agents.catalogue.options import parse_options
from agents.catalogue.programs import command_for, locate, split_program
from agents.wire.interface import Reader
from testbed.model.errors import InputError
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.unknown_frames import AnyReader
from testbed.routers.daemons.untimed import Untimed

PID_FILE = "pid"


class Program(Untimed):
    """program:PATH runs a program of yours on each router; it writes kernel routes itself."""

    private = ("/run",)
    default_environment: ClassVar = {
        "ASAN_OPTIONS": "verify_asan_link_order=0",  # or it refuses the library that stdbuf loads
        "PYTHONUNBUFFERED": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    may_end = True
    path = ""
    arguments: Sequence[str] = ()

    @classmethod
    def from_text(cls, text: str) -> "Program":
        path, settings = split_program(text)
        program = cls(text, parse_options(cls.Options, settings))
        program.path = path
        return program

    def read_files(self, here: Path) -> None:
        try:
            self.arguments = command_for(locate(self.path, here)) if self.path else ()
        except ValueError as error:
            raise InputError(f"{self.text}: {error}") from None

    def check_routers(self, its: object, names: object) -> None:
        if not self.path:
            raise InputError("which program? Write program:PATH")

    @property
    def unknown(self) -> list[str]:
        _, timers = super().unknown
        return [
            "which of its frames are periodic: all count as control traffic, also while we wait",
            "when it has converged: the time is that of its last change of a next hop",
            timers,
        ]

    def versions(self) -> list[str]:
        digest = hashlib.sha256(Path(self.arguments[-1]).read_bytes()).hexdigest()
        return [f"{Path(self.path).name}, SHA-256 {digest}"]

    def reader(self, plan: AddressPlan) -> Reader:
        return AnyReader()

    def describe_router(self, router: Instance) -> dict[str, Any]:
        return super().describe_router(router) | {"pid_file": str(router.folder / PID_FILE)}

    def start_router(self, router: Instance) -> None:
        # Without this, C's library would keep the last words of a program that crashes.
        by_lines = ["stdbuf", "-oL"] if shutil.which("stdbuf") else []
        router.processes.launch(Path(self.path).name, [*by_lines, *self.arguments])

    def reconfigure(self, router: Instance, before: Mapping[str, str]) -> None:
        with contextlib.suppress(OSError, ValueError):
            if (pid := int((router.folder / PID_FILE).read_text())) in router.processes.members():
                os.kill(pid, signal.SIGHUP)
                return
        router.warn(
            "$TESTBED_ROUTER has new costs or prefixes, but the program has asked for no signal"
        )
