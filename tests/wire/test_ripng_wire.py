"""RIPng's packets, and the next hops of both versions."""

import random
import struct
from ipaddress import IPv6Address

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.layers.rip import RIPEntry

from agents.catalogue import ProtocolError, resolve
from agents.protocols import Link, Prefix
from agents.protocols.rip import NextHop, Reply, Request, Update
from agents.wire.entries import MalformedError
from agents.wire.interface import wire_for
from tests.helpers import first_hop, network_of


class End:
    def __init__(self, name="ripng"):
        version = 6 if name == "ripng" else 4
        self.wire = wire_for(resolve(name), network_of("line/200", ip_version=version).plan)
        self.hop = first_hop(version, lan=True)
        self.channel = self.wire.channel(Link(), 1.0, 0)
        self.channel.set_carrier(True, 0.0)

    def send(self, *entries):
        packets = self.channel.transmit(entries, 0)
        frames = [self.wire.build(packet, self.hop.back) for packet in packets]
        assert [packet.size for packet in packets] == list(map(len, frames))
        return frames

    def receive(self, data):
        self.channel.arrivals.clear()
        if packet := self.wire.accept(data, self.hop):
            self.channel.receive(packet, 0)
        return [entry for message in self.channel.arrivals for entry in message]


def route(address="fd00::2", length=128, metric=1):
    return IPv6Address(address).packed + struct.pack("!HBB", 0, length, metric)


def foreign(data, src="fe80::2", hlim=255, header=b"\2\1\0\0", **udp):
    ether = Ether(src="02:00:00:01:00:00", dst="33:33:00:00:00:09")
    udp = {"sport": 521, "dport": 521} | udp
    return bytes(ether / IPv6(src=src, dst="ff02::9", hlim=hlim) / UDP(**udp) / (header + data))


def test_the_bytes_are_the_rfcs():
    frames = End().send(Request(None, 521), Update(1, 3), Reply(1, 3, 4000))
    request, update, reply = map(Ether, frames)
    assert bytes(request[UDP].payload) == b"\1\1\0\0" + route("::", 0, 16)
    assert bytes(update[UDP].payload) == b"\2\1\0\0" + route(metric=3)
    assert (update.dst, update[IPv6].dst, update.hlim) == ("33:33:00:00:00:09", "ff02::9", 255)
    assert (update.sport, update.dport, reply.dport, reply[IPv6].dst) == (521, 521, 4000, "fe80::1")


def test_a_packet_holds_what_the_mtu_allows():
    sent = [Update(router, 2) for router in range(73)]
    assert [End().receive(frame) for frame in End().send(*sent)] == [sent[:72], sent[72:]]


@pytest.mark.parametrize(("name", "base"), [("rip", "10.64.0."), ("ripng", "fe80::")])
def test_next_hops_stay_with_their_routes(name, base):
    chance, sent = random.Random(1), []
    for router in range(150):
        sent.append(Update(router, 2))
        if chance.random() < 0.7:
            sent.append(NextHop(router, Prefix.parse(f"{base}{chance.randint(3, 5)}")))
    frames = End(name).send(*sent)
    assert max(map(len, frames)) <= {"rip": 42 + 512, "ripng": 1514}[name]
    assert [entry for frame in frames for entry in End(name).receive(frame)] == sent


def test_rips_next_hop_is_a_field():
    (frame,) = End("rip").send(Update(1, 2), NextHop(1, Prefix.parse("10.64.0.3")))
    assert Ether(frame)[RIPEntry].nextHop == "10.64.0.3"


def test_a_next_hop_holds_until_the_next_and_must_be_link_local():
    data = route("fe80::7", 0, 255) + route() + route("fd00::3")
    data += route("2001:db8::7", 0, 255) + route("fd00::4")
    via = Prefix.parse("fe80::7")
    expected = [Update(1, 1), NextHop(1, via), Update(2, 1), NextHop(2, via), Update(3, 1)]
    assert End().receive(foreign(data)) == expected


def test_invalid_entries_are_skipped_and_any_prefix_of_no_length_is_the_default():
    bad = [route(metric=0), route(metric=17), route(length=129), route("ff02::", 16)]
    bad += [route("fe80::", 64), route("fd00:1::", 64)]
    received = End().receive(foreign(b"".join(bad) + route("2001:db8::", 0)))
    assert received == [Update(Prefix.parse("::/0"), 1)]


@pytest.mark.parametrize(
    "data",
    [
        foreign(route(), chksum=1),
        foreign(route(), hlim=254),
        foreign(route(), header=b"\2\2\0\0"),
        foreign(route(), header=b"\3\1\0\0"),
        foreign(route(), sport=4000),
        foreign(route(), src="fd00::2"),
        foreign(route() + b"\0"),
        foreign(route())[:-1],
    ],
    ids=["checksum", "hops", "version", "command", "port", "stranger", "ragged", "short"],
)
def test_bad_packets_are_refused(data):
    with pytest.raises(MalformedError):
        End().receive(data)


def test_ripng_has_no_authentication():
    with pytest.raises(ProtocolError, match="auth"):
        resolve("ripng:auth=md5,secret=x")
