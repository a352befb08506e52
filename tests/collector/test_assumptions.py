"""A loop breaks a claim, unless the scenario has broken what the protocol assumes."""

import networkx as nx
import pytest

import testbed
from testbed.collector.assumptions import Assumptions
from testbed.collector.loops import Loop
from testbed.model.events import Condition, Life, LifeChange, LinkChange, Origin, OriginChange
from testbed.model.prefixes import read_prefix
from testbed.runs.software import deploy
from tests.helpers import network_of

A, B, C, D = range(4)
STUB, WIDE = (read_prefix(text, 4) for text in ("192.0.2.0/24", "192.0.0.0/16"))


class History:
    def __init__(self, name):
        graph = nx.Graph(["ab", "bc", "cd", "da", "an", "bn"])
        graph.nodes["n"]["role"] = "lan"
        self.network = network_of(graph)
        self.assumptions = Assumptions(self.network, deploy(name, list("abcd")).software)

    def apply(self, *changes):
        for change in changes:
            self.assumptions.before(change)
            self.network.apply(change)
        return self

    def restart(self, router):
        return self.apply(LifeChange(1, router, Life.DOWN), LifeChange(2, router, Life.UP))

    def link(self, condition, seconds, ends=(A, B)):
        (port,) = self.network.between[ends]
        values = self.network.links[port]
        there = LinkChange(1, port, condition, values)
        return self.apply(there, LinkChange(1 + seconds, port, Condition.UP, values))

    def excuse(self, destination=D, routers=(A, B)):
        self.assumptions.excused.clear()
        return self.assumptions.excuse(Loop(destination, frozenset(routers), 500)) or ""


def test_a_restart_excuses_the_loops_of_that_router_and_to_it_until_all_is_forgotten():
    history = History("bird-babel")
    assert history.assumptions.claimed and not history.excuse()
    assert not history.restart(C).excuse()
    assert "c has restarted" in history.excuse(routers=(B, C))
    assert "c has restarted" in history.excuse(destination=C)
    history.assumptions.at_peace(5)  # old routes have not yet expired
    assert history.excuse(destination=C)
    history.assumptions.at_peace(60)
    assert not history.excuse(destination=C)
    assert not History("mdva").restart(A).excuse()


@pytest.mark.parametrize(
    ("name", "excused"), [("babeld", True), ("babel", True), ("frr-eigrp", False), ("dual", False)]
)
def test_babel_may_loop_for_a_prefix_of_several_routers(name, excused):
    history = History(name).apply(OriginChange(1, C, STUB, Origin.STUB))
    assert not history.excuse(STUB)
    history.apply(OriginChange(2, C, STUB, None), OriginChange(3, D, STUB, Origin.STUB))
    assert ("several routers announce 192.0.2.0/24" in history.excuse(STUB)) == excused
    assert bool(history.excuse(history.network.prefixes[4])) == excused  # the LAN


def test_eigrp_needs_both_ends_to_notice_and_babel_does_not():
    assert not History("frr-eigrp").link(Condition.MUTED, 1).excuse()
    assert "a - b has passed on no news" in History("frr-eigrp").link(Condition.MUTED, 3).excuse()
    assert "only one end" in History("frr-eigrp").link(Condition.DOWN, 1, (A, 4)).excuse()
    assert not History("frr-eigrp").link(Condition.DOWN, 9).excuse()
    assert not History("bird-babel").link(Condition.MUTED, 300).excuse()
    assert not History("bird-babel").link(Condition.HELD, 30).excuse()
    assert History("bird-babel").link(Condition.HELD, 300).excuse()


def test_aggregates_and_chains_of_frozen_routers():
    closed = OriginChange(1, C, WIDE, Origin.AGGREGATE)
    assert "shorter prefix" in History("frr-eigrp").apply(closed).excuse(STUB)
    assert not History("mdva").apply(closed).excuse(STUB)
    opened = closed._replace(origin=Origin.OPEN_AGGREGATE)
    assert "no discard route" in History("mdva").apply(opened).excuse(STUB)
    history = History("mdva").apply(*(LifeChange(1, r, Life.FROZEN) for r in (A, B)))
    assert not history.excuse()
    assert "frozen" in history.link(Condition.SILENT, 1).excuse()


CUT = """
topology, protocols = "line/3", ["dbf"]
def run(net):
    net.fail_link("r1", "r2")
    net.converge("cut")
"""


def test_a_run_says_when_a_claim_is_broken(play):
    assert "CLAIM" not in play(CUT, "--backend", "sim").stdout
    done = play(CUT + 'added_claims = ["loop-free"]', "--backend", "sim")
    assert "BREAKS ITS CLAIM to be loop-free: the way to r1 went round r2 > r3 > r2" in done.stdout
    assert "dbf claims to be loop-free, but looped in phase cut" in done.stdout
    assert "BREAKS ITS CLAIM" in (done.folder / "report.html").read_text()
    start, cut = done.result.runs[0].phases
    (loop,) = cut.broken_claims
    assert not start.broken_claims and loop["probed"] and loop["routers"] == ["r2", "r3"]
    with pytest.raises(testbed.InputError, match="cannot judge the claim 'loopfree'"):
        testbed.simulate("line/3", "dbf", added_claims=["loopfree"]).__enter__()
