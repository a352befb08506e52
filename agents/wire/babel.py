"""Babel on the wire: neighbours by Hello and IHU (RFC 8966, 3.4), and what an onlooker can tell."""

import math
from collections.abc import Callable, Sequence

from agents.addressing.ip import IPV6
from agents.addressing.plan import AddressPlan
from agents.addressing.ports import NextHop
from agents.protocols import UNIT, Entry, Link, Router
from agents.protocols.babel import HELLO_HOLD, UNREACHABLE, RouteRequest, SeqnoRequest, Update
from agents.wire import babel_packets
from agents.wire.babel_packets import Ack, AckRequest, Hello, Ihu, Packet
from agents.wire.entries import MalformedError
from agents.wire.interface import Channel, Notice, Reader, Summary, Wire

IHU_HOLD = 3.5  # of the intervals that the neighbour announces
IHU_INTERVAL = 3  # hellos; we announce this, but send an IHU with each

_ENTRIES = (Update, RouteRequest, SeqnoRequest)


class BabelChannel(Channel):
    """The neighbour is up while each end hears the other."""

    def __init__(self, link: Link, hello: float, plan: AddressPlan) -> None:
        super().__init__()
        self.hello, self.plan = hello, plan
        self.rxcost = int(link.cost // UNIT)
        self.carrier = False
        self.seqno = 0
        self.hello_at = math.inf
        self.heard_until = self.echoed_until = -math.inf
        self.acks: list[Ack] = []

    def set_inward(self, link: Link, now: float) -> None:
        """In Babel the receiving end states what a link costs."""
        if self.rxcost != link.cost // UNIT:
            self.rxcost = int(link.cost // UNIT)
            self.hello_at = now if self.carrier else math.inf

    def set_carrier(self, present: bool, now: float) -> None:
        if present != self.carrier:
            self.carrier = present
            self.hello_at = now if present else math.inf
            self.heard_until = self.echoed_until = -math.inf
            self.expire(now)

    def receive(self, frame: Packet, now: float) -> None:
        if not self.carrier:
            return
        self.expire(now)
        for tlv in frame.tlvs:
            match tlv:
                case Hello(_, interval) if interval:
                    if self.heard_until <= now:  # a new neighbour need not wait for our IHU
                        self.hello_at = now
                    self.heard_until = now + HELLO_HOLD * interval / 100
                case Ihu(rxcost, interval):
                    self.echoed_until = now + IHU_HOLD * interval / 100 * (rxcost != UNREACHABLE)
                case AckRequest(opaque):
                    self.acks.append(Ack(opaque))
        self.expire(now)
        entries = [tlv for tlv in frame.tlvs if _concerns_us(tlv, self.plan)]
        if entries and self.usable:
            self.arrivals.append(entries)

    def expire(self, now: float) -> None:
        if self.usable != (now < min(self.heard_until, self.echoed_until)):
            self.usable = not self.usable
            self.arrivals.append(Notice.UP if self.usable else Notice.DOWN)

    def transmit(self, entries: Sequence[Entry], now: float) -> list[Packet]:
        packets = []
        if now >= self.hello_at:
            self.seqno = (self.seqno + 1) & 0xFFFF
            self.hello_at = now + self.hello
            interval = math.ceil(100 * self.hello)
            rxcost = self.rxcost if now < self.heard_until else UNREACHABLE
            tlvs = [Hello(self.seqno, interval), Ihu(rxcost, IHU_INTERVAL * interval)]
            packets += babel_packets.pack(tlvs, self.plan)
        acks, self.acks = self.acks, []
        routed = (entry for entry in entries if self.plan.is_routed(entry.destination))
        return packets + babel_packets.pack([*acks, *routed] if self.usable else acks, self.plan)

    def deadline(self) -> float:
        lost_at = min(self.heard_until, self.echoed_until) if self.usable else math.inf
        return min(self.hello_at, lost_at)

    def agrees(self, working: bool) -> bool:
        return self.usable == working


def _concerns_us(tlv: object, plan: AddressPlan) -> bool:
    if isinstance(tlv, Update) and tlv.metric != UNREACHABLE and not tlv.router_id:
        return False
    if not isinstance(tlv, _ENTRIES):
        return False
    to = tlv.destination
    return to is None or (plan.is_routed(to) and plan.prefix_of(to).version == 4)


class Onlooker:
    """Tells news from repeats, which no field of a packet does."""

    def __init__(self) -> None:
        self.rxcost = UNREACHABLE
        self.announced: dict[Router | None, tuple[int, int]] = {}  # metric, seqno
        self.requested: set[Entry] = set()

    def __call__(self, packet: Packet) -> Summary:
        entries = [tlv for tlv in packet.tlvs if isinstance(tlv, _ENTRIES)]
        updates = {e.destination: (e.metric, e.seqno) for e in entries if isinstance(e, Update)}
        requests = {entry for entry in entries if not isinstance(entry, Update)}
        if None in updates or RouteRequest(None) in requests:  # the link has just come up
            self.announced.clear()
        reaction = self._are_news(updates)
        news = reaction or not requests <= self.requested
        self.requested |= requests
        for tlv in packet.tlvs:
            if isinstance(tlv, Ihu):
                news, self.rxcost = news or tlv.rxcost != self.rxcost, tlv.rxcost
        kind = "+".join(["update"] * bool(updates) + ["request"] * bool(requests)) or "hello"
        return Summary(kind, packet.size, not reaction and not requests, news, entries)

    def _are_news(self, updates: dict[Router | None, tuple[int, int]]) -> bool:
        if None in updates:
            self.rxcost = UNREACHABLE
        before = {to: self.announced.get(to, (UNREACHABLE, 0)) for to in updates}
        self.announced |= updates
        if None in updates or any(updates[to][0] != before[to][0] for to in updates):
            return True
        # New sequence numbers alone answer a request; among repeats, they ride a full update.
        repeats = [updates[to] == before[to] for to in updates if updates[to][0] != UNREACHABLE]
        return bool(repeats) and not any(repeats)


class BabelReader(Reader):
    """For our routers' frames and the daemons' alike."""

    def __init__(self, plan: AddressPlan) -> None:
        self.plan = plan

    def parse(self, data: bytes) -> Packet | None:
        return babel_packets.parse(data, self.plan)

    def onlooker(self) -> Callable[[Packet], Summary]:
        return Onlooker()


class BabelWire(Wire, BabelReader):
    ethertype = IPV6.ethertype
    udp_port = babel_packets.PORT

    def channel(self, link: Link, hello_interval: float, boot: int) -> Channel:
        return BabelChannel(link, self.spec.options.hello, self.plan)

    def build(self, frame: Packet, hop: NextHop) -> bytes:
        return babel_packets.build(frame, hop, self.plan)

    def accept(self, data: bytes, hop: NextHop) -> Packet | None:
        packet = self.parse(data)
        if packet and not babel_packets.is_intact(data):
            raise MalformedError("the checksum is wrong")
        if packet and not packet.source.startswith(b"\xfe\x80"):
            raise MalformedError("the sender's address is not link-local")
        return packet


WIRE = BabelWire
