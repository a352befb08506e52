"""`testbed.Daemon`: any routing daemon, described by its commands and its files."""

import difflib
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from agents.addressing.plan import AddressPlan
from agents.catalogue import nearest
from agents.wire.babel import BabelReader
from agents.wire.interface import Reader
from testbed.model.deployment import QUIET_TIMES_OF_PATIENCE
from testbed.model.errors import InputError
from testbed.model.settings import check_number
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.isis import IsisReader
from testbed.routers.daemons.options import ConfiguredOptions, RestOptions
from testbed.routers.daemons.ospf import OspfReader
from testbed.routers.daemons.rip import RIPS, rip_reader
from testbed.routers.daemons.software import DaemonSoftware
from testbed.routers.daemons.templates import Template

DESCRIPTION = "router.json"
_READERS = ("ospf", "isis", "babel")
_PUBLIC = "commands files configure reload tools private link_local language quiet_time patience"


@dataclass(frozen=True)
class NoOptions:
    pass


class Described(Instance):
    software: "Daemon"

    def prepare(self) -> Iterator[None]:
        self.processes.environment = os.environ | {"TESTBED_ROUTER": str(self.folder / DESCRIPTION)}
        self.set_sysctl("ipv4/igmp_max_memberships", 4096)  # one socket may join on all links
        if self.software.link_local:
            self.allow_link_local()
        for name, line in self.software.tools.items():
            filled = Template(f"tool {name}", line, shell=True).fill(self.values())
            self.offer_command(name, filled, self.software.settings_shown_by.get(name, ""))
        yield

    def boot(self) -> None:
        self.written = self._write_files({})
        self.processes.keep_private(self.software.private)
        for line in self.software.commands_for(self.written):
            self.run(line)
        if line := self.software.configure_for(self.written):
            self.run(line, ends=True)

    def apply_costs(self) -> None:
        self.finish_jobs()  # they may be reading the files
        before, self.written = self.written, self._write_files(self.written)
        if before != self.written and (complaint := self.software.reconfigure(self, before)):
            self.warn(complaint)

    def kill(self) -> None:
        super().kill()
        self.host.node.cmd(f"ip -{self.version} route flush table main")  # what needed no link
        for prefix in self.aggregates:
            self.host.set_origin(prefix, self.origins[prefix], True)

    def run(self, line: str, ends: bool = False) -> None:
        filled = Template(f"the command {line!r}", line, shell=True).fill(self.values())
        if not filled.strip():
            if ends:  # a condition has left this router nothing to do
                return
            raise InputError(f"the command {line!r} is empty for {self.network.names[self.me]}")
        last = filled.replace("\\\n", " ").strip().splitlines()[-1]
        name = os.path.basename(last.removeprefix("exec ").split()[0])
        self.processes.launch(name.strip("'"), ["sh", "-c", filled], ends=ends)

    def _write_files(self, before: Mapping[str, str]) -> dict[str, str]:
        texts = self.software.fill(self.values())
        texts[DESCRIPTION] = json.dumps(self.description(), indent=1) + "\n"
        for name, text in texts.items():
            if text != before.get(name):
                path, draft = self.folder / name, self.folder / ".draft"
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_text(text, encoding="utf-8")
                draft.replace(path)  # it may be read at any time
        return texts


class Daemon(DaemonSoftware):
    """Subclass it in a scenario, and name the class in `protocols`. See docs/daemons.md."""

    commands: ClassVar[Sequence[str]] = ()  # lines for the shell, which run side by side
    files: ClassVar[Mapping[str, str]] = {}  # templates, by their paths in the router's folder
    configure: ClassVar[str] = ""  # a line that runs once, beside the commands, and ends
    reload: ClassVar[str] = ""  # a line that runs when new costs or prefixes have changed the files
    tools: ClassVar[Mapping[str, str]] = {}  # commands for the router's shell
    private: ClassVar[Sequence[str]] = ("/run", "/var/lib", "/var/log", "/var/tmp")
    language: object = None  # "rip", "ripng", "ospf", "isis" or "babel", if it speaks only that
    quiet_time: float = 3.0

    settings_shown_by: ClassVar[Mapping[str, str]] = {}  # by tool: see Instance.offer_command
    instance = Described
    reports_costs = polls_costs = False
    highest_cost: ClassVar[int | None] = None

    Options: ClassVar[type] = NoOptions

    def __init__(self, text: str, options: Any) -> None:
        super().__init__(text, options)
        if self.language is None:
            self.language = Daemon  # whether they understand each other, the run will show
        elif self.language not in (known := [*RIPS, *_READERS]):
            raise InputError(f"{text}: unknown language; {nearest(str(self.language), known)}")
        self._check_attributes()
        self.templates = {n: Template(f"{text}: {n}", its) for n, its in self.files.items()}

    @property
    def patience(self) -> float:
        return max(QUIET_TIMES_OF_PATIENCE * self.quiet_time, 10)

    @property
    def unknown(self) -> list[str]:
        if self.language is not Daemon:
            return []
        return [
            "what its frames mean, unless they are RIP, OSPF, IS-IS or Babel: all others count "
            "as control traffic, and never delay rest"
        ]

    def reader(self, plan: AddressPlan) -> Reader:
        from testbed.routers.daemons.unknown_frames import AnyReader  # it loads Mininet

        known = {"ospf": OspfReader(), "isis": IsisReader(), "babel": BabelReader(plan)}
        known |= {name: rip_reader(plan, name) for name in RIPS}
        return known.get(str(self.language)) or AnyReader(list(known.values()))

    # What shipped daemons refine

    def fill(self, values: Mapping[str, Any]) -> dict[str, str]:
        """The files. A user's own lines go at the end of the first."""
        texts = {name: template.fill(values) for name, template in self.templates.items()}
        if self.configuration:
            texts[next(iter(texts))] += self.configuration.fill(values)
        return texts

    def commands_for(self, files: Mapping[str, str]) -> Sequence[str]:
        return self.commands

    def configure_for(self, files: Mapping[str, str]) -> str:
        return self.configure

    def reconfigure(self, router: Described, before: Mapping[str, str]) -> str | None:
        """Act on new costs or prefixes. If that cannot be done, say why."""
        if not self.reload:
            return (
                f"{self.text} has no `reload` command, so it is not told of new costs or prefixes"
            )
        if self.files and all(router.written[name] == before[name] for name in self.files):
            return None
        router.run(self.reload, ends=True)
        return None

    def _check_attributes(self) -> None:
        check_number(f"{self.text}: quiet_time", self.quiet_time, 0.01, 1e5)
        check_number(f"{self.text}: patience", self.patience, 0.01, 1e6)
        kinds = {"commands": list, "private": list, "files": dict, "tools": dict}
        for name, kind in (kinds | {"configure": str, "reload": str}).items():
            value = getattr(self, name)
            fits = isinstance(list(value) if isinstance(value, tuple) else value, kind)
            parts = [*value, *value.values()] if isinstance(value, dict) else value
            if not fits or not all(isinstance(part, str) for part in parts):
                shape = "a string" if kind is str else f"a {kind.__name__} of strings"
                raise InputError(f"{self.text}: {name} must be {shape}, not {value!r}")
        for name in self.files:
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(f"{self.text}: the file {name} must lie in the router's folder")
        for path in self.private:
            if not Path(path).is_absolute() or ".." in Path(path).parts or not Path(path).name:
                raise InputError(f"{self.text}: private paths are like /etc/mine, not {path!r}")
        commands = self.commands_for(dict.fromkeys(self.files, ""))
        if not commands or not all(map(str.strip, commands)):
            raise InputError(f'{self.text} needs commands, such as commands = ["mydaemon -f"]')
        for name, value in vars(type(self)).items():  # a misspelt one would do nothing
            close = difflib.get_close_matches(name, _PUBLIC.split(), 1, 0.85)
            if close and not hasattr(Daemon, name) and not callable(value):
                raise InputError(f"{self.text}: nothing reads {name}; did you mean {close[0]}?")


class Untimed(Daemon):
    """One whose timers only the user knows, and gives as RestOptions."""

    Options: ClassVar[type] = RestOptions

    def __init__(self, text: str, options: RestOptions) -> None:
        self.quiet_time = options.quiet
        super().__init__(text, options)

    @property
    def patience(self) -> float:
        return float(self.options.patience or QUIET_TIMES_OF_PATIENCE * self.quiet_time)

    @property
    def unknown(self) -> list[str]:
        return [
            *super().unknown,
            f"its timers: rest means no route change for {self.quiet_time:g} s (option quiet), "
            f"or {self.patience:g} s if routes are wrong (option patience)",
        ]


class Configured(Untimed):
    """One that runs the user's whole configuration, in a first file that is otherwise empty."""

    Options = ConfiguredOptions

    def check_routers(self, its: Collection[str], names: Collection[str]) -> None:
        if not self.configuration:
            name = self.text.partition(":")[0]
            raise InputError(f"{name} needs your configuration: {name}:config=FILE or FOLDER")
        self.configuration.check(names, needed=its)
