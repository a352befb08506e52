"""Backstops and closed ports: each loop is there without its cure, and gone with it."""

import networkx as nx
import pytest

import testbed
from agents.protocols import Prefix, Route
from agents.protocols.interface import Effects
from agents.protocols.mdva import Mdva
from agents.router.backstops import Backstops
from tests.helpers import events_in, no_backstops, no_quarantine

LOOP_FREE = ["mdva", "dual", "div"]
STUB, WIDE = "192.0.2.0/24", "192.0.0.0/16"


def line():
    graph = nx.Graph([("a", "b", {"delay": 20}), ("b", "c"), ("b", "n")])
    graph.nodes["n"]["role"] = "lan"
    return graph


def lan():
    """`x` reaches `d` through `r`. Off the LAN, `w` does so through `x`, and `r` through `w`."""
    graph = nx.Graph([("r", "d"), ("r", "n"), ("x", "n", {"delay": 20}), ("x", "w")])
    graph.add_edge("w", "r", cost=5)
    graph.nodes["n"]["role"] = "lan"
    return graph


def freeze_and_cut(net):
    net.freeze_node("b")
    net.fail_link("b", "c")
    net.wait(0.1)
    net.resume_node("b")


def hold_and_cut(net):
    steps = net.hold()
    net.fail_link("b", "c")
    steps.release()


def cut_just_before_the_default_route_arrives(net):
    net.announce("a", "default")
    net.wait(0.015)
    net.fail_link("b", "c")


LOSSES = {
    "link": lambda net: net.fail_link("b", "c"),
    "lease": lambda net: net.fail_link("b", "c", silent=True),
    "LAN": lambda net: net.fail_link("b", "n"),
    "stub": lambda net: net.withdraw("b", STUB),
    "aggregate": lambda net: net.withdraw("b", WIDE),
    "frozen": freeze_and_cut,
    "held": hold_and_cut,
    "late": cut_just_before_the_default_route_arrives,
}


def lose(protocol, loss):
    with testbed.simulate(line(), protocol, probe_rate=0) as net:
        if loss != "late":
            net.announce("a", "default")
        net.announce("b", *([WIDE] if loss == "aggregate" else [STUB]), aggregate=loss != "stub")
        net.converge()
        LOSSES[loss](net)
        return net.converge()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("protocol", LOOP_FREE)
def test_a_lost_route_does_not_fall_to_the_default_route(protocol, loss, monkeypatch):
    phase = lose(protocol, loss)
    assert phase.correct and phase.converged and not phase.table_loops
    no_backstops(monkeypatch)
    assert lose(protocol, loss).table_loops


class Uncounted(Mdva):
    def begin_computation(self, destination):
        pass


def test_a_protocol_that_tells_of_no_computation_gets_a_hold_time():
    told, untold = lose(Mdva, "link"), lose(Uncounted, "link")
    assert untold.correct and not untold.table_loops
    assert told.forwarding_s < 0.1 and 3.5 <= untold.forwarding_s < 3.6


def test_a_protocol_that_makes_no_claim_gets_no_backstop():
    assert lose("dbf", "link").table_loops


def test_only_covered_destinations_get_one():
    texts = "10.0.0.0/8 10.1.0.0/16 10.1.2.0/24 11.0.0.0/24 9.255.255.0/24 10.0.0.0/24"
    wide, middle, narrow, above, below, first = map(Prefix.parse, texts.split())
    backstops, effects = Backstops(lambda prefix: prefix, 1), Effects()

    def route(*prefixes):
        effects.routes |= dict.fromkeys(prefixes, Route(1, (0,)))
        effects.rerouted = set(prefixes)
        return dict(backstops.update(effects, True, 0, expire=True))

    assert route(narrow, above, below, first) == {}
    assert route(middle) == {narrow: True}
    assert route(wide) == {first: True, middle: True}


def leave_and_return(net, restart):
    """`r` loses `d` while it is away, so that its best way there is back through `x`."""
    net.fail_node("r") if restart else net.fail_link("r", "n")
    net.fail_link("r", "d")
    net.wait(0.1)
    net.restore_node("r") if restart else net.restore_link("r", "n")


def come_back(protocol, restart):
    with testbed.simulate(lan(), protocol, probe_rate=0) as net:
        leave_and_return(net, restart)
        return net.converge()


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("protocol", LOOP_FREE)
def test_a_router_returns_to_a_lan_before_it_is_missed(protocol, restart, monkeypatch):
    phase = come_back(protocol, restart)
    assert phase.correct and phase.converged and not phase.table_loops
    assert phase.convergence_s < 1  # no lease was waited for
    no_quarantine(monkeypatch)
    assert come_back(protocol, restart).table_loops


def test_a_port_stays_closed_until_a_frozen_neighbour_is_sent_no_more_packets(tmp_path):
    with testbed.simulate(lan(), "dual", probe_rate=50, out=tmp_path / "out") as net:
        net.freeze_node("x")
        leave_and_return(net, restart=False)
        phase = net.converge()
    assert phase.correct and not phase.table_loops and not phase.looped_packets
    events = events_in(tmp_path / "out" / net.result.runs[0].folder)
    closed, opened = (event for event in events if event["event"] == "transit")
    assert (closed["to"], closed["closed"], opened["closed"]) == ("r", True, False)
    assert 7 < opened["t"] - closed["t"] <= 8


@pytest.mark.parametrize("away", [0.5, 10])
@pytest.mark.parametrize("node", ["r", "n"])
def test_a_return_takes_at_most_one_more_crossing_of_the_lan(node, away, monkeypatch):
    def seconds():
        with testbed.simulate(lan(), "mdva", probe_rate=0) as net:
            net.fail_node(node)
            net.wait(away)
            net.restore_node(node)
            return net.converge().convergence_s - away

    cured = seconds()
    no_quarantine(monkeypatch)
    assert cured <= seconds() + (0.021 if (node, away) == ("n", 0.5) else 1e-6)


@pytest.mark.emulation
@pytest.mark.parametrize("version", [4, 6])
def test_the_kernel_has_both_and_a_restart_leaves_none_behind(version):
    def run(net):
        def ip(what):
            return net.cmd("r", f"ip -{version} {what}")

        net.announce("w", "default")
        net.converge()
        assert f"unreachable {net.address('d')} " in ip("route")
        net.fail_link("r", "n")
        net.wait(0.05)
        assert "blackhole" in ip("rule")
        leave_and_return(net, restart=False)
        net.converge()
        assert "blackhole" not in ip("rule") and f"{net.address('d')} " not in ip("route")
        net.restore_link("r", "d")
        net.converge()
        leave_and_return(net, restart=True)
        net.converge()
        assert "blackhole" not in ip("rule") and f"{net.address('d')} " not in ip("route")

    settings = {"ip_version": version, "hello_interval": 5}
    (result,) = testbed.run(run, topology=lan(), protocols=["mdva"], parameters=settings).runs
    for phase in result.phases:
        assert phase.correct and not phase.table_loops and not phase.looped_packets, phase
        assert not [warning for warning in phase.warnings if "notification" in warning]
