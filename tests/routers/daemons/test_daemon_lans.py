"""Daemons on LANs, beside hosts, with prefixes that come and go, and on IPv6."""

import json
from functools import partial

import networkx as nx
import pytest

import testbed
from testbed.backend.interface import Setup, check_setup
from testbed.model.settings import Settings
from testbed.runs.software import deploy
from topologies import load

# b's own link into n2 is dearer than the way round, by a and d.
OFFICE = """
import networkx as nx
topology = nx.Graph([(n, "n1") for n in ("a", "b", "c", "pc")] + [("a", "d")])
topology.add_weighted_edges_from([("b", "n2", 5), ("d", "n2", 2), ("d", "server", 3)], "cost")
nx.set_node_attributes(topology, {"n1": "lan", "n2": "lan", "pc": "host", "server": "host"}, "role")
topology.nodes["pc"]["gateway"] = "c"
probe_rate = 5

def run(net):
    def costs(phase):
        assert phase.converged and phase.correct and "malformed" not in phase.messages, phase
        assert " 1 received" in net.cmd("pc", "ping -c1 -W30 server")
        return {to: route.cost for to, route in net.routes("c").items()}

    stub, wide = {
        4: ("198.51.100.0/24", "198.51.0.0/16"), 6: ("2001:db8:5:1::/64", "2001:db8:5::/48")
    }[net.ip_version]
    net.announce("a", stub)
    net.announce("d", stub)
    net.announce("b", wide, aggregate=True)
    near = {"a": 1, "b": 1, "n1": 1}
    assert costs(net.converge("up")) == near | {"d": 2, "n2": 4, "server": 5, stub: 1, wide: 1}
    net.withdraw("a", stub)
    net.withdraw("b", wide)
    net.fail_link("a", "d")
    assert costs(net.converge("down")) == near | {"d": 6, "n2": 6, "server": 9, stub: 6}
"""


def rips(name):
    kinds = {"*": name, "a": f"frr-{name}", "b": f"bird-{name}"}
    return {router: f"{kind}:timescale=0.167" for router, kind in kinds.items()}


MIXES = {
    "ospf": {"*": "frr-ospf:throttle=off,retransmit=2"}
    | dict.fromkeys("ac", "bird-ospf:retransmit=2"),
    "babel": {"*": "babeld:hello=0.3"} | dict.fromkeys("ac", "bird-babel:hello=0.3"),
    "isis": {"*": "frr-isis"},
}


@pytest.mark.emulation
def test_each_daemon_on_lans_in_both_versions(play, together):
    choices = [(4, rips("rip")), (6, rips("ripng"))]
    choices += [(version, mix) for mix in MIXES.values() for version in (4, 6)]
    heads = [f"ip_version, protocols = {v}, [{json.dumps(choice)}]" for v, choice in choices]
    heads[:2] = (f"clock_speed = 4; {head}" for head in heads[:2])  # RIP's timers are long
    for done in together(*(partial(play, head + OFFICE) for head in heads)):
        (run,) = done.result.runs
        assert run.phase("down").control_packets and run.phase("down").hello_packets


# It routes by what it is told: on a LAN, to all that its neighbours there have on lo.
PROGRAM = """
import json, os, signal, subprocess

def route(*_):
    me = json.load(open(os.environ["TESTBED_ROUTER"]))
    print(json.dumps(me))
    for interface in me["interfaces"]:
        for other in interface["neighbours"]:
            via = "via", other["link_local_address"], "dev", interface["name"]
            subprocess.run(["ip", "route", "replace", other["router_address"], *via])
    return me

signal.signal(signal.SIGHUP, route)
with open(route()["pid_file"], "w") as file:
    file.write(str(os.getpid()))
while True: signal.pause()
"""

ONE_LAN = """
import networkx as nx
topology = nx.star_graph(["lan", "a", "b", "c", "pc"])
nx.set_node_attributes(topology, {"lan": "lan", "pc": "host"}, "role")
ip_version, probe_rate, protocols = 6, 0, ["program:mine.py:quiet=0.5,patience=60"]

def run(net):
    assert net.phases[0].correct
    net.cmd("a", "until [ -s /run/lock/daemons/0/pid ]; do sleep 0.1; done")
    net.announce("a", "default")
    net.wait(1)
"""


@pytest.mark.emulation
def test_a_program_is_told_of_its_lan_its_prefixes_and_the_version(play, tmp_path):
    (tmp_path / "mine.py").write_text(PROGRAM)
    (log,) = play(ONE_LAN).folder.glob("*/logs/a.log")
    first, last = map(json.loads, log.read_text().splitlines())
    assert (first["ip_version"], first["address"], first["router_id"]) == (6, "fd00::1", "10.0.0.1")
    assert list(first["routers"]) == ["a", "b", "c"]
    (interface,) = first["interfaces"]
    assert (interface["lan"], interface["prefix"]) == ("lan", "fd00:2::/64")
    assert [other["address"] for other in interface["neighbours"]] == ["fd00:2::2", "fd00:2::3"]
    assert (last["prefixes"], last["aggregates"]) == (["fd00::1/128", "::/0"], ["::/0"])


@pytest.mark.emulation
def test_a_lan_is_told_of_a_cost_that_was_set_while_its_router_was_down(play, tmp_path):
    (tmp_path / "mine.py").write_text(PROGRAM)
    ready = 'net.cmd("b", "until [ -s /run/lock/daemons/1/pid ]; do sleep 0.1; done")'
    faults = 'net.fail_node("a"); net.set_cost("a", "lan", 5); net.restore_node("a")'
    scenario = f"{ONE_LAN.partition('def run')[0]}def run(net): {ready}; {faults}; net.converge()"
    (log,) = play(scenario).folder.glob("*/logs/b.log")
    (interface,) = json.loads(log.read_text().splitlines()[-1])["interfaces"]
    assert [other["reverse_cost"] for other in interface["neighbours"]] == [5, 1]


@pytest.mark.emulation
@pytest.mark.usefixtures("daemons")
def test_what_a_daemon_cannot_follow_is_refused_when_it_is_asked(play, together):
    head = ONE_LAN.partition("ip_version")[0].replace('"c", ', "") + "timeout = 0.1\n"
    asks = {
        "frr-ospf": "net.announce('a', 'default', discard=False)",
        "babeld": "net.set_cost('a', 'lan', 2)",
    }
    ospf, babeld = together(
        *(
            partial(play, f"{head}def run(net): {ask}", "--protocol", name, status=2)
            for name, ask in asks.items()
        )
    )
    assert "frr-ospf cannot do without the discard route" in ospf.stderr
    assert "babeld: link a - lan: it reads the metric" in babeld.stderr


@pytest.mark.parametrize(
    ("name", "version", "complaint"),
    [
        ("bird-babel", 4, "link a - lan: in Babel a router states one cost"),
        ("babeld", 6, "link a - lan: in Babel a router states one cost"),
        ("frr-rip", 4, "link a - lan: ripd gives one metric"),
        ("frr-rip", 6, "for IPv6 use frr-ripng"),
        ("bird-ripng", 4, "--set ip_version=6, or for IPv4 use bird-rip$"),
    ],
)
def test_what_a_daemon_cannot_do_is_refused_before_the_run(name, version, complaint):
    graph = nx.star_graph(["lan", "a", "b", "c"])
    graph.nodes["lan"]["role"], graph["a"]["lan"]["cost"] = "lan", 2
    graph.add_node("other", role="lan")
    graph.add_edges_from([("a", "other"), ("b", "other")])
    setup = Setup(load(graph), deploy(name, list("abc")), Settings(ip_version=version), 1)
    with pytest.raises(testbed.InputError, match=complaint):
        check_setup(setup)
