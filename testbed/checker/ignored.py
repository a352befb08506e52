"""Messages that a destination ignores, such as its neighbours' distances to itself.

Whenever they arrive, nothing happens, so the exhaustive search need not queue them. That more than
halves its states. It is not taken on trust: each such message is tried in each state that the
destination reaches.
"""

from collections.abc import Hashable, Sequence
from copy import copy

from agents.protocols import Entry, Link, Router
from agents.router.runner import Runner
from testbed.checker.cases import CutShortError
from testbed.checker.rules import Rules
from testbed.checker.snapshots import Snapshots

HEEDED = "a router ignores news of itself in some states only, so it needs --no-reduce"


class Ignored:
    def __init__(self, rules: Rules, snapshots: Snapshots, destination: Router | None) -> None:
        self.snapshots = snapshots
        # Else a message counts even unread: it can be overtaken, or it ends a quiet time.
        harmless = rules.claims.needs_reliable and not rules.spec.quiet_time
        # Or it fills a cache, or is counted, among the statics.
        self.destination = destination if harmless and not snapshots.statics.live else None
        self.states: list[tuple[Runner, Hashable]] = []  # of the destination, also frozen
        self.tried: set[tuple[Router, int]] = set()  # by sender and message
        self.messages: dict[tuple[Router, int], Sequence[Entry]] = {}

    def covers(self, sender: Router, to: Router, number: int, entries: Sequence[Entry]) -> bool:
        """A destination that has just started decides, so that the order of asking does not."""
        if to != self.destination:
            return False
        if (sender, number) not in self.tried:
            self.tried.add((sender, number))
            fresh = self.snapshots.start(to, 0.0, None)
            fresh.runner.link_up(sender, Link(), 0.0)
            fresh.runner.take_outbox()
            if not self._heeds(fresh.runner, self.snapshots.freeze(fresh), sender, entries):
                self.messages[sender, number] = entries
                if any(self._heeds(*state, sender, entries) for state in self.states):
                    raise CutShortError(HEEDED)
        return (sender, number) in self.messages

    def meet(self, runner: Runner, frozen: Hashable) -> None:
        """Show it each new state of any router."""
        if runner.protocol.me == self.destination:
            self.states.append((runner, frozen))
            for (sender, _), entries in self.messages.items():
                if self._heeds(runner, frozen, sender, entries):
                    raise CutShortError(HEEDED)

    def _heeds(
        self, runner: Runner, frozen: Hashable, sender: Router, entries: Sequence[Entry]
    ) -> bool:
        if sender not in runner.protocol.neighbours:
            return False
        now = runner.protocol.now
        try:
            after = self.snapshots.after(frozen, lambda it: it.message(sender, copy(entries), now))
        except Exception:
            return True
        return self.snapshots.freeze(after) != frozen
