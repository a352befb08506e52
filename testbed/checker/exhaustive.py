"""Tries every order of events in every tiny network, visiting each state once."""

from collections.abc import Callable, Iterable, Iterator

from agents.protocols import Link, Router
from testbed.checker.explorer import LIMIT, MOST_REACTIONS, Bounds, Coverage, Explorer
from testbed.checker.labelled import attributes_read, links_with
from testbed.checker.moves import Moves
from testbed.checker.networks import Reductions, Search, plan
from testbed.checker.packed import PackedWorld
from testbed.checker.parallel import in_order
from testbed.checker.printing import Progress
from testbed.checker.rules import Rules
from testbed.checker.snapshots import dice_of

MOST_LOOKED_UP = 3_000_000  # beyond that they are forgotten
DRAWS = "it cannot try every number that the protocol draws from {}"


class Surveyor:
    """Searches one network after another, and remembers the routers' reactions between them."""

    def __init__(self, rules: Rules, bounds: Bounds, reductions: Reductions) -> None:
        self.rules, self.bounds, self.reductions = rules, bounds, reductions
        self.kinds = link_choices(rules, bounds)
        self.shared: dict[tuple[int, Router | None], Moves] = {}

    def cover(self, network: list[Search], progress: Progress | None = None) -> Coverage:
        rules, shared, coverage = self.rules, self.shared, Coverage(reductions=self.reductions)
        for case, destination in network:
            if (key := (case.routers, destination)) not in shared:
                shared[key] = Moves(PackedWorld(rules, *key), self.kinds)
            drawn = dice_of(rules.statics)
            Explorer(shared[key], self.bounds, case, coverage, progress).run()
            if used := dict(dice_of(rules.statics).items() - drawn.items()):
                coverage.cut_short = "" if coverage.failure else DRAWS.format(" and ".join(used))
            if coverage.failure or coverage.cut_short:
                break
            _spare_memory(shared)
        return coverage


Surveyors = Callable[[Surveyor, Iterable[list[Search]]], Iterator[Coverage]]
"""Gives what that surveyor would for each of these networks, in their order."""


def explore(
    rules: Rules,
    bounds: Bounds,
    progress: Progress | None = None,
    jobs: int | Surveyors = 1,
    reductions: Reductions | None = None,
) -> Coverage:
    """Small networks come first, so a failure is already nearly minimal."""
    if reductions is None:
        reductions = Reductions.allowed_by(rules.spec.protocol) if bounds.reduce else Reductions()
    total = Coverage(reductions=reductions.at(bounds.routers))
    surveyor = Surveyor(rules, bounds, reductions)

    def report(states: int) -> None:
        if progress:
            progress(total.states + states)

    networks = plan(bounds.routers, surveyor.kinds, reductions)
    if callable(jobs):
        parts = jobs(surveyor, networks)
    elif jobs > 1:
        parts = in_order(surveyor.cover, networks, jobs)
    else:
        parts = (surveyor.cover(network, report) for network in networks)
    for part in parts:
        report(part.states)
        total.states += part.states
        total.failure, total.case, total.cut_short = part.failure, part.case, part.cut_short
        total.stray = total.stray or part.stray
        if bounds.states and total.states >= bounds.states:
            total.cut_short = total.cut_short or LIMIT.format(bounds.states)
        if total.failure or total.cut_short:
            break
        total.networks += 1
    return total


def _spare_memory(shared: dict[tuple[int, Router | None], Moves]) -> None:
    if sum(len(moves.world.book.reactions) for moves in shared.values()) > MOST_REACTIONS // 2:
        shared.clear()
    tables = [move for moves in shared.values() for move in moves.looked_up()]
    for table in tables if sum(map(len, tables)) > MOST_LOOKED_UP else ():
        table.clear()


def link_choices(rules: Rules, bounds: Bounds) -> list[Link]:
    return links_with(attributes_read(rules.claims.algebra) or ["cost"], bounds.costs)
