"""Draws networks and faults, leaning towards what breaks protocols.

Small costs make ties and cheap detours; sparse graphs partition; faults return to the same link,
or hit a router in the middle of a computation.
"""

from collections import deque
from random import Random

from agents.protocols import UNIT, Cost, Link, Prefix, Router
from agents.protocols.values import show_cost
from testbed.checker.cases import (
    Announce,
    Ask,
    Case,
    Edge,
    FailLink,
    FailNode,
    Links,
    NoticeLink,
    RestoreLink,
    RestoreNode,
    SetLink,
    Step,
    Withdraw,
    pair,
)
from testbed.checker.labelled import VALUES, attributes_read, simpler_qualities, with_value
from testbed.checker.rules import Rules
from testbed.checker.world import World

# Small networks show most faults, and many of them fit in the time of a large one.
SIZES = {3: 40, 4: 30, 5: 15, 6: 8, 7: 4, 8: 3}
PALETTES = ((1,), (1, 2), (1, 2, 3), tuple(range(1, 10)), (1, 1, 2, 3, 5, 8, 13, 20, 30))
FAULT_MIX = {"change": 45, "failure": 20, "flap": 25, "crash": 7, "partition": 3}
AIMED_MIX = (55, 20, 18, 6, 1)  # in the same order
FLAP_SHARE, CORNER_SHARE = 0.25, 0.25
PREFIXES = Prefix.parse("192.0.2.0/24"), Prefix.parse("198.51.100.0/24")
PREFIX_SHARE = 0.35  # of the faults, where there are prefixes
DEAREST = 200 * UNIT


def simpler_links(link: Link) -> list[Link]:
    """What the shrinker tries in a link's place, simplest first."""
    units = int(link.cost // UNIT)
    lower = {1, 2, 3, units // 2, units - 1}
    if units > DEAREST // UNIT:  # to go down by ones would use up the shrinker's work
        lower = {1, 2, 3, *(10**power for power in range(1, 9)), *(2**bits for bits in (8, 16, 24))}
    costs: list[Cost] = [cost * UNIT for cost in sorted(lower) if 0 < cost < units]
    if link.cost % UNIT:
        fractions = [UNIT * 3 // 2, *(round(link.cost, -digits) for digits in (6, 5, 3))]
        costs += [c for c in (UNIT, *fractions) if c and _plainness(c) < _plainness(link.cost)]
    return [*(link._replace(cost=cost) for cost in costs), *simpler_qualities(link)]


def _plainness(cost: Cost) -> tuple[int, Cost]:
    """Lower for fewer decimals, and then for a lower cost."""
    return len(show_cost(cost).partition(".")[2]), cost


class Dice:
    """The habits of one network: its costs, their symmetry, and the faults that it favours."""

    draws_aggregates = False

    def __init__(self, random: Random, rules: Rules | None = None) -> None:
        self.random = random
        self.palette = random.choice(PALETTES)
        self.asymmetry = random.choice((0.0, 0.0, 0.3, 1.0))
        # Some faults need many of one kind in a row, which an even mix seldom gives.
        self.mix = [share * random.choice((0.05, 1, 1)) for share in FAULT_MIX.values()]
        self.recent: deque[Edge] = deque(maxlen=3)
        self.on_demand = bool(rules and rules.claims.on_demand)
        self.prefixes = bool(rules and rules.prefixes)
        self.wanted: Router | None = None  # most packets go there, since a loop needs several
        # Under an algebra these vary in the cost's place. Few values make ties.
        self.qualities = {
            name: random.sample(VALUES[name], random.randint(2, len(VALUES[name])))
            for name in attributes_read(rules.claims.algebra if rules else None)
        }

    def link(self, old: Link | None = None) -> Link:
        """A new link, or a change to an old one."""
        random = self.random
        if self.qualities:
            link, names = old or Link(), list(self.qualities)
            for name in [random.choice(names)] if old and random.random() < 0.7 else names:
                link = with_value(link, name, random.choice(self.qualities[name]))
            return link
        if old is None or random.random() < 0.4:
            return Link(random.choice(self.palette) * UNIT)
        rise = random.choice((1, 1, 2, 3, 5, 10, 20)) * UNIT
        falls = old.cost > rise and random.random() < 0.3
        return old._replace(cost=old.cost - rise if falls else old.cost + rise)

    def network(self, size: int | None = None) -> Case:
        random = self.random
        size = size or random.choices(list(SIZES), list(SIZES.values()))[0]
        pairs = {(random.randrange(router), router) for router in range(1, size)}
        for _ in range(random.choice((0, 1, 2, size, size + 2))):
            pairs.add(pair(*random.sample(range(size), 2)))
        links: Links = {}
        for a, b in sorted(pairs):
            links[a, b] = self.link()
            links[b, a] = self.link() if random.random() < self.asymmetry else links[a, b]
        return Case(size, links)

    def faults(self, world: World) -> list[Step]:
        """One fault, or a few at the same instant. The world may not allow all of them."""
        if self.prefixes and (not world.origins or self.random.random() < PREFIX_SHARE):
            return self._origins(world)
        return [*self.asks(world), *self._fault(world), *self.asks(world)]

    def asks(self, world: World) -> list[Step]:
        if not self.on_demand:
            return []
        random, routers = self.random, range(world.size)
        if self.wanted is None or random.random() < 0.1:
            self.wanted = random.choice(routers)
        ends = [(random.choice(routers), self.wanted) for _ in range(random.choice((0, 1, 1, 2)))]
        return [Ask(a, b) if random.random() < 0.8 else Ask(b, a) for a, b in ends]

    def _origins(self, world: World) -> list[Step]:
        """Mostly of one prefix, so that several routers have it, or it moves."""
        random = self.random
        prefix = PREFIXES[random.random() < 0.15]
        owners = [router for router, announced in world.origins if announced == prefix]
        if owners and random.random() < 0.4:
            routers = random.sample(owners, random.randint(1, len(owners)))
        else:
            routers = random.sample(range(world.size), random.choice((1, 2)))
        return [(Withdraw if each in owners else Announce)(each, prefix=prefix) for each in routers]

    def _fault(self, world: World) -> list[Step]:
        random = self.random
        if self.on_demand and random.random() < 0.4:
            return []
        down = [router for router in range(world.size) if router not in world.runners]
        if down and random.random() < 0.6:
            return [RestoreNode(random.choice(down))]
        if world.cut and random.random() < 0.35:
            return self._restore(world, random.choice(sorted(world.cut)))
        a, b = self._target(world)
        self.recent.append((a, b))
        if pair(a, b) in world.cut:
            return self._restore(world, (a, b))
        (kind,) = random.choices(list(FAULT_MIX), self.mix)
        if kind == "change":
            return self._change(world, a, b)
        if kind == "failure":
            return [FailLink(*pair(a, b))]
        if kind == "flap":
            return self._flap(world, a, b)
        if kind == "crash":
            return [FailNode(a), *[RestoreNode(a)] * random.randrange(2)]
        side = {router for router in range(world.size) if random.random() < 0.5} | {a}
        return [FailLink(x, y) for x, y in world.links if (x in side) != (y in side)]

    def pause(self, world: World) -> int:
        """How many events pass before the next fault."""
        return self.random.randrange(self.random.choice((1, 3, 6, 6, 12, 4 * len(world.links) + 1)))

    def _target(self, world: World) -> Edge:
        roll, edges = self.random.random(), list(world.links)
        if roll < 0.4 and self.recent:
            return self.random.choice(self.recent)
        if roll < 0.8:
            busy = {router for router, p in world.protocols.items() if p.effects.active}
            edges = [edge for edge in edges if edge[0] in busy] or edges
        return self.random.choice(edges)

    def _change(self, world: World, a: int, b: int) -> list[Step]:
        link = self.link(world.links[a, b])
        ends = [(a, b)] if self.random.random() < max(0.2, self.asymmetry) else [(a, b), (b, a)]
        return [SetLink(*edge, link=link) for edge in ends]

    def _flap(self, world: World, a: int, b: int) -> list[Step]:
        """Often both ends notice at once, so that the new session meets the old computation."""
        notices = [NoticeLink(a, b), NoticeLink(b, a)] * self.random.choice((0, 1, 2, 2))
        return [FailLink(*pair(a, b)), *self._restore(world, (a, b)), *notices]

    def _restore(self, world: World, edge: Edge) -> list[Step]:
        change = self._change(world, *edge) if self.random.random() < 0.4 else []
        return [*change, RestoreLink(*pair(*edge))]


class AimedDice(Dice):
    """Hits one pair of neighbours, and the links that carry one destination's packets."""

    def __init__(self, random: Random, rules: Rules, destination: Router, edge: Edge) -> None:
        super().__init__(random, rules)
        self.destination, self.edge = destination, edge
        self.mix, self.wanted = list(AIMED_MIX), destination

    def link(self, old: Link | None = None) -> Link:
        if old and not self.qualities and self.random.random() < 0.7:
            return old._replace(cost=old.cost + self.random.choice((1, 3, 10, 30)) * UNIT)
        return super().link(old)

    def _fault(self, world: World) -> list[Step]:
        roll = self.random.random()
        if roll < FLAP_SHARE:  # a new session meets whatever made the situation rare
            a, b = self.edge
            notices = [NoticeLink(a, b), NoticeLink(b, a)] * 2
            return [FailLink(*pair(a, b)), RestoreLink(*pair(a, b)), *notices]
        if roll < FLAP_SHARE + CORNER_SHARE and not self.qualities:
            return self._corner(world)
        return super()._fault(world)

    def _corner(self, world: World) -> list[Step]:
        """Leave one of the pair no better way than through the other."""
        random = self.random
        router, other = random.sample(self.edge, 2)
        ways = [(a, b) for a, b in world.links if a == router and b != other]
        if random.random() < 0.3:
            return [step for a, b in ways for step in (FailLink(*pair(a, b)), NoticeLink(a, b))]
        dear = 2 * sum(link.cost for link in world.links.values())
        return [SetLink(*way, link=Link(min(dear, DEAREST))) for way in ways]

    def _target(self, world: World) -> Edge:
        roll = self.random.random()
        if roll < 0.25:
            return self.edge
        in_use = [
            (router, hop)
            for router, protocol in world.protocols.items()
            if (route := protocol.route(self.destination))
            for hop in route.next_hops
            if (router, hop) in world.links
        ]
        return self.random.choice(in_use) if in_use and roll < 0.9 else super()._target(world)
