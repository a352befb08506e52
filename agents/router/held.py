"""Asks a router what it holds back, so that a person can choose the next step."""

from typing import Any, NamedTuple

from agents.addressing.ports import Neighbour
from agents.protocols import TimerKey
from agents.protocols.interface import Timer
from agents.router.commands import Command
from agents.router.stack import Stack
from agents.wire.interface import Notice

# Each entry's class by name, and its values: a user's own classes may not survive pickling.
PlainMessage = list[tuple[str, tuple[Any, ...]]]


class Held(NamedTuple):
    queues: dict[Neighbour, list[Notice | PlainMessage]]  # by neighbour, the oldest first
    timers: dict[TimerKey, Timer]  # deadlines count from now


class ListHeld(Command[Held]):
    def apply(self, stack: Stack, now: float) -> Held:
        queues = {
            neighbour: [
                item if isinstance(item, Notice) else [(type(e).__name__, _plain(e)) for e in item]
                for item in queue
            ]
            for neighbour, queue in (stack.gate.queues.items() if stack.gate else ())
        }
        timers = stack.runner.effects.timers.items()
        return Held(queues, {key: t._replace(deadline=t.deadline - now) for key, t in timers})


def _plain(value: Any) -> Any:
    return tuple(map(_plain, value)) if isinstance(value, tuple | list) else value
