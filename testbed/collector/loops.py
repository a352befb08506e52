"""Follows all forwarding tables and finds each table loop as it forms and dissolves.

A loop is a largest set of routers that can all reach one another along one destination's next
hops. When a router joins or leaves the set, one loop ends and another begins.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

from agents.protocols import Router

Table = dict[Router, tuple[Router, ...]]  # one destination's next hops, by router


@dataclass(eq=False)
class Loop:
    destination: Router
    routers: frozenset[Router]
    start: float
    end: float | None = None
    hops: set[tuple[Router, Router]] = field(default_factory=set)  # all it ever had

    def order(self) -> list[Router]:
        """The routers as a packet would meet them."""
        order: list[Router] = []
        pending = [min(self.routers)]
        while pending:
            router = pending.pop()
            if router not in order:
                order.append(router)
                pending += sorted((b for a, b in self.hops if a == router), reverse=True)
        return order


class LoopFinder:
    def __init__(
        self,
        neighbours: Sequence[Collection[Router]],
        on_begin: Callable[[Loop], None],
        on_end: Callable[[Loop], None],
    ) -> None:
        self.neighbours = neighbours
        self.on_begin, self.on_end = on_begin, on_end
        # By destination: the routers in order, then stub networks as they appear.
        self.tables = defaultdict[Router, Table](dict, {r: {} for r in range(len(neighbours))})
        self.open: defaultdict[Router, list[Loop]] = defaultdict(list)

    def standing(self) -> Iterator[Loop]:
        for loops in self.open.values():
            yield from loops

    def change(
        self, time: float, router: Router, destination: Router, next_hops: tuple[Router, ...]
    ) -> None:
        table = self.tables[destination]
        if next_hops:
            table[router] = next_hops
        else:
            table.pop(router, None)
        members = self._cycle_through(table, router)
        if not members and destination not in self.open:
            return
        found = {members} if members else set()
        loops = self.open[destination]
        for loop in [loop for loop in loops if router in loop.routers or loop.routers & members]:
            if loop.routers != members:
                loops.remove(loop)
                loop.end = time
                self.on_end(loop)
                found.update(self._cycle_through(table, other) for other in loop.routers - members)
        for routers in sorted(filter(None, found), key=min):
            standing = next((loop for loop in loops if loop.routers == routers), None)
            loop = standing or Loop(destination, routers, time)
            loop.hops.update((a, b) for a in routers for b in table[a] if b in routers)
            if not standing:
                loops.append(loop)
                self.on_begin(loop)
        if not loops:
            del self.open[destination]

    def _cycle_through(self, table: Table, router: Router) -> frozenset[Router]:
        # Upstream first: while routes spread outwards, that is usually nobody.
        upstream: set[Router] = set()
        pending = [router] if router in table else []
        while pending:
            target = pending.pop()
            for other in self.neighbours[target]:
                if target in table.get(other, ()) and other not in upstream:
                    upstream.add(other)
                    pending.append(other)
        if router not in upstream:
            return frozenset()
        members, pending = {router}, [router]
        while pending:
            onward = upstream.intersection(table[pending.pop()]) - members
            members |= onward
            pending += onward
        return frozenset(members)
