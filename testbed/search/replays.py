"""Runs cases at normal speed. Only these runs can blame the software."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from testbed.search.attempts import Attempt, Outcome, local_pool
from testbed.search.cases import Case
from testbed.search.judge import LOOP, Finding

REPLAYS = 5


class Confirmed(NamedTuple):
    case: Case
    finding: Finding
    replays: int  # in which it failed,
    of: int  # of those that the machine did not disturb
    folder: Path  # of one that failed
    found_s: float  # real seconds into the search
    smallest: bool


Runs = list[tuple[Attempt, Outcome]]


def replay(
    cases: list[Case], kind: str, backend: str, room: int, new_folder: Callable[[], Path]
) -> list[Runs]:
    """Each case's runs at normal speed, on this machine. Those that it disturbed are left out."""
    ends = _round(cases, backend, room, new_folder)
    if kind == LOOP and backend != "sim":
        # Most loops hang on a race, and one that shows in four runs of five often shows in five.
        fails = [sum(outcome.shows(kind) for _, outcome in runs) for runs in ends]
        hopeful = [number for number, count in enumerate(fails) if count >= REPLAYS - 1]
        more = _round([cases[number] for number in hopeful], backend, room, new_folder)
        for number, runs in zip(hopeful, more, strict=True):
            ends[number] += runs
    return ends


def _round(
    cases: list[Case], backend: str, room: int, new_folder: Callable[[], Path]
) -> list[Runs]:
    wanted = 1 if backend == "sim" else REPLAYS
    sound: list[Runs] = [[] for _ in cases]
    for jobs in (wanted * len(cases), wanted):  # they are repeated once, with fewer at a time
        attempts = [
            Attempt(case, backend, 1, folder=new_folder(), tag=number)
            for number, case in enumerate(cases)
            for _ in range(wanted - len(sound[number]))
        ]
        for attempt, outcome in local_pool(min(jobs, room))(attempts):
            if not (outcome.disturbed or outcome.error):
                sound[attempt.tag].append((attempt, outcome))
    return sound
