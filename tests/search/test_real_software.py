"""The search on Mininet. Its long runs, on real daemons, are in the benchmarks."""

from functools import partial
from pathlib import Path

import networkx as nx
import pytest

import testbed
import topologies
from testbed.search.attempts import Attempt, local_pool
from testbed.search.cases import Case, Step
from testbed.search.subject import Subject
from testbed.search.survey import Survey

pytestmark = [pytest.mark.emulation, pytest.mark.usefixtures("daemons")]

HOMEWORK = Path(__file__).parents[2] / "docs/examples/homework.py"

FRAGILE = """
import testbed

class Unused(testbed.Daemon):
    commands = ["true"]

class Fragile(testbed.Daemon):
    files = {"note": "I am {{ name }}"}
    commands = ["cat note; echo ' and I give up'; kill -SEGV $$"]
"""


def test_a_crash_is_a_finding_with_its_evidence(cli, tmp_path):
    (tmp_path / "mine.py").write_text(FRAGILE)
    told = cli("check", "mine.py", "--out", "found", "--jobs", 2, status=1).stdout
    assert "crash: Fragile on router" in told and "and I give up" in told
    assert "failed in 5 of 5 runs" in told and "to 2 routers" in told
    found = tmp_path / "found"
    assert any("give up" in log.read_text() for log in found.glob("Fragile/logs/*.log"))
    assert len(list(found.glob("Fragile/configurations/*/note"))) == 2
    assert (found / "Fragile/capture.pcapng").exists()
    assert "Linux" in (found / "versions.txt").read_text()
    assert "died" in cli("run", "found/counterexample.py", status=1).stderr


def outcomes(*cases):
    ends = local_pool(len(cases))(
        Attempt(case, "mininet", 20, tag=n) for n, case in enumerate(cases)
    )
    return [outcome for _, outcome in sorted(ends, key=lambda end: end[0].tag)]


def test_a_programs_loop_and_its_hang_are_told_apart(tmp_path):
    counting, hanging = tmp_path / "counting.py", tmp_path / "hanging.py"
    # A count to 16 can be nearly over before a busy machine has installed the route that loops.
    counting.write_text(HOMEWORK.read_text().replace("0.25, 16", "0.25, 128"))
    on_failure = "heard.pop(neighbour, None)"
    hanging.write_text(HOMEWORK.read_text().replace(on_failure, "time.sleep(1e6)"))
    line, cut = topologies.load(nx.path_graph("abcd")), (Step(0, "fail_link", ("a", "b")),)
    claim = {"added_claims": ["loop-free"]}
    looping, unclaimed, hung = outcomes(
        Case(line, dict.fromkeys(line, f"program:{counting}:quiet=8"), claim, cut),
        Case(line, dict.fromkeys(line, f"program:{counting}:quiet=8"), {}, cut),
        Case(line, dict.fromkeys(line, f"program:{hanging}:quiet=8,patience=20"), {}, cut),
    )
    assert looping.finding[::2][:2] == ("loop", "a")
    assert not unclaimed.finding and unclaimed.notes["unclaimed"]
    assert hung.finding.kind == "hang" and hung.finding.routers == ("b",)


def test_a_program_that_counts_hops_is_not_blamed_for_ignoring_costs():
    survey = Survey(Subject((f"program:{HOMEWORK}:quiet=5,patience=10",), {}, None, {}), 40, 10)
    survey.pool = local_pool(1)
    assert not survey.run().finding
    assert not survey.subject.follows_costs and not survey.follows_changes


SLOW_RIP = """
router id {{ router_id }};
protocol device { }
protocol direct { ipv4; interface "lo"; }
protocol kernel { ipv4 { export where source = RTS_RIP; }; }
protocol rip {
    ipv4 { export all; };
    {% for i in interfaces %} interface "{{ i.name }}" { metric {{ i.cost }}; }; {% endfor %}
}
"""


def test_a_configuration_that_follows_a_cost_only_at_the_next_update_gets_cost_changes(tmp_path):
    (tmp_path / "rip.conf").write_text(SLOW_RIP)
    survey = Survey(Subject((f"bird:config={tmp_path}/rip.conf",), {}, None, {}), 40, 10)
    survey.pool = local_pool(1)
    assert not survey.run().finding
    assert survey.subject.follows_costs and survey.follows_changes


GRACEFUL = """
import networkx as nx
topology, clock_speed, probe_rate = nx.path_graph("abc"), 5, 100

def run(net):
    net.wait(6)
    net.cmd("b", {prepare!r})
    net.wait(1)
    net.stop_routing("b")
    assert " 1 received" in net.cmd("a", "ping -c1 -W30 c")
    net.start_routing("b", graceful={graceful})
    net.wait(20)
    net.converge("restart")
"""
HELPING = "router ospf\n capability opaque\n graceful-restart\n graceful-restart helper enable\n"


def test_a_graceful_restart_loses_no_route_and_a_plain_one_does(play, together, tmp_path):
    (tmp_path / "helping.conf").write_text(HELPING)
    prepare = "vtysh -c 'graceful-restart prepare ip ospf'"
    protocol = "--protocol", "frr-ospf:dead=20,extra=helping.conf"
    graceful, plain, *others = together(
        partial(play, GRACEFUL.format(prepare=prepare, graceful=True), *protocol),
        partial(play, GRACEFUL.format(prepare="true", graceful=False), *protocol),
        partial(play, GRACEFUL.format(prepare="true", graceful=True), "--protocol", "bird-babel"),
        partial(play, GRACEFUL.format(prepare="true", graceful=False), "--protocol", "babeld"),
    )
    phases = [done.result.runs[0].phase("restart") for done in (graceful, plain, *others)]
    assert all(phase.correct for phase in phases)
    assert phases[0].worst_outage_s == 0 < phases[1].worst_outage_s


LEFT_BEHIND = """
import networkx as nx
topology, protocols, probe_rate = nx.path_graph("ab"), ["frr-ospf:throttle=off"], 10

def run(net):
    for number in range(6):  # the sweep is a race, which zebra often wins
        net.stop_routing("b")
        net.cmd("b", f"ip route add 192.0.2.{number} via 10.128.0.1 proto ospf metric 20")
        assert "192.0.2." in net.cmd("b", "ip route")
        net.start_routing("b")
        assert net.wait_for(lambda: "192.0.2." not in net.cmd("b", "ip route"), timeout=20)
    net.converge("restarts")
"""


def test_a_restarted_zebra_removes_the_routes_that_it_left_behind(play):
    assert play(LEFT_BEHIND).result.runs[0].phase("restarts").correct


def test_an_unnamed_class_is_refused_before_a_search_that_must_write_it(tmp_path):
    class Local(testbed.Daemon):
        commands = ("true",)

    with pytest.raises(testbed.InputError, match="cannot name the class Local"):
        testbed.check(Local, out=tmp_path / "out")
