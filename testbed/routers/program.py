"""`program:PATH`: any program that writes kernel routes. It needs to know nothing of us."""

import contextlib
import os
import shlex
import shutil
import signal
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.addressing.plan import AddressPlan
from agents.catalogue.options import parse_options
from agents.catalogue.programs import command_for, locate, split_program
from agents.wire.interface import Reader
from testbed.model.errors import InputError
from testbed.routers.daemons.daemon import Described, Untimed
from testbed.routers.daemons.options import RestOptions

PID_FILE = "pid"


class Running(Described):
    software: "Program"

    def prepare(self) -> Iterator[None]:
        yield from super().prepare()
        # stdbuf preloads a library, which AddressSanitizer would otherwise refuse.
        self.processes.environment = {
            "ASAN_OPTIONS": "verify_asan_link_order=0",
            **self.processes.environment,
            "PYTHONUNBUFFERED": "1",
            "PYTHONDONTWRITEBYTECODE": "1",
        }

    def description(self) -> Any:
        return super().description() | {"pid_file": str(self.folder / PID_FILE)}

    def run(self, line: str, ends: bool = False) -> None:
        # Without this, C's library would keep the last words of a program that crashes.
        by_lines = ["stdbuf", "-oL"] if shutil.which("stdbuf") else []
        self.processes.launch(Path(self.software.path).name, by_lines + shlex.split(line))


class Program(Untimed):
    """program:PATH runs a program of yours on each router; it writes kernel routes itself."""

    instance = Running
    private = ("/run",)
    may_end = True
    path = ""
    arguments: Sequence[str] = ("true",)

    @classmethod
    def from_text(cls, text: str) -> "Program":
        path, settings = split_program(text)
        program = cls(text, parse_options(RestOptions, settings))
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

    def reader(self, plan: AddressPlan) -> Reader:
        from testbed.routers.daemons.unknown_frames import AnyReader  # it loads Mininet

        return AnyReader()

    def commands_for(self, files: Mapping[str, str]) -> list[str]:
        return [shlex.join(self.arguments)]

    def reconfigure(self, router: Described, before: Mapping[str, str]) -> str | None:
        with contextlib.suppress(OSError, ValueError):
            if (pid := int((router.folder / PID_FILE).read_text())) in router.processes.members():
                os.kill(pid, signal.SIGHUP)
                return None
        return "$TESTBED_ROUTER has new costs or prefixes, but the program has asked for no signal"
