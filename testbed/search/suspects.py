"""Makes, of the cases that failed once, one that fails every time.

Most hang on a race: on where in their periods the routers' timers happen to be, or on which of two
frames comes first. But a case that is much like one that failed is far likelier to fail than one
that is drawn blindly. So the suspects that fail most often are varied, until one is *steady*.
"""

import random
from collections import deque
from dataclasses import dataclass
from functools import reduce
from itertools import permutations

from testbed.search.attempts import Outcome
from testbed.search.cases import CONVERGE, WAIT, WAIT_FOR, Case, Step, waiting_for
from testbed.search.judge import LOOP
from testbed.search.moves import Times
from testbed.search.reductions import last_burst, reductions, shorter_histories
from testbed.search.shrink import further_repeats, repeats_for

VARYING = 0.7  # the share of runs that goes to variants, while there is hope in a suspect
BARREN = 30  # variants of one suspect, after which there is none
PARENTS = 4  # the best suspects, from which variants are made


@dataclass(eq=False)
class Suspect:
    case: Case
    kind: str
    found_s: float  # real seconds into the search, when the first of its line was
    outcome: Outcome | None = None  # of a run that failed
    fails: int = 0
    passes: int = 0
    variants: int = 0

    @property
    def promise(self) -> float:
        """Short cases run sooner, and a change to them is likelier to be the one that matters."""
        rate = self.fails / (self.fails + self.passes + 1)
        return rate - 0.01 * len(self.case.steps) - 0.01 * self.variants


class Suspects:
    def __init__(self, backend: str, times: Times, fixed_network: bool, seed: int) -> None:
        self.backend, self.times, self.fixed_network = backend, times, fixed_network
        self.chance = random.Random(seed)
        self.queue: deque[Suspect] = deque()  # to be run
        self.known: list[Suspect] = []  # they have failed

    def add(self, case: Case, outcome: Outcome, found_s: float) -> None:
        """What a hunt has found."""
        assert outcome.finding
        first = Suspect(case, outcome.finding.kind, found_s, outcome, fails=0, passes=1)
        self.known.append(first)
        ends = [last_burst(form) for form in (self._in_step(first), case)]
        for variant in [*ends, *map(self._warmed_up, ends), case]:
            self.queue.append(Suspect(variant, first.kind, found_s))

    def take(self, nothing_else: bool) -> Suspect | None:
        """The next to run; None leaves the place to a hunt."""
        if self.queue:
            return self.queue.popleft()
        hopeful = [suspect for suspect in self.known if suspect.variants < BARREN]
        if hopeful and (nothing_else or self.chance.random() < VARYING):
            hopeful.sort(key=lambda suspect: -suspect.promise)
            parent = hopeful[min(self.chance.randrange(min(PARENTS, len(hopeful))) for _ in "12")]
            parent.variants += 1
            return Suspect(self._variant(parent), parent.kind, parent.found_s)
        return None

    def note(self, suspect: Suspect, outcome: Outcome) -> bool:
        """Return whether it has now proved steady."""
        if not outcome.shows(suspect.kind):
            suspect.passes += 1
            return False
        suspect.fails, repeats = suspect.fails + 1, repeats_for(suspect.kind, self.backend)
        if suspect.fails == 1:
            suspect.case, suspect.outcome = suspect.case.with_steps(outcome.steps), outcome
            self.known.append(suspect)
        if not suspect.passes:
            self.queue.extendleft([suspect] * further_repeats(suspect.fails, repeats))
        return suspect.fails == repeats and not suspect.passes

    def likeliest(self) -> Suspect | None:
        repeated = [suspect for suspect in self.known if suspect.fails > 1] or self.known
        return max(repeated, key=lambda its: its.promise + 0.01 * its.variants, default=None)

    def _variant(self, parent: Suspect) -> Case:
        chance = self.chance
        case = self._in_step(parent) if chance.random() < 0.4 else parent.case
        if histories := list(shorter_histories(case)):
            case = chance.choice(histories)(case)
        if chance.random() < 0.5:
            case = self._warmed_up(case)
        ways = list(reductions(case, self.fixed_network))
        taken = chance.sample(ways, min(len(ways), chance.choice([0, 1, 2])))
        case = reduce(lambda its, way: way(its), taken, case)
        return self._decided(case, parent) if chance.random() < 0.6 else case

    def _in_step(self, suspect: Suspect) -> Case:
        """Each fault waits until the routes to the destination are as they were when it failed."""
        case, outcome = suspect.case, suspect.outcome
        if not (outcome and outcome.finding and (to := outcome.finding.destination)):
            return case
        steps, before = [], None
        for step, table in zip(case.steps, outcome.next_hops, strict=False):
            if step.is_fault:
                changed = [router for router in table if before and table[router] != before[router]]
                steps += [waiting_for(0, r, to, table[r], self.times.pause) for r in changed]
            if step.verb not in (WAIT, WAIT_FOR) or (step.verb == WAIT and before is None):
                steps.append(step)
            before = table if step.is_fault else None if step.verb == CONVERGE else before
        return _renumbered(case, steps)

    def _warmed_up(self, case: Case) -> Case:
        """Routers that have only just met give each other up sooner."""
        steps = case.steps[1:] if case.steps and case.steps[0].verb == WAIT else case.steps
        return _renumbered(case, [Step(0, WAIT, (round(2 * self.times.expiry, 1),)), *steps])

    def _decided(self, case: Case, parent: Suspect) -> Case:
        """With one more wait; or with news lost, from some step on, that might mend the loop."""
        chance, steps = self.chance, list(case.steps)
        finding = parent.outcome and parent.outcome.finding
        routers = finding.routers if finding and finding.kind == LOOP else ()
        pairs = [pair for pair in permutations(routers, 2) if case.graph.has_edge(*pair)]
        new = Step(0, WAIT, (self.times.pause,))
        if pairs and chance.random() < 0.75:
            new = Step(0, "mute", pair := chance.choice(pairs))
            steps = [s for s in steps if s.verb not in ("mute", "unmute") or s.arguments != pair]
        steps.insert(chance.randrange(max(1, len(steps))), new)
        return _renumbered(case, steps)


def _renumbered(case: Case, steps: list[Step]) -> Case:
    return case.with_steps(step._replace(number=number) for number, step in enumerate(steps))
