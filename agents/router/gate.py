"""Holds back what arrives for a protocol, so that a scenario can choose the order of events.

Each neighbour has one queue of link notices and messages, in order of arrival. This is also the
checker's model of the network, which is why its counterexamples replay on real links.
"""

from collections import defaultdict
from typing import Generic, TypeVar

from agents.addressing.ports import Neighbour
from agents.wire.interface import Arrival, Notice

Key = TypeVar("Key")


class NothingHeldError(LookupError):
    """A step asks for something that is not waiting."""


class Queues(Generic[Key]):
    def __init__(self) -> None:
        self.queues: defaultdict[Key, list[Arrival]] = defaultdict(list)

    def messages_ahead(self, key: Key) -> int:
        """How many can be reached: none may be taken from behind a notice."""
        queue = self.queues.get(key, ())
        return next((i for i, each in enumerate(queue) if isinstance(each, Notice)), len(queue))

    def take_message(self, key: Key, position: int) -> Arrival:
        queue = self.queues[key]
        if position or not queue or type(queue[0]) is Notice:
            if not 0 <= position < len(queue):
                raise NothingHeldError("no such message is held")
            if position >= self.messages_ahead(key):
                raise NothingHeldError("a change of the link must be noticed first")
        return queue.pop(position)

    def duplicate(self, key: Key, position: int) -> None:
        """The copy follows the original."""
        self.queues[key][position:position] = [self.take_message(key, position)] * 2

    def take_notice(self, key: Key) -> Notice:
        """The messages ahead of it were on the link when it failed, and are lost."""
        queue = self.queues[key]
        for position, arrival in enumerate(queue):
            if isinstance(arrival, Notice):
                del queue[: position + 1]
                return arrival
        raise NothingHeldError("the link has not changed")

    def hides_failure(self, key: Key) -> bool:
        """The protocol still believes in a session that has ended."""
        return Notice.DOWN in self.queues[key]


class Gate(Queues[Neighbour]):
    """One router's queues, by neighbour."""
