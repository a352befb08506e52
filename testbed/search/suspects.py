"""Finds, among the cases that failed once, one that fails every time.

Most hang on a race: on where in their periods the routers' timers happen to be, or on which of two
frames comes first. So a suspect is also tried with the race decided: with time for each fault to
sink in, and with the news held back that could have prevented the failure.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

from testbed.search.cases import CONVERGE, WAIT, Case, Step
from testbed.search.judge import LOOP, Finding
from testbed.search.reductions import last_bursts, size

MOST_VARIANTS = 16


@dataclass(eq=False)
class Suspect:
    case: Case
    kind: str
    found_s: float  # real seconds into the search
    fallbacks: list[Case]  # to try, if it is not steady itself
    fails: int = 0
    passes: int = 0


class Suspects:
    """A queue of repeats. Each case is tried once, and only one that fails again more often."""

    def __init__(self, repeats: int, pause: float) -> None:
        """`pause` is the seconds in which a fault sinks in."""
        self.repeats, self.pause = repeats, pause
        self.queue: deque[Suspect] = deque()
        self.unsteady: list[Suspect] = []  # they have failed again, but not always

    def add(self, case: Case, finding: Finding, found_s: float) -> None:
        last, *longer = last_bursts(case)
        variants = list(_decided(last, finding, self.pause))[:MOST_VARIANTS]
        self.queue.append(Suspect(last, finding.kind, found_s, [*variants, *longer]))

    def take(self) -> Suspect | None:
        while self.queue:
            if not (suspect := self.queue.popleft()).passes:
                return suspect
        return None

    def note(self, suspect: Suspect, failed: bool) -> bool:
        """Return whether it has now proved steady."""
        suspect.fails, suspect.passes = suspect.fails + failed, suspect.passes + (not failed)
        if not failed:
            self.queue += (Suspect(c, suspect.kind, suspect.found_s, []) for c in suspect.fallbacks)
            suspect.fallbacks = []
            self.unsteady += [suspect] * (suspect.passes == 1 and suspect.fails > 0)
        elif suspect.fails == 1:
            self.queue.extendleft([suspect] * (self.repeats - 1))
        return suspect.fails == self.repeats

    def likeliest(self) -> Suspect | None:
        return min(self.unsteady, key=lambda its: (-its.fails, size(its.case)), default=None)


def _decided(case: Case, finding: Finding, pause: float) -> Iterator[Case]:
    if not case.steps:
        return
    rests = [index + 1 for index, step in enumerate(case.steps) if step.verb == CONVERGE]
    faults = [
        i for i, step in enumerate(case.steps) if step.is_fault and i >= max(rests, default=0)
    ]
    if finding.kind != LOOP:
        yield from (_with(case, index, Step(0, WAIT, (pause,))) for index in faults[:0:-1])
        return
    pairs = [pair for pair in permutations(finding.routers, 2) if case.graph.has_edge(*pair)]
    for index in reversed(faults):
        slower = _with(case, faults[-1], Step(0, WAIT, (pause,)))
        for pair in pairs:
            yield _with(slower, index, Step(0, "mute", pair))
            yield _with(case, index, Step(0, "mute", pair))


def _with(case: Case, index: int, step: Step) -> Case:
    steps = [*case.steps[:index], step, *case.steps[index:]]
    return case.with_steps(step._replace(number=number) for number, step in enumerate(steps))
