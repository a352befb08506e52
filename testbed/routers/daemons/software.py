"""What the driver knows of a daemon, and the control plane that runs all of a network's."""

import contextlib
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar

from agents.addressing.ports import Neighbour, Port
from agents.catalogue.programs import locate
from agents.protocols import INFINITY, UNIT, Claims, Link, Prefix, Router
from agents.protocols.values import show_cost
from agents.router.stack import Boot, Status
from testbed.emulation.context import Emulation
from testbed.emulation.control_plane import ControlPlane
from testbed.emulation.machine import has_ipv6, require_program
from testbed.model import files
from testbed.model.deployment import Ability
from testbed.model.errors import InputError
from testbed.model.events import ConfiguredByHand, DistanceChange, Event
from testbed.routers.daemons.instance import BY_HAND, FOLDERS, Instance, RefusalError
from testbed.routers.daemons.log import Log
from testbed.routers.daemons.templates import Configuration
from testbed.routers.external import External

MARGIN = 0.3  # seconds beyond a daemon's own delay, for its jitter and a busy machine

NO_OPEN_AGGREGATE = {
    Ability.OPEN_AGGREGATE: "announce: {} cannot do without the discard route, "
    "since it announces an aggregate only while the kernel has a route to it"
}


class DaemonSoftware(External):
    instance: ClassVar[type[Instance]]
    needs: ClassVar[Sequence[str]] = ()  # programs that show that it is installed
    link_local: ClassVar[bool] = False  # it speaks over IPv6's link-local addresses
    may_end: ClassVar[bool] = False  # with status 0, and the run goes on
    configuration: Configuration | None = None  # the user's own
    here = Path()  # the scenario's folder
    highest_cost: ClassVar[int | None] = 65534  # 65535 is infinity, or a link of last resort
    claims = Claims(needs_reliable=False)
    ip_versions: Collection[int] = (4, 6)
    carries_prefixes = follows_prefixes = prefers_connected = polls_costs = True
    refusals: ClassVar[dict[Ability, str]] = {
        Ability.HOLD: "net.hold cannot hold back the messages and timers of {}",
        Ability.ADAPT: "net.adapt does not work with {}, which is not run by our agents",
        Ability.PROCESSING_TIME: "processing_time cannot be set for {}",
    }

    @classmethod
    def require(cls) -> None:
        for program in cls.needs:
            require_program(program)
        if cls.link_local and not has_ipv6():
            raise InputError("this daemon speaks over IPv6, which the kernel has turned off")

    def read_files(self, here: Path) -> None:
        self.here = here.resolve()
        if path := getattr(self.options, "extra", "") or getattr(self.options, "config", ""):
            self.configuration = Configuration(locate(path, here))

    def check_routers(self, its: Collection[str], names: Collection[str]) -> None:
        if self.configuration:
            self.configuration.check(names)

    def control_plane(self) -> type[ControlPlane]:
        return Daemons

    def check_link(self, link: Link) -> None:
        if self.highest_cost and (link.cost % UNIT or link.cost > self.highest_cost * UNIT):
            costs = f"whole numbers from 1 to {self.highest_cost}"
            raise ValueError(f"this daemon's costs are {costs}, not {show_cost(link.cost)}")


class Daemons(ControlPlane):
    def __init__(self, emulation: Emulation, routers: Sequence[Router]) -> None:
        super().__init__(emulation, routers)
        everyone = enumerate(emulation.deployment.software)
        self.software = {r: its for r, its in everyone if isinstance(its, DaemonSoftware)}
        self.daemons: dict[Router, Instance] = {}
        self.distances: defaultdict[Router, dict[Router, int]] = defaultdict(dict)
        self.notes: deque[Event] = deque()
        self.unsettled_at: dict[Router, float] = {}
        logs = files.make_folder((emulation.folder or FOLDERS) / "logs")
        self.logs = {r: Log(logs / f"{emulation.hosts[r].node.name}.log") for r in routers}

    def prepare(self, routers: Sequence[Router]) -> None:
        started = {r: self.software[r].instance(self.emulation, r, self.logs[r]) for r in routers}
        for _ in itertools.zip_longest(*(daemon.prepare() for daemon in started.values())):
            pass  # each takes a step in turn
        self.daemons |= started

    def start(self, boot: Boot) -> None:
        self.daemons[boot.me].boot()

    @contextlib.contextmanager
    def stopping(self, router: Router) -> Iterator[None]:
        self.freeze(router, True)  # also, no process may react to the death of another
        yield
        self.daemons.pop(router).kill()
        self.distances.pop(router, None)

    def freeze(self, router: Router, frozen: bool) -> None:
        self.daemons[router].freeze(frozen)

    def set_links(self, altered: Mapping[Router, Sequence[Port]]) -> None:
        for router in altered:
            self.daemons[router].apply_costs()

    def announce(self, router: Router, prefix: Prefix, on: bool) -> None:
        self.daemons[router].apply_costs()

    def statuses(self, working: Mapping[Router, Collection[Neighbour]]) -> list[Status]:
        return list(map(self._status, working))

    def take(self) -> list[Event]:
        for daemon in list(self.daemons.values()):
            daemon.check_alive()
        if BY_HAND.exists():  # the topology no longer says what is right, nor our timers how soon
            self.notes.append(ConfiguredByHand(self.emulation.clock(), self.routers[0]))
        return [self.notes.popleft() for _ in range(len(self.notes))]

    def _status(self, router: Router) -> Status:
        daemon, before = self.daemons[router], self.distances[router]
        if daemon.users_configuration:
            settled, distances = self._settled_or_given_up(daemon), {}
        else:
            settled, distances = daemon.settled(), daemon.distances()
        now = self.emulation.clock()
        self.distances[router] = distances
        self.notes += (
            DistanceChange(now, router, to, distances.get(to, INFINITY) * UNIT)
            for to in sorted(before.keys() | distances.keys())
            if before.get(to) != distances.get(to)
        )
        if not settled and not daemon.users_configuration:
            self.unsettled_at[router] = now
        # A daemon that has only just noticed a silent failure may not have acted on it yet.
        reacting = now < self.unsettled_at.get(router, -math.inf) + self.software[router].quiet_time
        return Status(
            settled and not daemon.processes.jobs, reacting, active=0, events=0, malformed=0
        )

    def _settled_or_given_up(self, daemon: Instance) -> bool:
        """Users may set other costs, leave links out, or turn the protocol off."""
        collector = self.emulation.collector
        forwarding = collector.forwarding
        forwarding.unpriced = {*forwarding.unpriced, daemon.me}
        patience = min(daemon.software.patience, collector.most_patience)
        with contextlib.suppress(RefusalError):
            return self.emulation.clock() > collector.last_activity + patience or daemon.settled()
        return True
