"""Makes parallel links one adjacency, for a protocol whose neighbours' numbers are routers'.

Each link has an adjacency of its own, which only says whether that link works. One more carries the
protocol's messages, over the cheapest link that works; so do the packets. Its frames have the flag
BUNDLE. When a link loses carrier and another works, the protocol sees at most a change of cost.
"""

from collections.abc import Callable, Sequence

from agents.addressing.ports import NextHop
from agents.protocols import Cost, Entry
from agents.wire.frames import BUNDLE, Frame
from agents.wire.interface import Channel


class Bundle:
    """The stack has a channel for each of its `members`. The first speaks for them all."""

    def __init__(self, hops: Sequence[NextHop], new_channel: Callable[[NextHop], Channel]) -> None:
        self.chosen = hops[0]
        self.members = {hop: Member(self, hop, new_channel(hop)) for hop in hops}
        self.first = self.members[hops[0]]
        self.shared = new_channel(hops[0])
        self.due: list[Frame] = []  # of the shared adjacency, until the chosen member sends them

    def update(self, cost: Callable[[NextHop], Cost]) -> None:
        """Choose the link, and bring the first member in line with the shared adjacency."""
        members = self.members
        if working := [hop for hop, member in members.items() if member.own.usable]:
            self.chosen = min(working, key=cost)
        else:  # both ends try the same one, or two links that each work one way would pass for one
            self.chosen = min(members, key=lambda hop: not members[hop].carrier)
        self.first.usable = self.shared.usable
        self.first.arrivals += self.shared.arrivals
        for channel in (self.shared, *(member.own for member in members.values())):
            channel.arrivals.clear()


class Member(Channel):
    """One link of a bundle."""

    def __init__(self, bundle: Bundle, hop: NextHop, own: Channel) -> None:
        super().__init__()
        self.bundle, self.hop, self.own = bundle, hop, own
        self.carrier = False

    def set_carrier(self, present: bool, now: float) -> None:
        self.carrier = present
        self.own.set_carrier(present, now)
        self.bundle.shared.set_carrier(any(m.carrier for m in self.bundle.members.values()), now)

    def receive(self, frame: Frame, now: float) -> None:
        (self.bundle.shared if frame.flags & BUNDLE else self.own).receive(frame, now)

    def transmit(self, entries: Sequence[Entry], now: float) -> list[Frame]:
        bundle, frames = self.bundle, self.own.transmit((), now)
        if self is bundle.first:
            bundle.due = bundle.shared.transmit(entries, now)
        if self.hop is bundle.chosen:
            frames += (frame._replace(flags=frame.flags | BUNDLE) for frame in bundle.due)
        return frames

    def expire(self, now: float) -> None:
        self.own.expire(now)
        self.bundle.shared.expire(now)

    def deadline(self) -> float:
        return min(self.own.deadline(), self.bundle.shared.deadline())

    def agrees(self, working: bool) -> bool:
        some_work = any(member.own.usable for member in self.bundle.members.values())
        return self.own.agrees(working) and self.bundle.shared.agrees(some_work)
