"""Which probe is sent when; the same on both backends."""

import math
import random
from collections.abc import Collection, Sequence

from agents.addressing.ports import Node
from testbed.model.events import ProbeSent

MAX_PER_PHASE = 200_000


class ProbePlan:
    """All ordered pairs of routers and hosts take turns, so no pair depends on luck."""

    def __init__(self, endpoints: Sequence[Node], nodes: int, rate: float, seed: int) -> None:
        self.order = random.Random(seed).sample(endpoints, len(endpoints))
        self.interval = 1 / rate if rate and len(endpoints) > 1 else math.inf
        self.ttl = min(255, nodes + 16)  # any simple path fits, and a loop is seen to repeat
        self.turn = self.left = 0
        self.due_at = math.inf

    def switch(self, on: bool, now: float) -> None:
        self.due_at = now + self.interval if on else math.inf
        self.left = MAX_PER_PHASE

    def take(self, now: float, failed: Collection[Node]) -> ProbeSent | None:
        """The probe that is due, unless its source has failed."""
        # After a stall, catch up by a few probes at most.
        self.skip(1, max(self.due_at, now - 10 * self.interval) + self.interval)
        source, destination = self.pair(self.turn)
        return None if source in failed else ProbeSent(now, self.turn, source, destination)

    def skip(self, turns: int, due_at: float) -> None:
        self.turn += turns
        self.left -= turns
        self.due_at = due_at if self.left > 0 else math.inf

    def pair(self, turn: int) -> tuple[Node, Node]:
        """The source and the destination. Each lap goes through all destinations in `order`."""
        order = self.order
        lap, place = divmod(turn, len(order))
        return order[(place + 1 + lap % (len(order) - 1)) % len(order)], order[place]
