"""The testbed's own wire format: entries in raw Ethernet frames, over adjacencies."""

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

from agents.addressing.plan import AddressPlan
from agents.addressing.ports import NextHop
from agents.catalogue import Spec
from agents.protocols import Entry, Link
from agents.wire import frames
from agents.wire.adjacency import Adjacency
from agents.wire.entries import EntryCodec, MalformedError, UnsendableError, count_by_class
from agents.wire.frames import CAPACITY, ETHERNET_HEADER, HEADER, Frame, Piece
from agents.wire.interface import Channel, Summary, Wire

_TYPE = frames.ETHERTYPE.to_bytes(2, "big")
_OVERHEAD = ETHERNET_HEADER + HEADER.size


class NativeWire(Wire):
    ethertype = frames.ETHERTYPE
    ip_versions = (4, 6)

    def __init__(self, spec: Spec, plan: AddressPlan) -> None:
        super().__init__(spec, plan)
        self.bundles = not spec.follows_prefixes
        self.codec = EntryCodec(spec.protocol.messages, plan.routers)

    @cached_property
    def layer(self) -> Any:
        from agents.wire.layers import layer_for  # the simulator does without Scapy

        return layer_for(self.spec.protocol.__name__, self.codec)

    @cached_property
    def packet(self) -> Any:
        """Refilled for each frame: making a new one would take three times as long as building."""
        return self.layer()

    def channel(self, link: Link, hello_interval: float, boot: int) -> Channel:
        reliable, round_trip = self.spec.claims.needs_reliable, 2 * link.delay / 1000
        return Adjacency(self.split, reliable, hello_interval, round_trip, boot)

    def split(self, entries: Sequence[Entry]) -> list[Piece]:
        """Cut a message between entries, so that each frame can be read by itself."""
        packed = self.codec.pack_each(entries)
        if len(whole := b"".join(packed)) <= CAPACITY:
            return [tuple.__new__(Piece, (entries[:], whole, False, False))]  # faster than Piece()
        pieces, first, size = [], 0, 0
        for index, data in enumerate(packed):
            size += len(data)
            if size > CAPACITY:
                if len(data) > CAPACITY:
                    kind = type(entries[index]).__name__
                    raise UnsendableError(f"one {kind} has {len(data)} bytes; {CAPACITY} fit")
                pieces.append(Piece(entries[first:index], b"".join(packed[first:index]), True))
                first, size = index, len(data)
        return [*pieces, Piece(entries[first:], b"".join(packed[first:]), False)]

    def warm_up(self, hop: NextHop) -> None:
        bytes(self.packet)

    def build(self, frame: Frame, hop: NextHop) -> bytes:
        if not frame.payload:  # hellos are all that an idle agent builds; Scapy is slower
            header = HEADER.pack(0, frames.VERSION, *frame[:-2])[4:]
            checksum = zlib.crc32(header).to_bytes(4, "big")
            return hop.peer.mac + hop.port.mac + _TYPE + checksum + header
        self.packet.fields.update(
            zip(Frame._fields, frame[:-2], strict=False), entries=frame.payload
        )
        return hop.peer.mac + hop.port.mac + _TYPE + bytes(self.packet)

    def parse(self, data: bytes) -> Frame | None:
        return self._read(data, self.codec.unpack_all)

    def skim(self, data: bytes) -> Frame | None:
        return self._read(data, self.codec.skim)

    def _read(self, data: bytes, unpack: Callable[[bytes], Sequence[Entry]]) -> Frame | None:
        # struct, not the Scapy layer: the collector reads every frame of the network with this.
        if data[12:ETHERNET_HEADER] != _TYPE:
            return None
        if len(data) < _OVERHEAD:
            raise MalformedError("the header is cut short")
        header = HEADER.unpack_from(data, ETHERNET_HEADER)
        if header[0] != zlib.crc32(data[ETHERNET_HEADER + 4 :]):
            raise MalformedError("the checksum is wrong")
        payload = data[_OVERHEAD:]
        frame = tuple.__new__(Frame, (*header[2:], unpack(payload) if payload else [], payload))
        if header[1] != frames.VERSION or frame.kind not in frames.KINDS:
            raise MalformedError("the version or kind is unknown")
        if bool(payload) != (frame.kind in (frames.DATA, frames.DATAGRAM)):
            raise MalformedError("the kind and the payload disagree")
        return frame

    def onlooker(self) -> Callable[[Frame], Summary]:
        newest = (0, 0, 0)

        def summarise(frame: Frame) -> Summary:
            nonlocal newest
            size = _OVERHEAD + len(frame.payload)
            periodic = bool(frame.flags & frames.PERIODIC)
            if not frame.payload:
                periodic |= frame.kind == frames.HELLO
                return Summary(frames.KINDS[frame.kind], size, periodic, False)
            if frame.kind == frames.DATA:
                position = (frame.session, frame.session_echo, frame.sequence)
                if position <= newest:
                    return Summary("retransmission", size, periodic, False)
                newest = position
            kind = "periodic" if periodic else _kind_of(frozenset(count_by_class(frame.entries)))
            return Summary(kind, size, periodic, not periodic, frame.entries)

        return summarise


@lru_cache(maxsize=256)
def _kind_of(messages: frozenset[type]) -> str:
    return "+".join(sorted(cls.__name__.lower() for cls in messages))


WIRE = NativeWire
