"""Which steps the exhaustive search tries in a packed state, and what it checks after them."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from agents.protocols import Link, Router
from testbed.backend.watchdog import Spinning
from testbed.checker import cases
from testbed.checker.cases import CutShortError, Edge, Step, pair
from testbed.checker.labelled import find_labelled_loop
from testbed.checker.packed import SUSPECT, PackedWorld
from testbed.checker.rules import find_loop
from testbed.checker.schedules import REORDER_DEPTH, first_timer, next_timer

MISHAPS = (Exception, SystemExit, Spinning)


class Move(dict[int, tuple[int, ...]]):
    """A family of steps. By the fields under `mask`, it keeps what each step adds to a state."""

    def __init__(
        self, world: PackedWorld, mask: int, steps: Callable[[int], Iterable[Step]], needs: int = -1
    ) -> None:
        self.world, self.mask, self.steps = world, mask, steps
        self.needs = needs  # it is not possible if all these bits are 0

    def __missing__(self, part: int) -> tuple[int, ...]:
        deltas = self[part] = tuple([self.take(part, step) - part for step in self.steps(part)])
        return deltas

    def take(self, state: int, step: Step) -> int:
        try:
            return self.world.take(state, step)
        except CutShortError:
            raise
        except MISHAPS:
            return state | SUSPECT

    def after(self, states: Iterable[int]) -> set[int]:
        mask, needs = self.mask, self.needs
        return {state + delta for state in states if state & needs for delta in self[state & mask]}


class Check:
    """A rule that reads only the fields under `mask`, and so is asked once for each value."""

    def __init__(self, mask: int, broken: Callable[[int], object]) -> None:
        self.mask, self.broken = mask, broken
        self.passed: set[int] = set()

    def culprit(self, states: Iterable[int]) -> int | None:
        mask, passed = self.mask, self.passed
        for part, state in {s & mask: s for s in states if s & mask not in passed}.items():
            try:
                if self.broken(state):
                    return state
            except MISHAPS:
                return state
            passed.add(part)
        return None


class Moves:
    def __init__(self, world: PackedWorld, kinds: Sequence[Link]) -> None:
        self.world, self.kinds = world, kinds
        self.queued = sum(field.mask for field in world.queues.values())
        self.routers = sum(map(world.fields_of, range(world.size))) | SUSPECT
        self.arrivals = {edge: self._on_queue(edge, self._arrivals) for edge in world.queues}
        self.timer = Move(world, -1, self._due_timer)  # for states in which no queue holds anything
        self.faults = list(self._faults())
        self.checks = list(self._checks())  # of the `routers` fields
        self.at_rest = Check(self.routers | world.history.mask, self._wrong_at_rest)

    def looked_up(self) -> list[Move]:
        return [*self.arrivals.values(), self.timer, *self.faults]

    def _on_queue(self, edge: Edge, steps: Callable[[Edge, int], Iterable[Step]]) -> Move:
        world, queue = self.world, self.world.queues[edge].mask
        return Move(world, world.touched_by(edge[1]) | queue, partial(steps, edge), queue)

    def _faults(self) -> Iterator[Move]:
        world = self.world
        shared = world.history.mask | world.clock.mask
        under_way = self.queued if world.destination is None else -1  # some messages are left out
        for router in range(world.size):
            own = world.touched_by(router)
            incoming = sum(field.mask for (_, b), field in world.queues.items() if b == router)
            yield Move(world, own | shared, partial(self._cost_changes, router))
            yield Move(world, own | shared | incoming | self.routers, partial(self._node, router))
            yield Move(world, own, partial(self._early_timer, router), under_way)
        for a, b in itertools.combinations(range(world.size), 2):
            mask = world.fields_of(a) | world.fields_of(b)
            mask |= world.queues[a, b].mask | world.queues[b, a].mask
            yield Move(world, mask | shared, partial(self._link, a, b))
        if not world.rules.claims.needs_reliable:
            yield from (self._on_queue(edge, self._mischief) for edge in world.queues)

    def _arrivals(self, edge: Edge, state: int) -> list[Step]:
        queue = self.world.queues[edge].get(state)
        steps: list[Step] = [cases.Deliver(*edge)] if queue[0] >= 0 else []
        return [*steps, cases.NoticeLink(edge[1], edge[0])] if min(queue) < 0 else steps

    def _mischief(self, edge: Edge, state: int) -> Iterator[Step]:
        ahead = self.world.queues[edge].get(state)[:REORDER_DEPTH]
        for position, _ in enumerate(itertools.takewhile(lambda arrival: arrival >= 0, ahead)):
            if position:
                yield cases.Deliver(*edge, position)
            else:
                yield from (cases.Discard(*edge), cases.Duplicate(*edge))

    def _due_timer(self, state: int) -> list[Step]:
        step = next_timer(self.world.unpack(state))
        return [step] if step else []

    def _early_timer(self, router: Router, state: int) -> list[Step]:
        runner = self.world.runner(state, router)
        if not runner or not runner.effects.timers:
            return []
        timer, step = first_timer(router, runner)
        latest = self.world.clock.get(state).now + self.world.rules.claims.max_delay
        return [] if timer.background or timer.deadline > latest else [step]

    def _cost_changes(self, router: Router, state: int) -> Iterator[Step]:
        for neighbour, old in enumerate(self.world.nodes[router].get(state).links):
            others = (link for link in self.kinds if old and link != old)
            yield from (cases.SetLink(router, neighbour, link=link) for link in others)

    def _node(self, router: Router, state: int) -> list[Step]:
        return [(cases.FailNode if self.world.runner(state, router) else cases.RestoreNode)(router)]

    def _link(self, a: Router, b: Router, state: int) -> list[Step]:
        kind = (
            cases.RestoreLink if pair(a, b) in self.world.history.get(state).cut else cases.FailLink
        )
        return [kind(a, b)] if self.world.nodes[a].get(state).links[b] else []

    def _checks(self) -> Iterator[Check]:
        world = self.world
        yield Check(SUSPECT, lambda state: state & SUSPECT)
        if world.rules.claims.loop_free:
            yield Check(sum(field.mask for field in world.tables), self._loops)
        for a, b in itertools.combinations(range(world.size), 2) if world.rules.invariant else ():
            yield Check(world.nodes[a].mask | world.nodes[b].mask, partial(self._objects, a, b))

    def _loops(self, state: int) -> bool:
        world = self.world.unpack(state)
        routers, destinations = world.protocols, range(world.size)
        if world.rules.claims.algebra:
            return bool(find_labelled_loop(routers, world.usable, destinations))
        return any(find_loop(routers, world.usable, start, destinations) for start in routers)

    def _objects(self, a: Router, b: Router, state: int) -> object:
        world = self.world
        first, second = world.nodes[a].get(state), world.nodes[b].get(state)
        if first.state is None or second.state is None or b not in first.usable:
            return False
        one, other = (world.book.processes[number] for number in (first.state, second.state))
        objection = world.book.snapshots.statics.objection
        return a in second.usable and (objection(one, other) or objection(other, one))

    def _wrong_at_rest(self, state: int) -> object:
        return self.world.unpack(state).fault_at_rest(self.world.destination)
