"""Protects the checker from the protocol: exceptions and unsendable entries."""

import sys
import traceback
from collections.abc import Hashable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

from agents.catalogue import Spec
from agents.catalogue.layouts import Record, Repeated
from agents.catalogue.user_files import blame
from agents.protocols import Entry, Protocol, Router
from agents.protocols.interface import Periodic
from agents.wire.entries import EntryCodec, MalformedError, UnsendableError
from agents.wire.frames import CAPACITY
from testbed.backend.watchdog import Spinning

CACHED_ENTRIES = 50_000


def describe_crash(error: BaseException, spec: Spec) -> str:
    """The error, at the innermost line of the protocol's own code."""
    own = {
        getattr(sys.modules.get(cls.__module__), "__file__", None)
        for cls in spec.protocol.__mro__
        if cls is not Protocol
    }
    files = [frame.filename for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, Spinning):
        error = TimeoutError(error).with_traceback(error.__traceback__)
    culprits = [file for file in files if file in own]
    return blame(error, culprits[-1] if culprits else spec.text)


def describe_stray(edge: tuple[Router, Router], kind: str) -> str:
    return f"{edge[0]} sends {kind} to {edge[1]!r}, which is no neighbour, so it is dropped"


class RoundTrip:
    """Gives the receiver what the wire would give it: each entry packed and unpacked."""

    def __init__(self, messages: Sequence[type], routers: int) -> None:
        self.codec = EntryCodec(messages, routers)
        self.known: dict[Hashable, Entry] = {}
        self.flat = {
            record.cls
            for record in self.codec.records
            if not any(isinstance(field, Record | Repeated) for field in record.fields.values())
        }

    def carry(self, entries: Sequence[Entry]) -> list[Entry]:
        return (Periodic if type(entries) is Periodic else list)(map(self.carry_entry, entries))

    def carry_entry(self, entry: Entry) -> Entry:
        # Not by equality alone: 1.0 equals 1, but only one of them fits an int field.
        kind = type(entry)
        if kind in self.flat:
            key: tuple[Any, ...] = kind, entry, *map(type, entry)
        else:
            key = kind, tuple.__repr__(entry) if isinstance(entry, tuple) else ""
        try:
            return self.known[key]
        except (KeyError, TypeError):  # what cannot be hashed cannot be packed either
            pass
        if len(self.known) > CACHED_ENTRIES:
            self.known.clear()
        received = self.known[key] = self._through_codec(entry)
        return received

    def _through_codec(self, entry: Entry) -> Entry:
        data = self.codec.pack(entry)
        if len(data) > CAPACITY:
            kind = type(entry).__name__
            raise UnsendableError(f"one {kind} has {len(data)} bytes; {CAPACITY} fit")
        try:
            return self.codec.unpack_all(data)[0]
        except MalformedError as error:
            raise UnsendableError(f"cannot send {entry!r}: {error}") from None


round_trip_for = lru_cache(maxsize=16)(RoundTrip)


def checking_at_once(spec: Spec) -> Spec:
    """The same protocol, but a bad entry or route raises on the line that made it."""

    def send(self: Protocol, neighbour: Router, entry: Entry) -> None:
        round_trip_for(tuple(self.messages), self.routers).carry_entry(entry)
        spec.protocol.send(self, neighbour, entry)

    def broadcast(self: Protocol, entry: Entry) -> None:
        if self.neighbours:
            round_trip_for(tuple(self.messages), self.routers).carry_entry(entry)
        spec.protocol.broadcast(self, entry)

    def set_route(self: Protocol, destination: Router, cost: Any, *hops: Any, **more: Any) -> None:
        spec.protocol.set_route(self, destination, cost, *hops, **more)
        if self.route(destination) and not isinstance(cost, Real):
            raise TypeError(f"a route's cost must be a number, not {cost!r}")

    methods = {"send": send, "broadcast": broadcast, "set_route": set_route}
    namespace = {"__module__": spec.protocol.__module__, **methods}
    return spec._replace(protocol=type(spec.protocol.__name__, (spec.protocol,), namespace))
