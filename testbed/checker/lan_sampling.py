"""Draws networks with a LAN, default routes and aggregates, and the faults that belong to those."""

from agents.protocols import Prefix, Router
from testbed.checker.cases import (
    CONVERGE,
    Announce,
    Case,
    FailLink,
    FailNode,
    JoinLan,
    LeaveLan,
    NoticeLink,
    RestoreNode,
    SetLanCost,
    Step,
    Withdraw,
    pair,
)
from testbed.checker.lans import LanWorld
from testbed.checker.sampling import PREFIXES, Dice
from testbed.checker.world import World

# The default route; what covers the routers and the LAN; and what covers the first of the stubs.
AGGREGATES = tuple(map(Prefix.parse, ("0.0.0.0/0", "10.0.0.0/8", "192.0.0.0/16")))
SIZES = (3, 4, 4, 5)
LAN_SHARE = 0.7  # of the networks
DETOUR_SHARE = 0.7  # of the LANs: two members are also joined by way of another router
AGGREGATE_SHARE, ATTACHMENT_SHARE = 0.12, 0.35  # of the faults


class LanDice(Dice):
    """The world refuses the usual faults of a link where two routers meet on the LAN."""

    draws_aggregates = True

    def network(self, size: int | None = None) -> Case:
        random = self.random
        case = super().network(size or random.choice(SIZES))
        if random.random() >= LAN_SHARE:
            return case
        count = min(case.routers, random.choice((3, 3, 4)))
        *members, other = random.sample(range(case.routers), count)
        for member in members[:2] * (random.random() < DETOUR_SHARE):
            if (member, other) not in case.links:
                case.links[member, other] = case.links[other, member] = self.link()
        return case.with_lan({member: self.link() for member in sorted(members)})

    def faults(self, world: World) -> list[Step]:
        roll = self.random.random()
        if isinstance(world, LanWorld) and roll < ATTACHMENT_SHARE:
            return self._attachment(world)
        has_none = not any(prefix in AGGREGATES for _, prefix in world.origins)
        if roll > (0.5 if has_none else 1 - AGGREGATE_SHARE):
            return [self._aggregate(world)]
        return super().faults(world)

    def _aggregate(self, world: World) -> Step:
        random = self.random
        origin = random.randrange(world.size), random.choices(AGGREGATES, (3, 1, 1))[0]
        standing = [each for each in world.origins if each[1] in AGGREGATES]
        router, prefix = random.choice(standing) if standing and random.random() < 0.4 else origin
        if (router, prefix) in standing:
            return Withdraw(router, prefix=prefix)
        return Announce(router, prefix=prefix, aggregate=True)

    def _attachment(self, world: LanWorld) -> list[Step]:
        """A member mostly leaves for a short while, and often its first hellos are lost."""
        random = self.random
        if (away := sorted(world.left | world.silent)) and random.random() < 0.8:
            return [JoinLan(random.choice(away), silent=random.random() < 0.3)]
        member, roll = random.choice([*world.lan]), random.random()
        if roll < 0.15:
            return [SetLanCost(member, link=self.link(world.lan[member]))]
        if roll < 0.3:
            return [FailNode(member), JoinLan(member, silent=True), RestoreNode(member)]
        if roll < 0.5:
            return [LeaveLan(member)]
        return self._excursion(world, member)

    def _excursion(self, world: LanWorld, member: Router) -> list[Step]:
        """The member loses a destination while it is away, and returns before it is missed."""
        random = self.random
        start: list[Step] = [Announce(member, prefix=PREFIXES[1]), CONVERGE]
        loss: Step = Withdraw(member, prefix=PREFIXES[1])
        edges = [(a, b) for a, b in world.links if a == member and b not in world.lan]
        if edges and random.random() < 0.4:
            start, loss = [], FailLink(*pair(*random.choice(edges)))
        notices = [NoticeLink(member, other) for other in world.lan if other != member]
        return [*start, LeaveLan(member), *notices, loss, JoinLan(member, silent=True)]
