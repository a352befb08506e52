"""Makes a failing case small, though real software does not do the same thing twice.

A round tries each reduction once. Those that kept the failure are then tried together, and a
smaller case is adopted only if it fails several times in a row. That favours cases which do not
hang on a race, and so will replay elsewhere.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from testbed.search.attempts import Attempt, Pool
from testbed.search.cases import Case
from testbed.search.judge import LOOP
from testbed.search.reductions import Reduction, reductions, shorter_histories, size

FIRST_REPEATS, LOOP_REPEATS = 4, 10


def repeats_for(kind: str, backend: str) -> int:
    """How often a steady case fails in a row. A loop hangs on timing far more than other faults."""
    return 1 if backend == "sim" else LOOP_REPEATS if kind == LOOP else FIRST_REPEATS


def further_repeats(fails: int, wanted: int) -> int:
    """For a case that has failed so often in a row. Most that are unsteady show it early."""
    return {1: min(FIRST_REPEATS, wanted), FIRST_REPEATS: wanted}.get(fails, fails) - fails


class Shrinker:
    def __init__(self, pool: Pool, backend: str, speed: float, kind: str, deadline: float) -> None:
        self.pool, self.backend, self.speed = pool, backend, speed
        self.kind, self.repeats, self.deadline = kind, repeats_for(kind, backend), deadline
        self.runs = 0
        self.harmful: set[str] = set()  # reductions after which the case once passed
        self.finished = False  # no reduction is left

    def shrink(self, case: Case, fixed_network: bool) -> Iterator[Case]:
        """Ever smaller cases."""
        while self._has_time():
            # A long history makes every run slow, so it goes first.
            rounds = (shorter_histories(case), reductions(case, fixed_network))
            tried_all = not self.harmful
            if smaller := next(filter(None, (self._round(case, r) for r in rounds)), None):
                yield (case := smaller)
            elif tried_all:
                self.finished = self._has_time()
                return
            else:
                self.harmful.clear()  # they may do no harm to the case as it is now

    def _round(self, case: Case, every: Iterable[Reduction]) -> Case | None:
        fresh = (way for way in every if _name(way) not in self.harmful)
        ways = [way for way in fresh if size(way(case)) < size(case)]
        attempts = (self._attempt(way(case), n) for n, way in enumerate(ways) if self._has_time())
        harmless = sorted(a.tag for a, outcome in self.pool(attempts) if outcome.shows(self.kind))
        self.harmful.update(_name(way) for n, way in enumerate(ways) if n not in harmless)
        return self._first_steady(_combinations(case, [ways[number] for number in harmless]))

    def _first_steady(self, cases: Sequence[Case]) -> Case | None:
        """The first of them that fails in all its repeats. Most fall out at their first."""
        fails, out = Counter[int](), set[int]()
        queue = list(range(len(cases)))

        def next_attempt() -> Attempt | None:
            while queue and (self._has_time() or fails[queue[0]]):
                if (number := queue.pop(0)) not in out:
                    return self._attempt(cases[number], number)
            return None

        while queue and (self._has_time() or fails[queue[0]]):
            with contextlib.closing(self.pool(iter(next_attempt, None))) as ends:
                for attempt, outcome in ends:
                    if not outcome.shows(self.kind):
                        out.add(attempt.tag)
                    else:
                        fails[attempt.tag] += 1
                        queue += [attempt.tag] * further_repeats(fails[attempt.tag], self.repeats)
                        queue.sort()
                    first = next((n for n in range(len(cases)) if n not in out), None)
                    if first is not None and fails[first] == self.repeats:
                        return cases[first]
        return next((case for n, case in enumerate(cases) if fails[n] == self.repeats), None)

    def _attempt(self, case: Case, tag: int) -> Attempt:
        self.runs += 1
        return Attempt(case, self.backend, self.speed, tag=tag)

    def _has_time(self) -> bool:
        return time.monotonic() < self.deadline


def _name(way: Reduction) -> str:
    return f"{way.func.__name__}{way.args}"


def _combinations(case: Case, ways: Sequence[Reduction]) -> list[Case]:
    """All at once, then halves, quarters and so on, down to each alone."""
    found: list[Case] = []
    count = len(ways)
    while count:
        groups = (ways[start : start + count] for start in range(0, len(ways), count))
        cases = (reduce(lambda its, way: way(its), group, case) for group in groups)
        found += sorted(cases, key=size)
        count = (count + 1) // 2 if count > 1 else 0
    return found
