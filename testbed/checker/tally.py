"""What some runs of a search have covered and found."""

from dataclasses import dataclass, field

from agents.protocols import UNIT, Cost
from agents.protocols.values import show_cost
from testbed.checker.cases import Case, Failure
from testbed.checker.replay import Outcome
from topologies.errors import counted


@dataclass
class Tried:
    """What the runs with unusual costs, the rings, the LANs and the long histories have covered."""

    scaled: int = 0  # runs
    costs: set[Cost] = field(default_factory=set)  # that those drew from
    rings: int = 0  # runs
    lans: int = 0  # runs
    histories: int = 0
    faults: int = 0  # the most in one history
    seconds: float = 0.0  # the longest history

    def add(self, other: "Tried") -> None:
        self.scaled += other.scaled
        self.costs |= other.costs
        self.rings += other.rings
        self.lans += other.lans
        self.histories += other.histories
        self.faults, self.seconds = max(self.faults, other.faults), max(self.seconds, other.seconds)

    def describe(self) -> list[str]:
        lines = []
        if self.scaled:
            kind = "fractional and whole" if any(c % UNIT for c in self.costs) else "whole"
            span = f"from {show_cost(min(self.costs))} to {show_cost(max(self.costs))}"
            lines.append(f"{counted(self.scaled, 'run')} drew {kind} costs {span}.")
        if self.rings:
            lines.append(f"{counted(self.rings, 'run')} had a ring with one stalled link.")
        if self.lans:
            lines.append(f"{counted(self.lans, 'run')} drew LANs, default routes and aggregates.")
        if self.histories:
            lines.append(
                f"{counted(self.histories, 'run')} had a long history, of up to "
                f"{counted(self.faults, 'fault')} or {counted(int(self.seconds // 60), 'minute')}."
            )
        return lines


@dataclass
class Tally:
    runs: int = 0
    events: int = 0
    counted: int = 0  # runs that counted to infinity
    failure: Failure | None = None
    case: Case | None = None
    work: int = 0  # of one network, for searches that ration it
    restless: int = 0  # runs that were endless only in the order that was drawn
    stray: str = ""  # the first send to a router that was no neighbour
    with_prefixes: int = 0  # runs
    tried: Tried = field(default_factory=Tried)

    @classmethod
    def of(cls, outcome: Outcome) -> "Tally":
        """Of one run."""
        case = outcome.case if outcome.failure else None
        events = len(outcome.case.steps)
        return cls(
            1, events, outcome.counted, outcome.failure, case, 0, outcome.restless, outcome.stray
        )

    def add(self, other: "Tally") -> None:
        self.runs += other.runs
        self.events += other.events
        self.counted += other.counted
        self.restless += other.restless
        self.with_prefixes += other.with_prefixes
        self.tried.add(other.tried)
        self.stray = self.stray or other.stray
        self.failure, self.case = other.failure, other.case
