"""Says how a long phase is getting on, and when the machine cannot carry it."""

import time
from collections.abc import Callable

from testbed.backend.interface import Backend
from testbed.model.events import Fault
from testbed.model.results import Phase

INTERVAL = 10.0  # real seconds between two lines
NOTICEABLE, OVERLOADED = 0.05, 0.5  # shares of the time for which the clocks stood still
REMEDY = "set a longer timeout, or use more cores, a smaller network or --backend sim"


class Progress:
    """Serves one wait for rest."""

    def __init__(self, backend: Backend, tell: Callable[[Fault], None], by_default: bool) -> None:
        self.backend, self.tell = backend, tell
        self.by_default = by_default  # nobody has set a timeout
        self.began = self.told_at = time.monotonic()
        self.dilation_before, self.heard_before = backend.dilation_s, backend.changes_heard

    @property
    def overloaded(self) -> bool:
        lost = (self.backend.dilation_s - self.dilation_before) / self.backend.speed
        return lost > max(1, OVERLOADED * (time.monotonic() - self.began))

    def look(self, longest: float) -> str | None:
        """Return why the wait should end, if a cold start cannot finish within `longest`."""
        now, backend = time.monotonic(), self.backend
        if now < self.told_at + INTERVAL:
            return None
        self.told_at, elapsed = now, now - self.began
        collector = backend.collector  # a glance, which does not make the monitor catch up
        changes = max(collector.phase.route_changes, backend.changes_heard - self.heard_before)
        routers = len(backend.network.running)
        text = f"not yet at rest after {elapsed:.0f} s: {changes:,} route changes so far"
        self.tell(Fault(backend.now(), "progress", text))
        # A cold start takes a change for each pair at least. The 3 allows for a slow beginning.
        estimate = elapsed * routers * (routers - 1) / max(1, changes)
        starting = not collector.phase.start_s and elapsed > 2 * INTERVAL
        if starting and self.overloaded and changes and estimate > 3 * longest / backend.speed:
            return f"at this pace the cold start would take {estimate:,.0f} s"
        return None

    def explain(self, phase: Phase) -> None:
        """Routes that had no time to become right say nothing of the protocol."""
        if not phase.converged and self.overloaded:
            routers = len(self.backend.network.routers)
            phase.problems[1:] = [f"this machine is too slow for {routers:,} routers: {REMEDY}"]


def note_dilation(phase: Phase, seconds: float) -> None:
    phase.dilation_s, length = round(seconds, 6), phase.end_s - phase.start_s
    if seconds > max(0.1, NOTICEABLE * length):
        factor = length / max(length - seconds, 0.02 * length)
        phase.warnings.append(
            f"routers waited for cores, so their clocks stood still for {seconds:.1f} s: "
            f"timers were {factor:.2f} times as long"
        )
