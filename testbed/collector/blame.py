"""Sorts the loops of software that claims to have none: those that break it, and excused ones."""

from collections.abc import Container
from typing import Any

from testbed.collector.assumptions import Assumptions
from testbed.collector.loops import Loop
from testbed.collector.problems import EXAMPLES
from testbed.model.results import Phase

Record = dict[str, Any]


class Blame:
    def __init__(self, assumptions: Assumptions) -> None:
        self.assumptions = assumptions
        self.excuses: dict[Loop, str | None] = {}  # of the loops that stand
        self.recorded: list[tuple[Loop, Record]] = []  # in this phase

    def begins(self, loop: Loop) -> None:
        if self.assumptions.claimed:
            self.excuses[loop] = self.assumptions.excuse(loop)

    def ends(self, loop: Loop) -> None:
        self.excuses.pop(loop, None)

    def record(self, loop: Loop, record: Record) -> None:
        """Call this before it ends, or at the end of a phase that it outlasts."""
        if loop in self.excuses:
            excuse = self.excuses[loop]
            self.recorded.append((loop, record | ({"excuse": excuse} if excuse else {})))

    def unexcused(self) -> list[Loop]:
        """In this phase so far."""
        standing = [loop for loop, excuse in self.excuses.items() if not excuse]
        return standing + [loop for loop, record in self.recorded if "excuse" not in record]

    def close_phase(self, phase: Phase, now: float, probed: Container[Loop]) -> None:
        """Keep for each destination the longest loop, of those that a probe went round if any."""
        records: list[Record] = [
            record | {"probed": loop in probed} for loop, record in self.recorded
        ]
        records.sort(key=lambda record: (record["probed"], record["duration_s"]), reverse=True)
        for kept, excused in ((phase.broken_claims, False), (phase.excused_loops, True)):
            best: dict[str, Record] = {}
            for record in records:
                if ("excuse" in record) == excused:
                    best.setdefault(record["destination"], record)
            kept += list(best.values())[:EXAMPLES]
        self.recorded = []
        if phase.correct:
            self.assumptions.at_peace(now)
