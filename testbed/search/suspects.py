"""Finds, among the cases that failed once, one that fails every time.

Most hang on a race: on where in their periods the routers' timers happen to be, or on which of two
frames comes first. So a suspect is tried with the race decided: its faults wait for the routes that
they met the first time, or for longer, or the news is lost that could have prevented the failure.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, permutations

from testbed.search.attempts import Outcome
from testbed.search.cases import CONVERGE, WAIT, WAIT_FOR, Case, Step, waiting_for
from testbed.search.judge import LOOP, Finding
from testbed.search.reductions import last_bursts, size

MOST_VARIANTS = 9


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

    def add(self, case: Case, outcome: Outcome, found_s: float) -> None:
        """`case` has the steps that the outcome has."""
        finding = outcome.finding
        assert finding
        forms = [case]
        if outcome.next_hops:
            forms[:0] = (_in_step(case, outcome, self.pause, waits) for waits in (False, True))
        ends = [list(last_bursts(form)) for form in forms]
        variants = islice(_decided(ends[0][0], finding, self.pause), MOST_VARIANTS)
        others = [*(its[0] for its in ends[1:]), *variants, *ends[0][1:], case]
        self.queue.append(Suspect(ends[0][0], finding.kind, found_s, others))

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


def _in_step(case: Case, outcome: Outcome, pause: float, with_waits: bool) -> Case:
    """Each fault waits until the routes to the destination are as they were when it failed."""
    assert outcome.finding and outcome.finding.destination
    to, steps, before = outcome.finding.destination, [], None
    for step in case.steps:
        table = outcome.next_hops[step.number]
        if step.is_fault:
            changed = [router for router in table if before and table[router] != before[router]]
            steps += [waiting_for(0, router, to, table[router], pause) for router in changed]
        if step.verb != WAIT_FOR and (with_waits or step.verb != WAIT):
            steps.append(step)
        before = table if step.is_fault else None if step.verb == CONVERGE else before
    return _renumbered(case, steps)


def _decided(case: Case, finding: Finding, pause: float) -> Iterator[Case]:
    """With a wait before one fault, or with a link of the loop muted from one fault on."""
    steps = case.steps
    pairs = [pair for pair in permutations(finding.routers, 2) if case.graph.has_edge(*pair)]
    for index in reversed([index for index, step in enumerate(steps) if step.is_fault]):
        more = [Step(0, "mute", pair) for pair in pairs if finding.kind == LOOP]
        for step in [Step(0, WAIT, (pause,)), *more]:
            yield _renumbered(case, [*steps[:index], step, *steps[index:]])


def _renumbered(case: Case, steps: list[Step]) -> Case:
    return case.with_steps(step._replace(number=number) for number, step in enumerate(steps))
