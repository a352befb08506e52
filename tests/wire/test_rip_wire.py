import random

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.layers.rip import RIP, RIPEntry

from agents.catalogue import resolve
from agents.protocols import Link, Prefix
from agents.protocols.rip import Reply, Request, Update
from agents.wire.entries import MalformedError
from agents.wire.interface import wire_for
from tests.helpers import first_hop, network_of

HERE = first_hop()
THERE = HERE.back
CAPACITIES = {"none": 25, "plain": 24, "md5": 23, "sha1": 23, "sha256": 22, "sha512": 21}

# What BIRD 2.0 sent, after the RIP header, for 10.0.0.2/32 with the secret "secret".
FROM_BIRD = {
    "plain": "ffff0002 73656372657400000000000000000000 {route}",
    "md5": "ffff0003 002c0114 6b291e9d 0000000000000000 {route} ffff0001"
    "7235c9735431d8cb2f7d1fc356497081",
    "sha256": "ffff0003 002c0120 6b291ea4 0000000000000000 {route} ffff0001"
    "bbb5d6dbbbc696f19f62689b9cd94862ae19663591a229baa5e09b5dae0cccc5",
}


class End:
    def __init__(self, auth="none", secret="secret"):
        text = "rip" if auth == "none" else f"rip:auth={auth},secret={secret}"
        self.wire = wire_for(resolve(text), network_of("line/100").plan)
        self.channel = self.wire.channel(Link(), 1.0, 0)
        self.channel.set_carrier(True, 0.0)

    def send(self, *entries, now=0.0):
        return [self.wire.build(packet, THERE) for packet in self.channel.transmit(entries, now)]

    def receive(self, data, now=0.0):
        self.channel.arrivals.clear()
        if packet := self.wire.accept(data, HERE):
            self.channel.receive(packet, now)
        return [entry for message in self.channel.arrivals for entry in message]


def route(address="10.0.0.2", mask="255.255.255.255", **fields):
    return bytes(RIPEntry(addr=address, mask=mask, **fields))


def foreign(data, src="10.128.0.2", dst="224.0.0.9", version=2, cmd=2, **udp):
    ether = Ether(src="02:00:00:01:00:00", dst="01:00:5e:00:00:09")
    udp = {"sport": 520, "dport": 520} | udp
    return bytes(ether / IP(src=src, dst=dst) / UDP(**udp) / RIP(cmd=cmd, version=version) / data)


def kinds(*messages):
    end = End()
    look = end.wire.onlooker()
    summaries = [look(end.wire.parse(data)) for entries in messages for data in end.send(*entries)]
    assert all(summary.periodic == (summary.kind == "periodic") for summary in summaries)
    return ["news" if summary.news else summary.kind for summary in summaries]


def test_updates_are_multicast_and_replies_go_to_the_asker():
    update, reply = map(Ether, End().send(Update(4, 3), Reply(4, 3, 4000)))
    assert (update.dst, update[IP].dst, update.ttl) == ("01:00:5e:00:00:09", "224.0.0.9", 1)
    assert (update.sport, update.dport, reply.sport, reply.dport) == (520, 520, 520, 4000)
    assert (reply.dst, reply[IP].dst) == (HERE.port.mac.hex(":"), HERE.port.address)
    assert bytes(update[RIP]).hex() == "02020000000200000a000005ffffffff0000000000000003"


@pytest.mark.parametrize(("auth", "capacity"), CAPACITIES.items())
def test_a_table_is_cut_into_packets_and_arrives_whole(auth, capacity):
    end, stub = End(auth), Prefix.parse("192.0.2.0/24")
    sent = [Request(None), *(Update(router, 2) for router in range(capacity)), Update(stub, 16)]
    data = end.send(*sent)
    received = [End(auth).receive(frame) for frame in data]
    assert received == [sent[:1], sent[1:-1], sent[-1:]]
    assert [packet.size for packet in end.channel.transmit(sent, 0)] == list(map(len, data))
    assert len(Ether(data[1])[UDP].payload) <= 512


@pytest.mark.parametrize("auth", CAPACITIES)
def test_only_the_same_key_is_accepted(auth):
    (data,) = End(auth).send(Update(1, 1))
    others = [End(other) for other in CAPACITIES if other != auth]
    for other in others + [End(auth, "Secret")] * (auth != "none"):
        with pytest.raises(MalformedError, match="authentication"):
            other.receive(data)


@pytest.mark.parametrize("auth", FROM_BIRD)
def test_birds_authentication_is_accepted(auth):
    data = bytes.fromhex(FROM_BIRD[auth].format(route=route().hex()))
    assert End(auth).receive(foreign(data)) == [Update(1, 1)]


@pytest.mark.parametrize("auth", ["md5", "sha256"])
def test_the_digest_covers_the_metric(auth):
    (data,) = End(auth).send(Update(1, 5))
    body = data[46:].replace(route(metric=5), route(metric=1))
    assert End(auth).receive(foreign(data[46:])) == [Update(1, 5)]
    with pytest.raises(MalformedError, match="authentication"):
        End(auth).receive(foreign(body))


def test_an_old_sequence_number_is_refused_until_the_neighbour_has_timed_out():
    sender, receiver = End("md5"), End("md5")
    old, new = (sender.send(Update(1, 1), now=now)[0] for now in (1, 2))
    assert receiver.receive(new, 2) and receiver.receive(new, 3)
    with pytest.raises(MalformedError, match="replay"):
        receiver.receive(old, 182)
    assert receiver.receive(old, 184)


def test_a_checksum_that_was_left_to_the_hardware_is_accepted():
    pseudo_header = 0x0A80 + 0x0002 + 0xE000 + 0x0009 + 17 + 32
    for checksum in (pseudo_header, 0):
        assert End().receive(foreign(route(), chksum=checksum)) == [Update(1, 1)]


@pytest.mark.parametrize(
    "data",
    [
        foreign(route(), chksum=1),
        foreign(route(), version=1),
        foreign(route(), cmd=9),
        foreign(route(), sport=4000),
        foreign(route(), src="10.128.0.6"),
        foreign(route() + b"\0"),
        foreign(b""),
        foreign(route())[:-1],
    ],
    ids=["checksum", "version", "command", "port", "stranger", "ragged", "empty", "short"],
)
def test_bad_packets_are_refused(data):
    with pytest.raises(MalformedError):
        End().receive(data)


def test_invalid_entries_and_link_subnets_are_skipped():
    skipped = [route(metric=0), route(metric=17), route(AF=7), route(mask="255.0.255.0")]
    skipped += [route("192.0.2.1", "255.255.255.0"), route("127.0.0.1"), route("224.0.0.1")]
    skipped += [route("10.128.0.0", "255.255.255.252")]
    assert End().receive(foreign(b"".join(skipped) + route())) == [Update(1, 1)]


def test_other_traffic_is_not_rip():
    assert End().wire.parse(foreign(route(), sport=53, dport=53)) is None
    assert End().receive(foreign(route(), dst="10.0.0.9")) == []


@pytest.mark.parametrize("auth", ["none", "plain", "md5"])
def test_damage_raises_nothing_but_malformed(auth):
    end, draw, refused = End(auth), random.Random(1), 0
    (good,) = end.send(Update(1, 1), Update(2, 2))
    look = end.wire.onlooker()
    for _ in range(3000):
        data = bytearray(good[:40] + bytes(2) + good[42:])  # no checksum, so damage gets far
        data[draw.randrange(len(data))] = draw.choice([0, 1, 255, draw.randrange(256)])
        data = bytes(data[: draw.choice([len(data), draw.randrange(len(data))])])
        try:
            if packet := end.wire.parse(data):
                look(packet)
            end.receive(data)
        except MalformedError:
            refused += 1
    assert 0 < refused < 3000


def test_the_onlooker_tells_repeats_from_news_and_reactions():
    table = [Update(0, 1), Update(1, 2), Update(2, 16)]
    assert kinds(table, table, [Update(2, 16)], [Update(1, 3)]) == [
        "news", "periodic", "update", "news",
    ]  # fmt: skip
    assert kinds(table, [Reply(0, 1)], [Request(None)], table)[1:] == ["reply", "request", "news"]


def test_the_onlooker_follows_a_table_over_several_packets():
    poisoned = [Update(router, 16) for router in range(1, 31)]
    ours, daemons = [Update(0, 1), *poisoned], [*poisoned, Update(0, 1)]
    assert kinds(ours, ours, poisoned)[2:] == ["periodic", "periodic", "update", "update"]
    assert kinds(daemons, daemons)[2:] == ["periodic", "periodic"]


def test_the_onlooker_reads_a_daemons_link_subnets():
    wire = End().wire
    look = wire.onlooker()
    frames = [
        foreign(route() + route("10.128.0.4", "255.255.255.252", metric=m)) for m in (2, 2, 16)
    ]
    assert [look(wire.parse(frame)).periodic for frame in frames] == [False, True, False]
