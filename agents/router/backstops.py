"""Keeps a lost route's packets from a shorter prefix, while neighbours may still send them here.

    a --- b -x- c     a announces a default route. b has lost c, but a has yet to hear of it.
                      If b sent c's packets by the default route, a would send them back.

A *backstop* is an unreachable route behind a destination's real one. With backstops, a packet that
was forwarded by some prefix meets that prefix or a longer one at the next router, and the routes to
each prefix are free of loops. A backstop stands for as long as the route does, since the kernel
drops a route with its link before the agent wakes. It goes when all neighbours know of the loss: at
the end of the protocol's computation, or after a hold time if the protocol began none.
"""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from itertools import takewhile

from agents.protocols import Prefix, Router
from agents.protocols.interface import Effects


class Backstops:
    """One router's. Only a destination that another of its prefixes covers gets one."""

    def __init__(self, prefix_of: Callable[[Router], Prefix | None], hold_time: float) -> None:
        """`prefix_of` gives None for what is no destination."""
        self.prefix_of, self.hold_time = prefix_of, hold_time
        self.standing: set[Router] = set()
        self.held: dict[Router, float] = {}  # lost with no computation: until when
        self.due_at = math.inf  # when the first hold of a backstop that stands is over
        self.open: set[Prefix] = set()  # own aggregates whose packets are meant to go on
        self.covered: dict[Router, bool] = {}  # all that it has routed, once one is a prefix
        self.outermost: list[tuple[Prefix, Router]] = []  # those not covered, by address
        self.unsure: set[Router] = set()

    def set_open(self, prefix: Prefix, is_open: bool) -> None:
        (self.open.add if is_open else self.open.discard)(prefix)
        self.unsure.add(prefix)

    def update(
        self, effects: Effects, heard: bool, now: float, expire: bool
    ) -> Sequence[tuple[Router, bool]]:
        """Return each backstop that is to come or go. Call it before `effects` is emptied.

        `heard`: some neighbour may have heard of the routes as they were at the last call.
        `expire`: holds may end, which they must not while a scenario holds the messages back.
        """
        routes, active, held = effects.routes, effects.active, self.held
        rerouted = effects.rerouted
        computed = {destination for destination, _ in effects.computations}
        for destination in rerouted.intersection(held) if held else ():
            del held[destination]
        if heard and (lost := rerouted.difference(routes)):
            held |= dict.fromkeys(lost - computed - active, now + self.hold_time)
        if not self.covered:
            if Prefix not in map(type, rerouted):
                return ()
            self.unsure.update(routes, active, held)
        unsure, self.unsure = self.unsure.union(rerouted, computed), set()
        for destination in [d for d, until in held.items() if until <= now and expire]:
            del held[destination]
            unsure.add(destination)
        for destination in unsure.difference(self.covered):
            unsure.update(self._learn(destination))
        changes = []
        for to in sorted(filter(self.covered.__getitem__, unsure)):
            wanted = (to in routes or to in active or to in held) and to not in self.open
            if wanted != (to in self.standing):
                (self.standing.add if wanted else self.standing.remove)(to)
                changes.append((to, wanted))
        self.due_at = min([held[to] for to in held if to in self.standing], default=math.inf)
        return changes

    def _learn(self, destination: Router) -> list[Router]:
        """Place a new destination among the others, and return those that it is first to cover."""
        self.covered[destination] = False
        if (prefix := self.prefix_of(destination)) is None:
            return []
        outermost = self.outermost
        place = bisect(outermost, (prefix, destination))
        if place and outermost[place - 1][0].covers(prefix):
            self.covered[destination] = True
            return []
        later = map(outermost.__getitem__, range(place, len(outermost)))
        inside = [d for _, d in takewhile(lambda its: prefix.covers(its[0]), later)]
        outermost[place : place + len(inside)] = [(prefix, destination)]
        self.covered |= dict.fromkeys(inside, True)
        return inside
