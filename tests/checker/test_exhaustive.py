from collections import defaultdict
from functools import cache
from random import Random

import pytest

from agents.catalogue import resolve
from agents.protocols import UNIT, Claims, Link
from agents.protocols.dbf import BellmanFord
from agents.protocols.mdva import Mdva
from testbed.checker import Bounds, cases, check, exhaustive
from testbed.checker.explorer import Coverage, Explorer
from testbed.checker.moves import Moves
from testbed.checker.networks import Reductions, networks, searches, spelling
from testbed.checker.notation import read_case
from testbed.checker.packed import PackedWorld
from testbed.checker.replay import replay
from testbed.checker.rules import rules_for
from testbed.checker.schedules import Schedule, early_timers, next_timer, unusual_steps
from testbed.checker.snapshots import Snapshots
from testbed.checker.statics import Process
from testbed.checker.world import World
from testbed.commands.main import main

TRIANGLE = "0-1:1, 1-2:1, 0-2:2"
KINDS = [Link(UNIT), Link(2 * UNIT)]


def network(links):
    return read_case(links, "").with_steps([])


def test_it_states_the_bounds_that_it_covered():
    verdict = check("mdva", exhaustive=Bounds())
    assert verdict.passed
    assert verdict.complete
    # Two costs give 2 pairs, 3 x 4 chains and 8 triangles.
    for words in ("22 networks in full", "up to 3 routers", "{1, 2}", "up to 1 fault"):
        assert words in verdict.explanation


def test_the_number_of_jobs_does_not_change_the_result():
    alone, shared = (check("mdva", exhaustive=Bounds(), jobs=jobs) for jobs in (1, 2))
    assert alone.explanation == shared.explanation


def test_it_says_when_it_was_cut_short():
    verdict = check("mdva", exhaustive=Bounds(states=100))
    assert not verdict.complete
    assert "CUT SHORT" in verdict.explanation
    assert "Bounds covered" not in verdict.explanation
    assert not verdict and not verdict.passed and verdict.failure is None
    assert "pass" not in verdict.explanation + repr(verdict)
    assert main(["check", "mdva", "--exhaustive", "--states", "100"]) == 3


def test_it_finds_what_is_within_the_bounds_and_nothing_else():
    variant = "mdva:printed=failure-is-update"
    assert check(variant, exhaustive=Bounds(routers=2, faults=1)).passed
    assert check(variant, exhaustive=Bounds(routers=2, faults=2)).failure.kind == "stuck"
    assert check("dbf", exhaustive=Bounds(routers=2), claims=["loop-free"]).passed
    assert check("dbf", exhaustive=Bounds(), claims=["loop-free"]).failure.kind == "loop"


def test_cold_covers_the_orders_of_the_start():
    class Orderly(Mdva):
        def on_link_up(self, neighbour):
            assert not self.table, "heard one neighbour before it noticed another"
            super().on_link_up(neighbour)

    assert check(Orderly, exhaustive=Bounds(costs=(1,), faults=0)).passed
    assert not check(Orderly, exhaustive=Bounds(costs=(1,), faults=0, cold=True)).passed


def test_a_lost_message_counts_as_a_fault():
    class Trusting(BellmanFord):
        claims = Claims(needs_reliable=False)

    assert check(Trusting, exhaustive=Bounds(routers=2, faults=0, cold=True)).passed
    assert not check(Trusting, exhaustive=Bounds(routers=2, faults=1, cold=True)).passed


def test_state_that_cannot_be_pickled_gives_the_same_search():
    class Awkward(Mdva):
        def on_start(self):
            super().on_start()
            self.spare = defaultdict(lambda: self)
            self.spare[0]

    bounds = Bounds(routers=2, faults=2)
    awkward, plain = (check(cls, exhaustive=bounds).explanation for cls in (Awkward, Mdva))
    assert awkward.replace("Awkward", "Mdva") == plain


def picture(world, destination=None):
    """The routing tables, and who can forward to whom."""
    return frozenset(
        (router, frozenset(world.usable[router]), to, route)
        for router, protocol in world.protocols.items()
        for to, route in protocol.effects.routes.items()
        if destination in (None, to)
    )


@cache
def moves_of(protocol, routers, destination):
    return Moves(PackedWorld(rules_for(resolve(protocol), ()), routers, destination), KINDS)


def explored(protocol, case, bounds, destination=None, events=False):
    coverage = Coverage(reductions=Reductions(events=events))
    moves = moves_of(protocol, case.routers, destination)
    explorer = Explorer(moves, bounds, case, coverage)
    explorer.run()
    assert not coverage.failure and not coverage.cut_short
    return explorer


def pictures(explorer, destination=None):
    states = {state & explorer.moves.routers: state for state in explorer.seen}.values()
    return {picture(explorer.packed.unpack(state), destination) for state in states}


def possible_steps(world, faults):
    steps = [Schedule(world).head_of(edge) for edge in world.queues]
    unusual = [step for edge in world.queues for step in unusual_steps(world, edge)]
    steps += [step for step in unusual if isinstance(step, cases.NoticeLink)]
    if not world.queues and (timer := next_timer(world)):
        steps.append(timer)
    costly = [step for step in unusual if step not in steps]
    costly += early_timers(world) if world.queues else []
    for a, b in world.links:
        costly += [cases.SetLink(a, b, link=Link(cost * UNIT)) for cost in (1, 2)]
        costly += [cases.FailLink(a, b), cases.RestoreLink(a, b)] * (a < b)
    for router in range(world.size):
        costly += [cases.FailNode(router), cases.RestoreNode(router)]
    return [(step, 0) for step in steps] + [(s, 1) for s in costly if faults and world.allows(s)]


def test_merging_states_loses_no_routing_tables():
    rules, case, seen = rules_for(resolve("mdva"), ()), network("0-1"), set()

    def visit(steps, faults):
        world = World(rules, case)
        world.boot()
        Schedule(world).converge()
        world.retrace(steps)
        seen.add(picture(world))
        for step, cost in possible_steps(world, faults):
            visit([*steps, step], faults - cost)

    visit([], 2)
    assert pictures(explored("mdva", case, Bounds(faults=2))) == seen
    assert len(seen) > 10


@pytest.mark.parametrize("protocol", ["mdva", "dbf", "div", "rip", "drip:algebra=cost"])
def test_packed_states_offer_the_worlds_steps_and_follow_them(protocol):
    rules, case, random = rules_for(resolve(protocol), ()), network(TRIANGLE), Random(1)
    packed = PackedWorld(rules, 3, None)
    moves = Moves(packed, KINDS)
    world, state = World(rules, case), packed.boot(case)
    world.boot()
    for _ in range(200):
        families = [*moves.arrivals.values(), *moves.faults] + [moves.timer] * (not world.queues)
        offered = {
            step: state + delta
            for move in families
            if state & move.needs
            for step, delta in zip(move.steps(state), move[state & move.mask], strict=True)
        }
        steps, costs = zip(*possible_steps(world, True), strict=True)
        assert set(steps) == set(offered)
        (step,) = random.choices(steps, [1 if cost else 40 for cost in costs])
        world.apply(step)
        state = offered[step]
        assert picture(packed.unpack(state)) == picture(world)


@pytest.mark.parametrize(("protocol", "faults"), [("mdva", 2), ("dual", 2), ("dbf:pacing=0", 1)])
def test_one_order_of_independent_events_loses_no_state(protocol, faults):
    case, bounds = network(TRIANGLE), Bounds(faults=faults)
    few, every = (explored(protocol, case, bounds, 0, events) for events in (True, False))
    assert len(few.seen) == len(every.seen) > 50
    assert pictures(few) == pictures(every)


@pytest.mark.parametrize("protocol", ["mdva", "dual"])
@pytest.mark.parametrize(("links", "faults"), [(TRIANGLE, 1), ("0-1, 1-2", 2)])
def test_one_destination_at_a_time_loses_no_route(protocol, links, faults):
    case, bounds = network(links), Bounds(faults=faults)
    whole = explored(protocol, case, bounds)
    for destination in range(3):
        part = explored(protocol, case, bounds, destination)
        assert pictures(part) == pictures(whole, destination)
        assert len(part.seen) < len(whole.seen)


@pytest.mark.parametrize("protocol", ["mdva", "dual"])
def test_leaving_out_what_the_destination_ignores_loses_no_state_of_the_routers(protocol):
    rules = rules_for(resolve(protocol), ())
    snapshots = Snapshots(rules, 3)

    def frozen(runner):
        return snapshots.freeze(Process(runner, []))

    def search(leaves_out):
        packed = PackedWorld(rules, 3, 0)
        packed.book.ignored.destination = 0 if leaves_out else None
        explorer = Explorer(Moves(packed, KINDS), Bounds(faults=2), network(TRIANGLE), Coverage())
        explorer.run()
        worlds = map(packed.unpack, {s & explorer.moves.routers for s in explorer.seen})
        states = {(picture(w), *(frozen(each) for each in w.runners.values())) for w in worlds}
        return len(explorer.seen), states

    (few, reached), (many, expected) = search(True), search(False)
    assert reached == expected
    assert few < many


def test_a_destination_that_ignores_news_of_itself_only_at_first_does_not_pass():
    class Touchy(Mdva):
        independent_destinations = True

        def on_message(self, neighbour, entries):
            self.crowded = len(self.neighbours) > 1
            super().on_message(neighbour, entries)

        def on_start(self):
            super().on_start()
            self.crowded = False

    verdict = check(Touchy, exhaustive=Bounds(faults=0))
    assert not verdict.complete
    assert "--no-reduce" in verdict.explanation
    assert check(Touchy, exhaustive=Bounds(faults=0, reduce=False)).passed


def test_one_numbering_stands_for_all():
    bounds, sizes = Bounds(faults=1), defaultdict(set)
    for case in networks(3, KINDS):
        for destination, (first, to) in enumerate(searches(case, Reductions(True, True))):
            for each in (
                explored("mdva", case, bounds, destination),
                explored("mdva", first, bounds, to),
            ):
                costs = frozenset(tuple(sorted(r.cost for *_, r in p)) for p in pictures(each))
                sizes[spelling(first)].add((len(pictures(each)), costs))
    assert len(sizes) == 13  # of 20 networks with 3 destinations each
    assert all(len(found) == 1 for found in sizes.values())


@pytest.mark.parametrize(
    ("protocol", "faults"),
    [("dbf:pacing=0", 1), ("mdva:printed=awaits-newcomer", 2), ("dual:printed=cost-as-reply", 2)],
)
def test_the_reduced_search_finds_what_the_whole_one_does(protocol, faults, monkeypatch):
    rules, bounds = rules_for(resolve(protocol), ["loop-free"]), Bounds(routers=3, faults=faults)
    larger = "testbed.checker.networks.networks", lambda n, kinds: networks(n, kinds * (n > 2))
    monkeypatch.setattr(*larger)
    for reductions in (Reductions(), Reductions(True, True, True)):
        found = exhaustive.explore(rules, bounds, reductions=reductions)
        assert replay(rules, found.case).failure == found.failure is not None


def test_a_declaration_is_named_and_not_inherited():
    class Heir(Mdva):
        pass

    assert "destinations are independent" in check("mdva", exhaustive=Bounds(faults=0)).explanation
    for protocol, reduce in (Heir, True), ("mdva", False):
        verdict = check(protocol, exhaustive=Bounds(faults=0, reduce=reduce))
        assert verdict.passed and "declarations" not in verdict.explanation
