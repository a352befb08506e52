"""What a search has tried, and what it has met that is no finding."""

from collections import Counter
from dataclasses import dataclass, field

from testbed.search.attempts import Outcome
from testbed.search.cases import CONVERGE, Case
from testbed.search.judge import Finding
from topologies.roles import LAN, with_role


@dataclass
class Tally:
    networks: int = 0
    bursts: int = 0
    seconds: float = 0.0  # the networks'
    sizes: set[int] = field(default_factory=set)
    verbs: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    suspects: Counter[str] = field(default_factory=Counter)  # by kind
    first_suspect: Finding | None = None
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
        self.suspects.update([outcome.finding.kind] if outcome.finding else [])
        self.first_suspect = self.first_suspect or outcome.finding
        self.excuse = self.excuse or outcome.excuse
