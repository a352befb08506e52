"""Makes a failing case small: fewer routers, links, faults and steps, and lower costs."""

from itertools import pairwise
from random import Random

from testbed.checker.cases import CONVERGE, Case, Converge, Failure, Fault, Step
from testbed.checker.reductions import fewer_faults, renamed, simpler_values, smaller_networks
from testbed.checker.replay import Outcome, replay, reshuffle, spelt_out
from testbed.checker.rules import Rules
from testbed.checker.shrink_history import HistoryShrinker, is_history

WORK = 120_000  # events; a count, not a time, so that the result is the same everywhere
RESHUFFLES = 30
ORDERS = 30
FINAL_ORDERS = 200


def shrink(rules: Rules, case: Case, failure: Failure) -> tuple[Case, Failure]:
    """The result fails in the same kind of way, in whatever order its `converge` steps go."""
    if is_history(case):
        history = HistoryShrinker(rules, case, failure)
        history.minimise()
        if is_history(history.case):
            history.pin_down()
            return history.case, history.failure
        case, failure = history.case, history.failure
    # A try that never ends takes all the patience there is, so first make do with less.
    hasty = rules._replace(events_per_link=max(1, rules.events_per_link // 20))
    for trial in (hasty, rules):
        if _kind(replay(trial, case)) == failure.kind:
            smaller, last_failure = _shrink(trial, case, failure)
            if _kind(again := replay(rules, smaller)) == failure.kind:
                return smaller, again.failure or last_failure
    return case, failure


def _kind(outcome: Outcome) -> str | None:
    return outcome.failure.kind if outcome.failure else None


def _shrink(rules: Rules, case: Case, failure: Failure) -> tuple[Case, Failure]:
    shrinker = _Shrinker(rules, case, failure)
    shrinker.minimise()
    shrinker.renumber()
    shrinker.pin_down()
    return shrinker.case, shrinker.failure


class _Shrinker:
    def __init__(self, rules: Rules, case: Case, failure: Failure) -> None:
        self.rules, self.case, self.failure = rules, case, failure
        self.random = Random(0)
        self.work_left = WORK

    def minimise(self) -> None:
        """First without fixing the order of events; `converge` finds the failure by itself."""
        self.case = _closed(self.case)
        for reshuffles in (0, RESHUFFLES):
            while self.work_left > 0:
                before = self.case
                self._drop_events()
                for smaller in (smaller_networks, fewer_faults, simpler_values):
                    while any(self._try(case, reshuffles) for case in smaller(self.case)):
                        self._drop_events()
                self._drop_steps()
                if self.case == before:
                    break

    def renumber(self) -> None:
        """Number the routers outwards from the destination, if the failure survives that."""
        if self.failure.destination not in range(self.case.routers):
            return
        order = [self.failure.destination or 0]
        for router in order:
            order += sorted(b for a, b in self.case.links if a == router and b not in order)
        order += [router for router in range(self.case.routers) if router not in order]
        self.work_left = max(self.work_left, 1)
        self._try(renamed(self.case, {old: new for new, old in enumerate(order)}))

    def pin_down(self) -> None:
        """Spell out each `converge` whose order matters, since the backends choose their own."""
        self.work_left = WORK // 4
        if not self.failure.at_rest:
            self.case = self._spelt(self.case, len(self.case.steps) - 1)
            self._drop_steps()
        if self.case.steps == (CONVERGE,) and self.failure.kind == "endless":
            return  # an order that never ends cannot be spelt out
        if self._fails_in_any_order(self.case, FINAL_ORDERS):
            return
        self.case = pinned = self._pinned(self.case)
        self.work_left = WORK // 4
        self._drop_steps(any_order=True)
        if not self._fails_in_any_order(self.case, FINAL_ORDERS):
            self.case = pinned
        self.failure = replay(self.rules, self.case).failure or self.failure

    def _pinned(self, case: Case) -> Case:
        """One `converge` spelt out if that is enough, else all from the last one backwards."""
        rests = [index for index, step in enumerate(case.steps) if step == CONVERGE][::-1]
        for index in rests:
            if self._fails_in_any_order(candidate := self._spelt(case, index), FINAL_ORDERS):
                return candidate
        for index in rests:
            if self._fails_in_any_order(case := self._spelt(case, index), FINAL_ORDERS):
                return case
        return self.case if self.failure.kind == "endless" else case

    def _spelt(self, case: Case, index: int) -> Case:
        """The case with the events of one `converge` in its place."""
        before, after = case.steps[:index], case.steps[index + 1 :]
        if self.failure.kind == "endless" and not after:
            return case
        if replay(self.rules, case.with_steps(before)).failure:
            return case.with_steps(before)
        if self.failure.at_rest and not after:
            after = (CONVERGE,)
        return case.with_steps([*spelt_out(self.rules, case, index).steps, *after])

    def _fails_in_any_order(self, case: Case, orders: int = ORDERS) -> bool:
        """The same failure, and every written step possible, after many different orders."""
        expected = replay(self.rules, case)
        orders = max(3, min(orders, WORK // expected.work))
        if not self._same(expected):
            return False
        for seed in range(orders):
            outcome = replay(self.rules, case, Random(seed))
            if not (self._same(outcome) and outcome.taken == expected.taken):
                return False
            if self.failure.kind != "endless" and outcome.failure != expected.failure:
                return False
        return True

    def _drop_events(self) -> None:
        """Leave whole stretches between faults to `converge`, or to later."""
        steps = self.case.steps
        if self._try(self.case.with_steps(s for s in steps if _is_landmark(s))):
            return
        rests = [-1, *(i for i, step in enumerate(steps) if step == CONVERGE)]
        for start, end in reversed(list(pairwise(rests))):
            steps = self.case.steps
            kept = [step for step in steps[start + 1 : end] if _is_landmark(step)]
            self._try(self.case.with_steps([*steps[: start + 1], *kept, *steps[end:]]))

    def _drop_steps(self, any_order: bool = False) -> None:
        """Delta debugging. A `converge` at either end stays."""
        size = max(2, len(self.case.steps) // 2)
        while size and self.work_left > 0:
            before = self.case
            end = len(before.steps) - (before.steps[-1:] == (CONVERGE,))
            first = int(before.steps[:1] == (CONVERGE,))
            while end > first and self.work_left > 0:
                steps, start = self.case.steps, max(first, end - size)
                shorter = self.case.with_steps(steps[:start] + steps[end:])
                dropped = self._try(shorter, any_order=any_order)
                end = min(start if dropped or size > 2 else end - 1, len(self.case.steps))
            if size > 1 or self.case == before:
                size = size // 2 if size != 3 else 2

    def _try(self, case: Case, reshuffles: int = 0, any_order: bool = False) -> bool:
        """Adopt the case if it fails too."""
        if case == self.case or self.work_left <= 0:
            return False
        outcome = replay(self.rules, case)
        if self._same(outcome) and (not any_order or self._fails_in_any_order(case)):
            return self._adopt(case.with_steps(outcome.taken), outcome, case)
        for _ in range(reshuffles):
            if self.work_left <= 0:
                break
            outcome = reshuffle(self.rules, case, self.random)
            if self._same(outcome):
                return self._adopt(outcome.case, outcome, case)
        return False

    def _adopt(self, case: Case, outcome: Outcome, asked: Case) -> bool:
        assert outcome.failure
        case = _closed(case) if asked.steps[-1:] == (CONVERGE,) else case
        changed = case != self.case
        self.case, self.failure = case, outcome.failure
        return changed

    def _same(self, outcome: Outcome) -> bool:
        self.work_left -= outcome.work
        return _kind(outcome) == self.failure.kind


def _closed(case: Case) -> Case:
    return case if case.steps[-1:] == (CONVERGE,) else case.with_steps([*case.steps, CONVERGE])


def _is_landmark(step: Step) -> bool:
    return isinstance(step, Fault | Converge)
