"""Reliable, ordered delivery of whole messages within one session of an adjacency."""

import math
from collections import deque
from itertools import islice

from agents.protocols import Entry
from agents.protocols.interface import Periodic
from agents.wire.frames import Piece

WINDOW = 64  # frames in flight
RESEND_BURST = 4
ACK_DELAY = 0.01  # an answer usually comes sooner, and carries the acknowledgement
MIN_TIMEOUT = 0.1
MAX_BACKOFF = 8


class Sender:
    def __init__(self, round_trip: float) -> None:
        self.round_trip = round_trip
        self.queued: deque[Piece] = deque()
        self.in_flight: deque[tuple[int, Piece, float]] = deque()  # sequence, piece, time sent
        self.sequence = 0
        self.resent_up_to = 0
        self.backoff = 1
        self.resend_at = math.inf

    def acknowledge(self, sequence: int, now: float) -> None:
        if not (self.in_flight and self.in_flight[0][0] <= sequence <= self.sequence):
            return
        while self.in_flight and self.in_flight[0][0] <= sequence:
            _, _, sent_at = self.in_flight.popleft()
        if sequence > self.resent_up_to:  # Karn: else it is unknown which copy was answered
            self.round_trip += (now - sent_at - self.round_trip) / 4
            self.backoff = 1
        else:
            self.backoff = max(1, self.backoff // 2)
        self.resend_at = now + self._timeout() if self.in_flight else math.inf

    def due(self, now: float) -> list[tuple[int, Piece]]:
        due = []
        if now >= self.resend_at:
            due = [(sequence, piece) for sequence, piece, _ in islice(self.in_flight, RESEND_BURST)]
            self.resent_up_to = self.sequence
            self.resend_at = now + self._timeout()
            self.backoff = min(2 * self.backoff, MAX_BACKOFF)
        while self.queued and len(self.in_flight) < WINDOW:
            if not self.in_flight:
                self.resend_at = now + self._timeout()
            self.sequence += 1
            self.in_flight.append((self.sequence, self.queued.popleft(), now))
            due.append(self.in_flight[-1][:2])
        return due

    def holds_news(self) -> bool:
        pieces = (*self.queued, *(piece for _, piece, _ in self.in_flight))
        return not all(piece.periodic for piece in pieces)

    def _timeout(self) -> float:
        return (MIN_TIMEOUT + 2 * self.round_trip) * self.backoff


class Receiver:
    def __init__(self) -> None:
        self.acknowledged = 0
        self.early: dict[int, Piece] = {}
        self.partial: list[Entry] = []
        self.ack_at = math.inf
        self.periodic = False  # all that awaits the acknowledgement is

    def accept(self, sequence: int, piece: Piece, now: float) -> list[list[Entry]]:
        """Return the messages that this frame completes."""
        # The sender may be stuck on a lost frame, a lost acknowledgement or a full window.
        urgent = sequence != self.acknowledged + 1 or sequence % (WINDOW // 4) == 0
        self.periodic = piece.periodic and (self.periodic or self.ack_at == math.inf)
        self.ack_at = min(self.ack_at, now if urgent else now + ACK_DELAY)
        if self.acknowledged < sequence <= self.acknowledged + WINDOW:
            self.early[sequence] = piece
        messages = []
        while self.acknowledged + 1 in self.early:
            self.acknowledged += 1
            piece = self.early.pop(self.acknowledged)
            self.partial += piece.entries
            if not piece.more:
                messages.append(Periodic(self.partial) if piece.periodic else self.partial)
                self.partial = []
        return messages
