"""Follows all label tables, and finds each labelled walk that comes back to a router.

Next hops alone say nothing here: two routers may rightly use each other, for different labels.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import pairwise

from agents.protocols import Router, Weight
from agents.router.labels import UNLABELLED, Label, label_of
from testbed.collector.loops import Loop, LoopFinder
from testbed.oracle.walks import follow_label

Place = tuple[Router, Label]


class Switching:
    """One destination's entries at all routers."""

    def __init__(self) -> None:
        self.swaps: dict[Place, Place] = {}
        self.feeders: defaultdict[Place, set[Place]] = defaultdict(set)
        self.rounds: dict[Place, list[Router]] = {}  # the walks that return to where they began

    def walk(self, router: Router, label: Label) -> list[Router]:
        return follow_label(self.swaps.get, router, label)

    def change(self, place: Place, swap: Place | None) -> None:
        if old := self.swaps.pop(place, None):
            self.feeders[old].remove(place)
            if not self.feeders[old]:
                del self.feeders[old]
        if swap:
            self.swaps[place] = swap
            self.feeders[swap].add(place)
        # Only walks through this place have changed. To return, one must meet its start ahead.
        ahead = set(self.walk(*place))
        for start in self.upstream(place):
            if start[0] in ahead or start in self.rounds:
                path = self.walk(*start)
                self.rounds.pop(start, None)
                if len(path) > 1 and path[-1] == path[0]:
                    self.rounds[start] = path

    def upstream(self, place: Place) -> Iterator[Place]:
        pending = [place]
        while pending:
            yield (current := pending.pop())
            pending += (other for other in self.feeders.get(current, ()) if other != place)


class LabelledLoopFinder(LoopFinder):
    """Its `tables` have the first hops of unclassified packets."""

    def __init__(
        self,
        neighbours: Sequence[Collection[Router]],
        on_begin: Callable[[Loop], None],
        on_end: Callable[[Loop], None],
    ) -> None:
        super().__init__(neighbours, on_begin, on_end)
        self.switching = [Switching() for _ in neighbours]  # by destination
        self.vectors: list[dict[Router, tuple[Weight, ...]]] = [{} for _ in neighbours]

    def change(
        self, time: float, router: Router, destination: Router, next_hops: tuple[Router, ...]
    ) -> None:
        if next_hops:
            self.tables[destination][router] = next_hops
        else:
            self.tables[destination].pop(router, None)

    def follow(self, router: Router, destination: Router, weight: Weight | None) -> list[Router]:
        return self.switching[destination].walk(router, label_of(weight) if weight else UNLABELLED)

    def relabel(self, time: float, destination: Router, place: Place, swap: Place | None) -> None:
        switching = self.switching[destination]
        switching.change(place, swap)
        if not switching.rounds and destination not in self.open:
            return
        rounds: defaultdict[frozenset[Router], set[tuple[Router, Router]]] = defaultdict(set)
        for path in switching.rounds.values():
            rounds[frozenset(path)].update(pairwise(path))
        before = {loop.routers: loop for loop in self.open.pop(destination, ())}
        for routers, loop in before.items():
            if routers not in rounds:
                loop.end = time
                self.on_end(loop)
        for routers, hops in rounds.items():
            loop = before.get(routers) or Loop(destination, routers, time)
            loop.hops |= hops
            self.open[destination].append(loop)
            if routers not in before:
                self.on_begin(loop)
