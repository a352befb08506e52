"""Reads IS-IS frames (ISO 10589, section 9), as far as the collector needs."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from agents.wire.entries import MalformedError
from agents.wire.interface import Reader, Summary

KINDS = {15: "hello", 16: "hello", 17: "hello", 18: "update", 20: "update"}
KINDS |= {24: "summary", 25: "summary", 26: "ack", 27: "ack"}  # complete and partial SNPs

_LLC_AND_PROTOCOL = b"\xfe\xfe\x03\x83"
_PDU = 17  # after the Ethernet and LLC headers
_ADJACENCY_TLVS = (6, 240)  # neighbours on a LAN; the three-way handshake of RFC 5303


class Packet(NamedTuple):
    kind: str
    size: int
    subject: bytes = b""  # of an LSP: its level and ID
    state: bytes = b""  # an LSP's sequence number, or what a hello says of the adjacency


class IsisReader(Reader):
    def parse(self, data: bytes) -> Packet | None:
        if data[14:18] != _LLC_AND_PROTOCOL:
            return None
        pdu = data[_PDU:]
        if len(pdu) < 17 or pdu[1] > len(pdu) or pdu[4] & 31 not in KINDS:
            raise MalformedError("not an IS-IS header")
        kind = KINDS[pdu[4] & 31]
        if kind == "update":
            purged = pdu[10:12] == b"\0\0"
            return Packet(kind, len(data), pdu[4:5] + pdu[12:20], pdu[20:24] + bytes([purged]))
        state = b"".join(_adjacency(pdu[pdu[1] :])) if kind == "hello" else b""
        return Packet(kind, len(data), pdu[4:5], state)

    def onlooker(self) -> Callable[[Packet], Summary]:
        said: dict[bytes, bytes] = {}

        def look(packet: Packet) -> Summary:
            news = said.get(packet.subject, b"") != packet.state
            said[packet.subject] = packet.state
            return Summary(packet.kind, packet.size, packet.kind in ("hello", "summary"), news)

        return look


def _adjacency(tlvs: bytes) -> Iterator[bytes]:
    offset = 0
    while offset + 2 <= len(tlvs):
        end = offset + 2 + tlvs[offset + 1]
        if tlvs[offset] in _ADJACENCY_TLVS:
            yield tlvs[offset:end]
        offset = end
