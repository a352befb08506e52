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
from testbed.search.reductions import Reduction, last_bursts, reductions, size

REPEATS = 3


class Shrinker:
    def __init__(self, pool: Pool, backend: str, speed: float, kind: str, deadline: float) -> None:
        self.pool, self.backend, self.speed = pool, backend, speed
        self.kind, self.deadline = kind, deadline
        self.repeats = 1 if backend == "sim" else REPEATS
        self.runs = 0
        self.finished = False  # no reduction is left

    def isolate(self, case: Case, most_passes: int) -> Case | None:
        """The shortest end of its history that fails again, in all repeats but `most_passes`."""
        return self._first_steady(list(last_bursts(case)), min(most_passes, self.repeats - 1))

    def shrink(self, case: Case, fixed_network: bool) -> Iterator[Case]:
        """Ever smaller cases."""
        while time.monotonic() < self.deadline:
            ways = [way for way in reductions(case, fixed_network) if size(way(case)) < size(case)]
            harmless = [ways[n] for n in sorted(self._failing(way(case) for way in ways))]
            if not (smaller := self._first_steady(_combinations(case, harmless), 0)):
                self.finished = time.monotonic() < self.deadline
                return
            yield (case := smaller)

    def _failing(self, cases: Iterable[Case]) -> Iterator[int]:
        attempts = (self._attempt(case, n) for n, case in enumerate(cases) if self._has_time())
        for attempt, outcome in self.pool(attempts):
            if outcome.shows(self.kind):
                yield attempt.tag

    def _first_steady(self, cases: Sequence[Case], most_passes: int) -> Case | None:
        """The first of them that fails in all its repeats, but for `most_passes`."""
        fails, passes = Counter[int](), Counter[int]()
        turns = (n for n in range(len(cases)) for _ in range(self.repeats))
        hopeful = (n for n in turns if passes[n] <= most_passes and (not n or self._has_time()))
        with contextlib.closing(self.pool(self._attempt(cases[n], n) for n in hopeful)) as ends:
            for attempt, outcome in ends:
                (fails if outcome.shows(self.kind) else passes)[attempt.tag] += 1
                first = next((n for n in range(len(cases)) if passes[n] <= most_passes), None)
                if first is None:
                    break
                if fails[first] >= self.repeats - most_passes:
                    return cases[first]
        return None

    def _attempt(self, case: Case, tag: int) -> Attempt:
        self.runs += 1
        return Attempt(case, self.backend, self.speed, tag=tag)

    def _has_time(self) -> bool:
        return time.monotonic() < self.deadline


def _combinations(case: Case, ways: Sequence[Reduction]) -> list[Case]:
    """All at once, then halves, quarters and so on, down to each alone."""
    found, count = [], len(ways)
    while count:
        groups = (ways[start : start + count] for start in range(0, len(ways), count))
        cases = (reduce(lambda its, way: way(its), group, case) for group in groups)
        found += sorted(cases, key=size)
        count = (count + 1) // 2 if count > 1 else 0
    return found
