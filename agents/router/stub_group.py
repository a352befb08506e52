"""One neighbour that stands for many stubs.

A router tells each neighbour of every destination. With a neighbour for each of its stubs, its
time and memory would grow with the square of the prefixes. So many stubs share one:

    router --- group -+- 192.0.2.0/25       each stand-in hears and speaks only of its own prefix
                      +- 192.0.2.128/25
                      +- responder          it answers for all other destinations, and offers none

A stub cannot leave a group, since only a link's failure withdraws a prefix under every protocol.
Instead a new group comes up without it, and then the old one fails. The others' distances stay.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from agents.protocols import Entry, Prefix, Router

NUMBERS = Prefix.parse("255.255.255.254/32"), Prefix.parse("255.255.255.255/32")
"""Of the old group and the new one. Nobody can announce these."""


class StandIn(Protocol):
    """What a router's protocol talks to in place of a neighbour."""

    def overhear(self, router: Router, entries: Sequence[Entry], now: float) -> None: ...

    def take_outbox(self) -> dict[Router, list[Entry]]: ...


class StubGroup:
    """A stand-in made of stand-ins."""

    def __init__(
        self, number: Prefix, stubs: Iterable[Prefix], stand_in: Callable[[Prefix], StandIn]
    ) -> None:
        self.number = number
        self.stand_ins: dict[Prefix, StandIn] = {stub: stand_in(stub) for stub in stubs}
        self.responder = stand_in(number)
        self.stirred = [self.responder, *self.stand_ins.values()]  # these may have more to say

    def overhear(self, router: Router, entries: Sequence[Entry], now: float) -> None:
        parts: dict[StandIn, list[Entry]] = {}
        for entry in entries:
            listener = self.stand_ins.get(entry.destination, self.responder)
            parts.setdefault(listener, []).append(entry)
        for listener, part in parts.items():
            listener.overhear(router, part, now)
        self.stirred += parts

    def take_outbox(self) -> dict[Router, list[Entry]]:
        outbox: dict[Router, list[Entry]] = {}
        for speaker in self.stirred:
            for router, entries in speaker.take_outbox().items():
                said = (entry for entry in entries if entry.destination != self.number)
                outbox.setdefault(router, []).extend(said)
        self.stirred = []
        return outbox
