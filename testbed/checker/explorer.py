"""The exhaustive search of one network.

It is breadth first, on whole sets of packed states: all that no fault reaches, then all that one
fault reaches, and so on. So a failure has as few faults as its network allows.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agents.protocols import Router
from testbed.checker.cases import (
    Case,
    CutShortError,
    Deliver,
    Expire,
    Failure,
    MessageStep,
    Step,
    Violation,
)
from testbed.checker.moves import MISHAPS, Move, Moves
from testbed.checker.networks import Reductions
from testbed.checker.packed import TOO_LARGE
from testbed.checker.printing import Progress
from testbed.checker.schedules import Schedule
from testbed.checker.world import World

MAX_DEPTH = 1000
PROBE_EVERY = 8  # levels; a search that has no end must show that before it fills the memory
MOST_STATES = 15_000_000  # of one network; about 3 GB
MOST_REACTIONS = 500_000  # likewise
LIMIT = "it reached the limit of {:,} states"


class Bounds(NamedTuple):
    routers: int = 3  # at most
    costs: tuple[float, ...] = (1, 2)
    faults: int = 1  # at most
    cold: bool = False  # else each network first converges, in one order
    states: int | None = None  # give up after so many
    reduce: bool = True


@dataclass
class Coverage:
    networks: int = 0  # covered in full
    states: int = 0
    reductions: Reductions = field(default_factory=Reductions)
    cut_short: str = ""  # why
    stray: str = ""
    failure: Failure | None = None
    case: Case | None = None


class Explorer:
    """The search of one network, for one destination or for all."""

    def __init__(
        self,
        moves: Moves,
        bounds: Bounds,
        case: Case,
        coverage: Coverage,
        progress: Progress | None = None,
    ) -> None:
        self.moves, self.packed, self.bounds, self.case = moves, moves.world, bounds, case
        self.coverage, self.progress = coverage, progress
        self.arrivals = {edge: moves.arrivals[edge] for edge in case.links}
        self.world = World(self.packed.rules, case)  # the real one that was run last
        self.cold_start: list[Step] = []
        self.seen: set[int] = set()
        self.levels: list[list[list[int]]] = []  # by the number of faults, then of steps

    def run(self) -> None:
        coverage = self.coverage
        try:
            states = {self._start()}
            for faults in range(self.bounds.faults + 1):
                self._close(states)
                reached = [state for level in self.levels[-1] for state in level]
                self._require_rest(reached)
                if faults < self.bounds.faults:
                    states = set().union(*(move.after(reached) for move in self.moves.faults))
        except Violation as violation:
            coverage.failure = violation.failure
            coverage.case = self.case.with_steps(self.world.trace)
        except CutShortError as reason:
            coverage.cut_short = str(reason)
        coverage.stray = coverage.stray or self.packed.book.stray

    def _start(self) -> int:
        world, packed = self.world, self.packed
        steps: list[Step] = []

        def note(step: Step) -> None:
            if type(step) is not Deliver or self._concerns(step.a, step.b, 0):
                steps.append(step)

        world.boot()
        if not self.bounds.cold:
            Schedule(world).converge(note)
            self.cold_start = world.trace
        try:
            state = packed.boot(self.case)
            for step in steps:
                runner = packed.runner(state, step.a)
                if not isinstance(step, Expire) or (runner and step.key in runner.effects.timers):
                    state = packed.take(state, step)
        except CutShortError:
            raise
        except MISHAPS as error:
            raise CutShortError(self._mismatch(f"{type(error).__name__}: {error}")) from None
        return state

    def _close(self, start: set[int]) -> None:
        """Visit all that follows from these states with no further fault."""
        moves, seen = self.moves, self.seen
        self.levels.append([])
        # By the router whose event led to them, if that lets some of their moves be left out.
        found: dict[Router, set[int]] = {0: start}
        for depth in itertools.count(1):
            for router in sorted(found, reverse=True):
                found[router] = found[router].difference(seen)
                seen |= found[router]
            level = [state for states in found.values() for state in states]
            if not level:
                return
            self.levels[-1].append(level)
            quiet = self._judge(level, depth)
            found, before = {0: moves.timer.after(quiet)}, found
            for (sender, receiver), move in self.arrivals.items():
                # An event at a lower router could have gone first, unless this one enabled it.
                due = [s for last, s in before.items() if last <= receiver or last == sender]
                states = found.setdefault(receiver * self.coverage.reductions.events, set())
                states |= move.after(itertools.chain(*due))

    def _judge(self, level: list[int], depth: int) -> list[int]:
        """Returns the states in which nothing is under way."""
        moves, coverage, limit = self.moves, self.coverage, self.bounds.states
        coverage.states += len(level)
        if self.progress:
            self.progress(coverage.states)
        routers, queued = moves.routers, moves.queued
        distinct = {state & routers: state for state in level}.values()
        for check in moves.checks:
            self._accuse(check.culprit(distinct))
        quiet = [state for state in level if not state & queued]
        self._accuse(moves.at_rest.culprit(state for state in quiet if not moves.timer[state]))
        if depth % PROBE_EVERY == 0:
            self._probe(level, depth)
        if limit and coverage.states >= limit:
            raise CutShortError(LIMIT.format(limit))
        if depth >= MAX_DEPTH:
            raise CutShortError(f"some orders are longer than {MAX_DEPTH:,} steps")
        if len(self.seen) > MOST_STATES or len(self.packed.book.reactions) > MOST_REACTIONS:
            raise CutShortError(TOO_LARGE)
        return quiet

    def _probe(self, level: list[int], depth: int) -> None:
        """Finding the way back takes a pass over all levels, so only where growth is suspect."""
        messages = self.packed.book.messages
        floods = messages and len(messages[-1]) > self.world.most_events // 20
        if floods or depth in (64, 256, MAX_DEPTH):
            self._replay(level[0])

    def _require_rest(self, reached: list[int]) -> None:
        """A fair order must end, from every state: the routers empty their queues in turn."""
        packed, moves = self.packed, self.moves
        turns = [
            [move for (_, receiver), move in self.arrivals.items() if receiver == router]
            for router in range(packed.size)
        ]
        # Router 0's turn ends in a state that was reached, or in one that was dealt with before.
        first = sum(move.needs for move in turns[0])
        states, rounds = {state for state in reached if not state & first}, []
        while states:
            rounds.append(states)
            for move in itertools.chain(*turns[1:], turns[0]):
                states = _drained(move, states)
            quiet = {state for state in states if not state & moves.queued}
            states = (states - quiet) | moves.timer.after(quiet)
            if states in rounds:
                self._replay(min(states))
                return

    def _accuse(self, state: int | None) -> None:
        if state is not None:
            self._replay(state)
            raise CutShortError(self._mismatch("a failure that it found did not happen again"))

    def _mismatch(self, what: str) -> str:
        alone = self.packed.destination is not None
        cause = "its destinations may not be independent" if alone else "it may not be repeatable"
        return f"{what}; {cause}"

    def _replay(self, state: int) -> None:
        """Take the real world there, and on to rest. Raises Violation."""
        world = self.world = World(self.packed.rules, self.case)
        world.boot()
        world.retrace(self.cold_start)
        for step in reversed(list(self._way_back(state))):
            if isinstance(step, MessageStep):
                step = self._among_all(step)
            if world.allows(step):
                world.apply(step)
        Schedule(world).converge()

    def _among_all(self, step: MessageStep) -> Step:
        """The real queues also hold the messages that the search leaves out."""
        world, a, b = self.world, step.a, step.b
        while world.messages_ahead((a, b)) and not self._concerns(a, b, 0):
            world.apply(Deliver(a, b))
        places = [i for i in range(world.messages_ahead((a, b))) if self._concerns(a, b, i)]
        return type(step)(a, b, places[step.position]) if places[step.position :] else step

    def _concerns(self, a: Router, b: Router, position: int) -> bool:
        entries: Any = self.world.queues[a, b][position]
        return self.packed.book.number(a, b, entries) is not None

    def _way_back(self, state: int) -> Iterator[Step]:
        faults, depth = self._place(state)
        while faults or depth:
            if depth:
                level = self.levels[faults][depth - 1]
                quiet = [each for each in level if not each & self.moves.queued]
                sources = [(move, level) for move in self.arrivals.values()]
                sources.append((self.moves.timer, quiet))
            else:
                sources = [(m, lv) for lv in self.levels[faults - 1] for m in self.moves.faults]
            state, step = next(filter(None, (_into(state, *source) for source in sources)))
            faults, depth = (faults, depth - 1) if depth else self._place(state)
            yield step

    def _place(self, state: int) -> tuple[int, int]:
        return next(
            (faults, depth)
            for faults, levels in enumerate(self.levels)
            for depth, level in enumerate(levels)
            if state in level
        )


def _drained(move: Move, states: set[int]) -> set[int]:
    """Each state after the heads of one queue were handed over until it is empty."""
    done: set[int] = set()
    mask, queue = move.mask, move.needs
    while states:
        done |= {state for state in states if not state & queue}
        states = {state + move[state & mask][0] for state in states if state & queue}
    return done


def _into(target: int, move: Move, states: Iterable[int]) -> tuple[int, Step] | None:
    untouched = target & ~move.mask & ~1
    for state in states:
        if state & ~move.mask == untouched and state & move.needs:
            for step in move.steps(state & move.mask):
                if move.take(state, step) == target:
                    return state, step
    return None
