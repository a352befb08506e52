"""RIPng packets as bytes (RFC 2080, 2.1): built with Scapy's layers, and read with struct."""

import itertools
import struct
from collections.abc import Sequence
from functools import lru_cache
from ipaddress import IPv6Address, IPv6Network

from agents.addressing import ports
from agents.addressing.ip import IPV6
from agents.addressing.plan import AddressPlan
from agents.protocols import Entry, Router
from agents.protocols.rip import UNREACHABLE, Reply, Request, Update
from agents.protocols.ripng import PORT
from agents.wire.entries import MalformedError
from agents.wire.rip_auth import ENTRY_SIZE, HEADER_SIZE, Key
from agents.wire.rip_packets import REQUEST, RESPONSE, Packet, response, routes_of, word_sum

GROUP, GROUP_MAC = "ff02::9", "33:33:00:00:00:09"
MTU = 1500
ADVISED_ROWS = 2  # the most entries that a route with a next hop takes
HOP_LIMIT = 255  # so a packet that arrives with it has passed no router

_VERSION, _UDP_PROTOCOL, _NETWORK_CONTROL = 1, 17, 0xC0
_NEXT_HOP = 0xFF  # as a metric: the entry names the next hop of those that follow
_ETHERNET = 14
_IP = struct.Struct("!4xHBB16s16s")  # length, next header, hop limit, from, to
_UDP = struct.Struct("!4H")
_ENTRY = struct.Struct("!16s2xBB")  # prefix, length, metric


def capacity(key: Key) -> int:
    return (MTU - _IP.size - _UDP.size - HEADER_SIZE) // ENTRY_SIZE


def rows(entries: Sequence[Entry]) -> int:
    """How many of a packet's entries these take: one more wherever the next hop changes."""
    hops = [b"", *(hop for _, _, hop in routes_of(entries))]
    return len(hops) - 1 + sum(a != b for a, b in itertools.pairwise(hops))


def frame_size(entries: int, key: Key) -> int:
    return _ETHERNET + _IP.size + _UDP.size + HEADER_SIZE + entries * ENTRY_SIZE


def build(packet: Packet, key: Key, way: ports.NextHop, plan: AddressPlan) -> bytes:
    # Imported here, since the simulator does without Scapy.
    import agents.wire.tidy_scapy  # noqa: F401

    # isort: split
    from scapy.layers.inet import UDP
    from scapy.layers.inet6 import IPv6
    from scapy.layers.l2 import Ether

    data = struct.pack("!BB2x", REQUEST if packet.kind is Request else RESPONSE, _VERSION)
    in_force = b""
    for destination, metric, hop in routes_of(packet.entries):
        if hop != in_force:
            data, in_force = data + _ENTRY.pack(hop, 0, _NEXT_HOP), hop
        if destination is None:
            data += _ENTRY.pack(b"", 0, metric)
        else:
            prefix = plan.prefix_of(destination)
            data += _ENTRY.pack(prefix.packed, prefix.length, metric)
    mac, address = GROUP_MAC, GROUP
    if packet.kind is Reply:
        mac, address = way.peer.mac.hex(":"), way.peer.gateway
    return bytes(
        Ether(src=way.port.mac.hex(":"), dst=mac)
        / IPv6(src=way.port.gateway, dst=address, hlim=HOP_LIMIT, tc=_NETWORK_CONTROL)
        / UDP(sport=PORT, dport=packet.target_port)
        / data
    )


def parse(frame: bytes, key: Key, plan: AddressPlan) -> Packet | None:
    """None if the frame is not RIPng."""
    start = _ETHERNET + _IP.size
    if len(frame) < start or frame[12:_ETHERNET] != IPV6.ethertype.to_bytes(2, "big"):
        return None
    length, protocol, hop_limit, source, target = _IP.unpack_from(frame, _ETHERNET)
    datagram = frame[start : start + length]
    if protocol != _UDP_PROTOCOL or len(datagram) < _UDP.size:
        return None
    source_port, target_port, udp_length, checksum = _UDP.unpack_from(datagram)
    if PORT not in (source_port, target_port):
        return None
    data = datagram[_UDP.size :]
    if udp_length != len(datagram) or len(data) % ENTRY_SIZE != HEADER_SIZE:
        raise MalformedError("the packet is cut short")
    pseudo_header = word_sum(source + target + struct.pack("!HH", protocol, udp_length))
    # A veth leaves the sum to hardware that is not there: the field holds only its first part.
    unfinished = checksum % 0xFFFF == pseudo_header
    if not unfinished and (pseudo_header + word_sum(datagram)) % 0xFFFF:
        raise MalformedError("the checksum is wrong")
    if data[0] not in (REQUEST, RESPONSE) or data[1] != _VERSION:
        raise MalformedError("it is no request or response of version 1")
    sender, receiver = str(IPv6Address(source)), str(IPv6Address(target))
    kind = Request if data[0] == REQUEST else Update if receiver == GROUP else Reply
    if kind is Update and hop_limit != HOP_LIMIT:
        raise MalformedError(f"an update must have the hop limit {HOP_LIMIT}")
    entries = _parse_entries(kind, data[HEADER_SIZE:], plan, source_port, target_port)
    return Packet(kind, entries, len(frame), key, 0, source_port, target_port, sender, receiver)


def _parse_entries(
    kind: type, routes: bytes, plan: AddressPlan, source_port: int, target_port: int
) -> list[Entry]:
    """An invalid entry is left out, and the rest of the packet still counts."""
    found = list(_ENTRY.iter_unpack(routes))
    if kind is Request and found == [(bytes(16), 0, UNREACHABLE)]:
        return [Request(None, source_port)]
    entries: list[Entry] = []
    hop = b""
    for address, length, metric in found:
        if metric == _NEXT_HOP:
            hop = address if IPv6Address(address).is_link_local else b""
        elif (destination := _destination(address, length, plan)) is None:
            continue
        elif kind is Request:
            entries.append(Request(destination, source_port))
        else:
            entries += response(kind, destination, metric, hop, target_port)
    return entries


@lru_cache(maxsize=1 << 14)
def _destination(address: bytes, length: int, plan: AddressPlan) -> Router | None:
    """Bits beyond the length do not count, so any prefix of length 0 is the default route."""
    if length > 128:
        return None
    first = IPv6Network((address, length), strict=False).network_address
    if first.is_multicast or first.is_link_local or first.is_loopback:
        return None
    return plan.destination_of(first.packed, length)
