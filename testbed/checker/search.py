"""The seeded search. A run is one burst of overlapping faults, followed until the network rests.

The runs are cut into batches, each with a seed of its own, so the result does not depend on how
they are shared among processes.
"""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from random import Random

from testbed.backend.watchdog import watchdog
from testbed.checker.batches import (
    ROUND,
    RUNS_PER_BATCH,
    RUNS_PER_NETWORK,
    batches_of,
    run_network,
    tallies,
)
from testbed.checker.cases import CONVERGE, Case, Failure
from testbed.checker.parallel import in_order
from testbed.checker.printing import Progress
from testbed.checker.replay import replay
from testbed.checker.rules import Rules
from testbed.checker.sampling import SIZES, Dice
from testbed.checker.tally import Tally

CARRY_ON_EVENTS = 100_000
SMALLER_EVENTS = 30_000

Finding = tuple[Case, Failure]


Workers = Callable[[Rules, int, Iterable[range]], Iterator[Tally]]
"""Gives what `try_runs` would for this seed and each of these rounds, in their order."""


def search(
    rules: Rules, runs: int, seed: int, jobs: int | Workers = 1, progress: Progress | None = None
) -> Tally:
    """Stops at the first failure."""
    if callable(jobs):
        rounds = (range(runs)[first : first + ROUND] for first in range(0, runs, ROUND))
        return _total(jobs(rules, seed, rounds), progress)
    if jobs > 1 and runs > RUNS_PER_BATCH:
        batches = batches_of(range(runs))
        return _total(in_order(partial(try_runs, rules, seed), batches, jobs), progress)
    return _total(tallies(rules, seed, range(runs)), progress)


def try_runs(rules: Rules, seed: int, runs: range) -> Tally:
    """The first of them must begin a batch."""
    with watchdog():
        return _total(tallies(rules, seed, runs))


def carry_on(rules: Rules, starts: Iterable[Case]) -> Finding | None:
    """Look beyond the end of these cases for a failure that packets would show."""
    random = Random(0)
    for start in starts:
        tries = (run_network(rules, random, 1, start) for _ in itertools.count())
        if found := _first_of(("loop", "wrong-route"), tries, CARRY_ON_EVENTS):
            return found
    return None


def simpler_finding(rules: Rules, case: Case, failure: Failure) -> Finding | None:
    """A failure of a plain cold start, of any kind; else one of this kind on fewer routers.

    Taking a router away upsets the order of events, so a fresh search often beats the shrinker.
    """
    link = next(iter([*case.links.values(), *case.lan.values()]))
    one_link = Case(2, {(0, 1): link, (1, 0): link})
    for network in (one_link, case):
        start = replay(rules, network.with_steps([CONVERGE]))
        if start.failure:
            return start.case, start.failure
    random = Random(0)
    for size in range(min(SIZES), case.routers):
        dice = (Dice(random, rules) for _ in itertools.count())
        starts = (each.network(size).with_steps([CONVERGE]) for each in dice)
        tries = (run_network(rules, random, RUNS_PER_NETWORK, start) for start in starts)
        if found := _first_of((failure.kind,), tries, SMALLER_EVENTS):
            return found
    return None


def find_sharing(rules: Rules) -> Finding | None:
    """For the exhaustive search, whose routers share nothing, and so cannot show it."""
    random = Random(0)
    tries = (run_network(rules, random, RUNS_PER_NETWORK) for _ in itertools.count())
    return _first_of(("shared",), tries, SMALLER_EVENTS)


def _first_of(kinds: Collection[str], tries: Iterator[Tally], events: int) -> Finding | None:
    while events > 0:
        tally = next(tries)
        events -= tally.work
        if tally.case and tally.failure and tally.failure.kind in kinds:
            return tally.case, tally.failure
    return None


def _total(parts: Iterable[Tally], progress: Progress | None = None) -> Tally:
    total = Tally()
    for part in parts:
        total.add(part)
        if progress and total.runs % RUNS_PER_BATCH < part.runs:
            progress(total.runs)
        if total.failure:
            break
    if progress:
        progress(total.runs)
    return total
