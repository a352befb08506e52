"""Router states for the exhaustive search: numbered, shared, and never changed.

A router meets the same event in the same state on very many paths. The protocol runs only the
first time; after that the result is looked up.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from agents.protocols import Entry, Router
from agents.protocols.interface import Periodic
from agents.router.runner import Runner
from testbed.checker.guards import describe_stray, round_trip_for
from testbed.checker.ignored import Ignored
from testbed.checker.rules import Rules
from testbed.checker.snapshots import Snapshots
from testbed.checker.statics import Process


class Reaction(NamedTuple):
    state: int
    sent: list[tuple[Router, int]]  # messages, by number
    rerouted: list[Router]


class StateBook:
    """With a `destination`, the entries for all others are left out of the messages."""

    def __init__(self, rules: Rules, size: int, destination: Router | None) -> None:
        self.round_trip = round_trip_for(tuple(rules.spec.protocol.messages), size)
        self.destination, self.snapshots = destination, Snapshots(rules, size)
        self.ignored = Ignored(rules, self.snapshots, destination)
        self.processes: list[Process] = []  # to look at, and not to run
        self.runners: list[Runner] = []  # theirs
        self.messages: list[list[Entry]] = []
        self.reactions: dict[Hashable, Reaction] = {}
        self.stray = ""
        self._states: dict[Hashable, int] = {}
        self._frozen: list[Hashable] = []
        self._messages: dict[Hashable, int] = {}

    def react(self, state: int, event: Hashable, handle: Callable[[Runner], None]) -> Reaction:
        """`event` tells apart all that `handle` may do."""
        reaction = self.reactions.get((state, event))
        if reaction is None:
            process = self.snapshots.after(self._frozen[state], handle)
            reaction = self.reactions[state, event] = self._file(process)
        return reaction

    def start(self, router: Router, now: float, stable: Hashable) -> Reaction:
        """`stable` is frozen, or None at the first start."""
        if (event := ("start", router, now, stable)) not in self.reactions:
            self.reactions[event] = self._file(self.snapshots.start(router, now, stable))
        return self.reactions[event]

    def _file(self, process: Process) -> Reaction:
        runner, effects = process.runner, process.runner.effects
        outbox, rerouted = runner.take_outbox(), sorted(effects.rerouted)
        for to, kind in effects.strays.items():
            self.stray = self.stray or describe_stray((runner.protocol.me, to), kind)
        effects.rerouted, effects.computations, effects.notes, effects.strays = set(), [], {}, {}
        frozen = self.snapshots.freeze(process)
        state = self._states.setdefault(frozen, len(self.runners))
        if state == len(self.runners):
            self.processes.append(process)
            self.runners.append(runner)
            self._frozen.append(frozen)
            self.ignored.meet(runner, frozen)
        sent = ((to, self.number(runner.protocol.me, to, e)) for to, e in outbox.items())
        return Reaction(state, [(to, n) for to, n in sent if n is not None], rerouted)

    def number(self, sender: Router, receiver: Router, entries: Sequence[Entry]) -> int | None:
        """Of a message, or None if the search leaves it out."""
        if not (entries := _concerning(self.destination, entries)):
            return None
        received = self.round_trip.carry(entries)
        # With the classes, because tuples of different classes compare equal.
        key = type(received), *map(type, received), *received
        number = self._messages.setdefault(key, len(self.messages))
        if number == len(self.messages):
            self.messages.append(received)
        return None if self.ignored.covers(sender, receiver, number, received) else number


def _concerning(destination: Router | None, entries: Sequence[Entry]) -> Sequence[Entry]:
    if destination is None:
        return entries
    kept = [each for each in entries if getattr(each, "destination", destination) == destination]
    return Periodic(kept) if type(entries) is Periodic else kept
