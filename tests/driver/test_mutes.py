"""Links that keep routing frames back, waits for an event, and routing processes that restart."""

import json

import networkx as nx
import pytest

import testbed
from tests.helpers import events_in

TRIANGLE = nx.Graph([("a", "b"), ("b", "c"), ("a", "c", {"cost": 5})])


def play(scenario, backend, protocol="mdva", topology=TRIANGLE, **options):
    settings = {"clock_speed": 10, "probe_rate": 50} | options.pop("parameters", {})
    choice = {"protocols": [protocol], "topology": topology, "backend": backend}
    return testbed.run(scenario, **choice, parameters=settings, **options).runs[0]


@pytest.mark.parametrize("hold", [False, True])
def test_a_mute_drops_news_or_holds_it_back(hold):
    with testbed.simulate(TRIANGLE, "rip") as net:  # it sends no frame twice
        net.wait_for_throttles()
        net.mute("b", "a", hold=hold)
        net.set_cost("b", "c", 2)
        net.wait(6)
        assert net.routes("a")["c"].cost == 2
        net.unmute("b", "a")
        assert net.wait_for(lambda: net.routes("a")["c"].cost == 3, timeout=0.01) == hold


@pytest.mark.emulation
def test_real_frames_are_dropped_or_held_in_one_direction_while_ping_works():
    def scenario(net):
        def received(router):
            link = json.loads(net.cmd(router, "ip -s -json link show type veth | cat"))[0]
            return link["stats64"]["rx"]["packets"]

        for hold in (False, True):
            net.mute("b", "a", hold=hold)
            assert " 1 received" in net.cmd("a", "ping -c1 -W30 b")
            at_a, at_b = received("a"), received("b")
            net.set_cost("a", "b", 2 + hold)
            net.set_cost("b", "c", 2 + hold)
            assert net.wait_for(lambda at_b=at_b: received("b") > at_b)
            net.wait(1)
            net.freeze_node("b")
            assert received("a") == at_a
            net.unmute("b", "a")
            assert (
                net.wait_for(lambda at_a=at_a: received("a") > at_a, timeout=60 if hold else 2)
                == hold
            )
            net.resume_node("b")
            assert net.converge().correct

    line = nx.path_graph("abc")
    settings = {"probe_rate": 0, "hello_interval": 1000}
    play(scenario, "mininet", topology=line, parameters=settings)


def test_while_a_link_is_muted_no_packet_is_lost_on_it(backend, tmp_path):
    def scenario(net):
        net.mute("a", "b")
        net.mute("b", "a", hold=True)
        net.wait(4)
        net.unmute("a", "b")
        net.unmute("b", "a")
        net.converge()

    run = play(scenario, backend, out=tmp_path, parameters={"hello_interval": 10})
    phase = run.phases[1]
    assert phase.correct and phase.probes_delivered == phase.probes_sent > 0
    assert phase.worst_outage_s == 0
    states = [e["state"] for e in events_in(tmp_path / run.folder) if e["event"] == "link"]
    assert states == ["muted", "held", "up", "up"]


@pytest.mark.parametrize("version", [4, 6])
def test_a_lasting_mute_parts_neighbours_on_a_lan_without_a_loop(backend, version):
    graph = nx.Graph([("a", "n"), ("b", "n"), ("c", "n"), ("a", "b", {"cost": 3, "delay": 2})])
    graph.nodes["n"]["role"] = "lan"

    def scenario(net):
        net.mute("n", "a")
        net.converge()
        assert net.next_hops("a", "c") == ["b"] and net.next_hops("c", "a") == ["b"]
        net.unmute("n", "a")
        net.converge()
        assert net.next_hops("a", "c") == ["c"]

    run = play(scenario, backend, topology=graph, parameters={"ip_version": version})
    assert all(phase.correct and not phase.table_loops for phase in run.phases)


def test_rip_may_go_on_using_a_link_that_is_muted_the_other_way():
    with testbed.simulate(TRIANGLE, "rip") as net:
        net.mute("a", "b")
        assert net.converge().correct
        assert net.next_hops("a", "b") == ["b"] and net.next_hops("b", "a") == ["c"]


def test_held_frames_die_with_their_link_and_the_mute_outlasts_it():
    with testbed.simulate(TRIANGLE, "mdva") as net:
        net.mute("b", "a", hold=True)
        net.wait(2)
        assert any(net._backend.held.values())
        net.fail_link("a", "b")
        assert not any(net._backend.held.values())
        net.restore_link("a", "b")
        assert net.converge().correct and net.next_hops("a", "b") == ["c"]


def test_a_fault_can_follow_a_route_change_at_the_same_instant():
    with testbed.simulate(TRIANGLE, "dbf:pacing=0.3") as net:
        net.set_cost("b", "c", 9)
        assert net.wait_for(lambda: net.next_hops("a", "c") == ["c"])
        assert net._backend.now() == net._backend.collector.last_route_change
        before = net._backend.now()
        assert not net.wait_for(lambda: False, timeout=2)
        assert net._backend.now() == pytest.approx(before + 2)


def test_our_routers_forward_while_their_routing_is_stopped(backend):
    def scenario(net):
        net.stop_routing("b")
        assert net.next_hops("b", "c") == ["c"] and "b" in net.next_hops("a", "c")
        net.start_routing("b")
        net.converge()

    phase = play(scenario, backend).phases[1]
    assert phase.correct and not phase.table_loops and phase.faults[0] == "router b stops routing"


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda net: net.wait_for(True), "wait_for needs a function"),
        (lambda net: net.wait_for(list, timeout=-1), "timeout must be a number"),
        (lambda net: net.mute("a", "pc"), "'pc' is a host"),
        (lambda net: net.mute("b", "pc"), "no link joins"),
        (lambda net: net.next_hops("a", "x"), "unknown router"),
        (lambda net: net.start_routing("a"), "has not been stopped"),
        (lambda net: [net.stop_routing("a"), net.resume_node("a")], "use start_routing"),
        (lambda net: [net.stop_routing("a"), net.start_routing("a", graceful=True)], "no graceful"),
    ],
)
def test_mistakes_are_named(mistake, complaint):
    graph = nx.Graph([("a", "b"), ("a", "pc")])
    graph.nodes["pc"]["role"] = "host"
    with testbed.simulate(graph, "mdva") as net:
        assert net.next_hops("b", "pc") == ["a"]
        with pytest.raises(testbed.InputError, match=complaint):
            mistake(net)
