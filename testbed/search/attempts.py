"""One run of a case on a fresh network: as it is written, or with faults that are drawn."""

import contextlib
import io
import pickle
import random
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from testbed.driver.net import Net
from testbed.driver.scenario import Scenario
from testbed.model import files
from testbed.model.errors import CrashError, HangError, InputError, RunError, is_bad_input
from testbed.model.settings import settings_from
from testbed.runs.comparison import Comparison
from testbed.runs.forks import Death, each_forked
from testbed.search.cases import CONVERGE, Case, Record, Step
from testbed.search.judge import CRASH, HANG, LOOP, Finding, Judge
from testbed.search.moves import Moves

BURSTS = 8  # on one network, so that what one leaves behind can do harm in the next
FEW_PROBES = 20.0  # a real second; the tables show a loop, and probes are aimed at it


class Hunt(NamedTuple):
    seed: int
    seconds: float  # real ones, after which no burst begins
    costs: bool
    prefixes: bool


class Attempt(NamedTuple):
    case: Case
    backend: str
    speed: float
    hunt: Hunt | None = None
    folder: Path | None = None  # a new one, for the run's files
    tag: int = 0  # the caller's


@dataclass
class Outcome:
    steps: list[Step] = field(default_factory=list)  # as far as they were taken
    finding: Finding | None = None
    error: InputError | RunError | None = None  # that says nothing of the software's routing
    disturbed: bool = False  # by the machine, so that a finding proves nothing
    seconds: float = 0.0  # the network's
    notes: Counter[str] = field(default_factory=Counter)
    excuse: str = ""
    next_hops: list[dict[str, list[str]]] = field(default_factory=list)  # see `Record`
    route_changes: int = 0  # in the last phase

    def shows(self, kind: str) -> bool:
        return bool(self.finding and self.finding.kind == kind)


Outcomes = Generator[tuple[Attempt, Outcome], None, None]
Pool = Callable[[Iterable[Attempt]], Outcomes]
"""Runs attempts side by side. It takes the next only when it has room."""


def local_pool(jobs: int) -> Pool:
    def run(attempts: Iterable[Attempt]) -> Outcomes:
        with contextlib.closing(each_forked(perform, attempts, jobs)) as ends:
            for attempt, outcome in ends:
                if isinstance(outcome, Death):
                    raise RunError(
                        "a process of the search died; if memory ran out, use fewer jobs"
                    )
                yield attempt, outcome

    return run


def perform(attempt: Attempt) -> Outcome:
    case, outcome = attempt.case, Outcome()
    values = {**case.settings, "clock_speed": attempt.speed}
    if not attempt.folder:
        values.setdefault("probe_rate", FEW_PROBES / attempt.speed)
    # The scenario runs in the sandbox's process, and leaves its outcome in this file.
    with tempfile.TemporaryFile() as letter, contextlib.redirect_stdout(io.StringIO()):
        try:
            play = partial(_play, attempt, letter)
            scenario = Scenario("counterexample", play, settings=settings_from(values))
            comparison = Comparison(scenario, [case.protocol], case.graph, attempt.backend)
            comparison.folder = attempt.folder and files.make_folder(attempt.folder)
            with comparison.recorded():
                comparison.run_one(comparison.deployments[0])
        except Exception as error:
            if not (isinstance(error, RunError) or is_bad_input(error)):
                raise
            outcome = _read(letter)
            _explain(outcome, error)
            return outcome
        return _read(letter)


def _explain(outcome: Outcome, error: Exception) -> None:
    if outcome.finding:
        return
    if isinstance(error, CrashError | HangError):
        outcome.finding = Finding(CRASH if isinstance(error, CrashError) else HANG, str(error))
    else:
        outcome.error = (
            error if isinstance(error, InputError | RunError) else InputError(str(error))
        )


def _read(letter: IO[bytes]) -> Outcome:
    letter.seek(0)
    return pickle.loads(data) if (data := letter.read()) else Outcome()


def _play(attempt: Attempt, letter: IO[bytes], net: Net) -> None:
    judge, record, backend = Judge(net), Record(net), net._backend
    outcome = Outcome(record.steps)
    try:
        outcome.finding = judge.look()
        for _ in () if outcome.finding else _bursts(attempt, record):
            judge.converge(hasty=not attempt.folder)
            outcome.route_changes = net.phases[-1].route_changes
            if finding := judge.look():
                outcome.finding = finding
                if finding.destination:
                    outcome.next_hops = record.next_hops(finding.destination)
                if finding.kind == LOOP:  # what came later played no part
                    outcome.steps = record.until(finding.time or 0)
                break
    except InputError as error:  # the run would blame a line of the scenario, and there is none
        outcome.error = error
    finally:
        outcome.seconds, outcome.notes, outcome.excuse = backend.now(), judge.notes, judge.excuse
        outcome.disturbed = backend.stalled or bool(backend.collector.capture.dropped)
        pickle.dump(outcome, letter)
        letter.flush()


def _bursts(attempt: Attempt, record: Record) -> Iterable[None]:
    """Takes the steps, and yields wherever the network is to come to rest."""
    if hunt := attempt.hunt:
        deadline = time.monotonic() + hunt.seconds
        moves = Moves(record, random.Random(hunt.seed), hunt.costs, hunt.prefixes)
        for number in range(1, BURSTS + 1):
            moves.burst()
            yield
            if number == BURSTS or time.monotonic() > deadline:
                return
            record.note(CONVERGE)
    elif attempt.case.steps:
        for step in attempt.case.steps:
            if step.verb == CONVERGE:
                yield
                record.note(CONVERGE)
            else:
                record.take(step.verb, *step.arguments, **step.options)
        yield
