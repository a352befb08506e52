"""Runs FRR: zebra, which writes the kernel's routes, and the protocols' daemons."""

import functools
import re
import shlex
import subprocess
import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import ClassVar

from testbed.emulation.machine import find_program, has_ipv6, require_program
from testbed.emulation.worker import ANSWER_TIMEOUT
from testbed.routers.daemons.daemon import Configured, Daemon
from testbed.routers.daemons.instance import Instance, RefusalError
from testbed.routers.daemons.templates import Template

# FRR has these paths compiled in, so each router gets its own.
_PRIVATE = ("/etc/frr", "/etc/group", "/var/tmp", "/var/lib", "/var/log", "/run")
_FILES = {
    "etc/frr/frr.conf": "",
    "etc/frr/vtysh.conf": "",
    # It insists that its user be in the group frrvty, and a run without sudo has only root.
    "etc/group": "root:x:0:\nfrrvty:x:0:root\n",
    **{f"{folder}/frr/.keep": "" for folder in ("run", "var/lib", "var/log")},
}
_FLAGS = "--user=root --group=root --vty_port=0 --log=stdout --log-level=info --limit-fds=4096"
_VTYSH = "VTYSH_HISTFILE=/dev/null vtysh --vty_socket={{ folder }}/run/frr"
_VTYSH += " --config_dir={{ folder }}/etc/frr"
_SHOW_SETTINGS = "tool -c 'show running-config'"
# With nexthop objects, zebra 8.4 fails to install a multipath route over a link that has been down.
_PLAIN_ROUTES = "no zebra nexthop kernel enable"
# Without this, a router's own packets would leave from a link's address.
_SOURCE = "route-map testbed-source permit 1\nset src {{ address }}\nexit\n"
_SOURCE += "ip{{ 'v6' if ip_version == 6 else '' }} protocol any route-map testbed-source\n"
# Each daemon, with the lines of a configuration that call for it.
_CALLED_FOR = {
    "ospfd": r"(router|ip) ospf\b",
    "ospf6d": r"(router|ipv6) ospf6\b",
    "ripd": r"(router|ip) rip\b",
    "ripngd": r"(router|ipv6) ripng\b",
    "isisd": r"(ip(v6)? )?router isis\b",
    "fabricd": r"(ip(v6)? )?router openfabric\b",
    "bgpd": r"router bgp\b",
    "babeld": r"router babel\b",
    "eigrpd": r"router eigrp\b",
    "bfdd": r"(.* )?bfd\b",
    "pbrd": r"pbr-map\b",
}
_END = b"\0\0\0"  # of an answer; a status byte follows
_BUSY = re.compile("could not lock|locked by")  # mgmtd, while it greets a daemon that has started


@functools.cache
def _has_central_configuration() -> bool:
    """From version 10, zebra and ripd take their configuration through mgmtd."""
    text = subprocess.check_output([require_program("zebra"), "--version"], text=True)
    return int(re.findall(r"\d+", text)[0]) >= 10


def _daemons_for(configuration: str) -> list[str]:
    """In the order in which they start. staticd is there for routes that are typed into vtysh."""
    central = ["mgmtd"] if find_program("zebra") and _has_central_configuration() else []
    called = [n for n, line in _CALLED_FOR.items() if re.search(rf"^ *{line}", configuration, re.M)]
    return [*central, "zebra", "staticd", *called]


def _command(name: str) -> list[str]:
    return [str(Path(find_program("zebra") or "zebra").with_name(name)), *_FLAGS.split()]


class Frr(Instance):
    """Configured over its sockets, as vtysh would do it, whose start takes longer than a
    convergence."""

    protocols: ClassVar[Mapping[int, str]]  # by IP version, as in `router NAME`
    applied: list[str]
    announced: list[str]

    @property
    def protocol(self) -> str:
        return self.protocols[self.version]

    @abstractmethod
    def configuration(self) -> list[str]: ...

    @abstractmethod
    def cost_configuration(self) -> list[str]: ...

    @abstractmethod
    def announcements(self) -> list[str]:
        """Lines for the router's block, each of which `no` takes back."""

    def prepare(self) -> Iterator[None]:
        self.set_sysctl("ipv4/igmp_max_memberships", 4096)  # one socket joins on all links
        for name, text in _FILES.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)
        self.processes.keep_private(_PRIVATE)
        for name in _daemons_for(f"router {self.protocol}\n{self.extra_lines()}"):
            self.processes.launch(name, _command(name))
            yield
            self.connect(self._socket(name))
            self.tell(name, "enable")
        self.configure("zebra", [_PLAIN_ROUTES], central=False)
        self.configure("zebra", Template("zebra", _SOURCE).fill(self.values()).splitlines())
        vtysh = Template("vtysh", _VTYSH, shell=True).fill(self.values())
        self.offer_command("vtysh", vtysh, _SHOW_SETTINGS)

    def boot(self) -> None:
        self.applied, self.announced = self.cost_configuration(), []
        self.configure(f"{self.protocol}d", self.applied + self.configuration() + self._news())
        self._apply_extra_lines()

    def apply_costs(self) -> None:
        self.finish_jobs()
        before, self.applied = self.applied, self.cost_configuration()
        if lines := self.applied * (self.applied != before) + self._news():
            self.configure(f"{self.protocol}d", lines)
            self._apply_extra_lines()  # they keep the last word

    def configure(self, name: str, lines: list[str], central: bool = True) -> None:
        if central and not name.startswith("ospf") and _has_central_configuration():
            name = "mgmtd"
        for line in ("configure terminal", *lines, "end"):
            self.tell(name, line)

    def tell(self, name: str, line: str) -> str:
        request, deadline = line.encode() + b"\0", time.monotonic() + ANSWER_TIMEOUT
        while True:
            answer = self.exchange(self._socket(name), request, lambda got: got[-4:-1] == _END)
            text = answer[:-4].decode(errors="replace")
            if not answer[-1]:
                return text
            if not _BUSY.search(text) or time.monotonic() > deadline:
                raise self.failure(f"refuses {line!r}: {text.strip()}", RefusalError)
            time.sleep(0.01)

    def _news(self) -> list[str]:
        before, self.announced = self.announced, self.announcements()
        lines = [f"no {line}" for line in before if line not in self.announced]
        lines += [line for line in self.announced if line not in before]
        return [f"router {self.protocol}", *lines, "exit"] if lines else []

    def _apply_extra_lines(self) -> None:
        if lines := self.extra_lines():
            (self.folder / "extra.conf").write_text(lines, encoding="utf-8")
            self.processes.launch("vtysh", ["vtysh", "-f", "extra.conf"], ends=True)

    def _socket(self, name: str) -> Path:
        return self.folder / "run" / "frr" / f"{name}.vty"


class FrrDaemon(Daemon):
    """FRR as a `Daemon`: it runs what the template frr.conf, the first of its files, calls for."""

    needs = ("zebra",)
    private = _PRIVATE
    files: ClassVar = {
        "frr.conf": "",
        "first.conf": f"{_PLAIN_ROUTES}\n{_SOURCE}",
        **_FILES,
    }
    reload = "vtysh -f frr.conf"
    tools: ClassVar = {"vtysh": _VTYSH}
    settings_shown_by: ClassVar = {"vtysh": _SHOW_SETTINGS}

    def commands_for(self, files: Mapping[str, str]) -> list[str]:
        # A daemon that misses zebra at its start tries again only after seconds.
        names = _daemons_for(files["frr.conf"])
        first = names[: names.index("zebra") + 1]
        return [
            f"{_wait_for(first[:place])}exec {shlex.join(_command(name))}"
            for place, name in enumerate(names)
        ]

    def configure_for(self, files: Mapping[str, str]) -> str:
        return f"{_wait_for(_daemons_for(files['frr.conf']))}vtysh -f first.conf && {self.reload}"


class ConfiguredFrr(Configured, FrrDaemon):
    """FRR, with a configuration of your own."""

    link_local = has_ipv6()


def _wait_for(names: list[str]) -> str:
    return "".join(f"until [ -S run/frr/{name}.vty ]; do sleep 0.05; done\n" for name in names)


SOFTWARE = ConfiguredFrr
