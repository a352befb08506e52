"""Runs cases at normal speed. Only these runs can blame the software."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from testbed.search.attempts import Attempt, Outcome, local_pool
from testbed.search.cases import Case
from testbed.search.judge import Finding

REPLAYS = 5


class Confirmed(NamedTuple):
    case: Case
    finding: Finding
    replays: int  # in which it failed,
    of: int  # of those that the machine did not disturb
    folder: Path  # of one that failed
    found_s: float  # real seconds into the search
    smallest: bool


def replay(
    cases: list[Case], backend: str, room: int, new_folder: Callable[[], Path]
) -> list[list[tuple[Attempt, Outcome]]]:
    """Each case's runs at normal speed, on this machine. Those that it disturbed are left out."""
    wanted = 1 if backend == "sim" else REPLAYS
    sound: list[list[tuple[Attempt, Outcome]]] = [[] for _ in cases]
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
