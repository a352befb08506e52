"""Who goes next. Random orders and fixed link delays each find faults that the other hides."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from random import Random

from agents.protocols import Router
from agents.protocols.interface import Timer
from agents.router.runner import Runner
from agents.wire.interface import Notice
from testbed.checker.cases import (
    CONVERGE,
    Ask,
    Deliver,
    Discard,
    Duplicate,
    Edge,
    Expire,
    NoticeLink,
    Step,
    Violation,
    Wait,
)
from testbed.checker.world import World

REORDER_DEPTH = 4
SPELT_STEPS = 300  # that the trace keeps of a run that never ends
LONGEST_WAIT = 50_000  # events

Watch = Callable[[Step], None]
"""Sees each step before it is taken."""


class Schedule:
    """The plain order: every link takes the same time, and timers wait until nothing moves."""

    def __init__(self, world: World) -> None:
        self.world = world

    def follow(self, steps: Iterable[Step]) -> None:
        """Take those of the steps that are possible."""
        for step in steps:
            if step == CONVERGE:
                self.converge()
            elif isinstance(step, Wait):
                Schedule(self.world).wait(step)
            elif self.world.allows(step):
                self.world.apply(step)

    def wait(self, wait: Wait) -> None:
        """Let all timers run. A wait that takes too many events ends early."""
        world = self.world
        world.apply(wait)
        start, end = len(world.trace), world.now + wait.seconds
        try:
            while len(world.trace) - start < LONGEST_WAIT:
                if world.queues:
                    world.apply(self.head_of(self.next_edge()))
                elif (due := _first_due(world)) and due[0].deadline <= end:
                    world.entries = 0  # periodic messages are no flood
                    world.apply(due[1])
                else:
                    world.now = end
                    return
        finally:
            world.waited += len(world.trace) - start
            del world.trace[start:]

    def advance(self, events: int, watch: Watch | None = None) -> None:
        for _ in range(events):
            if not (step := self.next_step()):
                return
            if type(step) is NoticeLink and (step.b, step.a) in self.world.late:
                return  # that is left to `converge`
            if watch:
                watch(step)
            self.world.apply(step)

    def converge(self, watch: Watch | None = None) -> None:
        world, next_step, start = self.world, self.next_step, len(self.world.trace)
        asks: Counter[Step] = Counter()
        try:
            for _ in range(world.most_events):
                if not (step := next_step() or self._ask_again(asks)):
                    break
                if type(step) is Discard:  # a packet whose answer was lost proves nothing
                    asks.clear()
                if watch:
                    watch(step)
                world.apply(step)
            else:
                raise Violation(world.endless(world.most_events))
        except Violation as violation:
            if violation.failure.kind == "endless":
                world.extra_work += len(world.trace)
                world.trace[start + SPELT_STEPS :] = [CONVERGE]
            raise
        world.trace.append(CONVERGE)
        if failure := world.fault_at_rest():
            raise Violation(failure)

    def _ask_again(self, asks: Counter[Step]) -> Step | None:
        """An application goes on sending, and each packet may clear away one stale route."""
        world = self.world
        failure = world.fault_at_rest() if world.asked else None
        if not failure or failure.kind != "wrong-route" or failure.destination is None:
            return None
        step = Ask(failure.routers[0], failure.destination)
        asks[step] += 1
        return step if asks[step] <= world.size + 1 else None

    def next_step(self) -> Step | None:
        """None at rest."""
        return self.head_of(self.due_edge()) if self.world.queues else next_timer(self.world)

    def due_edge(self) -> Edge:
        """To miss a neighbour on a LAN takes a dead interval, so all else comes first."""
        edge, world = self.next_edge(), self.world
        if edge in world.late:
            return next((other for other in world.queues if other not in world.late), edge)
        return edge

    def next_edge(self) -> Edge:
        self.world.clock += 1
        return min(self.world.queues, key=self.world.sent_at)

    def head_of(self, edge: Edge) -> Step:
        return _handing_over(edge, type(self.world.queues[edge][0]) is Notice)


class RandomOrder(Schedule):
    """Any queue may go next, but slow ones rarely do while others wait.

    Mischief is rationed, so that every run ends fairly: an early timer, a failure noticed ahead
    of the messages before it, and on unreliable links a lost, doubled or overtaking message.
    """

    def __init__(self, world: World, random: Random, mischief: bool = True) -> None:
        super().__init__(world)
        self.random = random
        self.mischief_rate = random.choice((0.0, 0.05, 0.2, 0.5)) if mischief else 0.0
        self.mischief_left = 0
        self.slow: set[Edge] = set()
        self.shuffle()

    def shuffle(self) -> None:
        """Called at each fault: renew the ration, and perhaps make other queues slow."""
        random, edges = self.random, self.world.links
        self.mischief_left = 3 * len(edges)
        if not self.slow or random.random() < 0.25:
            share = random.choice((0.0, 0.15, 0.3, 0.5))
            self.slow = {edge for edge in edges if random.random() < share}

    def stall(self, a: Router, b: Router) -> None:
        """Draw anew, with even odds, which directions of this link are slow."""
        for edge in (a, b), (b, a):
            (self.slow.add if self.random.random() < 0.5 else self.slow.discard)(edge)

    def next_step(self) -> Step | None:
        if not self.world.queues:
            return next_timer(self.world)
        edge = self.due_edge()
        if self.mischief_left and self.random.random() < self.mischief_rate:
            self.mischief_left -= 1
            if options := self._mischief(edge):
                return self.random.choice(options)
        return self.head_of(edge)

    def next_edge(self) -> Edge:
        edges, slow, draw = list(self.world.queues), self.slow, self.random.random
        edge = edges[int(draw() * len(edges))]
        if edge in slow and draw() < 0.97 and (fast := [e for e in edges if e not in slow]):
            return fast[int(draw() * len(fast))]
        return edge

    def _mischief(self, edge: Edge) -> list[Step]:
        return unusual_steps(self.world, edge) + early_timers(self.world)


class FixedDelays(RandomOrder):
    """Each direction of a link has its own constant delay."""

    def __init__(self, world: World, random: Random, mischief: bool = True) -> None:
        super().__init__(world, random, mischief)
        choices = random.choice(((1,), (1, 2, 3), (1, 1, 2, 3, 5, 8, 30)))
        self.delays = {edge: random.choice(choices) for edge in world.links}
        if random.random() < 0.5:
            self.delays = {edge: self.delays[min(edge), max(edge)] for edge in world.links}

    def next_edge(self) -> Edge:
        delays, world = self.delays, self.world
        arrival, edge = min([(world.sent_at(edge) + delays[edge], edge) for edge in world.queues])
        world.clock = max(world.clock, arrival)
        return edge


@cache
def _handing_over(edge: Edge, notice: bool) -> Step:
    sender, receiver = edge
    return NoticeLink(receiver, sender) if notice else Deliver(sender, receiver)


def draw_schedule(world: World, random: Random, mischief: bool = True) -> RandomOrder:
    return (FixedDelays if random.random() < 0.3 else RandomOrder)(world, random, mischief)


def unusual_steps(world: World, edge: Edge) -> list[Step]:
    """All that a queue allows besides handing over its head."""
    sender, receiver = edge
    messages = min(world.messages_ahead(edge), REORDER_DEPTH)
    steps: list[Step] = []
    if messages and sender not in world.usable[receiver]:
        steps.append(NoticeLink(receiver, sender))
    if messages and not world.rules.claims.needs_reliable:
        steps += [Discard(*edge), Duplicate(*edge)]
        steps += [Deliver(*edge, position) for position in range(1, messages)]
    return steps


def early_timers(world: World) -> list[Step]:
    """Messages may be slower than a foreground timer, but a router's timers keep their order."""
    early = [(timer, step) for timer, step in _first_timers(world) if not timer.background]
    return [step for timer, step in early if timer.deadline <= world.latest_deadline()]


def next_timer(world: World) -> Step | None:
    """With nothing in flight: the timer that is due first, unless the network is at rest."""
    if not (due := _first_due(world)):
        return None
    timer, step = due
    if timer.deadline < world.changed_at + world.rules.spec.quiet_time:
        return step
    running = (t for runner in world.runners.values() for t in runner.effects.timers.values())
    return None if all(timer.background for timer in running) else step


def _first_due(world: World) -> tuple[Timer, Step] | None:
    return min(_first_timers(world), key=lambda each: (each[0], each[1].a), default=None)


def _first_timers(world: World) -> list[tuple[Timer, Step]]:
    running = world.runners.items()
    return [first_timer(router, runner) for router, runner in running if runner.effects.timers]


def first_timer(router: Router, runner: Runner) -> tuple[Timer, Step]:
    timers = runner.effects.timers
    key = min(timers, key=timers.__getitem__)
    return timers[key], Expire(router, key=key)
