"""Reads EIGRP's frames (RFC 7868, section 6), as far as the collector needs."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from agents.addressing.ip import IPV4, IPV6
from agents.wire.entries import MalformedError
from agents.wire.interface import Reader, Summary

KINDS = {1: "update", 2: "request", 3: "query", 4: "reply", 5: "hello"}
KINDS |= {10: "sia-query", 11: "sia-reply"}  # about a route that is stuck in active

_ETHERNET, _VERSION, _EIGRP = 14, 2, b"\x58"
_HEADER = struct.Struct("!BB2x8sI4x")  # version, opcode, flags and sequence number, acknowledgement
_PARAMETERS, _TERMINATION = b"\0\1", b"\0\7"  # types of TLV
_GOODBYE = b"\xff" * 5  # in the place of the metric's weights


class Packet(NamedTuple):
    kind: str
    size: int
    contents: bytes = b""  # all that a retransmission repeats
    goodbye: bool = False


class EigrpReader(Reader):
    def parse(self, data: bytes) -> Packet | None:
        ethertype = int.from_bytes(data[12:14], "big")
        if ethertype == IPV4.ethertype and data[23:24] == _EIGRP:
            if int.from_bytes(data[20:22], "big") & 0x3FFF:
                return Packet("fragment", len(data), data)
            start = _ETHERNET + 4 * (data[_ETHERNET] & 15)
            end = _ETHERNET + int.from_bytes(data[16:18], "big")  # padding may follow
        elif ethertype == IPV6.ethertype and data[20:21] == _EIGRP:
            start = _ETHERNET + IPV6.header_size
            end = start + int.from_bytes(data[18:20], "big")
        else:
            return None
        if not start + _HEADER.size <= end <= len(data):
            raise MalformedError("an EIGRP packet is cut short")
        version, opcode, numbering, acknowledged = _HEADER.unpack_from(data, start)
        if version != _VERSION or opcode not in KINDS:
            raise MalformedError("not an EIGRP header")
        kind, body = KINDS[opcode], data[start + _HEADER.size : end]
        tlvs = dict(_tlvs(body))
        if kind != "hello":
            return Packet(kind, len(data), bytes([opcode]) + numbering + body)
        goodbye = _TERMINATION in tlvs or tlvs.get(_PARAMETERS, b"").startswith(_GOODBYE)
        return Packet("ack" if acknowledged else kind, len(data), goodbye=goodbye)

    def onlooker(self) -> Callable[[Packet], Summary]:
        last = b""  # the next packet waits until this one is acknowledged

        def look(packet: Packet) -> Summary:
            nonlocal last
            if packet.kind in ("hello", "ack"):
                routine = packet.kind == "hello" and not packet.goodbye
                return Summary(packet.kind, packet.size, routine, packet.goodbye)
            news, last = packet.contents != last, packet.contents
            return Summary(packet.kind, packet.size, False, news)

        return look


def _tlvs(body: bytes) -> Iterator[tuple[bytes, bytes]]:
    offset = 0
    while offset < len(body):
        end = offset + int.from_bytes(body[offset + 2 : offset + 4], "big")
        if not offset + 4 <= end <= len(body):
            raise MalformedError("an EIGRP TLV has a wrong length")
        yield body[offset : offset + 2], body[offset + 4 : end]
        offset = end
