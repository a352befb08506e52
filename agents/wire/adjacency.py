"""Gives protocols the link that the papers assume: up or down, and nothing stale on it.

Sessions. Each end numbers its session, and starts a new one whenever it gives up on the other.
The link is up while frames echo the current number, so nothing from before a flap or a restart
is accepted after it.

Leases. A loop-free protocol is safe only if no neighbour still forwards by distances that this
router has stopped defending. So an end stops forwarding `dead` seconds after the *sending* of
its last frame that the other end has echoed, but reports the neighbour down only `dead` seconds
and a guard after the *arrival* of the last frame. By then the other end's lease has run out,
even if only one direction failed. Should it have frozen just before it could act on that, the
guard lets its neighbours' leases on it run out. A new session number or a lost carrier ends the
wait at once. On a LAN the other end keeps its carrier; agents/router/quarantine.py covers that.
"""

import math
from collections.abc import Callable, Sequence

from agents.protocols import Entry
from agents.protocols.interface import Periodic
from agents.wire.frames import ACK, ASK, DATA, DATAGRAM, HELLO, MORE, PERIODIC, Frame, Piece
from agents.wire.interface import Channel, Notice
from agents.wire.reliable import Receiver, Sender

# In hello intervals:
DEAD = 3.5
GUARD = DEAD + 1  # neighbours last heard a frozen router up to one interval apart
OVERDUE = 2.25  # an echo is up to one interval old, and the next comes one later
RETRY = 0.1  # asking often when overdue keeps a lossy link from seeming dead

HANDSHAKE_TRIES = 10
_new = tuple.__new__  # makes a NamedTuple twice as fast as its class does
_WORD = 0xFFFF_FFFF
_LONG_AGO = 1 << 31  # ms; an echo of so old a stamp is no lease


class Adjacency(Channel):
    def __init__(
        self,
        split: Callable[[Sequence[Entry]], list[Piece]],
        reliable: bool,
        hello_interval: float,
        round_trip: float,
        boot: int,
    ) -> None:
        super().__init__()
        self.split = split
        self.reliable = reliable
        self.interval = hello_interval
        self.round_trip = round_trip
        self.carrier = self.closed = False
        self.announced = False  # the protocol has been told that the link is up
        self.session = (boot << 20) & _WORD
        self.peer_session = self.peer_stamp = 0
        self.heard_at = self.confirmed_at = self.asked_at = -math.inf
        self.give_up_at = self.hello_at = math.inf
        self.idle_until = -math.inf  # its deadline, if it is usable and has had no event since
        self._renew()

    def set_carrier(self, present: bool, now: float) -> None:
        if present != self.carrier:
            self.carrier, self.idle_until = present, -math.inf
            self._go_down()
            self.tries_left = HANDSHAKE_TRIES
            self.hello_at = now if present else math.inf

    def lease_end(self, stopped_at: float | None = None) -> float:
        if stopped_at is not None:
            return stopped_at + (DEAD + GUARD) * self.interval
        return min(self.give_up_at, self.lease_end(self.heard_at)) if self.announced else -math.inf

    def set_closed(self, closed: bool, now: float) -> None:
        self.closed, self.idle_until = closed, -math.inf
        if self.carrier and not closed:
            self.hello_at = now
            if now < self.confirmed_at + DEAD * self.interval:
                self._come_up()

    def receive(self, frame: Frame, now: float) -> None:
        self.expire(now)
        self.idle_until = -math.inf
        if not self.carrier or frame.session < self.peer_session:
            return
        if frame.session > self.peer_session:
            self._go_down()
            self.peer_session = frame.session
            self.tries_left = HANDSHAKE_TRIES
            self.hello_at = now
        elif frame.flags & ASK:
            self.hello_at = now
        self.heard_at, self.peer_stamp = now, frame.stamp
        age = ((_stamp(now) - frame.stamp_echo) & _WORD) / 1000
        leaving = self.announced and not self.usable
        if frame.session_echo != self.session:
            return
        self.echoed = True
        if leaving or age >= DEAD * self.interval:
            return
        self.confirmed_at = max(self.confirmed_at, now - age)
        if self.closed:
            return
        if not self.announced:
            self._come_up()
        self.sender.acknowledge(frame.acknowledged, now)
        periodic = bool(frame.flags & PERIODIC)
        if frame.kind == DATA:
            piece = _new(Piece, (frame.entries, frame.payload, bool(frame.flags & MORE), periodic))
            self.arrivals += self.receiver.accept(frame.sequence, piece, now)
        elif frame.kind == DATAGRAM and not self.reliable:
            self.arrivals.append(Periodic(frame.entries) if periodic else frame.entries)

    def expire(self, now: float) -> None:
        if now < self.idle_until:
            return
        dead, self.idle_until = DEAD * self.interval, -math.inf
        if self.usable and now >= self.confirmed_at + dead:
            self._renew()
            self.give_up_at = self.heard_at + dead + GUARD * self.interval
        if now >= self.give_up_at:
            self._go_down()
        if not self.announced and now >= self.heard_at + dead:
            self.peer_session = 0  # so that a wrong, high number cannot lock the neighbour out

    def transmit(self, entries: Sequence[Entry], now: float) -> list[Frame]:
        if not self.carrier or (now < self.idle_until and not entries):
            return []
        self.idle_until = -math.inf
        pieces = self.split(entries) if entries and self.usable else []
        if type(entries) is Periodic:
            pieces = [piece._replace(periodic=True) for piece in pieces]
        if self.reliable:
            self.sender.queued += pieces
            frames = [self._frame(DATA, now, piece, n) for n, piece in self.sender.due(now)]
        else:
            frames = [self._frame(DATAGRAM, now, piece) for piece in pieces]
        if not frames and now >= self.receiver.ack_at:
            frames.append(self._frame(ACK, now, Piece((), b"", False, self.receiver.periodic)))
        if now >= self._ask_at():
            self.asked_at = now
            self.tries_left -= 1
            frames.append(self._frame(HELLO, now)._replace(flags=ASK))
        elif not frames and now >= self.hello_at:
            frames.append(self._frame(HELLO, now))
        if frames:
            self.receiver.ack_at = math.inf
            # On a common grid, one wake-up serves all of a router's links.
            self.hello_at = (math.floor(now / self.interval + 1e-6) + 1) * self.interval
        return frames

    def deadline(self) -> float:
        if self.idle_until > -math.inf:
            return self.idle_until
        if not self.carrier:
            return math.inf
        lease = self.confirmed_at + DEAD * self.interval if self.usable else self.give_up_at
        deadline = min(
            lease, self.hello_at, self._ask_at(), self.sender.resend_at, self.receiver.ack_at
        )
        if self.usable and not self.sender.queued:
            self.idle_until = deadline
        return deadline

    def agrees(self, working: bool) -> bool:
        return self.usable == self.announced == working and not self.sender.holds_news()

    def _ask_at(self) -> float:
        if self.usable:
            overdue = self.confirmed_at + OVERDUE * self.interval
            retry = self.asked_at + RETRY * self.interval
            return overdue if overdue > retry else retry
        return self.asked_at + (RETRY if self.tries_left > 0 else 1) * self.interval

    def _come_up(self) -> None:
        self.announced = self.usable = True
        self.arrivals.append(Notice.UP)

    def _go_down(self) -> None:
        if self.usable:
            self._renew()
        if self.announced:
            self.announced = False
            self.give_up_at = math.inf
            self.arrivals.append(Notice.DOWN)

    def _renew(self) -> None:
        self.usable = self.echoed = False
        self.confirmed_at = -math.inf
        self.session = (self.session + 1) & _WORD
        self.sender = Sender(self.round_trip)
        self.receiver = Receiver()
        self.tries_left = HANDSHAKE_TRIES

    def _frame(self, kind: int, now: float, piece: Piece | None = None, sequence: int = 0) -> Frame:
        entries, payload, more, periodic = piece or ((), b"", False, False)
        fields = (
            kind,
            MORE * more | PERIODIC * periodic,
            self.session,
            self.peer_session,
            _stamp(now),
            self.peer_stamp ^ _LONG_AGO if self.closed else self.peer_stamp,
            sequence,
            self.receiver.acknowledged,
            entries,
            payload,
        )
        return _new(Frame, fields)


def _stamp(now: float) -> int:
    return int(now * 1000) & _WORD
