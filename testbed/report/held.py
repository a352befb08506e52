"""When held messages were handled: the gate's queues, retraced from a log's steps."""

from collections import defaultdict
from dataclasses import dataclass, field

Direction = tuple[int | None, int | None, int | None]
"""Sender, receiver, and the link's number if the two have parallel links. A node that is None
is a controller."""


@dataclass(slots=True)
class Message:
    time: int
    direction: Direction
    kind: str
    entries: list[tuple[int | None, str]] | None  # the destination, if it has one, and the text
    held: bool = False
    ends: list[tuple[int, bool]] = field(default_factory=list)  # time, and whether it was handled


class HeldMessages:
    def __init__(self) -> None:
        self.holding = False
        # None stands for a notice that the link has changed.
        self.queues: defaultdict[Direction, list[Message | None]] = defaultdict(list)

    def sent(self, message: Message) -> None:
        if self.holding and message.entries:
            message.held = True
            self.queues[message.direction].append(message)

    def link_changed(self, direction: Direction) -> None:
        if self.holding:
            self.queues[direction].append(None)

    def release(self, time: int) -> None:
        for queue in self.queues.values():
            for message in filter(None, queue):
                message.ends.append((time, True))
        self.queues.clear()
        self.holding = False

    def step(self, time: int, verb: str, direction: Direction, position: int) -> None:
        queue = self.queues[direction]
        if verb == "notice" and None in queue:
            while lost := queue.pop(0):
                lost.ends.append((time, False))
        elif position < len(queue) and (message := queue[position]):
            if verb == "duplicate":
                queue.insert(position, message)
            elif verb in ("deliver", "discard"):
                del queue[position]
                message.ends.append((time, verb == "deliver"))
