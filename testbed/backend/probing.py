"""Which probe is sent when; the same on both backends."""

import math
import random
from collections.abc import Collection, Sequence

from agents.addressing.ports import Node
from testbed.model.events import ProbeSent
from testbed.model.layout import MOST_TTL

AT_FULL_RATE = 200_000  # turns
EASY_RATE = 1000  # a real second


class ProbePlan:
    """All ordered pairs of routers and hosts take turns, so no pair depends on luck.

    A long wait is thinned, or its cost would have no bound: whenever the time since the turns
    began has doubled, their rate halves, and each probe stands for twice as many. On a fast clock
    they are thinned from the start, so that the machine has no more to do than at normal speed.
    """

    def __init__(
        self, endpoints: Sequence[Node], nodes: int, rate: float, seed: int, speed: float = 1.0
    ) -> None:
        self.least_weight = max(1, math.ceil(speed * min(1, rate / EASY_RATE)))
        self.random = random.Random(seed)
        self.order = self.random.sample(endpoints, len(endpoints))
        self.shortest_interval = 1 / rate if rate and len(endpoints) > 1 else math.inf
        self.ttl = min(MOST_TTL, nodes + 16)  # any simple path fits, and a loop is seen to repeat
        self.turn = self.left = 0
        self.weight, self.due_at = 1, math.inf

    @property
    def interval(self) -> float:
        return self.shortest_interval * self.weight

    def switch(self, on: bool, now: float) -> None:
        """The first turn comes at random, so that a fault is as likely as ever to meet a probe."""
        self.weight, self.left = self.least_weight, AT_FULL_RATE
        self.due_at = now + self.interval * (1 - self.random.random()) if on else math.inf

    def take(self, now: float, failed: Collection[Node]) -> ProbeSent | None:
        """The probe that is due, unless its source has failed."""
        weight, interval = self.weight, self.interval
        self.skip(1, max(self.due_at, now - 10 * interval) + interval)  # a stall loses turns
        source, destination = self.pair(self.turn)
        if source in failed:
            return None
        return ProbeSent(now, self.turn, source, destination, weight=weight)

    def skip(self, turns: int, due_at: float) -> None:
        """At most as many as are `left` at this weight."""
        self.turn, self.left, self.due_at = self.turn + turns, self.left - turns, due_at
        if self.left <= 0:
            self.weight, self.left = 2 * self.weight, AT_FULL_RATE // 2

    def pair(self, turn: int) -> tuple[Node, Node]:
        """The source and the destination. Each lap goes through all destinations in `order`."""
        order = self.order
        lap, place = divmod(turn, len(order))
        return order[(place + 1 + lap % (len(order) - 1)) % len(order)], order[place]
