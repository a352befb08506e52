"""RIP version 2: Bellman-Ford that remembers only its best route, and repeats itself.

A router takes a better route from anyone, and any news from its present next hop. It keeps no
second choice, so after a failure it waits for a neighbour's next update. Nothing is acknowledged:
the whole table goes out every 30 s, and a route that is not repeated times out. Loops are not
prevented, only ended, when the metric has counted up to 16.

Own prefixes have metric 1 and the receiver adds its link's cost, so a route costs its metric
less 1. A LAN's metric starts with the cost of the link to it, and is its route's cost.

Source: Malkin, "RIP Version 2" (RFC 2453). Hold-down is common practice, but not in the RFC.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from random import Random
from typing import Any, Literal, NamedTuple

from agents.protocols import (
    UNIT,
    Byte,
    Claims,
    Cost,
    Entry,
    Link,
    Prefix,
    Protocol,
    Router,
    TimerKey,
)
from agents.protocols.interface import Timer
from agents.protocols.values import show_cost

PORT = 520
OWN_METRIC, UNREACHABLE = 1, 16

# In seconds, before `timescale`:
UPDATE_INTERVAL = (25, 35)
TRIGGER_PAUSE = (1, 5)
OVERDUE = 36  # an update has been missed
TIMEOUT = 180
GARBAGE = 120

# The most bytes of a secret. A longer one than SHA's digest is where RFC 4822 and HMAC part.
SECRET_SIZES = {"plain": 16, "md5": 16, "sha1": 20, "sha256": 32, "sha384": 48, "sha512": 64}


class Request(NamedTuple):
    destination: Router | None  # None asks for the whole table
    port: int = PORT  # the asker's


class Update(NamedTuple):
    """An entry of a response to all neighbours on the link."""

    destination: Router
    metric: Byte


class Reply(NamedTuple):
    """An entry of a response to a request."""

    destination: Router
    metric: Byte
    port: int = PORT


class NextHop(NamedTuple):
    """Follows a response's entry, if the sender's own route leads to a router on the same LAN."""

    destination: Router
    address: Router  # that router's, as a prefix of full length


class Row(NamedTuple):
    metric: int
    next_hop: Router | None = None
    offered: int = 0  # the next hop's own metric
    interface: str = ""  # on which it was learnt


NO_ROUTE = Row(UNREACHABLE)
_update = lru_cache(1 << 14, typed=True)(Update)  # finding one is faster than making it


@dataclass(frozen=True)
class Behaviour:
    """The options that RIPng has too."""

    timescale: float = 1.0  # multiplies all timers
    split_horizon: bool = True
    poisoned_reverse: bool = True  # split horizon says "unreachable" instead of nothing
    route_poisoning: bool = True  # a lost route is announced as unreachable
    triggered_updates: bool = True
    hold_down: float = 0.0  # seconds for which a lost route accepts no offer

    def __post_init__(self) -> None:
        if not 0.001 <= self.timescale <= 100:
            raise ValueError("timescale must be from 0.001 to 100")
        if not 0 <= self.hold_down <= 3600:
            raise ValueError("hold_down must be from 0 to 3600 seconds")


class Rip(Protocol):
    """RIPv2 (RFC 2453), in the packets that real routers understand"""

    messages = (Request, Update, Reply, NextHop)
    wire = "rip"
    udp_port = PORT
    carries_prefixes = True
    claims = Claims(needs_reliable=False, reach=(UNREACHABLE - 1 - OWN_METRIC) * UNIT)

    @dataclass(frozen=True)
    class Options(Behaviour):
        auth: Literal["none", "plain", "md5", "sha1", "sha256", "sha384", "sha512"] = "none"
        secret: str = ""

        def __post_init__(self) -> None:
            super().__post_init__()
            if self.auth == "none":
                if self.secret:
                    raise ValueError("a secret needs auth, such as auth=md5")
            elif not 0 < len(self.secret.encode()) <= SECRET_SIZES[self.auth]:
                most = SECRET_SIZES[self.auth]
                raise ValueError(f"auth={self.auth} needs a secret of 1 to {most} bytes")

    @classmethod
    def quiet_time(cls, options: Any) -> float:
        """By then each neighbour has repeated its table, or a route is overdue."""
        return float((OVERDUE + 1 + options.hold_down) * options.timescale)

    @classmethod
    def timers_for(cls, options: Any) -> dict[str, float]:
        update = sum(UPDATE_INTERVAL) / 2
        unscaled = {
            "message interval": sum(TRIGGER_PAUSE) / 2 if options.triggered_updates else update,
            "update period": update,
            "route timeout": TIMEOUT,
            "hold-down": options.hold_down,
        }
        return {name: seconds * options.timescale for name, seconds in unscaled.items()}

    @classmethod
    def check_link(cls, link: Link) -> None:
        if link.cost % UNIT or link.cost < UNIT:
            raise ValueError(f"RIP's metrics are whole numbers from 1, not {show_cost(link.cost)}")

    @property
    def as_shipped(self) -> bool:
        """False in a user's subclass, whose own methods no quick path may pass by."""
        return self.__module__.startswith("agents.protocols.")

    def on_start(self) -> None:
        self.table = {self.me: Row(OWN_METRIC)}
        self.own: dict[Router, Row] = {}  # the prefixes that it announces
        self.shortcuts: dict[Router, Router] = {}  # where packets go, if not to the row's next hop
        self.changed: set[Router] = set()
        self.draws = 0
        self.start_timer("update", self.jittered(*UPDATE_INTERVAL), background=True)

    def on_stub(self, destination: Router) -> None:
        self.table[destination] = self.own[destination] = Row(OWN_METRIC)

    def on_prefix_up(self, prefix: Prefix, cost: Cost) -> None:
        metric = min(int(cost // UNIT) or OWN_METRIC, UNREACHABLE)
        row = self.table.get(prefix, NO_ROUTE)
        self.own[prefix] = Row(metric, prefix if prefix in self.lans else None)
        if metric <= row.metric or row.next_hop == prefix:
            self.take_own(prefix)

    def on_prefix_down(self, prefix: Prefix) -> None:
        if self.own.pop(prefix) == self.table[prefix]:
            self.lose(prefix)

    def on_link_up(self, neighbour: Router) -> None:
        if self.beside(neighbour) != {neighbour}:
            return  # the whole LAN has heard the first one's greeting
        self.send(neighbour, Request(None, self.udp_port))
        # An event of its own, so that the checker's messages are the wire's packets.
        self.start_timer(("greeting", neighbour), 0)

    def on_link_down(self, neighbour: Router) -> None:
        self.cancel_timer(("greeting", neighbour))
        for destination in self.routed_through(neighbour):
            self.lose(destination)

    def on_link_change(self, neighbour: Router) -> None:
        for destination in self.routed_through(neighbour):
            shortcut = self.shortcuts.get(destination)
            if self.consider(neighbour, destination, self.table[destination].offered):
                self.forward(destination, shortcut)

    def on_message(self, neighbour: Router, entries: Sequence[Entry]) -> None:
        plain = self.as_shipped and not (self.shortcuts or self.options.hold_down)
        if plain and set(map(type, entries)) == {Update}:
            entries = self.refresh(neighbour, entries)
        advice = {e.destination: e for e in entries if type(e) is NextHop}
        for entry in entries:
            if type(entry) is Request:
                self.answer(neighbour, entry)
            elif type(entry) is NextHop:
                continue
            elif self.consider(neighbour, to := entry.destination, entry.metric):
                if advice or self.shortcuts:
                    self.forward(to, self.named(neighbour, advice.get(to)))
                self.cancel_timer(("timeout", to))
                self.start_timer(("overdue", to), OVERDUE, background=True)

    def on_timer(self, key: TimerKey) -> None:
        match key:
            case "update":
                self.announce(self.neighbours, self.table)
                self.changed.clear()
                self.start_timer("update", self.jittered(*UPDATE_INTERVAL), background=True)
            case ("greeting", int(neighbour)):
                self.announce([neighbour], self.table)
            case ("overdue", int(destination)):
                # The rest of the timeout is in the foreground: the network is not at rest.
                self.start_timer(("timeout", destination), TIMEOUT - OVERDUE)
            case ("timeout", int(destination)):
                self.lose(destination)
            case ("garbage", int(destination)):
                del self.table[destination]
                self.changed.discard(destination)

    def after_event(self) -> None:
        if self.changed and self.options.triggered_updates and not self.timer_running("pause"):
            self.announce(self.neighbours, sorted(self.changed))
            self.changed.clear()
            self.start_timer("pause", self.jittered(*TRIGGER_PAUSE))

    def refresh(self, neighbour: Router, updates: Sequence[Update]) -> Sequence[Update]:
        """Deal with the updates that change no row, as `consider` would, and return the rest.

        In a network at rest that is all the work there is, so it makes no call for each.
        """
        table, timers, cost = self.table, self.effects.timers, self.neighbours[neighbour] // UNIT
        overdue = Timer(self.now + OVERDUE * self.options.timescale, background=True)
        for place, (destination, offered) in enumerate(updates):
            metric, next_hop, known, _ = table.get(destination, NO_ROUTE)
            if next_hop != neighbour:
                if offered + cost < metric:
                    return updates[place:]
            elif offered == known and offered + cost == metric and destination not in self.own:
                timers.pop(("timeout", destination), None)
                timers["overdue", destination] = overdue
            else:
                return updates[place:]
        return ()

    def consider(self, neighbour: Router, destination: Router, offered: int) -> bool:
        """Weigh an offer. Return whether the route now leads through this neighbour."""
        metric = offered + int(self.neighbours[neighbour]) // UNIT
        row = self.table.get(destination, NO_ROUTE)
        if row.next_hop != neighbour and metric >= row.metric:
            return False
        if self.timer_running(("hold-down", destination)):
            return False
        if metric >= self.own.get(destination, NO_ROUTE).metric:
            self.lose(destination)
            return False
        if row.metric != metric or row.next_hop != neighbour or row.offered != offered:
            self.table[destination] = Row(metric, neighbour, offered, self.interface_of(neighbour))
        if metric != row.metric:
            self.changed.add(destination)
            self.cancel_timer(("garbage", destination))
            self.shortcuts.pop(destination, None)
            self.set_route(destination, self.cost_of(destination), [neighbour])
        return True

    def named(self, neighbour: Router, advice: NextHop | None) -> Router | None:
        """The other router on this neighbour's LAN that has the address, if there is one."""
        if advice is None:
            return None
        others = self.beside(neighbour) - {neighbour}
        return next((n for n in others if self.lan_addresses.get(n) == advice.address), None)

    def forward(self, destination: Router, shortcut: Router | None) -> None:
        """Only packets take a shortcut. The route still lives by the updates of its source."""
        if shortcut != self.shortcuts.pop(destination, None):
            hop = self.table[destination].next_hop if shortcut is None else shortcut
            assert hop is not None
            self.set_route(destination, self.cost_of(destination), [hop])
        if shortcut is not None:
            self.shortcuts[destination] = shortcut

    def take_own(self, destination: Router) -> None:
        row = self.table[destination] = self.own[destination]
        self.shortcuts.pop(destination, None)
        self.changed.add(destination)
        for timer in ("overdue", "timeout", "garbage"):
            self.cancel_timer((timer, destination))
        hops = [] if row.next_hop is None else [row.next_hop]
        self.set_route(destination, self.cost_of(destination), hops)

    def lose(self, destination: Router) -> None:
        if destination in self.own:
            self.take_own(destination)
            return
        self.table[destination] = NO_ROUTE
        self.shortcuts.pop(destination, None)
        self.changed.add(destination)
        self.withdraw_route(destination)
        self.cancel_timer(("overdue", destination))
        self.cancel_timer(("timeout", destination))
        self.start_timer(("garbage", destination), GARBAGE, background=True)
        if self.options.hold_down:
            self.start_timer(("hold-down", destination), self.options.hold_down)

    def announce(self, neighbours: Iterable[Router], destinations: Iterable[Router]) -> None:
        # An update goes to the whole link, so one neighbour stands for each.
        lowest = {self.interface_of(n): n for n in sorted(self.neighbours, reverse=True)}
        for neighbour in dict.fromkeys(lowest[self.interface_of(n)] for n in neighbours):
            updates = self.view_for(neighbour, destinations)
            if neighbour in self.lan_addresses or not self.as_shipped:
                for update in updates:
                    self.send(neighbour, update)
                    self.advise(neighbour, update)
            elif updates:  # as `send` would, but all at once
                self.effects.outbox.setdefault(neighbour, []).extend(updates)

    def answer(self, neighbour: Router, request: Request) -> None:
        if request.destination is None:
            updates = self.view_for(neighbour, self.table)
        else:  # a question from a diagnostic tool, which gets the table as it is
            row = self.table.get(request.destination, NO_ROUTE)
            updates = [Update(request.destination, row.metric)]
        for update in updates:
            self.send(neighbour, Reply(*update, request.port))
            self.advise(neighbour, update)

    def advise(self, neighbour: Router, update: Update) -> None:
        """Spare its packets the hop through this router. Split horizon leaves no such route."""
        if neighbour in self.lan_addresses and update.metric < UNREACHABLE:
            _, hop, _, interface = self.table[update.destination]
            if hop is not None and interface == self.interface_of(neighbour):
                address = self.lan_addresses[self.shortcuts.get(update.destination, hop)]
                self.send(neighbour, NextHop(update.destination, address))

    def view_for(self, neighbour: Router, destinations: Iterable[Router]) -> list[Update]:
        """What this neighbour is told, after split horizon by interface and poisoning."""
        options, table = self.options, self.table
        back = self.interface_of(neighbour) if options.split_horizon else None
        if its := {lan for lan, neighbours in self.lans.items() if neighbour in neighbours}:
            destinations = [to for to in destinations if to not in its]  # it is there itself
        if not options.route_poisoning:
            destinations = [to for to in destinations if table[to].metric < UNREACHABLE]
        if not options.poisoned_reverse:
            destinations = [to for to in destinations if table[to].interface != back]
        return [
            _update(to, UNREACHABLE if (row := table[to]).interface == back else row.metric)
            for to in destinations
        ]

    def beside(self, neighbour: Router) -> set[Router]:
        """The neighbours that are up on the same interface, this one included."""
        interface = self.interface_of(neighbour)
        return {other for other in self.neighbours if self.interface_of(other) == interface}

    def cost_of(self, destination: Router) -> Cost:
        return (self.table[destination].metric - OWN_METRIC * (destination not in self.lans)) * UNIT

    def routed_through(self, neighbour: Router) -> list[Router]:
        return [destination for destination, row in self.table.items() if row.next_hop == neighbour]

    def start_timer(self, key: TimerKey, seconds: float, background: bool = False) -> None:
        self.set_timer(key, seconds * self.options.timescale, background=background)

    def jittered(self, least: float, most: float) -> float:
        """Keeps routers out of step, yet a run can be repeated."""
        self.draws += 1
        return Random(f"{self.me} {self.draws}").uniform(least, most)
