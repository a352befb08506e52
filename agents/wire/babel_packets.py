"""Babel packets as bytes (RFC 8966, section 4), in UDP over IPv6. Scapy has no layer for them."""

import struct
from collections.abc import Iterator, Sequence
from ipaddress import IPv6Address
from typing import Any, NamedTuple

from agents.addressing.ip import IPV4, IPV6
from agents.addressing.plan import AddressPlan
from agents.addressing.ports import NextHop
from agents.protocols import Entry, Router
from agents.protocols.babel import UNREACHABLE, RouteRequest, SeqnoRequest, Update
from agents.wire.entries import MalformedError
from agents.wire.rip_packets import word_sum

PORT = 6696
GROUP, GROUP_MAC = IPv6Address("ff02::1:6").packed, bytes.fromhex("333300010006")
MAX_FRAME = 14 + 1500

_PAD1, _ACK_REQUEST, _ACK, _HELLO, _IHU, _ROUTER_ID, _NEXT_HOP = 0, 2, 3, 4, 5, 6, 7
_UPDATE, _ROUTE_REQUEST, _SEQNO_REQUEST = 8, 9, 10
_WILDCARD, _IPV4, _IPV6, _LINK_LOCAL, _IPV4_VIA_IPV6 = range(5)  # address encodings
_ADDRESS_SIZES = {_WILDCARD: 0, _IPV4: 4, _IPV6: 16, _LINK_LOCAL: 8, _IPV4_VIA_IPV6: 4}
_SETS_PREFIX, _SETS_ROUTER_ID, _UNICAST_HELLO, _MANDATORY = 0x80, 0x40, 0x8000, 0x80
_MAGIC, _VERSION, _UDP, _NETWORK_CONTROL = 42, 2, 17, 0xC0
_ETHERNET, _PAYLOAD, _BODY = 14, 14 + 40 + 8, 14 + 40 + 8 + 4
_IP = struct.Struct("!IHBB16s16s")
_UPDATE_FIELDS = struct.Struct("!4B3H")  # encoding, flags, length, omitted; interval, seqno, metric
_SEQNO_FIELDS = struct.Struct("!BBHBxQ")  # encoding, length, seqno, hop count, router id
_NEXT_HOP_SIZE = 8


class Hello(NamedTuple):
    seqno: int
    interval: int  # centiseconds; 0 is an unscheduled one
    unicast: bool = False


class Ihu(NamedTuple):
    rxcost: int
    interval: int


class AckRequest(NamedTuple):
    opaque: int


class Ack(NamedTuple):
    opaque: int


class Packet(NamedTuple):
    tlvs: Sequence[Any]  # the classes above, and the protocol's entries
    size: int  # of the Ethernet frame
    source: bytes = b""  # known only of packets that were read from bytes


def link_local(mac: bytes) -> bytes:
    """The address that Linux derives from a MAC address."""
    return b"\xfe\x80" + bytes(6) + bytes([mac[0] ^ 2]) + mac[1:3] + b"\xff\xfe" + mac[3:]


# Writing


def pack(tlvs: Sequence[Any], plan: AddressPlan) -> list[Packet]:
    """As few packets as the MTU allows."""
    packets, first, size = [], 0, _BODY
    for index, tlv in enumerate(tlvs):
        needed = len(_encode(tlv, plan))
        if size + needed + _NEXT_HOP_SIZE > MAX_FRAME:
            packets.append(_packet(tlvs[first:index], size))
            first, size = index, _BODY
        size += needed
    return [*packets, _packet(tlvs[first:], size)] if tlvs else []


def _packet(tlvs: Sequence[Any], size: int) -> Packet:
    return Packet(tlvs, size + _NEXT_HOP_SIZE * _announces(tlvs))


def _announces(tlvs: Sequence[Any]) -> bool:
    return any(type(tlv) is Update and tlv.metric != UNREACHABLE for tlv in tlvs)


def build(packet: Packet, hop: NextHop, plan: AddressPlan) -> bytes:
    body = b"".join(_encode(tlv, plan) for tlv in packet.tlvs)
    if _announces(packet.tlvs):
        body = _tlv(_NEXT_HOP, bytes([_IPV4, 0]) + IPV4.pack(hop.port.address)) + body
    source, mac, target = link_local(hop.port.mac), GROUP_MAC, GROUP
    if any(type(tlv) in (SeqnoRequest, Ack) for tlv in packet.tlvs):  # these must be unicast
        mac, target = hop.peer.mac, link_local(hop.peer.mac)
    data = struct.pack("!BBH", _MAGIC, _VERSION, len(body)) + body
    header = struct.pack("!3H", PORT, PORT, 8 + len(data))
    checksum = 0xFFFF - word_sum(_pseudo_header(source, target, 8 + len(data)) + header + data)
    ip = _IP.pack(6 << 28 | _NETWORK_CONTROL << 20, 8 + len(data), _UDP, 1, source, target)
    ethernet = mac + hop.port.mac + IPV6.ethertype.to_bytes(2, "big")
    return ethernet + ip + header + checksum.to_bytes(2, "big") + data


def _encode(tlv: Any, plan: AddressPlan) -> bytes:
    match tlv:
        case Update(destination, metric, seqno, router_id, interval):
            encoding, length, prefix = _prefix(destination, plan)
            fields = _UPDATE_FIELDS.pack(encoding, 0, length, 0, interval, seqno, metric)
            source = _tlv(_ROUTER_ID, struct.pack("!2xQ", router_id)) * (metric != UNREACHABLE)
            return source + _tlv(_UPDATE, fields + prefix)
        case RouteRequest(destination):
            encoding, length, prefix = _prefix(destination, plan)
            return _tlv(_ROUTE_REQUEST, bytes([encoding, length]) + prefix)
        case SeqnoRequest(destination, seqno, router_id, hop_count):
            encoding, length, prefix = _prefix(destination, plan)
            fields = _SEQNO_FIELDS.pack(encoding, length, seqno, hop_count, router_id)
            return _tlv(_SEQNO_REQUEST, fields + prefix)
        case Hello(seqno, interval):
            return _tlv(_HELLO, struct.pack("!2xHH", seqno, interval))
        case Ihu(rxcost, interval):  # on a link of two routers it needs no address
            return _tlv(_IHU, struct.pack("!2xHH", rxcost, interval))
    return _tlv(_ACK, struct.pack("!H", *tlv))


def _tlv(kind: int, body: bytes) -> bytes:
    return bytes([kind, len(body)]) + body


def _prefix(destination: Router | None, plan: AddressPlan) -> tuple[int, int, bytes]:
    if destination is None:
        return _WILDCARD, 0, b""
    prefix = plan.prefix_of(destination)
    return _IPV4, prefix.length, prefix.packed[: (prefix.length + 7) // 8]


# Reading


def parse(frame: bytes, plan: AddressPlan) -> Packet | None:
    """None if the frame is not Babel. TLVs that the RFC says to ignore are left out."""
    ethertype, port = (int.from_bytes(frame[at : at + 2], "big") for at in (12, 56))
    if (ethertype, frame[20:21], port) != (IPV6.ethertype, bytes([_UDP]), PORT):
        return None
    try:
        magic, version, length = struct.unpack_from("!BBH", frame, _PAYLOAD)
        if (magic, version) != (_MAGIC, _VERSION) or _BODY + length > len(frame):
            raise MalformedError("not a Babel header")
        parser = _Parser(plan)
        tlvs = [parser.read(*tlv) for tlv in _split(frame[_BODY : _BODY + length])]
    except (struct.error, IndexError):
        raise MalformedError("a Babel packet is cut short") from None
    return Packet([tlv for tlv in tlvs if tlv is not None], len(frame), frame[22:38])


def is_intact(frame: bytes) -> bool:
    """A veth leaves the checksum to hardware that is not there: it holds only its first part."""
    _, length, _, _, source, target = _IP.unpack_from(frame, _ETHERNET)
    datagram, pseudo_header = frame[_PAYLOAD - 8 :][:length], _pseudo_header(source, target, length)
    return word_sum(pseudo_header + datagram) == 0 or word_sum(datagram[6:8]) == word_sum(
        pseudo_header
    )


class _Parser:
    """A TLV may build on those before it in its packet (4.5)."""

    def __init__(self, plan: AddressPlan) -> None:
        self.plan = plan
        self.router_id = 0  # which no router may have
        self.prefixes: dict[int, bytes] = {}  # by address encoding

    def read(self, kind: int, body: bytes) -> Any:
        tlv: Any = None
        end = len(body)  # where its sub-TLVs begin
        if kind == _HELLO:
            flags, seqno, interval = struct.unpack_from("!3H", body)
            tlv, end = Hello(seqno, interval, bool(flags & _UNICAST_HELLO)), 6
        elif kind == _IHU and body[0] in _ADDRESS_SIZES:
            tlv, end = Ihu(*struct.unpack_from("!2xHH", body)), 6 + _ADDRESS_SIZES[body[0]]
        elif kind == _ACK_REQUEST:
            tlv, end = AckRequest(*struct.unpack_from("!2xH2x", body)), 6
        elif kind == _ROUTER_ID:
            (self.router_id,) = struct.unpack_from("!2xQ", body)
        elif kind == _UPDATE:
            tlv, end = self._update(body)
        elif kind == _ROUTE_REQUEST:
            address, end = _address(body, 2, body[0], body[1])
            destination = self._destination(address, body[1])
            if destination is not None or body[:2] == bytes(2):
                tlv = RouteRequest(destination)
        elif kind == _SEQNO_REQUEST:
            encoding, length, seqno, hop_count, router_id = _SEQNO_FIELDS.unpack_from(body)
            address, end = _address(body, _SEQNO_FIELDS.size, encoding, length)
            if (destination := self._destination(address, length)) is not None:
                tlv = SeqnoRequest(destination, seqno, router_id, hop_count)
        if tlv is None or any(kind & _MANDATORY for kind, _ in _split(body[end:])):
            return None
        return tlv

    def _update(self, body: bytes) -> tuple[Entry | None, int]:
        encoding, flags, length, omitted, interval, seqno, metric = _UPDATE_FIELDS.unpack_from(body)
        known = self.prefixes.get(encoding, b"")[:omitted]
        if len(known) < omitted:
            return None, 0
        address, end = _address(body, _UPDATE_FIELDS.size, encoding, length, known)
        if address and flags & _SETS_PREFIX:
            self.prefixes[encoding] = address
        if address and flags & _SETS_ROUTER_ID:
            self.router_id = int.from_bytes(address[-8:], "big")
        destination = self._destination(address, length)
        if metric == UNREACHABLE and (destination is not None or encoding == length == 0):
            return Update(destination, metric, interval=interval), end
        if destination is None:
            return None, 0
        return Update(destination, metric, seqno, self.router_id, interval), end

    def _destination(self, address: bytes, length: int) -> Router | None:
        return self.plan.destination_of(address, length) if len(address) in (4, 16) else None


def _address(
    body: bytes, start: int, encoding: int, length: int, known: bytes = b""
) -> tuple[bytes, int]:
    """A prefix's first address, or nothing if it has none that we know; and where it ends."""
    size, end = _ADDRESS_SIZES.get(encoding, 0), start + (length + 7) // 8 - len(known)
    if length > 8 * size or end < start:
        return b"", len(body)
    if end > len(body):
        raise MalformedError("a prefix is cut short")
    spare = 8 * size - length
    number = int.from_bytes((known + body[start:end]).ljust(size, b"\0"), "big")
    return (number >> spare << spare).to_bytes(size, "big"), end


def _split(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        if data[offset] == _PAD1:
            offset += 1
            continue
        end = offset + 2 + data[offset + 1]
        if end > len(data):
            raise MalformedError("a Babel TLV has a wrong length")
        yield data[offset], data[offset + 2 : end]
        offset = end


def _pseudo_header(source: bytes, target: bytes, length: int) -> bytes:
    return source + target + struct.pack("!II", length, _UDP)
