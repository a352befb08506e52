"""Tries every order of events in every tiny network, visiting each state once."""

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


def explore(
    rules: Rules,
    bounds: Bounds,
    progress: Progress | None = None,
    jobs: int = 1,
    reductions: Reductions | None = None,
) -> Coverage:
    """Small networks come first, so a failure is already nearly minimal."""
    if reductions is None:
        reductions = Reductions.allowed_by(rules.spec.protocol) if bounds.reduce else Reductions()
    total, kinds = Coverage(reductions=reductions.at(bounds.routers)), link_choices(rules, bounds)
    shared: dict[tuple[int, Router | None], Moves] = {}

    def cover(network: list[Search]) -> Coverage:
        coverage = Coverage(reductions=reductions)
        for case, destination in network:
            if (key := (case.routers, destination)) not in shared:
                shared[key] = Moves(PackedWorld(rules, *key), kinds)
            drawn = dice_of(rules.statics)
            Explorer(shared[key], bounds, case, coverage, report if jobs == 1 else None).run()
            if used := dict(dice_of(rules.statics).items() - drawn.items()):
                coverage.cut_short = "" if coverage.failure else DRAWS.format(" and ".join(used))
            if coverage.failure or coverage.cut_short:
                break
            _spare_memory(shared)
        return coverage

    def report(states: int) -> None:
        if progress:
            progress(total.states + states)

    networks = plan(bounds.routers, kinds, reductions)
    for part in map(cover, networks) if jobs == 1 else in_order(cover, networks, jobs):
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
