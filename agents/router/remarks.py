"""What a router has to say that is neither a route nor a frame."""

from typing import NamedTuple

from agents.protocols import Router
from agents.protocols.interface import Effects


class StateNote(NamedTuple):
    """The protocol has described its own state."""

    destination: Router
    text: str


class Stray(NamedTuple):
    """The protocol sent an entry to a router that is no neighbour."""

    target: Router
    entry: str  # its class


class Demand(NamedTuple):
    """One of the router's own packets had no route."""

    destination: Router


Remark = StateNote | Stray | Demand


class Remarks:
    """Says each thing once."""

    def __init__(self) -> None:
        self.notes: dict[Router, str] = {}
        self.said: set[Stray | Demand] = set()
        self.pending: list[Remark] = []

    def add(self, remark: Stray | Demand) -> None:
        if remark not in self.said:
            self.said.add(remark)
            self.pending.append(remark)

    def take(self, effects: Effects) -> list[Remark]:
        if not (effects.notes or effects.strays or self.pending):
            return []
        for destination, text in effects.notes.items():
            if self.notes.get(destination, "") != text:
                self.notes[destination] = text
                self.pending.append(StateNote(destination, text))
        for stray in effects.strays.items():
            self.add(Stray(*stray))
        effects.notes.clear()
        effects.strays.clear()
        taken, self.pending = self.pending, []
        return taken
