"""Babel's packets and neighbours, and a network shared with other implementations."""

import os
import random
import shutil
import struct
import subprocess

import pytest

from agents.catalogue import resolve
from agents.protocols import UNIT, Link, Prefix
from agents.protocols.babel import UNREACHABLE, RouteRequest, SeqnoRequest, Update
from agents.wire import babel_packets
from agents.wire.babel_packets import Ack, AckRequest, Hello, Ihu, Packet
from agents.wire.entries import MalformedError
from agents.wire.interface import Notice, wire_for
from tests.helpers import first_hop, network_of

HOP = first_hop()
WIRE = wire_for(resolve("babel"), network_of("line/200").plan)
TLVS = [
    Hello(7, 100),
    Ihu(3, 300),
    Update(2, 5, 9, 1 << 63, 400),
    Update(Prefix.parse("192.168.64.0/18"), 0, 1, 3, 400),
    Update(None, UNREACHABLE, interval=400),
    RouteRequest(None),
    RouteRequest(3),
    SeqnoRequest(2, 10, 1 << 63, 64),
]


def frame_of(tlvs):
    (packet,) = babel_packets.pack(tlvs, WIRE.plan)
    return WIRE.build(packet, HOP)


def read(*tlvs):
    body = b"".join(bytes([kind, len(value)]) + value for kind, value in tlvs)
    return WIRE.parse(frame_of([Ack(0)])[:64] + struct.pack("!H", len(body)) + body).tlvs


def test_what_is_built_is_read_back_and_fits_the_link():
    tlvs = TLVS + [Update(router, 1, 1, router + 1, 400) for router in range(200)]
    packets = babel_packets.pack(tlvs, WIRE.plan)
    frames = [WIRE.build(packet, HOP) for packet in packets]
    assert [tlv for frame in frames for tlv in WIRE.accept(frame, HOP).tlvs] == tlvs
    assert [len(frame) for frame in frames] == [packet.size for packet in packets]
    assert len(frames) == 4 and max(map(len, frames)) <= 1514


def test_updates_build_on_the_tlvs_before_them_even_on_ignored_ones():
    def update(flags, omitted, rest):
        return 8, struct.pack("!4B3H", 1, flags, 32, omitted, 400, 1, 2) + bytes(rest)

    mandatory, optional = [0x80, 0], [2, 1, 0]
    assert read(
        update(0, 3, [9]),  # there is no prefix to take bytes from
        update(0xC0, 0, [10, 0, 0, 1, *mandatory]),
        update(0, 3, [2, *optional]),
        (99, b"unknown"),
    ) == [Update(1, 2, 1, 0x0A000001, 400)]


def test_damage_is_refused_or_harmless():
    frame, chance, refused = frame_of(TLVS), random.Random(1), 0
    for _ in range(2000):
        damaged = bytearray(frame)
        damaged[chance.randrange(14, len(frame))] ^= chance.randrange(1, 256)
        try:
            packet = WIRE.accept(bytes(damaged), HOP)
        except MalformedError:
            refused += 1
        else:
            assert packet is None or packet.tlvs == TLVS
    assert refused > 1800


def test_a_neighbour_is_up_only_while_each_end_hears_the_other():
    channel = WIRE.channel(Link(), 1, 0)
    channel.set_inward(Link(4 * UNIT), 0)
    channel.set_carrier(True, 0)
    assert channel.transmit([], 0)[0].tlvs == [Hello(1, 100), Ihu(UNREACHABLE, 300)]
    channel.receive(Packet([Hello(1, 100), AckRequest(5), Update(2, 1, 1, 1)], 0), 0.1)
    assert [p.tlvs for p in channel.transmit([], 0.1)] == [[Hello(2, 100), Ihu(4, 300)], [Ack(5)]]
    assert channel.arrivals == []
    channel.receive(Packet([Ihu(1, 300), Update(2, 1, 1, 1), Update(3, 1, 1, 0)], 0), 0.2)
    channel.expire(3.5)
    assert channel.arrivals == [Notice.UP, [Update(2, 1, 1, 1)]]
    channel.expire(3.7)
    assert channel.arrivals[-1] is Notice.DOWN


MIXED = """
    import networkx as nx

    TIMERS = "hello=0.25,update=0.5"
    topology = nx.DiGraph(nx.cycle_graph("abcdef"))
    topology["b"]["a"]["cost"] = topology["e"]["d"]["cost"] = 2
    protocols = [{"*": f"babel:{TIMERS}", "b": f"bird-babel:{TIMERS}", "e": f"babeld:{TIMERS}"}]
    probe_rate = 100

    def run(net):
        net.fail_link("a", "f")  # new numbers must now be asked for, through both daemons
        net.set_cost("b", "c", 3, both=False)
        phase = net.converge("failure")
        assert phase.entries["seqnorequest"]
        assert net.routes("a")["f"].cost == 7 and net.routes("f")["a"].cost == 7
"""


@pytest.mark.emulation
def test_it_converges_with_bird_and_babeld_and_tshark_finds_no_fault(play):
    for program in "bird", "babeld", "tshark":
        if not shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin"):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    done = play(MIXED)
    (run,) = done.result.runs
    assert all(p.converged and p.correct and not p.table_loops for p in run.phases)
    assert run.capture.malformed == 0

    fields = ["babel.message.type", "udp.checksum.status", "_ws.expert.message", "_ws.malformed"]
    command = ["tshark", "-r", done.folder / run.folder / "capture.pcapng", "-T", "fields"]
    command += ["-o", "udp.check_checksum:TRUE", *(word for f in fields for word in ("-e", f))]
    command += ["-Y", 'udp.port == 6696 && frame.interface_name matches "^[acdf]"']  # ours
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split("\t") for line in output.splitlines()]
    assert {int(kind) for row in rows for kind in row[0].split(",")} >= {4, 5, 6, 7, 8, 9, 10}
    assert {tuple(row[1:]) for row in rows} == {("1", "", "")}
