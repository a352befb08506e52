"""RIPv2 on the wire: UDP port 520, no hellos and no acknowledgements.

It also reads the frames of other implementations, given options `auth` and `secret`.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType

from agents.addressing import ports
from agents.addressing.ip import IPV4
from agents.addressing.plan import AddressPlan
from agents.catalogue import Spec
from agents.protocols import Entry, Link, Prefix, Router
from agents.protocols.rip import (
    OWN_METRIC,
    PORT,
    TIMEOUT,
    UNREACHABLE,
    NextHop,
    Reply,
    Request,
    Update,
)
from agents.wire import rip_packets
from agents.wire.entries import MalformedError
from agents.wire.interface import Channel, Notice, Summary, Wire
from agents.wire.rip_auth import ENTRY_SIZE, Key
from agents.wire.rip_packets import Packet

_DESTINATION = operator.itemgetter(0)


class RipChannel(Channel):
    """The neighbour is up while the link has a carrier; only routes time out."""

    def __init__(self, key: Key, timeout: float, packets: ModuleType, plan: AddressPlan) -> None:
        super().__init__()
        self.plan = plan
        self.key, self.packets, self.port = key, packets, packets.PORT
        self.capacity, self.empty_size = packets.capacity(key), packets.frame_size(0, key)
        self.timeout = timeout
        self.sequence, self.heard_at = 0, -math.inf  # of the neighbour's last packet

    def set_carrier(self, present: bool, now: float) -> None:
        if present != self.usable:
            self.usable, self.heard_at = present, -math.inf
            self.arrivals.append(Notice.UP if present else Notice.DOWN)

    def receive(self, frame: Packet, now: float) -> None:
        if not self.usable:
            return
        if frame.key != self.key:
            raise MalformedError("the authentication fails")
        entries = frame.entries
        if frame.kind is not Request and Prefix in map(type, map(_DESTINATION, entries)):
            entries = [entry for entry in entries if self.plan.is_routed(entry.destination)]
        if frame.source_port == self.port:
            # A neighbour that has been silent for long may have restarted, and count anew.
            if frame.sequence < self.sequence and now < self.heard_at + self.timeout:
                raise MalformedError("the packet is a replay")
            self.sequence, self.heard_at = frame.sequence, now
        elif frame.kind is not Request:
            raise MalformedError(f"a response must come from port {self.port}")
        if entries:
            self.arrivals.append(entries)

    def transmit(self, entries: Sequence[Entry], now: float) -> list[Packet]:
        if entries and self.plan.unaddressed:
            entries = [entry for entry in entries if self.plan.is_routed(entry.destination)]
        if not entries or not self.usable:
            return []
        # The clock keeps the number from falling when the router restarts.
        sequence = int(now * 1000) % (1 << 32) if self.key.digest_size else 0
        packets, kinds = [], set(map(type, entries))
        for part in self._parts(entries, kinds):
            kind, port = self._envelope(part[0])
            rows = self.packets.rows(part) if NextHop in kinds else len(part)
            size = self.empty_size + rows * ENTRY_SIZE
            fields = kind, part, size, self.key, sequence, self.port, port, "", ""
            packets.append(tuple.__new__(Packet, fields))  # twice as fast as Packet(...)
        return packets

    def agrees(self, working: bool) -> bool:
        return self.usable or not working

    def _parts(self, entries: Sequence[Entry], kinds: set[type]) -> Iterator[list[Entry]]:
        """What goes into each packet. A next hop stays with its route, and may take room."""
        if kinds == {Update}:  # nearly always
            for first in range(0, len(entries), self.capacity):
                yield list(entries[first : first + self.capacity])
            return
        advised = NextHop in kinds
        part: list[Entry] = []
        envelope, room = None, 0
        for entry in entries:
            if type(entry) is not NextHop:
                if not room or self._envelope(entry) != envelope:
                    if part:
                        yield part
                    part, envelope = [], self._envelope(entry)
                    room = self.capacity // (self.packets.ADVISED_ROWS if advised else 1)
                room = 0 if type(entry) is Request else room - 1
            part.append(entry)
        yield part

    def _envelope(self, entry: Entry) -> tuple[type, int]:
        return type(entry), entry.port if isinstance(entry, Reply) else self.port


class Onlooker:
    """Tells periodic updates from triggered ones, which no field of a packet does.

    News is a metric other than the last one seen on this link. An update without news is
    periodic if it is part of a whole table: a triggered one holds only routes that changed.
    """

    def __init__(self, key: Key, packets: ModuleType) -> None:
        self.port = packets.PORT
        self.full_size = packets.frame_size(packets.capacity(key), key)
        self.metrics: dict[Router, int] = {}
        self.full_packets: set[int] = set()  # hashes
        self.table_goes_on = False
        self.stale: dict[object, tuple[Summary, bool]] = {}  # with what `table_goes_on` became

    def __call__(self, packet: Packet) -> Summary:
        kind = packet.kind.__name__.lower()
        if packet.kind is Request or packet.target_port != self.port:
            if Request(None, self.port) in packet.entries:  # a new link: all that follows is new
                self.metrics.clear()
                self.stale.clear()
            return Summary(kind, packet.size, False, False, packet.entries)
        # At rest the same few packets come round, and so do their summaries.
        key = packet.kind, packet.size, self.table_goes_on, *packet.entries[:1]
        if (known := self.stale.get(key)) and known[0].entries == packet.entries:
            summary, self.table_goes_on = known
            return summary
        told = {e.destination: e.metric for e in packet.entries if type(e) is not NextHop}
        if stale := told.items() <= self.metrics.items():
            repeated = list(told.values())
        else:
            repeated = [m for to, m in told.items() if self.metrics.get(to, UNREACHABLE) == m]
            self.metrics |= told
            self.stale.clear()
        news = len(repeated) < len(told)
        periodic = packet.kind is Update and self._in_table(packet, repeated) and not news
        kind = "periodic" if periodic else kind
        summary = Summary(kind, packet.size, periodic, news, packet.entries)
        if stale and periodic:
            self.stale[key] = summary, self.table_goes_on
        return summary

    def _in_table(self, packet: Packet, repeated: list[int]) -> bool:
        in_table = self.table_goes_on or OWN_METRIC in repeated
        if not in_table and OWN_METRIC not in self.metrics.values():  # it has no address of its own
            reachable = sum(metric < UNREACHABLE for metric in self.metrics.values())
            in_table = sum(metric < UNREACHABLE for metric in repeated) == reachable
        full = packet.size >= self.full_size - ENTRY_SIZE  # others may leave an entry's room
        if full:  # a daemon's table need not begin with its own prefixes
            content = hash(tuple(packet.entries))
            some_reachable = min(repeated, default=UNREACHABLE) < UNREACHABLE
            in_table = in_table or some_reachable or content in self.full_packets
            self.full_packets.add(content)
        self.table_goes_on = in_table and full
        return in_table


class RipWire(Wire):
    ethertype = IPV4.ethertype
    udp_port = PORT
    counterpart = "ripng"
    packets: ModuleType = rip_packets  # their layout

    def __init__(self, spec: Spec, plan: AddressPlan) -> None:
        super().__init__(spec, plan)
        auth = getattr(spec.options, "auth", "none")
        self.key = Key() if auth == "none" else Key(auth, spec.options.secret.encode())

    def channel(self, link: Link, hello_interval: float, boot: int) -> Channel:
        return RipChannel(self.key, TIMEOUT * self.spec.options.timescale, self.packets, self.plan)

    def warm_up(self, hop: ports.NextHop) -> None:
        self.build(Packet(Request, [Request(None)], 0, self.key), hop)

    def build(self, frame: Packet, hop: ports.NextHop) -> bytes:
        data: bytes = self.packets.build(frame, self.key, hop, self.plan)
        return data

    def parse(self, data: bytes) -> Packet | None:
        packet: Packet | None = self.packets.parse(data, self.key, self.plan)
        return packet

    def accept(self, data: bytes, hop: ports.NextHop) -> Packet | None:
        packet = self.parse(data)
        if packet is None or packet.target not in (self.packets.GROUP, hop.port.gateway):
            return None  # it is passing through
        if packet.source != hop.peer.gateway:
            raise MalformedError("the sender is no neighbour")
        return packet

    def is_multicast(self, frame: Packet) -> bool:
        return frame.kind is not Reply

    def onlooker(self) -> Callable[[Packet], Summary]:
        return Onlooker(self.key, self.packets)


WIRE = RipWire
