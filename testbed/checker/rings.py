"""Networks that invite a loop.

All routers but one stand in a ring that is cheap one way round, and some have an exit to the
remaining router, the destination. The exits in use get dearer or fail, one after the other, while
one link of the ring holds back its news. So each router in turn is tempted by a way round the ring
that may already lead back to itself. Random networks and orders seldom come to that.
"""

from random import Random

from agents.protocols import UNIT, Link
from testbed.checker.cases import (
    Ask,
    Case,
    Edge,
    FailLink,
    Links,
    RestoreLink,
    SetLink,
    Step,
    pair,
)
from testbed.checker.schedules import Schedule, early_timers
from testbed.checker.world import World

RING_SIZES = (3, 3, 4, 4, 5)
WAY_BACK = Link(10 * UNIT)
FAULTS = 4  # of one run, at most
FAILURE_SHARE = 0.1
EVENTS_BETWEEN_FAULTS = 60  # at most
EARLY_TIMERS = 6  # in one run, at most; they let a protocol that paces itself go on


class Ring:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.size = random.choice(RING_SIZES) + 1
        self.destination, *self.routers = random.sample(range(self.size), self.size)
        self.exits = random.sample(self.routers, random.randint(2, len(self.routers)))
        ahead = [*self.routers[1:], self.routers[0]]
        self.ways_back = list(zip(ahead, self.routers, strict=True))  # news travels along these

    def network(self) -> Case:
        links: Links = {}
        for a, b in self.ways_back:
            links[a, b], links[b, a] = WAY_BACK, Link(UNIT)
        for router in self.exits:
            links[router, self.destination] = links[self.destination, router] = self._exit()
        return Case(self.size, dict(sorted(links.items())))

    def run(self, world: World) -> None:
        """Ends at rest, with all exits working and cheap again."""
        plain, stalled = Schedule(world), _Stalled(world, self.random, self.ways_back)
        plain.follow(Ask(router, self.destination) for router in self.routers)
        if world.asked:
            plain.converge()
        for _ in range(FAULTS):
            plain.follow(self._fault(world))
            stalled.advance(EVENTS_BETWEEN_FAULTS)
        plain.converge()
        for router in self.exits:
            cheap = SetLink(router, self.destination, link=self._exit())
            plain.follow([cheap, RestoreLink(*pair(router, self.destination))])
        plain.converge()

    def _exit(self) -> Link:
        return Link(self.random.randint(1, self.size) * UNIT)

    def _fault(self, world: World) -> list[Step]:
        random, destination = self.random, self.destination
        routes = ((router, world.protocols[router].route(destination)) for router in self.exits)
        in_use = [router for router, route in routes if route and destination in route.next_hops]
        if not in_use:
            return []
        router = random.choice(in_use)
        cost = world.links[router, destination].cost + random.choice((10, 30)) * UNIT
        fault: Step = SetLink(router, destination, link=Link(cost))
        if random.random() < FAILURE_SHARE:
            fault = FailLink(*pair(router, destination))
        return [fault, Ask(router, destination)]


class _Stalled(Schedule):
    """A random order in which one of the given queues never moves."""

    def __init__(self, world: World, random: Random, edges: list[Edge]) -> None:
        super().__init__(world)
        self.random, self.stalled = random, random.choice(edges)
        self.timers_left = EARLY_TIMERS

    def next_step(self) -> Step | None:
        steps = [self.head_of(edge) for edge in self.world.queues if edge != self.stalled]
        if not steps and self.timers_left and (steps := early_timers(self.world)):
            self.timers_left -= 1
        return self.random.choice(steps) if steps else None
