"""The collector, fed with events that are made by hand. Routers a, b, c are 0, 1, 2."""

import pytest

import topologies
from agents.protocols import UNIT, Claims, Link
from agents.protocols.mdva import Query, Update
from agents.protocols.values import Prefix
from agents.wire.interface import Summary
from testbed.collector import Collector
from testbed.model import events
from tests.helpers import network_of

A, B, C = range(3)


@pytest.fixture
def collector():
    return Collector(topologies.load("triangle"), network_of("triangle"), lambda _: Claims())


def route(collector, time, router, destination, *hops):
    next_hops = tuple(collector.network.next_hops[router][hop] for hop in hops)
    collector.feed(events.RouteChange(time, router, destination, next_hops))


def probe(collector, time, path, arrives=False, ttl=64):
    collector.feed(events.ProbeSent(time, 1, path[0], C))
    for step, router in enumerate(path[1:]):
        collector.feed(events.ProbeHop(time + step / 1000, 1, router, ttl - step))
    if arrives:
        collector.feed(events.ProbeArrived(time + 0.01, 1))


def test_a_packet_in_a_table_loop_is_looped(collector):
    route(collector, 1, A, C, B)
    route(collector, 1, B, C, A)
    probe(collector, 1.5, [A, B, A, B], ttl=3)
    route(collector, 2, B, C, C)
    phase = collector.close_phase("x", 3, None)
    assert (phase.table_loops, phase.loop_s, phase.looped_packets, phase.revisits) == (1, 1, 1, 0)
    assert phase.looped_probe["path"] == ["a", "b", "a", "b"]
    assert phase.looped_probe["end"] == "ttl expired"
    assert phase.loops == [
        {"destination": "c", "routers": ["a", "b"], "start_s": 1, "duration_s": 1, "ended": True}
    ]


@pytest.mark.parametrize("earlier_loop", [False, True])
def test_a_packet_that_returns_while_tables_change_is_a_revisit(collector, earlier_loop):
    route(collector, 0, A, C, B)
    route(collector, 0, B, C, A if earlier_loop else C)
    route(collector, 0.5, B, C, C)
    route(collector, 1.0003, A, C, C)
    route(collector, 1.0006, B, C, A)
    probe(collector, 1, [A, B, A, C], arrives=True)
    phase = collector.close_phase("x", 2, None)
    assert (phase.looped_packets, phase.revisits, phase.probes_delivered) == (0, 1, 1)


def test_a_dropped_probe_counts_as_lost_only_if_a_path_existed(collector):
    probe(collector, 1, [A])
    assert collector.close_phase("x", 2, None).probes_lost == 1
    collector.feed(events.LifeChange(2, C, events.Life.DOWN))
    probe(collector, 3, [A])
    phase = collector.close_phase("y", 4, None)
    assert (phase.probes_lost, phase.fates) == (0, {"dropped": 1})


def test_a_loop_that_outlasts_a_phase_counts_in_both_and_ends_with_its_link(collector):
    route(collector, 1, A, C, B)
    route(collector, 1, B, C, A)
    first = collector.close_phase("x", 2, None)
    (port,) = collector.network.between[A, B]
    collector.feed(events.LinkChange(5, port, events.Condition.DOWN, Link()))
    second = collector.close_phase("y", 9, None)
    assert [(p.table_loops, p.loop_s, p.loops[0]["ended"]) for p in (first, second)] == [
        (1, 1, False),
        (1, 3, True),
    ]


def test_times_run_from_the_first_fault_to_the_last_news(collector):
    def frame(time, *summary):
        collector.feed(events.FrameSent(time, A, B, Summary(*summary)))

    collector.feed(events.Fault(10, "set_cost", "one"))
    collector.feed(events.Fault(11, "set_cost", "two"))
    route(collector, 12, A, C, C)
    frame(13, "query+update", 100, False, True, [Query(1, 1), Update(1, 1), Update(2, 1)])
    frame(14, "ack", 45, False, False)
    frame(15, "hello", 45, True, False)
    phase = collector.close_phase("x", 20, None)
    assert (phase.forwarding_s, phase.convergence_s) == (2, 3)
    assert (phase.control_packets, phase.control_bytes, phase.hello_bytes) == (2, 145, 45)
    assert phase.entries == {"query": 1, "update": 2}
    assert collector.capture.control_bytes == 190


def test_a_phase_without_rest_has_no_times(collector):
    phase = collector.close_phase("x", 60, "timed out")
    assert (phase.converged, phase.convergence_s, phase.problems[0]) == (False, None, "timed out")


def test_time_spent_active_adds_up_over_routers(collector):
    for time, router, begins in [(1, A, True), (2, A, True), (2, B, True), (4, A, False)]:
        collector.feed(events.Computation(time, router, C, begins))
    phase = collector.close_phase("x", 5, None)
    assert (phase.synchronous_updates, phase.active_s) == (3, 6)


def test_routes_are_correct_only_with_the_right_costs(collector):
    for router, destination in [(r, d) for r in range(3) for d in range(3) if r != d]:
        route(collector, 1, router, destination, destination)
        collector.feed(events.DistanceChange(1, router, destination, UNIT))
    assert collector.close_phase("x", 2, None).correct
    collector.feed(events.DistanceChange(3, A, B, UNIT + 1))
    assert collector.close_phase("y", 4, None).problems == ["a to b: cost 1.000001 instead of 1"]


def test_a_packet_that_returns_with_no_change_to_explain_it_has_looped(collector):
    route(collector, 0, A, C, B)
    route(collector, 0, B, C, C)
    probe(collector, 1, [A, B, A, C], arrives=True)
    phase = collector.close_phase("x", 2, None)
    assert (phase.table_loops, phase.looped_packets, phase.revisits) == (0, 1, 0)


def test_one_change_explains_only_one_round(collector):
    route(collector, 0, A, C, B)
    route(collector, 1.0005, B, C, C)
    probe(collector, 1, [A, B, A, B, A, B])
    assert collector.close_phase("x", 2, None).looped_packets == 1


def test_shorter_prefixes_loop_only_while_no_longer_one_overrules_them(collector):
    route(collector, 0, A, C, C)
    route(collector, 1, A, Prefix.parse("0.0.0.0/0"), B)
    route(collector, 1, B, Prefix.parse("10.0.0.0/24"), A)
    route(collector, 2, A, C)
    collector.feed(events.RouteChange(5, B, C, (), refuses=True))
    phase = collector.close_phase("x", 9, None)
    assert [(loop["destination"], loop["duration_s"]) for loop in phase.loops] == [("c", 3)]
