"""RIPv2 packets as bytes: built with Scapy's layers, and read with struct."""

import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from agents.addressing import ports
from agents.addressing.ip import IPV4
from agents.addressing.plan import AddressPlan
from agents.protocols import Entry, Prefix, Router
from agents.protocols.rip import PORT, UNREACHABLE, NextHop, Reply, Request, Update
from agents.wire import rip_auth
from agents.wire.entries import MalformedError
from agents.wire.rip_auth import ENTRY_SIZE, HEADER_SIZE, Key

GROUP, GROUP_MAC = "224.0.0.9", "01:00:5e:00:00:09"
REQUEST, RESPONSE = 1, 2
MAX_PACKET = 512
ADVISED_ROWS = 1  # the most entries that a route with a next hop takes

_VERSION, _IP_FAMILY, _UDP_PROTOCOL, _NETWORK_CONTROL = 2, 2, 17, 0xC0
_ETHERNET = 14
_IP = struct.Struct("!BxH2xHxB2x4s4s")  # version and size, length, fragment, protocol, from, to
_UDP = struct.Struct("!4H")
_ENTRY = struct.Struct("!H2x4sI4sI")  # family, address, mask, next hop, metric


class Packet(NamedTuple):
    kind: type  # of its entries, next hops aside: Request, Update if it is multicast, else Reply
    entries: Sequence[Entry]
    size: int  # of the Ethernet frame
    key: Key | None  # None: not the reader's
    sequence: int = 0
    source_port: int = PORT
    target_port: int = PORT
    source: str = ""  # the addresses are known only of packets that were read from bytes
    target: str = ""


def routes_of(entries: Iterable[Entry]) -> list[tuple[Router | None, int, bytes]]:
    """Each entry's destination, metric and next hop, which is empty if it names none."""
    entries = list(entries)
    hops = {e.destination: Prefix(e.address).packed for e in entries if type(e) is NextHop}
    return [
        (e.destination, getattr(e, "metric", UNREACHABLE), hops.get(e.destination, b""))
        for e in entries
        if type(e) is not NextHop
    ]


def response(kind: type, destination: Router, metric: int, hop: bytes, port: int) -> list[Entry]:
    """The entries that a route in a response stands for; none if its metric is invalid."""
    if not 1 <= metric <= UNREACHABLE:
        return []
    route = Update(destination, metric) if kind is Update else Reply(destination, metric, port)
    return [route, NextHop(destination, Prefix.of(hop, 8 * len(hop)))] if any(hop) else [route]


def capacity(key: Key) -> int:
    """Entries in a packet: 25, less the room that authentication takes."""
    return (MAX_PACKET - HEADER_SIZE - key.overhead) // ENTRY_SIZE


def rows(entries: Sequence[Entry]) -> int:
    """How many of a packet's entries these take. A next hop is only a field."""
    return len(entries) - list(map(type, entries)).count(NextHop)


def frame_size(entries: int, key: Key) -> int:
    return _ETHERNET + _IP.size + _UDP.size + HEADER_SIZE + entries * ENTRY_SIZE + key.overhead


def build(packet: Packet, key: Key, way: ports.NextHop, plan: AddressPlan) -> bytes:
    # Imported here, since the simulator does without Scapy.
    import agents.wire.tidy_scapy  # noqa: F401

    # isort: split
    from scapy.layers.inet import IP, UDP
    from scapy.layers.l2 import Ether
    from scapy.layers.rip import RIP, RIPAuth

    data = bytes(RIP(cmd=REQUEST if packet.kind is Request else RESPONSE, version=_VERSION))
    routes = b"".join(_build_entry(plan, *route) for route in routes_of(packet.entries))
    if key.auth == "plain":
        data += bytes(RIPAuth(authtype=rip_auth.PASSWORD, password=key.secret))
    elif key.digest_size:
        data += bytes(
            RIPAuth(
                authtype=rip_auth.KEYED,
                digestoffset=HEADER_SIZE + ENTRY_SIZE + len(routes),
                keyid=rip_auth.KEY_ID,
                authdatalen=key.digest_size,
                seqnum=packet.sequence,
            )
        )
    data += routes
    if key.digest_size:
        data += bytes(RIPAuth(authtype=rip_auth.TRAILER, authdata=key.digest(data)))
    mac, address, ttl = GROUP_MAC, GROUP, 1
    if packet.kind is Reply:  # Wireshark remarks on a unicast packet with a low TTL
        mac, address, ttl = way.peer.mac.hex(":"), way.peer.gateway, 64
    return bytes(
        Ether(src=way.port.mac.hex(":"), dst=mac)
        / IP(src=way.port.gateway, dst=address, ttl=ttl, tos=_NETWORK_CONTROL, flags="DF")
        / UDP(sport=PORT, dport=packet.target_port)
        / data
    )


@lru_cache(maxsize=1 << 14)  # every update repeats the entries of the one before
def _build_entry(plan: AddressPlan, destination: Router | None, metric: int, hop: bytes) -> bytes:
    from scapy.layers.rip import RIPEntry

    if destination is None:
        return bytes(RIPEntry(AF=0, metric=metric))
    prefix = plan.prefix_of(destination).network
    address, mask, via = map(str, (prefix.network_address, prefix.netmask, IPv4Address(hop or 0)))
    return bytes(RIPEntry(addr=address, mask=mask, nextHop=via, metric=metric))


def parse(frame: bytes, key: Key, plan: AddressPlan) -> Packet | None:
    """None if the frame is not RIP. Not by Scapy: the collector reads every frame with this."""
    if len(frame) < _ETHERNET + _IP.size or frame[12:_ETHERNET] != IPV4.ethertype.to_bytes(
        2, "big"
    ):
        return None
    first, length, fragment, protocol, source, target = _IP.unpack_from(frame, _ETHERNET)
    start = _ETHERNET + 4 * (first & 0xF)
    datagram = frame[start : _ETHERNET + length]
    if protocol != _UDP_PROTOCOL or fragment & 0x1FFF or len(datagram) < _UDP.size:
        return None
    source_port, target_port, udp_length, checksum = _UDP.unpack_from(datagram)
    if PORT not in (source_port, target_port):
        return None
    data = datagram[_UDP.size :]
    if udp_length != len(datagram) or len(data) < HEADER_SIZE + ENTRY_SIZE:
        raise MalformedError("the packet is cut short")
    pseudo_header = word_sum(source + target + struct.pack("!HH", protocol, udp_length))
    # A veth leaves the sum to hardware that is not there: the field holds only its first part.
    unfinished = checksum % 0xFFFF == pseudo_header
    intact = not checksum or unfinished or (pseudo_header + word_sum(datagram)) % 0xFFFF == 0
    if word_sum(frame[_ETHERNET:start]) or not intact:
        raise MalformedError("a checksum is wrong")
    if data[0] not in (REQUEST, RESPONSE) or data[1] < _VERSION:
        raise MalformedError("it is no request or response of version 2")
    routes, sequence = rip_auth.unwrap(data)
    if len(routes) % ENTRY_SIZE:
        raise MalformedError("an entry is cut short")
    sender, receiver = str(IPv4Address(source)), str(IPv4Address(target))
    kind = Request if data[0] == REQUEST else Update if receiver == GROUP else Reply
    entries = _parse_entries(kind, routes, plan, source_port, target_port)
    opened = key if key.opens(data) else None
    return Packet(
        kind, entries, len(frame), opened, sequence, source_port, target_port, sender, receiver
    )


def _parse_entries(
    kind: type, routes: bytes, plan: AddressPlan, source_port: int, target_port: int
) -> list[Entry]:
    """An invalid entry is left out, and the rest of the packet still counts."""
    found = list(_ENTRY.iter_unpack(routes))
    if kind is Request and [(row[0], row[-1]) for row in found] == [(0, UNREACHABLE)]:
        return [Request(None, source_port)]
    entries: list[Entry] = []
    for family, address, mask, hop, metric in found:
        destination = _destination(address, mask, plan) if family == _IP_FAMILY else None
        if destination is None:
            continue
        if kind is Request:
            entries.append(Request(destination, source_port))
        else:
            entries += response(kind, destination, metric, hop, target_port)
    return entries


@lru_cache(maxsize=1 << 14)
def _destination(address: bytes, mask: int, plan: AddressPlan) -> Router | None:
    try:
        prefix = IPv4Network((address, mask.bit_count()))
    except ValueError:
        return None
    unicast = not mask or (0 < address[0] < 224 and address[0] != 127)
    valid = unicast and int(prefix.netmask) == mask
    return plan.destination_of(address, prefix.prefixlen) if valid else None


def word_sum(data: bytes) -> int:
    """The Internet checksum's sum of 16-bit words, with its two zeros made one."""
    return int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF
