"""Hunts for a suspect on the fast clock, shrinks it, and confirms it at normal speed.

A *suspect* is a case that has failed once. It is a finding only if it fails at normal speed too, on
a machine that kept up.
"""

import contextlib
import itertools
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from testbed.model.errors import ClockError
from testbed.search.attempts import Attempt, Hunt, Outcome, local_pool
from testbed.search.cases import CONVERGE, Case
from testbed.search.judge import CRASH, LOOP, Finding
from testbed.search.shrink import REPEATS, Shrinker
from testbed.search.survey import Survey
from topologies.roles import LAN, with_role

REPLAYS, STEADY = 5, 4  # at normal speed; with fewer failures, the search goes on for a better case
SHRINKING = 0.4  # of the search's time, on top of it,
LEAST_SHRINKING = 60.0  # but at least so many real seconds
# Where loop freedom is claimed, other suspects wait for this share of the time, or till so many do.
LOOPS_FIRST, MOST_WAITING = 0.6, 8
MOST_ERRORS = 0.2  # of the networks


class Suspect(NamedTuple):
    case: Case
    finding: Finding


class Confirmed(NamedTuple):
    case: Case
    finding: Finding
    replays: int  # in which it failed,
    of: int  # of those that the machine did not disturb
    folder: Path  # of one that failed
    found_s: float  # real seconds into the search
    smallest: bool


@dataclass
class Tally:
    networks: int = 0
    bursts: int = 0
    seconds: float = 0.0  # the networks'
    sizes: set[int] = field(default_factory=set)
    verbs: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    excuse: str = ""
    errors: list[str] = field(default_factory=list)
    shrinking_runs: int = 0

    def add(self, case: Case, outcome: Outcome) -> None:
        self.networks += 1
        self.bursts += bool(outcome.steps) + sum(step.verb == CONVERGE for step in outcome.steps)
        self.seconds += outcome.seconds
        self.sizes.add(len(case.routers))
        self.verbs.update(step.verb for step in outcome.steps)
        self.notes += outcome.notes
        self.notes["lan"] += bool(with_role(case.graph, LAN))
        self.notes["ipv6"] += case.settings.get("ip_version") == 6
        self.excuse = self.excuse or outcome.excuse


class Search:
    def __init__(
        self, survey: Survey, seed: int, seconds: float, scratch: Path, tell: Callable[[str], None]
    ) -> None:
        self.survey, self.pool, self.backend = survey, survey.pool, survey.backend
        self.seed, self.seconds, self.scratch, self.tell = seed, seconds, scratch, tell
        self.began = time.monotonic()
        self.numbers = itertools.count()  # of networks and folders
        self.tally = Tally()
        self.waiting: list[Suspect] = []  # for a loop to be found first
        self.unsteady: list[Suspect] = []
        self.best: Confirmed | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def run(self) -> Confirmed | None:
        if finding := self.survey.run().finding:
            self._pursue(Suspect(self.survey.first, finding), most_passes=REPEATS - 1)
            if self.tally.notes["refuted"]:
                self.survey.slow_down("on a fast clock it does not even get through a cold start")
        while not self._is_done() and (suspect := self._next_suspect()):
            self._pursue(suspect, most_passes=1)
        for suspect in self.unsteady[:2]:  # a race is better than no finding
            if not self.best:
                self._pursue(suspect, most_passes=REPEATS - 1)
        return self.best

    def _is_done(self) -> bool:
        best = self.best
        steady = best and best.replays * REPLAYS >= STEADY * best.of
        return bool(steady or (best and self.elapsed > self.seconds))

    def _next_suspect(self) -> Suspect | None:
        if self.waiting and not self._loops_come_first():
            return self._shortest_waiting()
        with contextlib.closing(self.pool(self._hunts())) as ends:
            for attempt, outcome in ends:
                self.tally.add(attempt.case, outcome)
                self.tell(f"{self.tally.bursts:,} bursts of faults")
                if outcome.finding:
                    suspect = Suspect(attempt.case.with_steps(outcome.steps), outcome.finding)
                    if outcome.finding.kind in (LOOP, CRASH):
                        return suspect
                    self.waiting.append(suspect)
                elif outcome.error:
                    self._note_error(outcome.error)
                if self.waiting and not self._loops_come_first():
                    break
        return self._shortest_waiting() if self.waiting else None

    def _shortest_waiting(self) -> Suspect:
        self.waiting.sort(key=lambda suspect: -len(suspect.case.steps))
        suspect = self.waiting.pop()
        if self.elapsed > self.seconds:  # the end must come
            self.tally.notes["unpursued"] += len(self.waiting[1:])
            del self.waiting[:-1]
        return suspect

    def _loops_come_first(self) -> bool:
        claimed = all(software.claims.loop_free for software in self.survey.deployment.kinds)
        early = self.elapsed < LOOPS_FIRST * self.seconds
        return claimed and early and len(self.waiting) < MOST_WAITING

    def _hunts(self) -> Iterator[Attempt]:
        survey = self.survey
        while (left := self.seconds - self.elapsed) > 0 or not self.tally.networks:
            chance = random.Random(f"{self.seed} {next(self.numbers)}")
            subject = survey.subject
            case, prefixes = (
                subject.draw(chance),
                subject.prefixes or chance.random() < subject.features,
            )
            hunt = Hunt(chance.getrandbits(32), left, survey.follows_changes, prefixes)
            yield Attempt(case, self.backend, survey.speed, hunt)
            if left <= 0:
                return

    def _note_error(self, error: Exception) -> None:
        """One network that breaks for a reason of ours should not end a long search."""
        tally = self.tally
        if isinstance(error, ClockError):
            self.survey.slow_down(error)
            return
        tally.errors.append(str(error))
        if len(tally.errors) > max(2, MOST_ERRORS * tally.networks):
            raise error

    def _pursue(self, suspect: Suspect, most_passes: int) -> None:
        found_s, kind, survey = self.elapsed, suspect.finding.kind, self.survey
        self.tell(f"shrinking a suspect ({kind})")
        deadline = time.monotonic() + max(LEAST_SHRINKING, SHRINKING * self.seconds)
        shrinker = Shrinker(self.pool, self.backend, survey.speed, kind, deadline)
        cases = [shrinker.isolate(suspect.case, most_passes)]
        if cases[0]:
            fixed = survey.deployment.customised and survey.subject.topology is not None
            cases += shrinker.shrink(cases[0], fixed)
        self.tally.shrinking_runs += shrinker.runs
        if not cases[0]:
            self.unsteady += [suspect] * (most_passes < REPEATS - 1)
            self.tally.notes["unsteady"] += most_passes < REPEATS - 1
            return
        # On the fast clock a step itself takes long, so the smallest case may lack a wait.
        for index in dict.fromkeys([len(cases) - 1, max(0, len(cases) - 2)]):
            case, smallest = cases[index], shrinker.finished and index == len(cases) - 1
            if case and not self._is_done():
                self.tell(f"confirming a suspect ({kind}) at normal speed")
                self._confirm(case, kind, found_s, smallest)
        self.tally.notes["refuted"] += not self.best

    def _confirm(self, case: Case, kind: str, found_s: float, smallest: bool) -> None:
        replays = 1 if self.backend == "sim" else REPLAYS
        sound: list[tuple[Attempt, Outcome]] = []
        for jobs in (replays, 2):  # what the machine disturbed is repeated, with less at once
            folders = (self.scratch / str(next(self.numbers)) for _ in range(replays - len(sound)))
            attempts = (Attempt(case, self.backend, 1, folder=folder) for folder in folders)
            ends = local_pool(min(jobs, self.survey.room))(list(attempts))
            sound += [end for end in ends if not (end[1].disturbed or end[1].error)]
        self.tally.notes["disturbed"] += not sound
        failed = [(attempt, outcome) for attempt, outcome in sound if outcome.shows(kind)]
        best = self.best
        if failed and (not best or len(failed) * best.of > best.replays * len(sound)):
            attempt, outcome = failed[0]
            assert attempt.folder and outcome.finding
            told = case, outcome.finding
            self.best = Confirmed(*told, len(failed), len(sound), attempt.folder, found_s, smallest)
