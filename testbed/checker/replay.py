"""Runs a given case: as written, or with its faults in another order of events."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from testbed.checker.cases import CONVERGE, Case, Failure, Fault, Step, Violation
from testbed.checker.guards import describe_stray
from testbed.checker.lans import world_for
from testbed.checker.rules import Rules
from testbed.checker.sampling import Dice
from testbed.checker.schedules import Schedule, draw_schedule
from testbed.checker.world import World


class Outcome(NamedTuple):
    case: Case  # every step that was taken, spelt out; each `converge` finds the network at rest
    failure: Failure | None
    work: int
    counted: bool
    taken: tuple[Step, ...] = ()  # the given steps that were possible, up to the failure
    restless: bool = False  # endless in the order that was drawn, but not in the plain one
    stray: str = ""  # a warning


def attempt(world: World, case: Case, drive: Callable[[], None]) -> Outcome:
    failure = None
    try:
        world.boot()
        drive()
    except Violation as violation:
        failure = violation.failure
    work = max(world.events + world.extra_work, world.entries // 4) + 20
    stray = next((describe_stray(*each) for each in world.strays.items()), "")
    counted = world.count is not None
    return Outcome(case.with_steps(world.trace), failure, work, counted, stray=stray)


def replay(rules: Rules, case: Case, random: Random | None = None) -> Outcome:
    """Steps that are not possible are left out. `random` orders the events of each `converge`."""
    world = world_for(rules, case)
    plain = Schedule(world)
    taken: list[Step] = []

    def drive() -> None:
        for step in case.steps:
            if world.allows(step):
                taken.append(step)
                drawn = random and step == CONVERGE and draw_schedule(world, random, False)
                (drawn or plain).follow([step])

    outcome = attempt(world, case, drive)
    return outcome._replace(taken=tuple(taken))


def spelt_out(rules: Rules, case: Case, index: int) -> Case:
    """The case up to one of its `converge` steps, with the events of that in its place."""
    before = case.steps[:index]
    start = replay(rules, case.with_steps(before))
    whole = replay(rules, case.with_steps([*before, CONVERGE])).case.steps
    events = [step for step in whole[len(start.case.steps) :] if step != CONVERGE]
    return case.with_steps([*before, *events])


def reshuffle(rules: Rules, case: Case, random: Random) -> Outcome:
    """Keep the faults and the rests between them, and draw all else anew."""
    world = world_for(rules, case)

    def drive() -> None:
        schedule, dice = draw_schedule(world, random), Dice(random, rules)
        for step in case.steps:
            if step == CONVERGE:
                schedule.converge()
            elif isinstance(step, Fault) and world.allows(step):
                schedule.advance(dice.pause(world))
                schedule.follow([step])
                schedule.shuffle()
        schedule.converge()

    return confirmed(rules, attempt(world, case, drive))


def confirmed(rules: Rules, outcome: Outcome) -> Outcome:
    """No case can spell out an order that goes on for ever, so `converge` must find it too."""
    if not outcome.failure or outcome.failure.kind != "endless":
        return outcome
    case, work = outcome.case, outcome.work
    last_fault = max((i for i, s in enumerate(case.steps) if isinstance(s, Fault)), default=-1)
    for shorter in (case.with_steps([*case.steps[: last_fault + 1], CONVERGE]), case):
        again = replay(rules, shorter)
        work += again.work
        if again.failure:
            return again._replace(case=shorter, work=work)
    return outcome._replace(failure=None, work=work, restless=True)
