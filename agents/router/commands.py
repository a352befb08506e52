"""What the scenario driver can ask of a router. On Mininet these travel to its agent."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from agents.addressing.ports import Neighbour
from agents.protocols import Link, Prefix, Router, TimerKey
from agents.router.gate import Gate, NothingHeldError
from agents.router.labels import Ingress
from agents.router.stack import Stack, Status

if TYPE_CHECKING:
    from agents.router.adaptation import Policy

Answer = TypeVar("Answer")


class Command(ABC, Generic[Answer]):
    @abstractmethod
    def apply(self, stack: Stack, now: float) -> Answer: ...


@dataclass
class GetStatus(Command[Status]):
    working: Collection[Neighbour]  # the neighbours whose links really work

    def apply(self, stack: Stack, now: float) -> Status:
        return stack.status(self.working, now)


@dataclass
class SetLinks(Command[None]):
    outward: Mapping[int, Link]  # by the port's index
    inward: Mapping[Neighbour, Link]

    def apply(self, stack: Stack, now: float) -> None:
        for index, link in self.outward.items():
            stack.set_link(stack.ports[index], link, now)
        stack.set_inward(self.inward, now)


@dataclass
class Announce(Command[None]):
    prefix: Prefix
    on: bool
    is_open: bool = False  # an aggregate with no discard route

    def apply(self, stack: Stack, now: float) -> None:
        if stack.backstops:
            stack.backstops.set_open(self.prefix, self.is_open)
        stack.set_prefix(self.prefix, 0 if self.on else None, now)


@dataclass
class Admit(Command[None]):
    flow: Ingress

    def apply(self, stack: Stack, now: float) -> None:
        if stack.table.labels:
            stack.table.labels.flows[self.flow.label] = self.flow
            stack.runner.effects.rerouted.add(self.flow.destination)


@dataclass
class Adapt(Command[None]):
    policy: "Policy"

    def apply(self, stack: Stack, now: float) -> None:
        stack.adapt(self.policy, now)


class Hold(Command[None]):
    def apply(self, stack: Stack, now: float) -> None:
        stack.gate = stack.gate or Gate()


class Release(Command[None]):
    def apply(self, stack: Stack, now: float) -> None:
        gate, stack.gate = stack.gate, None
        for neighbour, queue in gate.queues.items() if gate else ():
            for arrival in queue:
                stack.hand_over(neighbour, arrival, now)


@dataclass
class HeldMessage(Command[None]):
    neighbour: Neighbour
    position: int


class Deliver(HeldMessage):
    def apply(self, stack: Stack, now: float) -> None:
        message = _gate(stack).take_message(self.neighbour, self.position)
        stack.hand_over(self.neighbour, message, now)


class Discard(HeldMessage):
    def apply(self, stack: Stack, now: float) -> None:
        _gate(stack).take_message(self.neighbour, self.position)


class Duplicate(HeldMessage):
    def apply(self, stack: Stack, now: float) -> None:
        _gate(stack).duplicate(self.neighbour, self.position)


@dataclass
class NoticeLink(Command[None]):
    neighbour: Neighbour

    def apply(self, stack: Stack, now: float) -> None:
        stack.hand_over(self.neighbour, _gate(stack).take_notice(self.neighbour), now)


@dataclass
class Expire(Command[None]):
    key: TimerKey

    def apply(self, stack: Stack, now: float) -> None:
        if self.key not in stack.runner.effects.timers:
            raise NothingHeldError(f"no timer {self.key!r} is running")
        stack.runner.timer(self.key, now)


@dataclass
class Ask(Command[None]):
    """As if the router had a packet with no route."""

    destination: Router
    source: Router

    def apply(self, stack: Stack, now: float) -> None:
        stack.ask(self.destination, self.source, now)


def _gate(stack: Stack) -> Gate:
    if stack.gate is None:
        raise NothingHeldError("nothing is held after release()")
    return stack.gate
