"""The kinds of run that the random search makes, and their order in each round of 3,000.

In a blind batch each network serves a few runs in a row. That saves cold starts, and state that one
run leaves behind can do its harm in the next. The other kinds have a module each.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from random import Random

from testbed.checker.cases import CONVERGE, Case, Fault
from testbed.checker.costs import ScaledDice, palettes_for
from testbed.checker.guidance import Guide
from testbed.checker.histories import KINDS, History
from testbed.checker.labelled import attributes_read
from testbed.checker.lan_sampling import LanDice
from testbed.checker.lans import world_for
from testbed.checker.replay import attempt, confirmed
from testbed.checker.rings import Ring
from testbed.checker.rules import Rules, why_no_lans
from testbed.checker.sampling import Dice
from testbed.checker.schedules import Schedule, draw_schedule
from testbed.checker.tally import Tally
from testbed.checker.world import World

RUNS_PER_NETWORK, RUNS_PER_RING = 4, 7
RUNS_PER_BATCH = 25 * RUNS_PER_NETWORK
GUIDED_RUNS = 1900
BURSTS = (1, 1, 2, 2, 3, 4, 5, 6, 8)

Drive = Callable[[World], None]


def run_network(
    rules: Rules, random: Random, runs: int, start: Case | None = None, dice: Dice | None = None
) -> Tally:
    """`start` gives the network, and steps to take before the first run."""
    dice = dice or Dice(random, rules)
    case = start or dice.network()

    def prepare(world: World) -> None:
        for step in case.steps:
            (draw_schedule(world, random) if step == CONVERGE else Schedule(world)).follow([step])
        if start is None and random.random() < 0.7:
            draw_schedule(world, random).converge()

    return _runs_on(
        world_for(rules, case, dice.draws_aggregates), case, prepare, partial(_burst, dice), runs
    )


def _runs_on(world: World, case: Case, prepare: Drive, run: Drive, runs: int) -> Tally:
    tally = Tally()

    def drive() -> None:
        prepare(world)
        for _ in range(runs):
            run(world)
            tally.runs += 1
            tally.counted += world.count is not None
            world.count = None

    outcome = confirmed(world.rules, attempt(world, case, drive))
    tally.events, tally.work = len(outcome.case.steps) + world.waited, outcome.work
    tally.restless, tally.stray = int(outcome.restless), outcome.stray
    if outcome.failure or outcome.restless:
        tally.runs += 1
        tally.failure, tally.case = outcome.failure, outcome.case
    return tally


def _burst(dice: Dice, world: World) -> None:
    schedule = draw_schedule(world, dice.random)
    for _ in range(dice.random.choice(BURSTS)):
        schedule.advance(dice.pause(world))
        schedule.follow(dice.faults(world))
        schedule.shuffle()
    schedule.converge()


def _networks(seed: int, batch: range, runs_each: int) -> Iterator[tuple[Random, int]]:
    for first in batch[::runs_each]:
        yield Random(f"{seed}/{first}"), min(runs_each, batch.stop - first)


def _blind(rules: Rules, seed: int, batch: range) -> Iterator[Tally]:
    """With prefixes, every second network may have a LAN and aggregates too."""
    kinds = itertools.cycle([False, rules.prefixes and _takes_lans(rules)])
    for (random, runs), lans in zip(_networks(seed, batch, RUNS_PER_NETWORK), kinds, strict=False):
        tally = run_network(rules, random, runs, dice=(LanDice if lans else Dice)(random, rules))
        tally.tried.lans = tally.runs * lans
        yield tally


def _scaled(rules: Rules, seed: int, batch: range) -> Iterator[Tally]:
    palettes = palettes_for(rules)
    if not (palettes and _reads_costs(rules)):
        yield from _blind(rules, seed, batch)
        return
    networks = _networks(seed, batch, RUNS_PER_NETWORK)
    for (random, runs), costs in zip(networks, itertools.cycle(palettes)):
        tally = run_network(rules, random, runs, dice=ScaledDice(random, rules, costs))
        tally.tried.scaled, tally.tried.costs = tally.runs, set(costs)
        yield tally


def _guided(rules: Rules, seed: int, batch: range) -> Iterator[Tally]:
    guide = Guide(rules, Random(f"{seed}/{batch.start}"))
    return (Tally.of(guide.run()) for _ in batch)


def _rings(rules: Rules, seed: int, batch: range) -> Iterator[Tally]:
    if rules.prefixes or not _reads_costs(rules):
        yield from _blind(rules, seed, batch)
        return
    for random, runs in _networks(seed, batch, RUNS_PER_RING):
        ring = Ring(random)
        case = ring.network()
        tally = _runs_on(World(rules, case), case, _converge, ring.run, runs)
        tally.tried.rings = tally.runs
        yield tally


def _histories(rules: Rules, seed: int, batch: range) -> Iterator[Tally]:
    for kind, (random, _) in zip(KINDS, _networks(seed, batch, 1), strict=False):
        if kind != "prefixes":
            yield _history(rules, random, kind)
        elif (with_prefixes := _with_prefixes(rules)).prefixes:
            yield _history(with_prefixes, random, kind)
        else:
            yield run_network(rules, random, 1)


def _history(rules: Rules, random: Random, kind: str) -> Tally:
    history = History(rules, random, kind)
    case = history.network()
    world = World(rules, case)

    def prepare(world: World) -> None:
        Schedule(world).follow(history.steps(world))

    def bursts(world: World) -> None:
        for _ in range(RUNS_PER_NETWORK):
            _burst(Dice(random, rules), world)

    tally = _runs_on(world, case, prepare, bursts, 1)
    tally.tried.histories, tally.with_prefixes = 1, int(rules.prefixes)
    tally.tried.faults = sum(isinstance(step, Fault) for step in world.trace)
    tally.tried.seconds = world.now
    return tally


def _late(rules: Rules, seed: int, batch: range) -> Iterator[Tally]:
    rules = _with_prefixes(rules)
    for part in _blind(rules, seed, batch):
        part.with_prefixes = part.runs * rules.prefixes
        yield part


def _converge(world: World) -> None:
    Schedule(world).converge()


def _reads_costs(rules: Rules) -> bool:
    return not rules.claims.algebra or "cost" in attributes_read(rules.claims.algebra)


def _takes_lans(rules: Rules) -> bool:
    """Only a protocol's own claim earns it backstops and closed ports; without, all loop."""
    return not why_no_lans(rules.spec) and rules.claims.loop_free == rules.spec.claims.loop_free


def _with_prefixes(rules: Rules) -> Rules:
    """Unasked, only for a class that has said so itself: its parent's word may not hold for it."""
    declared = {"prefixes_as_neighbours", "on_prefix_down"} & vars(rules.spec.protocol).keys()
    return rules._replace(prefixes=rules.prefixes or (rules.follows_prefixes and bool(declared)))


_ROUND: list[tuple[Callable[[Rules, int, range], Iterator[Tally]], int]] = [
    *[(_blind, RUNS_PER_BATCH)] * 2,
    *[(_scaled, RUNS_PER_BATCH)] * 2,
    (_guided, GUIDED_RUNS),
    *[(_rings, 14 * RUNS_PER_RING)] * 3,
    (_histories, len(KINDS)),
    *[(_late, RUNS_PER_BATCH)] * 4,
]
"""The batches of a round, each with its number of runs."""

*_STARTS, ROUND = itertools.accumulate((runs for _, runs in _ROUND), initial=0)
_BATCH_AT = dict(zip(_STARTS, _ROUND, strict=True))


def batches_of(runs: range) -> Iterator[range]:
    while runs:
        _, size = _BATCH_AT[runs.start % ROUND]
        yield runs[:size]
        runs = runs[size:]


def tallies(rules: Rules, seed: int, runs: range) -> Iterator[Tally]:
    for batch in batches_of(runs):
        kind, _ = _BATCH_AT[batch.start % ROUND]
        for part in kind(rules, seed, batch):
            part.with_prefixes = part.runs if rules.prefixes else part.with_prefixes
            yield part
