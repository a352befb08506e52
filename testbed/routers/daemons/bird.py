"""Runs BIRD, version 2 or later."""

import re
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from agents.addressing.ports import Port
from agents.protocols import Router
from testbed.emulation.machine import has_ipv6, require_program
from testbed.routers.daemons.daemon import Configured
from testbed.routers.daemons.instance import PREFIX, Instance, RefusalError

# An answer's lines start with a code, and the last has a space after it.
_LAST_LINE = re.compile(rb"^(\d{4}) .*\n\Z", re.M)
_FIRST_ERROR_CODE = 8000
# When it last read its configuration, and which protocols are disabled.
_SHOW_SETTINGS = "tool show status | grep reconfiguration; tool show protocols | grep -w down"

_COMMON = """\
log stderr all;
router id {router_id};
protocol device {{ }}
protocol direct testbed_own {{ {channel}; check link; interface {connected}; }}
protocol static testbed_aggregates {{ {channel}; {aggregates} }}
protocol kernel {{
    scan time 2;
    {channel} {{
        export filter {{
            if source = RTS_DEVICE || proto = "testbed_aggregates" || net = {own} then reject;
            krt_prefsrc = {address};
            accept;
        }};
    }};
}}
"""


class Bird(Instance):
    own_metric: ClassVar[int] = 0
    exports_lans: ClassVar[bool] = True  # else the protocol finds them itself

    @property
    def channel(self) -> str:
        return f"ipv{self.version}"

    @property
    def spoken_on(self) -> dict[Port, str]:
        return {via: name for via, name in self.interfaces.items() if via not in self.passive}

    def export(self, metric: str) -> str:
        """A channel that announces all routes, and a LAN at the cost of the link into it."""
        rules = (
            f"if source = RTS_DEVICE && net = {prefix} then {metric} = {self.cost(via)};"
            for via, prefix in self.lans.items()
        )
        return f"{self.channel} {{ export filter {{ {' '.join(rules)} accept; }}; }};"

    @abstractmethod
    def configuration(self) -> list[str]:
        """The protocol's block, less its closing brace."""

    def prepare(self) -> Iterator[None]:
        self.offer_command("birdc", f"birdc -s {self.folder}/socket", _SHOW_SETTINGS)
        yield

    def boot(self) -> None:
        self._write_configuration()
        command = [require_program("bird"), "-f", "-c", "bird.conf", "-s", "socket"]
        self.processes.launch("bird", command)

    def apply_costs(self) -> None:
        self.tell("show status")  # it has then read the file that is about to be replaced
        if self._write_configuration():
            self.tell("configure")

    def distances(self) -> dict[Router, int]:
        table = self.tell("show route primary")
        routes = re.findall(rf"({PREFIX}) +unicast .*\(\d+/(\d+)\)", table)
        return self.by_destination(routes, less=self.own_metric)

    def tell(self, command: str) -> str:
        path = self.folder / "socket"
        if path not in self.connections:
            self.connect(path)
            self.exchange(path, b"", _LAST_LINE.search)  # its greeting
        answer = self.exchange(path, command.encode() + b"\n", _LAST_LINE.search)
        text = answer.decode(errors="replace")
        if int(_LAST_LINE.findall(answer)[0]) >= _FIRST_ERROR_CODE:
            raise self.failure(f"refuses {command!r}: {text.strip()}", RefusalError)
        return text

    def _write_configuration(self) -> bool:
        """Return whether it has changed."""
        path = self.folder / "bird.conf"
        connected = ["lo", *(self.interfaces[via] for via in self.lans if self.exports_lans)]
        text = _COMMON.format(
            router_id=self.router_id,
            address=self.address,
            own=self.prefixes[0],
            channel=self.channel,
            connected=", ".join(f'"{name}"' for name in connected),
            aggregates=" ".join(f"route {prefix} unreachable;" for prefix in self.aggregates),
        )
        text += "\n    ".join(self.configuration()) + "\n}\n"
        if extra := self.extra_lines():  # in a file of their own, so that errors name their lines
            (self.folder / "extra.conf").write_text(extra, encoding="utf-8")
            text += f'include "extra.conf"; # {zlib.crc32(extra.encode())}\n'
        changed = not path.exists() or path.read_text() != text
        path.write_text(text)
        return changed


class ConfiguredBird(Configured):
    """BIRD, with a configuration of your own."""

    needs = ("bird",)
    link_local = has_ipv6()
    files: ClassVar = {"bird.conf": ""}
    commands = ("bird -f -d -c bird.conf -s socket",)
    # birdc's own status is 0 even when BIRD refuses.
    reload = "bird -p -c bird.conf && birdc -s socket configure"
    tools: ClassVar = {"birdc": "birdc -s {{ folder }}/socket"}
    settings_shown_by: ClassVar = {"birdc": _SHOW_SETTINGS}


SOFTWARE = ConfiguredBird
