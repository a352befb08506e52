"""Shrinks a long history. Each try takes thousands of events, so it changes all rounds at once."""

from collections.abc import Callable, Iterator
from itertools import combinations
from random import Random

from testbed.checker.cases import CONVERGE, Announce, Case, Failure, Fault, Step, Wait
from testbed.checker.folding import Stretch, fold, unfold
from testbed.checker.lans import world_for
from testbed.checker.reductions import simpler_values, smaller_networks
from testbed.checker.replay import attempt, replay, spelt_out
from testbed.checker.rules import Rules
from testbed.checker.schedules import Schedule

MANY_FAULTS = 100  # more than the bursts of one network have
WORK, TRIES = 400_000, 150  # events and replays; counts, so that the result is the same everywhere
PREFIXES_PER_EVENT = 10  # so many in the tables cost as much time as the event itself
ORDERS = 4
LONGEST_TO_THIN = 12  # steps of a round
SPARE_TIME = 1.25  # of a wait: a backend takes other times to converge


def is_history(case: Case) -> bool:
    faults = [step for step in case.steps if isinstance(step, Fault)]
    return len(faults) > MANY_FAULTS or any(isinstance(step, Wait) for step in faults)


class HistoryShrinker:
    def __init__(self, rules: Rules, case: Case, failure: Failure) -> None:
        self.rules, self.case, self.failure = rules, case, failure
        self.work_left, self.tries_left = WORK, TRIES

    def minimise(self) -> None:
        self._exhaust(_fewer_events)
        self._exhaust(_fewer_repetitions)
        before = None
        while self.case != before:
            before = self.case
            self._drop_stretches()
            for smaller in (_joined_waits, smaller_networks, _thinner_rounds):
                self._exhaust(smaller)
        self._drop_rounds()
        for smaller in (_shorter_waits, simpler_values):
            self._exhaust(smaller)

    def pin_down(self) -> None:
        """Make the failure independent of a backend's order of events, and of its pace."""
        self.work_left, self.tries_left = WORK, TRIES
        steps = self.case.steps
        if any(isinstance(step, Wait) for step in steps):
            self._try(self.case.with_steps(_scaled(step, SPARE_TIME) for step in steps))
        elif self.failure.kind != "endless":
            if self.rules.claims.on_demand:  # a backend's `converge` sends packets of its own
                self._spell_out(start=1)
            elif self._order_matters() and not self._remembers():
                self._spell_out(start=0)
        if not self.failure.at_rest and self.case.steps[-1] == CONVERGE:
            self._try(spelt_out(self.rules, self.case, len(self.case.steps) - 1))

    def _spell_out(self, start: int) -> None:
        """All events after the first `start` steps. Of the rests, only the last one stays."""
        head = self.case.steps[:start]
        skipped = len(replay(self.rules, self.case.with_steps(head)).case.steps)
        *events, last = replay(self.rules, self.case).case.steps[skipped:]
        self._try(self.case.with_steps([*head, *(s for s in events if s != CONVERGE), last]))

    def _order_matters(self) -> bool:
        outcomes = (replay(self.rules, self.case, Random(seed)) for seed in range(ORDERS))
        return any(
            each.failure != self.failure or each.taken != self.case.steps for each in outcomes
        )

    def _remembers(self) -> bool:
        """A scenario's held cold start is a restart, so stable storage would have a head start."""
        world = world_for(self.rules, self.case)
        attempt(world, self.case, Schedule(world).converge)
        return any(protocol.effects.stable for protocol in world.protocols.values())

    def _drop_stretches(self) -> None:
        """Delta debugging. The first and the last step stay."""
        size = len(fold(self.case.steps)) // 2
        while size:
            stretches = fold(self.case.steps)
            for end in range(len(stretches) - 1, 1, -size):
                shorter = stretches[: max(1, end - size)] + stretches[end:]
                if self._try(self.case.with_steps(unfold(shorter))):
                    stretches = shorter
            size //= 2

    def _drop_rounds(self) -> None:
        """By bisection."""
        stretches = fold(self.case.steps)
        for index, (steps, enough) in enumerate(stretches):
            too_few = 0
            while enough - too_few > 1:
                rounds = (too_few + enough) // 2
                stretches[index] = Stretch(steps, rounds)
                if self._try(self.case.with_steps(unfold(stretches))):
                    enough = rounds
                else:
                    too_few = rounds
            stretches[index] = Stretch(steps, enough)

    def _exhaust(self, smaller: Callable[[Case], Iterator[Case]]) -> None:
        while any(map(self._try, smaller(self.case))):
            pass

    def _try(self, case: Case) -> bool:
        """Adopt the case if it fails too."""
        if min(self.work_left, self.tries_left) <= 0 or case == self.case:
            return False
        outcome = replay(self.rules, case)
        announced = {step for step in outcome.taken if isinstance(step, Announce)}
        self.work_left -= outcome.work * (1 + len(announced) // PREFIXES_PER_EVENT)
        self.tries_left -= 1
        if not outcome.failure or outcome.failure.kind != self.failure.kind:
            return False
        self.case, self.failure = case.with_steps(outcome.taken), outcome.failure
        return True


def _fewer_events(case: Case) -> Iterator[Case]:
    """Leave all events to `converge`, or all before the last rest."""
    steps = (*case.steps, CONVERGE)
    last_rest = max((i for i, step in enumerate(case.steps[:-1]) if step == CONVERGE), default=0)
    for end in len(steps), last_rest:
        kept = [step for step in steps[:end] if isinstance(step, Fault) or step == CONVERGE]
        if len(kept) < end:
            yield case.with_steps([*kept, *steps[end:]])


def _fewer_repetitions(case: Case) -> Iterator[Case]:
    stretches = fold(case.steps)
    for index, (steps, rounds) in enumerate(stretches):
        if rounds > 1:
            yield _with(case, stretches, index, Stretch(steps))


def _thinner_rounds(case: Case) -> Iterator[Case]:
    """Without a fault and the one that undoes it, or without one step."""
    stretches = fold(case.steps)
    for index, (steps, rounds) in enumerate(stretches):
        if rounds == 1 or len(steps) > LONGEST_TO_THIN:
            continue
        changes = [(step.a, step.b) for step in steps]
        pairs = [(i, j) for i, j in combinations(range(len(steps)), 2) if changes[i] == changes[j]]
        for gone in [*pairs, *combinations(range(len(steps)), 1)]:
            thinner = Stretch(tuple(s for i, s in enumerate(steps) if i not in gone), rounds)
            yield _with(case, stretches, index, thinner)


def _with(case: Case, stretches: list[Stretch], index: int, new: Stretch) -> Case:
    return case.with_steps(unfold([*stretches[:index], new, *stretches[index + 1 :]]))


def _joined_waits(case: Case) -> Iterator[Case]:
    waits = {i: step.seconds for i, step in enumerate(case.steps) if isinstance(step, Wait)}
    if len(waits) > 1:
        whole = Wait(seconds=sum(waits.values()))
        yield case.with_steps([*case.steps[: min(waits)], whole, *case.steps[max(waits) + 1 :]])


def _shorter_waits(case: Case) -> Iterator[Case]:
    for factor in 0.5, 0.8:
        yield case.with_steps(_scaled(step, factor) for step in case.steps)


def _scaled(step: Step, factor: float) -> Step:
    return Wait(seconds=round(step.seconds * factor)) if isinstance(step, Wait) else step
