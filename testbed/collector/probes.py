"""Rebuilds each probe's path from where it was seen, and names its fate."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

from agents.addressing.ports import Port
from agents.protocols import Router
from agents.protocols.values import Prefix
from agents.router.labels import Label
from testbed.collector.loops import Loop
from testbed.model.events import ProbeArrived, ProbeHop, ProbeSent
from testbed.model.network import NetworkState, longest_transit

# Route notifications carry no time and are stamped when read, so a loop's times may lag.
LAG = 0.02
LONGEST_LAG = 0.25  # on a busy machine; a packet is not said to loop on less evidence
MEMORY = 30.0  # seconds for which an ended loop can still explain a probe
REMEMBERED = 1000  # for each destination
NO_ROUTE, TTL_EXPIRED, LOST_ON_LINK = "no route", "ttl expired", "lost on link"
_TARGET, _TTL = attrgetter("target"), attrgetter("ttl")


@dataclass(slots=True)
class Probe:
    sent: ProbeSent
    reachable: bool
    last_seen: float
    ending: str  # what has become of it, if it is not seen again
    arrived: bool = True  # it is known to have reached the last node that it was sent to
    hops: list[ProbeHop] = field(default_factory=list)
    delivered: bool = False

    @property
    def path(self) -> list[Router]:
        """The source, and each node that it was sent to."""
        return [self.sent.source, *map(_TARGET, self.hops)]

    @property
    def links(self) -> list[int | None]:
        """For each hop, which of several parallel links it took."""
        return [hop.link for hop in self.hops]

    @property
    def visited(self) -> list[Router]:
        return self.path if self.arrived else self.path[:-1]

    @property
    def came_round(self) -> bool:
        visited = self.visited
        return len(set(visited)) < len(visited)

    @property
    def end(self) -> str:
        return "delivered" if self.delivered else self.ending


class ProbeTracker:
    """A probe is seen as it leaves a node. So it has reached the next one only if it is seen there
    again, or if that node had to drop it and the link cannot have."""

    def __init__(
        self, network: NetworkState, can_forward: Callable[[Router, Router, Label], bool]
    ) -> None:
        self.network, self.route_for = network, network.route_for
        self.can_forward = can_forward
        self.in_flight: dict[int, Probe] = {}
        self.loops: defaultdict[Router, deque[Loop]] = defaultdict(lambda: deque(maxlen=REMEMBERED))
        self.changes: defaultdict[Router, deque[tuple[float, Router]]] = defaultdict(deque)
        self.last_seen = 0.0

    def note_change(self, time: float, router: Router, destination: Router) -> None:
        changes = self.changes[destination]
        while changes and changes[0][0] < time - MEMORY:
            changes.popleft()
        changes.append((time, router))

    def remember(self, loop: Loop) -> None:
        loops = self.loops[loop.destination]
        while loops and (end := loops[0].end) is not None and end < loop.start - MEMORY:
            loops.popleft()
        loops.append(loop)

    def sent(self, event: ProbeSent, reachable: bool) -> None:
        routed = self.can_forward(event.source, event.destination, event.label)
        ending = LOST_ON_LINK if routed else NO_ROUTE
        self.in_flight[event.number] = Probe(event, reachable, event.time, ending)
        self.last_seen = max(self.last_seen, event.time)

    def hop(self, event: ProbeHop) -> None:
        time, number, target, ttl, label, way = event
        if probe := self.in_flight.get(number):
            probe.hops.append(event)
            routed = self.can_forward(target, probe.sent.destination, label)
            if (routed and ttl > 1) or not self.network.carries(way):
                probe.ending, probe.arrived = LOST_ON_LINK, False
            else:
                probe.ending = NO_ROUTE if ttl > 1 else TTL_EXPIRED
                probe.arrived = not any(self.network.links[port].loss for port in way)
            probe.last_seen = time
            if time > self.last_seen:
                self.last_seen = time

    def link_failed(self, time: float, port: Port) -> None:
        for probe in self.in_flight.values():
            if probe.hops and not probe.delivered and port in (hop := probe.hops[-1]).way:
                links = (self.network.links[crossed] for crossed in hop.way)
                if time <= hop.time + sum(map(longest_transit, links)):
                    probe.ending, probe.arrived = LOST_ON_LINK, False

    def arrived(self, event: ProbeArrived) -> None:
        if probe := self.in_flight.get(event.number):
            probe.arrived = True
            to = probe.sent.destination  # a hand-made address can make another router take it
            probe.delivered = isinstance(to, Prefix) or event.receiver in (None, to)

    def take_unseen_since(self, time: float) -> Iterator[Probe]:
        for number in [n for n, probe in self.in_flight.items() if probe.last_seen <= time]:
            probe = self.in_flight.pop(number)
            probe.hops.sort(key=_TTL, reverse=True)
            yield probe

    def fate(self, probe: Probe) -> str:
        if not probe.came_round:
            return "delivered" if probe.delivered else "dropped"
        path = probe.visited
        last_visit: dict[Router, int] = {}
        rounds: Counter[Router] = Counter()
        for position, router in enumerate(path):
            if (first := last_visit.get(router)) is not None:
                rounds[router] += 1
                if self._in_table_loop(probe, first, position):
                    return "looped"
                # Only a change on its way can bring a packet back, and only once.
                if rounds[router] > self._changes_under(probe, path.index(router), position):
                    return "looped"
            last_visit[router] = position
        return "revisited"

    def _changes_under(self, probe: Probe, first: int, last: int) -> int:
        routers = set(probe.path[first:last])
        began, ended = probe.hops[first].time - LAG, probe.hops[last - 1].time + LONGEST_LAG
        changes = self.changes[self.route_for(probe.sent.destination)]
        return sum(router in routers and began <= time <= ended for time, router in changes)

    def _in_table_loop(self, probe: Probe, first: int, last: int) -> bool:
        """Whether a table loop had all these hops at some time during the probe's round."""
        hops = set(pairwise(probe.path[first : last + 1]))
        began, ended = probe.hops[first].time, probe.hops[last - 1].time
        return any(
            hops <= loop.hops
            and loop.start <= ended + LAG
            and (loop.end is None or loop.end >= began)
            for loop in reversed(self.loops[self.route_for(probe.sent.destination)])
        )
