"""Reads OSPF's frames (appendix A of RFC 2328 and of RFC 5340), as far as the collector needs."""

import struct
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from agents.addressing.ip import IPV4, IPV6
from agents.wire.entries import MalformedError
from agents.wire.interface import Reader, Summary

KINDS = {1: "hello", 2: "description", 3: "request", 4: "update", 5: "ack"}
MAX_AGE = 3600
REFRESH_AFTER = 900.0  # seconds; routers renew an unchanged LSA about every 1800

_ETHERNET, _HELLO = 14, 20  # bytes; a hello's neighbours follow its fixed part
_HEADERS = {2: 24, 3: 16}  # by OSPF's version
_OSPF, _FRAGMENT = b"\x59", b"\x2c"
_LSA = struct.Struct("!Hx9sI2xH")  # age, identity (type, ID, router), sequence number, length


class LsaInstance(NamedTuple):
    identity: bytes
    sequence: int
    flushed: bool


class Packet(NamedTuple):
    kind: str
    size: int
    neighbours: bytes = b""
    lsas: tuple[tuple[LsaInstance, bytes], ...] = ()  # with their contents, except in an ack


class OspfReader(Reader):
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.is_refresh: dict[LsaInstance, bool] = {}
        self.latest: dict[bytes, tuple[bytes, float]] = {}  # contents, and when they were issued

    def parse(self, data: bytes) -> Packet | None:
        ethertype = int.from_bytes(data[12:14], "big")
        if ethertype == IPV4.ethertype and data[23:24] == _OSPF:
            version, start = 2, _ETHERNET + 4 * (data[_ETHERNET] & 15)
            fragment = bool(int.from_bytes(data[20:22], "big") & 0x3FFF)
        elif ethertype == IPV6.ethertype:
            version, start = 3, _ETHERNET + IPV6.header_size
            fragment = data[20:21] == _FRAGMENT
            if (data[start : start + 1] if fragment else data[20:21]) != _OSPF:
                return None
        else:
            return None
        if fragment:  # only a huge LSA is sent in these
            return Packet("fragment", len(data))
        packet, header = data[start:], _HEADERS[version]
        try:
            claimed, number, length = struct.unpack_from("!BBH", packet)
            if claimed != version or number not in KINDS or not header <= length <= len(packet):
                raise MalformedError(f"not an OSPFv{version} header")
            kind, body = KINDS[number], packet[header:length]
            if kind == "hello":
                return Packet(kind, len(data), neighbours=body[_HELLO:])
            return Packet(kind, len(data), lsas=tuple(_lsas(kind, body)))
        except struct.error:
            raise MalformedError("an OSPF packet is cut short") from None

    def onlooker(self) -> Callable[[Packet], Summary]:
        neighbours = b""
        sent: set[LsaInstance] = set()

        def look(packet: Packet) -> Summary:
            nonlocal neighbours
            kind, size = packet.kind, packet.size
            if kind == "hello":
                news, neighbours = packet.neighbours != neighbours, packet.neighbours
                return Summary(kind, size, True, news)
            if kind not in ("update", "ack"):
                if kind == "description":  # the neighbour may have forgotten everything
                    sent.clear()
                return Summary(kind, size, False, True)
            if kind == "update":
                for instance, contents in packet.lsas:
                    self._classify(instance, contents)
            reactions = {
                instance for instance, _ in packet.lsas if not self.is_refresh.get(instance)
            }
            news = kind == "update" and not reactions <= sent
            sent.update(reactions if news else ())
            return Summary(kind, size, not reactions, news)

        return look

    def _classify(self, instance: LsaInstance, contents: bytes) -> None:
        if instance not in self.is_refresh:
            now = self.clock()
            before, issued = self.latest.get(instance.identity, (None, now))
            unchanged = contents == before and not instance.flushed
            self.is_refresh[instance] = unchanged and now - issued > REFRESH_AFTER
            self.latest[instance.identity] = contents, now


def _lsas(kind: str, body: bytes) -> Iterator[tuple[LsaInstance, bytes]]:
    offset = {"update": 4, "ack": 0}.get(kind, len(body))
    while offset < len(body):
        age, identity, sequence, length = _LSA.unpack_from(body, offset)
        end = offset + (length if kind == "update" else _LSA.size)
        if not offset + _LSA.size <= end <= len(body):
            raise MalformedError("an LSA has a wrong length")
        yield LsaInstance(identity, sequence, age >= MAX_AGE), body[offset + _LSA.size : end]
        offset = end
