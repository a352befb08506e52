"""Long histories, in which counters wrap, lists fill up and slow timers run out.

Each does one thing to a triangle of routers very often, or for very long, and then changes and
fails every link, since what has gone stale shows only when it has to change.
"""

import itertools
from collections.abc import Iterator
from random import Random

from agents.protocols import UNIT, Link, Prefix
from testbed.checker.cases import (
    CONVERGE,
    Announce,
    Ask,
    Case,
    FailLink,
    FailNode,
    RestoreLink,
    RestoreNode,
    SetLink,
    Step,
    Wait,
    Withdraw,
    pair,
)
from testbed.checker.labelled import VALUES, attributes_read, with_value
from testbed.checker.rules import Rules
from testbed.checker.sampling import PREFIXES
from testbed.checker.world import World

ROUNDS = 300  # more than a byte can count
WAITS = (60, 240, 600, 2700, 14_400)  # seconds; in all, 300 periods of a minute
WAITING_EVENTS = 25_000  # no further wait begins after so many
MANY_PREFIXES = 120
PATIENCE_PER_ROUND = 16  # events per link that a fault which has piled up may need
KINDS = ("waits", "cost changes", "flaps", "restarts", "backlog", "prefixes")


class History:
    def __init__(self, rules: Rules, random: Random, kind: str) -> None:
        self.rules, self.kind = rules, kind
        self.router, self.neighbour, third = random.sample(range(3), 3)
        self.edges = [(self.router, self.neighbour), (self.router, third), (self.neighbour, third)]
        self.cheap, self.middling, self.dear = (self._link(rank) for rank in (0, 2, 3))

    def network(self) -> Case:
        return Case(3, {(a, b): self.cheap for a in range(3) for b in range(3) if a != b})

    def steps(self, world: World) -> Iterator[Step]:
        """The caller takes each in this world before it asks for the next."""
        router, edge = self.router, self.edges[0]
        yield CONVERGE
        match self.kind:
            case "waits":
                yield from self._waits(world)
            case "cost changes":
                yield from self._changes(*edge) * ROUNDS
            case "flaps":
                yield from self._flap(*edge) * ROUNDS
            case "restarts":
                yield from [FailNode(router), RestoreNode(router), *self._rest()] * ROUNDS
            case "backlog":
                yield from self._backlog()
            case "prefixes":
                yield from self._prefixes()
        yield from self._every_link()

    def _waits(self, world: World) -> Iterator[Step]:
        for seconds in WAITS:
            if world.events < WAITING_EVENTS:
                yield from [Wait(seconds=seconds), *self._rest(), *self._every_link()]

    def _backlog(self) -> list[Step]:
        """No message is delivered between the changes."""
        rounds = min(ROUNDS, self.rules.events_per_link // PATIENCE_PER_ROUND) // 2
        middling, cheap, dear = (
            SetLink(*self.edges[0], link=link) for link in (self.middling, self.cheap, self.dear)
        )
        return [*[middling, cheap] * rounds, dear, *self._rest(), cheap, *self._rest()]

    def _prefixes(self) -> Iterator[Step]:
        router, prefix = self.router, PREFIXES[0]
        come, go = Announce(router, prefix=prefix), Withdraw(router, prefix=prefix)
        yield from [come, CONVERGE, go, CONVERGE] * ROUNDS
        hosts = (Prefix.parse(f"203.0.113.{host}/32") for host in range(MANY_PREFIXES))
        many = dict(zip(hosts, itertools.cycle(self.edges[2])))
        yield from [*(Announce(owner, prefix=each) for each, owner in many.items()), CONVERGE]
        other = pair(*self.edges[1])  # without it, the router must learn them all from one table
        yield from [FailLink(*other), *self._flap(*self.edges[0]), RestoreLink(*other)]
        yield from [*(Withdraw(owner, prefix=each) for each, owner in many.items()), come, CONVERGE]

    def _every_link(self) -> list[Step]:
        return [s for steps in (self._changes, self._flap) for e in self.edges for s in steps(*e)]

    def _changes(self, a: int, b: int) -> list[Step]:
        return [
            step
            for link in (self.dear, self.cheap)
            for step in (SetLink(a, b, link=link), SetLink(b, a, link=link), *self._rest())
        ]

    def _flap(self, a: int, b: int) -> list[Step]:
        return [FailLink(*pair(a, b)), *self._rest(), RestoreLink(*pair(a, b)), *self._rest()]

    def _rest(self) -> list[Step]:
        asks = [Ask(self.router, self.neighbour)] * self.rules.claims.on_demand
        return [*asks, CONVERGE]

    def _link(self, rank: int) -> Link:
        link = Link(UNIT)
        for name in attributes_read(self.rules.claims.algebra) or ["cost"]:
            link = with_value(link, name, VALUES[name][min(rank, len(VALUES[name]) - 1)])
        return link
