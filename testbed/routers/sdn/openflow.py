"""Reads OpenFlow from sniffed TCP segments, with no help from the controller or its library."""

import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from agents.addressing.ip import IPV4
from agents.wire.interface import Summary
from testbed.routers.sdn import layout

HEADER = struct.Struct("!BBHI")  # version, type, length, transaction
_TYPES = {  # of version 1.3
    0: "hello",
    1: "error",
    2: "echo_request",
    3: "echo_reply",
    5: "features_request",
    6: "features_reply",
    10: "packet_in",
    12: "port_status",
    13: "packet_out",
    14: "flow_mod",
    18: "multipart_request",
    19: "multipart_reply",
    20: "barrier_request",
    21: "barrier_reply",
}
_PERIODIC = {"echo_request", "echo_reply", "packet_in", "packet_out"}  # packets are link probes
_NEWS = {"flow_mod", "port_status"}

_ETHERNET, _IPV4 = 14, IPV4.ethertype.to_bytes(2, "big")
_FIN, _SYN, _RESET = 1, 2, 4
_WORD = 1 << 32


class Segment(NamedTuple):
    source: bytes
    target: bytes
    source_port: int
    target_port: int
    sequence: int
    flags: int
    payload: bytes


def read_segment(frame: bytes) -> Segment | None:
    if frame[12:14] != _IPV4 or frame[_ETHERNET + IPV4.protocol_at] != socket.IPPROTO_TCP:
        return None
    first, length, source, target = struct.unpack_from("!BxH8x4s4s", frame, _ETHERNET)
    tcp = frame[_ETHERNET + 4 * (first & 15) : _ETHERNET + length]
    source_port, target_port, sequence, offset, flags = struct.unpack_from("!HHI4xBB", tcp)
    payload = tcp[4 * (offset >> 4) :]
    return Segment(source, target, source_port, target_port, sequence, flags, payload)


class Stream:
    """One direction of a connection, cut into messages."""

    def __init__(self) -> None:
        self.expected: int | None = None
        self.early: dict[int, bytes] = {}  # a sender that changes core may overtake itself
        self.unfinished = b""

    def add(self, segment: Segment) -> list[bytes]:
        """Return the messages that the segment completes."""
        if segment.flags & _SYN:
            self.expected = (segment.sequence + 1) % _WORD
        if self.expected is None or not segment.payload:
            return []
        self.early[segment.sequence] = segment.payload
        expected = self.expected
        for sequence in sorted(self.early, key=lambda number: _ahead(number, expected)):
            if (known := -_ahead(sequence, self.expected)) >= 0:
                new = self.early.pop(sequence)[known:]
                self.unfinished += new
                self.expected = (self.expected + len(new)) % _WORD
        messages, self.unfinished = split(self.unfinished)
        return messages


def _ahead(sequence: int, expected: int) -> int:
    return (sequence - expected + _WORD // 2) % _WORD - _WORD // 2


def split(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole messages, and the rest."""
    messages, start = [], 0
    while start + HEADER.size <= len(data):
        end = start + max(HEADER.size, HEADER.unpack_from(data, start)[2])
        if end > len(data):
            break
        messages.append(data[start:end])
        start = end
    return messages, data[start:]


class Conversation:
    """Names the frames of one connection between a switch and the controller."""

    def __init__(self) -> None:
        self.streams = {True: Stream(), False: Stream()}
        self.routine = {True: False, False: False}  # the last data was periodic

    def summarise(self, segment: Segment, from_switch: bool, size: int) -> Summary:
        if not segment.payload:
            self.streams[from_switch].add(segment)
            if segment.flags & (_SYN | _FIN | _RESET):
                self.routine[from_switch] = False
                return Summary("tcp", size, periodic=False, news=False)
            return Summary("tcp", size, periodic=self.routine[not from_switch], news=False)
        messages = self.streams[from_switch].add(segment)
        kinds = dict.fromkeys(_TYPES.get(message[1], "other") for message in messages)
        if kinds:  # else it was sent again, or is the middle of a message
            self.routine[from_switch] = kinds.keys() <= _PERIODIC
        kind = "+".join(kinds) or "tcp"
        return Summary(kind, size, self.routine[from_switch], not _NEWS.isdisjoint(kinds))


# Open vSwitch's flow monitor. In OpenFlow 1.0 it is a Nicira extension that all releases have.

_ERROR, _VENDOR, _STATS_REQUEST, _STATS_REPLY = 1, 4, 16, 17
_STATS = struct.Struct("!HHII4x")  # vendor statistics, flags, vendor, subtype
_UPDATE = struct.Struct("!HH8xH10x")  # length, event, length of the match
_NICIRA, _FLOW_MONITOR, _MORE, _DELETED = 0x2320, 2, 1, 1
_INITIAL_ADD_DELETE_MODIFY_ACTIONS = 0x1F
_NO_PORT, _IPV4_DESTINATION, _OUTPUT = 0xFFFF, 0x1004, 0


def monitor_request() -> bytes:
    """A greeting, and the request for the route table's flows and all changes to them."""
    body = _STATS.pack(0xFFFF, 0, _NICIRA, _FLOW_MONITOR) + struct.pack(
        "!IHHHB5x", 1, _INITIAL_ADD_DELETE_MODIFY_ACTIONS, _NO_PORT, 0, layout.ROUTE_TABLE
    )
    request = HEADER.pack(1, _STATS_REQUEST, HEADER.size + len(body), 1) + body
    return HEADER.pack(1, 0, HEADER.size, 0) + request


def ends_listing(message: bytes) -> bool:
    return message[1] == _STATS_REPLY and not _STATS.unpack_from(message, HEADER.size)[1] & _MORE


def is_trouble(message: bytes) -> bool:
    """An error, or the notice that the switch has paused its reports."""
    return message[1] in (_ERROR, _VENDOR)


def flow_updates(message: bytes) -> Iterator[tuple[bytes, set[int]]]:
    """Each destination address that a monitor's message speaks of, with its output ports."""
    start = HEADER.size + _STATS.size if message[1] == _STATS_REPLY else len(message)
    while start < len(message):
        length, event, match_length = _UPDATE.unpack_from(message, start)
        rest = message[start + _UPDATE.size : start + length]
        start += length
        if address := _destination(rest[:match_length]):
            actions = b"" if event == _DELETED else rest[(match_length + 7) & ~7 :]
            yield address, set(_outputs(actions))


def _destination(match: bytes) -> bytes | None:
    while match:
        field, end = int.from_bytes(match[:4], "big"), 4 + match[3]
        if field == _IPV4_DESTINATION:
            return match[4:end]
        match = match[end:]
    return None


def _outputs(actions: bytes) -> Iterator[int]:
    while actions:
        kind, length, port = struct.unpack_from("!3H", actions)
        if kind == _OUTPUT:
            yield port
        actions = actions[length:]
