import random
import struct

import pytest
from scapy.contrib import isis, ospf
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import LLC, Dot3, Ether

from agents.addressing.ip import IPV4
from agents.addressing.plan import AddressPlan
from agents.wire.babel import BabelReader
from agents.wire.entries import MalformedError
from testbed.routers.daemons.isis_frames import IsisReader
from testbed.routers.daemons.ospf_frames import OspfReader

BABEL = BabelReader(AddressPlan(IPV4, []))

ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
# periodic, news
ROUTINE, NOTICED, REACTION, REPEAT = (True, False), (True, True), (False, True), (False, False)


def judge(reader):
    look = reader.onlooker()
    return lambda frame: look(reader.parse(frame))[2:4]


def ospf_frame(body):
    return bytes(ETHERNET / IP(src="10.128.0.1", dst="224.0.0.5") / ospf.OSPF_Hdr() / body)


def update(sequence, metric, age=1):
    lsa = ospf.OSPF_Router_LSA(seq=sequence, age=age, linklist=[ospf.OSPF_Link(metric=metric)])
    return ospf_frame(ospf.OSPF_LSUpd(lsalist=[lsa]))


def ack(sequence):
    known = ospf.OSPF_Router_LSA()
    header = ospf.OSPF_LSA_Hdr(seq=sequence, type=1, id=known.id, adrouter=known.adrouter)
    return ospf_frame(ospf.OSPF_LSAck(lsaheaders=[header]))


def test_an_ospf_hello_is_news_when_its_neighbours_change():
    see = judge(OspfReader())
    alone, met = (ospf_frame(ospf.OSPF_Hello(neighbors=n)) for n in ([], ["10.0.0.2"]))
    assert [see(f) for f in (alone, met, met, alone)] == [ROUTINE, NOTICED, ROUTINE, NOTICED]


def test_ospf_refreshes_are_periodic_and_all_other_lsas_are_reactions():
    now = 0
    reader = OspfReader(lambda: now)
    see, elsewhere = judge(reader), judge(reader)
    assert [see(update(1, 10)), see(update(1, 10)), see(ack(1))] == [REACTION, REPEAT, REPEAT]
    now = 5
    assert see(update(2, 10)) == REACTION  # reissued after a restart
    now = 1805
    assert [see(update(3, 10)), elsewhere(update(3, 10)), see(ack(3))] == [ROUTINE] * 3
    now = 3605
    assert see(update(4, 20)) == REACTION
    assert see(update(4, 20, age=3600)) == REACTION
    assert see(ospf_frame(ospf.OSPF_DBDesc())) == REACTION
    assert see(update(4, 20)) == REACTION


def babel_frame(*tlvs):
    body = b"".join(bytes([kind, len(value)]) + value for kind, value in tlvs)
    headers = ETHERNET / IPv6(src="fe80::1", dst="ff02::1:6") / UDP(sport=6696, dport=6696)
    return bytes(headers / (struct.pack("!BBH", 42, 2, len(body)) + body))


def route(host, metric, sequence=1, omitted=0):
    fixed = struct.pack("!4B3H", 1, 0x80, 32, omitted, 400, sequence, metric)
    return 8, fixed + bytes([10, 0, 0, host])[omitted:]


def ihu(cost):
    return 5, struct.pack("!2xHH", cost, 300)


def test_babel_tells_full_updates_from_reactions():
    see = judge(BABEL)
    request = 10, bytes([1, 32, 0, 2, 64, 0]) + bytes(12)
    for tlvs, expected in [
        ([(4, bytes(6))], ROUTINE),
        ([ihu(1)], NOTICED),
        ([ihu(1)], ROUTINE),
        ([route(1, 0), route(2, 1)], REACTION),
        ([route(1, 0), route(2, 1, omitted=3)], ROUTINE),
        ([route(2, 1, sequence=2)], REACTION),
        ([route(1, 0), route(2, 1, sequence=3)], ROUTINE),
        ([route(2, 0xFFFF)], REACTION),
        ([route(1, 0), route(2, 0xFFFF)], ROUTINE),
        ([request], REACTION),
        ([request], REPEAT),
        ([(8, struct.pack("!4B3H", 0, 0, 0, 0, 400, 1, 0xFFFF))], REACTION),
        ([route(1, 0)], REACTION),
    ]:
        assert see(babel_frame(*tlvs)) == expected, tlvs


@pytest.mark.parametrize(
    ("reader", "frame"),
    [(OspfReader(), update(1, 1)), (BABEL, babel_frame(ihu(1), route(1, 1)))],
    ids=["ospf", "babel"],
)
def test_damaged_frames_are_malformed_and_foreign_ones_ignored(reader, frame):
    chance = random.Random(1)
    assert reader.parse(bytes(ETHERNET / IP(src="10.0.0.1") / UDP())) is None
    with pytest.raises(MalformedError):
        reader.parse(frame[:-3])
    look, refused = reader.onlooker(), 0
    for _ in range(2000):
        damaged = bytearray(frame)
        damaged[chance.randrange(len(frame))] = chance.randrange(256)
        try:
            packet = reader.parse(bytes(damaged))
        except MalformedError:
            refused += 1
        else:
            assert packet is None or look(packet).size == len(frame)
    assert refused


def test_isis_tells_news_from_repeats():
    def frame(pdu):
        header = Dot3(src="02:00:00:00:00:01", dst="09:00:2b:00:00:05") / LLC(dsap=254, ssap=254)
        header[LLC].ctrl = 3
        return bytes(header / isis.ISIS_CommonHdr() / pdu)

    def hello(state):
        return frame(isis.ISIS_P2P_Hello(tlvs=[isis.ISIS_P2PAdjacencyStateTlv(len=1, state=state)]))

    def lsp(number):
        return frame(isis.ISIS_L2_LSP(seqnum=number))

    reader = IsisReader()
    look = reader.onlooker()
    frames = [hello(2), hello(2), hello(0), lsp(1), lsp(1), lsp(2), frame(isis.ISIS_L2_CSNP())]
    seen = [look(reader.parse(data))[2:4] for data in frames]
    assert seen == [NOTICED, ROUTINE, NOTICED, REACTION, REPEAT, REACTION, ROUTINE]
    with pytest.raises(MalformedError):
        reader.parse(lsp(1)[:25])
