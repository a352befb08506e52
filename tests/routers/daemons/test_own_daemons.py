"""Daemons that are described, configured or changed by their users."""

import re
from functools import partial
from pathlib import Path

import pytest

import testbed
from testbed.runs.software import deploy

DOCS = Path(__file__).parents[3] / "docs"
TRIANGLE = """
import networkx as nx
topology = nx.cycle_graph("abc")
probe_rate = 20

def settle(net, name):
    phase = net.converge(name)
    assert phase.converged and phase.correct, (name, phase.problems)
    return phase
"""

VERBS = """
stubs = {"b": ["192.0.2.0/24"]}

def run(net):
    assert net.phases[0].correct and net.phases[0].hello_packets
    net.set_cost("a", "b", 5, both=False)
    assert settle(net, "dearer").control_packets
    assert (net.routes("a")["192.0.2.0/24"].cost, net.routes("b")["a"].cost) == (2, 1)
    net.fail_node("c")
    settle(net, "crash")
    assert net.routes("a")["b"].cost == 5
"""

EXTRA = """
def run(net):
    assert net.phases[0].correct
    assert net.routes("c")["198.51.100.0/24"].next_hops == ["a"]
"""
STATIC = {
    "frr-ospf:dead=4": "ip route 198.51.100.0/24 blackhole\nrouter ospf\n redistribute static",
    "bird-babel:hello=0.3": "protocol static { ipv4; route 198.51.100.0/24 blackhole; }",
}

BY_HAND = """
def run(net):
    net.cmd("a", {look!r})
    net.set_cost("a", "c", 2)
    assert not any("by hand" in warning for warning in settle(net, "looked").warnings)
    net.cmd("a", {change!r})
    net.fail_link("b", "c")
    phase = net.converge("changed", timeout=45)
    assert phase.converged and phase.correct == {correct}, phase.problems
    assert any("by hand" in warning for warning in phase.warnings)
"""
COST = "vtysh -c 'configure' -c 'interface r0-eth0' -c 'ip ospf cost 50'"
CHANGES = {
    "frr-ospf:dead=4": {"look": "vtysh -c 'show ip route'", "change": COST, "correct": True},
    "bird-babel:hello=0.3": {"look": "birdc show route", "change": "birdc disable babel1"}
    | {"correct": False},
}


@pytest.mark.emulation
def test_users_daemons_configurations_and_changes_by_hand(play, cli, together, tmp_path):
    (example,) = re.findall(r"```python\n(import testbed\n.*?)```", _page(), re.S)
    plays = [partial(play, TRIANGLE + example + VERBS)]
    plays += (
        partial(play, TRIANGLE + VERBS, "--protocol", name)
        for name in ("babeld:hello=0.3", "frr-isis")
    )
    for number, (name, lines) in enumerate(STATIC.items()):
        (tmp_path / str(number)).mkdir()
        (tmp_path / str(number) / "a.conf").write_text(lines)
        plays += [partial(play, TRIANGLE + EXTRA, "--protocol", f"{name},extra={number}")]
        plays += [partial(play, TRIANGLE + BY_HAND.format(**CHANGES[name]), "--protocol", name)]
    (tmp_path / "bad.conf").write_text("router ospf\n redistribute statik\n")
    plays += (
        partial(play, TRIANGLE + "run = print", "--protocol", f"{name}:config=bad.conf", status=1)
        for name in ("frr", "bird")
    )
    choice = "frr:config=redistribution.conf,quiet=8,patience=15"  # RIP may wait 7.5 s
    plays += [
        partial(
            cli,
            "run",
            "redistribution",
            "--protocol",
            choice,
            "--set",
            "probe_rate=50",
            "--out",
            "loop",
        )
    ]
    *runs, frr, bird, _ = together(*plays)
    assert not any("malformed" in p.messages for done in runs for p in done.result.runs[0].phases)
    assert "line 2" in frr.stderr and "redistribute statik" in frr.stderr
    assert "bird.conf:1" in bird.stderr
    start, dearer, mended = testbed.load_result(tmp_path / "loop").runs[0].phases
    assert (start.correct, dearer.correct, mended.correct) == (True, False, True)
    assert dearer.looped_packets
    assert {"hub", "west", "core", "east"} in [set(loop["routers"]) for loop in dearer.loops]


def _page():
    return (DOCS / "daemons.md").read_text()


@pytest.mark.parametrize(
    ("attributes", "complaint"),
    [
        ({"commands": []}, "needs commands"),
        ({"commands": "mine -f"}, "must be a list of strings"),
        ({"files": {"../x": ""}}, "must lie in the router's folder"),
        ({"files": {"x": "\n{% for %}"}}, "x, line 2"),
        ({"quiet_time": "long"}, "quiet_time must be a number"),
        ({"quiet_tme": 1}, "did you mean quiet_time"),
        ({"language": "osfp"}, "did you mean 'ospf'"),
    ],
)
def test_a_bad_description_is_refused(attributes, complaint):
    mine = type("Mine", (testbed.Daemon,), {"commands": ["mine"]} | attributes)
    with pytest.raises(testbed.InputError, match=complaint):
        deploy(mine, ["a"])


CONDITIONAL = """
from testbed import Daemon

class Mine(Daemon):
    commands = ["{% if name in RUNNERS %}sleep 600{% endif %}"]
    configure = "{% if name == 'r1' %}true{% endif %}"

topology, protocols, probe_rate, timeout = "line/2", [Mine], 0, 0.5

def run(net):
    print("started")
"""


@pytest.mark.emulation
def test_a_line_may_be_empty_for_a_router_unless_it_is_a_command(play):
    assert "started" in play(CONDITIONAL.replace("RUNNERS", "'r1 r2'")).stdout
    assert "is empty for r2" in play(CONDITIONAL.replace("RUNNERS", "'r1'"), status=2).stderr


@pytest.mark.parametrize(
    ("choice", "names", "complaint"),
    [
        ("frr", ["core"], "needs your configuration"),
        ("frr:config=absent.conf", ["core"], "cannot read absent.conf"),
        ("bird:config=files", ["core", "edge"], "has no file edge.conf"),
        ("frr-ospf:extra=files", ["Core"], "is for no router; did you mean 'Core'"),
    ],
)
def test_a_configuration_must_fit_the_routers(tmp_path, choice, names, complaint):
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "core.conf").touch()
    with pytest.raises(testbed.InputError, match=complaint):
        deploy(choice, names, tmp_path)
