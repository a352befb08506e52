"""What the collector makes of frames on the control links."""

import struct

import networkx as nx
import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether

import topologies
from agents.protocols import Link
from testbed.model.events import Condition, Life, LifeChange, LinkChange, RouteChange
from testbed.model.network import NetworkState
from testbed.routers.sdn import layout
from testbed.routers.sdn.observer import FlowTables, Observer

ECHO_REQUEST, VENDOR, PACKET_IN, PORT_STATUS, BARRIER_REPLY = 2, 4, 10, 12, 21

NETWORK = NetworkState(topologies.load(nx.MultiGraph(["ab", "bc", "ab"]), parallel="keep"))


def message(kind, size=8):
    return struct.pack("!BBHI", 4, kind, size, 0).ljust(size, b"\0")


class Line:
    """A connection to switch b, whose sequence numbers are about to wrap."""

    def __init__(self, port=layout.OPENFLOW_PORT):
        management = layout.ManagementAddresses(NETWORK)
        self.observer = Observer(NETWORK, management)
        self.ends = [(management.switches[1], port), (management.controller, 40000)]
        self.send(offset=-1, flags="SA")

    def send(self, payload=b"", offset=0, flags="A", back=False, at=0.0):
        (source, sport), (target, dport) = self.ends[:: -1 if back else 1]
        tcp = TCP(sport=sport, dport=dport, seq=(offset - 4) % 2**32, flags=flags)
        ether = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
        self.name, events = self.observer(
            at, bytes(ether / IP(src=source, dst=target) / tcp / payload)
        )
        return events


@pytest.mark.parametrize(
    ("kinds", "name", "periodic", "news"),
    [
        ([ECHO_REQUEST], "echo_request", True, False),
        ([PACKET_IN, PACKET_IN], "packet_in", True, False),
        ([PACKET_IN, PORT_STATUS], "packet_in+port_status", False, True),
        ([BARRIER_REPLY], "barrier_reply", False, False),
    ],
)
def test_a_frame_and_its_acknowledgement(kinds, name, periodic, news):
    line = Line()
    (frame,) = line.send(b"".join(map(message, kinds)))
    assert (line.name, frame.source, frame.target) == ("b -> (controller)", 1, None)
    assert frame.summary[:4] == (name, 54 + 8 * len(kinds), periodic, news)
    (frame,) = line.send(back=True)
    assert (line.name, frame.source, frame.target) == ("(controller) -> b", None, 1)
    assert frame.summary[:4] == ("tcp", 54, periodic, False)


def test_split_repeated_and_overtaken_segments():
    line, data = Line(), message(PORT_STATUS, 80) + message(BARRIER_REPLY)
    parts = [(0, 30), (0, 40), (80, 88), (40, 80), (40, 80)]
    kinds = [line.send(data[start:end], start)[0].summary.kind for start, end in parts]
    assert kinds == ["tcp", "tcp", "tcp", "port_status+barrier_reply", "tcp"]


def test_times_never_run_backwards():
    line = Line()
    assert [line.send(at=at)[0].time for at in (2.0, 1.9, 2.1)] == [2.0, 2.0, 2.1]


def test_a_paused_monitor_is_noticed_and_is_no_overhead():
    line = Line(layout.MONITOR_PORT)
    assert not line.send(message(VENDOR, 16))
    assert (line.name, line.observer.troubles) == (None, 1)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_flow_forwards_again_when_its_link_returns(restarted):
    fed, (hop, _) = [], NETWORK.hops_to(0, 1)
    flows = FlowTables(3, fed.append)
    flows.feed(RouteChange(1, 0, 2, (hop,)))
    flows.feed(LinkChange(2, hop.port, Condition.DOWN, Link()))
    if restarted:
        flows.feed(LifeChange(3, 0, Life.UP))
    flows.feed(LinkChange(4, hop.port, Condition.UP, Link()))
    assert (RouteChange(4, 0, 2, (hop,)) in fed) != restarted


def test_a_parallel_link_that_returns_revives_no_flow():
    fed, (hop, parallel) = [], NETWORK.hops_to(0, 1)
    flows = FlowTables(3, fed.append)
    events = [RouteChange(1, 0, 2, (hop,)), LinkChange(2, parallel.port, Condition.UP, Link())]
    for event in events:
        flows.feed(event)
    assert fed == events
