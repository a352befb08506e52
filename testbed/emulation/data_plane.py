"""Where an emulation's routes are kept, and how the collector learns of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import chain, groupby, starmap

from agents.addressing.ip import LINK_LOCAL
from agents.addressing.plan import AddressPlan
from agents.addressing.ports import NextHops, Port
from agents.linux import barriers, netlink
from agents.protocols import Router
from agents.protocols.values import Prefix
from testbed.emulation.context import Emulation
from testbed.emulation.fib import Entries, Hop
from testbed.emulation.gateways import AddressChange, address_change
from testbed.emulation.hosts import Host
from testbed.emulation.sniffer import Listener
from testbed.emulation.watcher import RouteWatcher
from testbed.model.classifier import Marking, Rule
from testbed.model.events import Event, ProbeSent, RouteChange, RouteChanges, TransitChange

KernelRoute = tuple[NextHops, bool]
"""Where packets go, and whether they are refused once those next hops are gone."""
_NO_ROUTE: KernelRoute = (), False
_ABOUT_ROUTES = netlink.NEW_ROUTE, netlink.DELETE_ROUTE


class DataPlane(ABC):
    """Turns changes of the real forwarding tables into events."""

    listener: Listener | None = None  # to frames outside the routers' namespaces
    mechanisms: Sequence[str] = ()  # for the run's result
    overflows = 0  # of route notifications, so far

    def __init__(self, emulation: Emulation) -> None:
        self.emulation, self.collector = emulation, emulation.collector

    @property
    def changed_at(self) -> float:
        """When a route last changed, as far as that is known without `take`."""
        return -math.inf

    @property
    def changes_heard(self) -> int:
        """Likewise, how many changes there have been."""
        return 0

    def take(self) -> Iterable[Event]:
        """The changes that the sniffer does not see."""
        return ()

    def feed(self, events: Iterable[Event]) -> None:
        """All events pass here, in order, on their way to the collector."""
        self.collector.feed_all(events)

    @abstractmethod
    def audit(self, routers: Sequence[Router]) -> None:
        """Compare the collector's tables with the real ones of these routers, which are at rest."""

    def add_rule(self, rule: Rule) -> None:
        raise NotImplementedError("flows need labels")

    def send_probe(self, probe: ProbeSent, marking: Marking, ttl: int) -> None:
        raise NotImplementedError("flows need labels")


class KernelTables(DataPlane):
    def __init__(self, emulation: Emulation) -> None:
        super().__init__(emulation)
        network = emulation.network
        self.watcher = RouteWatcher(emulation.clock, network.ip, rules=bool(network.lans))
        self.fibs = [emulation.hosts[router].fib() for router in emulation.network.routers]
        self.destination = lru_cache(1 << 16)(partial(_destination, emulation.network.plan))
        self.unread = True  # the routes that were there before the watcher
        self.told: list[dict[Prefix, KernelRoute]] = [{} for _ in self.fibs]
        # By router, what its entries mean. That holds until anything but a route changes.
        self.meanings: list[dict[Entries, KernelRoute]] = [{} for _ in self.fibs]
        self.closed: set[Port] = set()
        self.strays: dict[tuple[Router, str], Prefix] = {}  # next hops that lead to no router

    @property
    def changed_at(self) -> float:
        return self.watcher.heard_at[0]

    @property
    def changes_heard(self) -> int:
        return self.watcher.heard[0]

    def take(self) -> Iterator[Event]:
        notifications, self.overflows = self.watcher.take()
        for host, fib in zip(self.emulation.hosts, self.fibs, strict=False) if self.unread else ():
            yield from self._changes(0.0, host, fib.entries)
        self.unread = False
        for time, router, data in notifications:
            if router < len(self.fibs):
                host = self.emulation.hosts[router]
                yield from self.read(time, host, netlink.flagged_messages(data))

    def read(self, time: float, host: Host, messages: list[netlink.Message]) -> Iterator[Event]:
        follow = self.fibs[host.number].follow
        for about_routes, run in groupby(messages, lambda message: message[0] in _ABOUT_ROUTES):
            if about_routes:  # lazily, since one prefix may change twice
                yield from self._changes(time, host, chain.from_iterable(starmap(follow, run)))
                continue
            for message in run:
                self.meanings[host.number].clear()
                yield from self._read_other(time, host, message)

    def _read_other(self, time: float, host: Host, message: netlink.Message) -> Iterator[Event]:
        kind, _, body = message
        if kind in (netlink.NEW_RULE, netlink.DELETE_RULE):
            ports = (port for port in host.ports.values() if barriers.closes(body, port))
            return self._transit(time, dict.fromkeys(ports, kind == netlink.NEW_RULE))
        if change := address_change(message):
            return self._readdressed(time, host, change)
        return self._changes(time, host, self.fibs[host.number].follow(*message))

    def audit(self, routers: Sequence[Router]) -> None:
        for router in routers:
            for change in self._read_anew(self.emulation.clock(), self.emulation.hosts[router]):
                self.collector.warn("routes changed with no notification; loops may be missing")
                self.collector.feed(change)
        for (router, stray), prefix in self.strays.items():
            self.collector.warn(
                f"{self.emulation.network.names[router]} routed {prefix} {stray}; packets are "
                "taken to end there, so loops beyond are missed"
            )
        self.strays.clear()

    def _read_anew(self, time: float, host: Host) -> list[Event]:
        try:
            fib = self.fibs[host.number] = host.fib()
            closed = barriers.closed_ports(host.netlink, host.ip, host.ports.values())
        except OSError as error:
            name = self.emulation.network.names[host.number]
            self.collector.warn(f"the routes of {name} could not be checked: {error.strerror}")
            return []
        self.meanings[host.number].clear()
        gone = self.told[host.number].keys() - fib.entries.keys()
        return [
            *self._changes(time, host, [*fib.entries, *sorted(gone)]),
            *self._transit(time, {port: port in closed for port in host.ports.values()}),
        ]

    def _transit(self, time: float, ports: Mapping[Port, bool]) -> Iterator[TransitChange]:
        for port, closed in ports.items():
            if closed != (port in self.closed):
                self.closed ^= {port}
                yield TransitChange(time, port, closed)

    def _changes(self, time: float, host: Host, prefixes: Iterable[Prefix]) -> Iterator[Event]:
        router, plain = host.number, []
        entries, meanings = self.fibs[router].entries, self.meanings[router]
        told = self.told[router]
        for prefix in prefixes:
            if (destination := self.destination(prefix)) is None:
                continue
            route = meanings.get(entries.get(prefix, ())) or self._meaning(host, prefix)
            if route == told.get(prefix, _NO_ROUTE):
                continue
            hops, refuses = told[prefix] = route
            if not refuses:
                plain.append((destination, hops))
                continue
            if plain:
                yield RouteChanges(time, router, plain)
            plain = []
            yield RouteChange(time, router, destination, hops, refuses)
        if plain:
            yield RouteChanges(time, router, plain)

    def _meaning(self, host: Host, prefix: Prefix) -> KernelRoute:
        fib = self.fibs[host.number]
        choice = fib.choice(prefix)
        placed = host.gateways.place(prefix, choice or ())
        doubtful = sum(hop.router is not None for hop in placed) < len(choice or ())
        if choice and doubtful and fib.entries[prefix][0].origin != netlink.KERNEL:
            self._note_strays(host, prefix, choice)
        hops = None if choice is None else tuple(sorted(placed))
        route = hops or (), hops == () or fib.refuses(prefix)
        if not doubtful and all(hop.gateway for hop in choice or ()):  # else the prefix matters
            self.meanings[host.number][fib.entries.get(prefix, ())] = route
        return route

    def _readdressed(self, time: float, host: Host, change: AddressChange) -> Iterator[Event]:
        """The routes of its neighbours on LANs may name that address."""
        for hop in (hop for port in host.ports.values() if port.attached for hop in port.next_hops):
            neighbour = self.emulation.hosts[hop.peer.node]
            if neighbour.gateways.learn(hop.back, change):
                self.meanings[neighbour.number].clear()
                yield from self._changes(time, neighbour, self.fibs[neighbour.number].entries)

    def _note_strays(self, host: Host, prefix: Prefix, hops: Iterable[Hop]) -> None:
        for stray in filter(None, (host.gateways.why_unplaced(prefix, hop) for hop in hops)):
            self.strays.setdefault((host.number, stray), prefix)


def _destination(plan: AddressPlan, prefix: Prefix) -> Router | None:
    """None for the links' own subnets."""
    destination = plan.destination_of(prefix.packed, prefix.length)
    return destination if plan.is_routed(destination) and not LINK_LOCAL.covers(prefix) else None
