"""One router's daemon: its processes, its private folder and its control sockets."""

import contextlib
import shlex
import shutil
import signal
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from agents.addressing.ports import Port
from agents.linux import udp
from agents.protocols import UNIT, Prefix, Router
from testbed.emulation import namespaces
from testbed.emulation.context import Emulation
from testbed.emulation.sandbox import SCRATCH
from testbed.emulation.worker import ANSWER_TIMEOUT
from testbed.model.errors import RunError
from testbed.model.events import Origin
from testbed.routers.daemons.log import Log
from testbed.routers.daemons.processes import Processes
from testbed.routers.daemons.templates import describe

FOLDERS = SCRATCH / "daemons"
BY_HAND = FOLDERS / "by-hand"  # exists once a tool such as vtysh has changed a configuration
PREFIX = r"[\da-f.:]+/\d+"  # of either version, in a daemon's output


class RefusalError(RunError):
    """The daemon is alive, but will not do as it is told."""


class Instance(ABC):
    """Serves one life of a router: a restart makes a new one, with an empty folder."""

    def __init__(self, emulation: Emulation, router: Router, log: Log) -> None:
        self.software: Any = emulation.deployment.software[router]
        self.host, self.network = emulation.hosts[router], emulation.network
        self.options, self.warn = self.software.options, emulation.collector.warn
        self.me, self.plan = router, self.network.plan
        self.interfaces = {port: port.name for port in self.host.ports.values()}
        self.version, self.address = self.plan.ip.number, self.host.address
        self.router_id = self.plan.router_id(router)
        self.lans = {port: port.segment.subnet for port in self.interfaces if port.attached}
        self.passive = {port for port in self.interfaces if not port.next_hops}
        kind = self.software.text.partition(":")[0]
        self.title = f"{kind} on router {emulation.network.names[router]}"
        self.folder = FOLDERS / str(router)
        self.connections: dict[Path, socket.socket] = {}
        self.folder.mkdir(parents=True)
        self.processes = Processes(self.host.pid, self.host.node.name, self.folder, log)
        kinds = emulation.deployment.kinds
        self._users_own = any(getattr(software, "configuration", None) for software in kinds)

    @abstractmethod
    def prepare(self) -> Iterator[None]:
        """Get ready to boot. Yields where it would wait, so that all routers start together."""

    @abstractmethod
    def boot(self) -> None:
        """Begin to route."""

    @abstractmethod
    def apply_costs(self) -> None:
        """Bring the running configuration in line with the network's costs and prefixes."""

    def distances(self) -> dict[Router, int]:
        """If its software `reports_costs`."""
        return {}

    def settled(self) -> bool:
        """Whether it has learnt how the links really are, as far as it can be asked."""
        return True

    @property
    def origins(self) -> dict[Prefix, Origin]:
        return {p: at[self.me] for p, at in self.network.origins.items() if self.me in at}

    @property
    def prefixes(self) -> list[Prefix]:
        """What it announces, apart from its LANs. The first is its own address."""
        return [self.plan.prefix_of(self.me), *self.origins]

    @property
    def aggregates(self) -> list[Prefix]:
        return [prefix for prefix, origin in self.origins.items() if origin is not Origin.STUB]

    @property
    def users_configuration(self) -> bool:
        """Whether some daemon of the network may have other costs or links than the topology's."""
        return self._users_own or BY_HAND.exists()

    def check_alive(self) -> None:
        if not (ended := self.processes.ended()):
            return
        name, status = ended
        how = f"signal {-status}" if status < 0 else f"status {status}"
        if name in (self.processes.launched.get(job) for job in list(self.processes.jobs)):
            raise self.failure(f"cannot be configured: {name} ended with {how}")
        if status or not self.software.may_end:
            raise self.failure(f"died: {name} ended with {how}")
        self.warn(f"{name} has ended with status 0 on some routers; their routes stay as they are")

    def freeze(self, frozen: bool) -> None:
        self.processes.signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def kill(self) -> None:
        self.processes.kill()
        for connection in self.connections.values():
            connection.close()
        shutil.rmtree(self.folder)

    # For subclasses

    def description(self) -> Any:
        return describe(self.network, self.me, self.prefixes, self.aggregates)

    def values(self) -> dict[str, Any]:
        """For templates."""
        description = self.description()
        interfaces = description["interfaces"]
        return description | {  # type: ignore[no-any-return]
            "towards": {its["name"]: one for one in interfaces for its in one["neighbours"]}
            | {one["lan"]: one for one in interfaces if one["lan"]},
            "options": self.options,
            "folder": str(self.folder),
            "here": str(self.software.here),
        }

    def extra_lines(self) -> str:
        configuration = self.software.configuration
        return str(configuration.fill(self.values())) if configuration else ""

    def finish_jobs(self) -> None:
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while self.processes.jobs:
            self.check_alive()
            if time.monotonic() > deadline:
                raise self.failure("takes too long to be configured")
            time.sleep(0.005)

    def cost(self, port: Port) -> int:
        return round(self.network.links[port].cost / UNIT)

    def by_destination(
        self, metrics: Iterable[tuple[str, str]], less: int = 0
    ) -> dict[Router, int]:
        """Given prefixes and metrics as text, keep those that it has from others. An address or a
        stub starts with the metric `less`; a LAN's metric is all cost."""
        network, found = self.network, {}
        own = set(self.prefixes)
        if self.software.prefers_connected:  # whatever way round its protocol has found
            own |= {prefix for port, prefix in self.lans.items() if network.has_carrier(port)}
        for text, metric in metrics:
            prefix = Prefix.parse(text)
            to = self.plan.destination_of(prefix.packed, prefix.length)
            if self.plan.is_routed(to) and prefix not in own and prefix.version == self.version:
                found[to] = int(metric) - less * (prefix not in network.segments)
        return found

    def agrees(self, believed: dict[str, str], true: dict[str, str]) -> bool:
        """Of costs by neighbour."""
        return believed == true or (believed.keys() == true.keys() and self.users_configuration)

    @staticmethod
    def numbered(costs: Iterable[tuple[str, str]]) -> dict[str, str]:
        """For `agrees`, where several costs may go by one name."""
        return {f"{name} {place}": cost for place, (name, cost) in enumerate(sorted(costs))}

    def set_sysctl(self, name: str, value: int) -> None:
        with namespaces.inside(self.host.pid):
            Path("/proc/sys/net", name).write_text(str(value))

    def allow_link_local(self) -> None:
        with namespaces.inside(self.host.pid):
            udp.allow_link_local(self.interfaces.values())

    def offer_command(self, name: str, line: str, show_settings: str = "") -> None:
        """In the router's shell, `name` then talks to this daemon and not to the machine's.
        If that changes what `show_settings` prints, in which it is called `tool`, we take note."""
        script = [f'tool() {{ env {line} "$@"; }}', 'tool "$@"']
        if show_settings:
            shown = f'"$(exec </dev/null 2>&1; {show_settings})"'
            note = f'[ "$before" = {shown} ] || : >{BY_HAND}'
            script[1:] = [f"before={shown}", 'tool "$@"', "status=$?", note, "exit $status"]
        path = self.folder / f".{name}"
        path.write_text("\n".join(script) + "\n")
        self.host.node.cmd(f'{name}() {{ sh {shlex.quote(str(path))} "$@"; }}')

    def connect(self, path: Path) -> None:
        connection = self.connections[path] = socket.socket(socket.AF_UNIX)
        connection.settimeout(ANSWER_TIMEOUT)
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while connection.connect_ex(str(path)):
            self.check_alive()
            if time.monotonic() > deadline:
                raise self.failure("does not start")
            time.sleep(0.002)

    def exchange(self, path: Path, request: bytes, complete: Callable[[bytes], object]) -> bytes:
        connection, answer = self.connections[path], b""
        with contextlib.suppress(OSError):
            connection.sendall(request)
            while more := connection.recv(1 << 16):
                answer += more
                if complete(answer):
                    return answer
        time.sleep(0.2)  # a dying process hangs up before it has a status
        self.check_alive()
        raise self.failure("does not answer")

    def failure(self, what: str, kind: type[RunError] = RunError) -> RunError:
        lines = self.processes.log.last_lines()
        return kind("\n    ".join([f"{self.title} {what}. Its log:", *(lines or ["(empty)"])]))
