"""For how long each pair was cut off: by hand-made events, against probes, and against a ping."""

import re
from itertools import pairwise

import networkx as nx
import pytest

import testbed
import topologies
from agents.protocols import Claims, Link
from testbed.collector import Collector
from testbed.model import events
from tests.helpers import network_of

A, B, C = range(3)


@pytest.fixture
def collector():
    """A triangle with direct routes, from time 0."""
    made = Collector(topologies.load("triangle"), network_of("triangle"), lambda _: Claims())
    for router, to in [(r, d) for r in range(3) for d in range(3) if r != d]:
        route(made, 0, router, to, to)
    return made


def route(collector, time, router, destination, *hops):
    next_hops = tuple(collector.network.next_hops[router][hop] for hop in hops)
    collector.feed(events.RouteChange(time, router, destination, next_hops))


def fail(collector, time, a, b, condition=events.Condition.SILENT):
    collector.feed(events.Fault(time, "fail_link", ""))
    (port,) = collector.network.between[a, b]
    for end in port, port.far:
        collector.feed(events.LinkChange(time, end, condition, Link()))


def outages(phase):
    return {pair["from"] + pair["to"]: pair["outage_s"] for pair in phase.outages}


def test_it_runs_from_the_fault_until_the_route_works(collector):
    fail(collector, 1, A, B)
    route(collector, 3, A, B, C)
    route(collector, 7, B, A, C)
    phase = collector.close_phase("x", 10, None)
    assert list(outages(phase).items()) == [("ba", 6), ("ab", 2)]
    assert (phase.worst_outage_s, phase.mean_outage_s) == (6, pytest.approx(8 / 6))
    calm = collector.close_phase("y", 20, None)
    assert (calm.worst_outage_s, calm.mean_outage_s, calm.outages) == (0, 0, [])


def test_a_loop_cuts_off_all_that_lead_into_it_and_spells_add_up(collector):
    for start in 1, 5:
        route(collector, start, A, C, B)
        route(collector, start + 1, B, C, A)
        route(collector, start + 3, B, C, C)
    assert outages(collector.close_phase("x", 10, None)) == {"ac": 4, "bc": 4}


def test_a_multipath_route_is_cut_off_while_any_branch_is(collector):
    route(collector, 1, A, C, B, C)
    route(collector, 2, B, C)
    route(collector, 5, A, C, C)
    assert outages(collector.close_phase("x", 6, None)) == {"bc": 4, "ac": 3}
    assert outages(collector.close_phase("y", 7, None)) == {"bc": 1}


def test_a_pair_without_a_path_has_no_outage(collector):
    fail(collector, 1, A, C, events.Condition.DOWN)
    fail(collector, 3, B, C, events.Condition.DOWN)
    phase = collector.close_phase("x", 10, None)
    assert outages(phase) == {"ac": 2, "ca": 2} and phase.pairs_without_path == 4
    route(collector, 10, A, B)
    fail(collector, 10, B, C, events.Condition.DOWN)
    assert collector.close_phase("y", 11, None).mean_outage_s == 1 / 2


@pytest.mark.parametrize("protocol", ["dual", "lpa", "drip", "rvp", "rip:timescale=0.01", "aodv"])
def test_the_mean_foretells_the_probes_that_are_lost(protocol):
    with testbed.simulate("ring/5", protocol, hello_interval=0.25, probe_rate=4000) as net:
        net.fail_link("r1", "r2", silent=True)
        phase = net.converge()
    assert phase.probes_lost > 100
    if protocol == "aodv":  # its probes stop before the phase does
        assert phase.probes_lost < 1.02 * 4000 * phase.mean_outage_s
    else:
        assert phase.probes_lost == pytest.approx(4000 * phase.mean_outage_s, rel=0.02)


def test_a_pair_that_never_asked_for_a_route_has_no_outage():
    with testbed.simulate("line/3:delay=10", "aodv", probe_rate=0) as net:
        assert net.phases[0].outages == []
        net.wait(5)
        net.ask("r1", "r3")
        phase = net.converge()
    assert list(outages(phase)) == ["r1r3"] and 0 < phase.mean_outage_s < 1


def test_hosts_lans_and_stubs_are_pairs_too():
    graph = nx.Graph([("pc", "n"), ("tv", "n"), ("a", "n"), ("a", "b"), ("a", "c"), ("c", "b")])
    nx.set_node_attributes(graph, {"n": "lan", "pc": "host", "tv": "host"}, "role")
    with testbed.simulate(graph, "dual", stubs={"b": ["192.0.2.0/24"]}) as net:
        net.fail_link("a", "b", silent=True)
        cut = {(pair["from"], pair["to"]) for pair in net.converge().outages}
    there = {(source, to) for source in ("a", "pc", "tv") for to in ("b", "192.0.2.0/24")}
    assert cut == there | {("b", to) for to in ("a", "n", "pc", "tv")}


@pytest.mark.emulation
def test_it_is_the_gap_in_a_real_ping(tmp_path):
    def run(net):
        net.cmd("a", f"ping -n -D -i 0.01 -w 20 {net.address('b')} > {tmp_path}/ping & PING=$!")
        net.wait(0.5)
        net.fail_link("a", "b", silent=True)
        net.converge("silent")
        net.wait(0.2)
        net.cmd("a", "kill -INT $PING; wait $PING")

    options = {"topology": "triangle", "protocols": ["dual"], "parameters": {"hello_interval": 0.4}}
    phase = testbed.run(run, **options).runs[0].phase("silent")
    times = [
        float(t) for t in re.findall(r"\[([\d.]+)\] 64 bytes", (tmp_path / "ping").read_text())
    ]
    gap = max(later - earlier for earlier, later in pairwise(times))
    assert outages(phase).keys() == {"ab", "ba"} and phase.worst_outage_s > 2
    assert gap == pytest.approx(phase.worst_outage_s, rel=0.15)
