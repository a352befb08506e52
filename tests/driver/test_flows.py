"""Whole networks: the scenarios, flows, and real packets."""

import math
import re
import shutil
import subprocess

import networkx as nx
import pytest

import testbed
from tests.helpers import events_in

DRIP = "drip:algebra=delay-bandwidth"
TWO_PATHS = """
    import networkx as nx

    topology = nx.Graph()
    nx.add_path(topology, "aqd", delay=1, bandwidth=1)
    nx.add_path(topology, "awd", delay=5, bandwidth=20)
    protocols = ["drip:algebra=delay-bandwidth"]
    probe_rate = 100
"""


def test_the_papers_example(backend, cli, tmp_path):
    done = cli("run", "qos_five_routers", "--backend", backend, "--out", "run")
    nrvp, rvp, drip = (run.phases[1] for run in testbed.load_result(tmp_path / "run").runs)
    assert all(phase.converged and phase.correct for phase in (nrvp, rvp, drip))
    assert done.stdout.count("a reaches d at [(9.0, 1.0)]\n  b reaches d at [(7.0, 1.0)]") == 3
    (log,) = tmp_path.glob("run/nrvp*")
    loops = [line for line in events_in(log) if line["event"] == "loop"]
    assert ("d", ["a", "b"]) in [(loop["destination"], loop["routers"]) for loop in loops]
    assert rvp.table_loops == drip.table_loops == drip.looped_packets == 0
    if backend == "sim":
        assert nrvp.looped_packets > 0
        unpaced = testbed.run("qos_five_routers", backend="sim", parameters={"message_interval": 0})
        _, rvp, drip = (run.phases[1] for run in unpaced.runs)
        assert rvp.forwarding_s > 0.5 > 10 * drip.forwarding_s


@pytest.mark.emulation
def test_ping_and_iperf_follow_the_paths_of_their_flows(cli, tmp_path):
    output = cli("run", "qos_two_flows", "--out", "run").stdout
    assert "DSCP 46 goes a > quick > d" in output and "DSCP 10 goes a > wide > d" in output
    voice_ms, bulk_ms = map(float, re.findall(r"ping ([\d.]+) ms", output))
    voice_rate, bulk_rate = map(float, re.findall(r"iperf3 ([\d.]+) Mbit/s", output))
    # The links' own limits set these apart: 80 ms there and back, and 1 Mbit/s.
    assert voice_ms < 80 <= bulk_ms
    assert voice_rate < bulk_rate
    (run,) = testbed.load_result(tmp_path / "run").runs
    assert len(run.phases[1].unmet_needs) == 2

    capture = tmp_path / "run" / run.folder / "capture.pcapng"
    fields = ["-e", "ip.dsfield.dscp", "-e", "frame.interface_name"]
    command = [shutil.which("tshark"), "-r", capture, "-Y", "icmp.type==8", "-T", "fields", *fields]
    seen = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert set(seen.splitlines()) == {
        "46\ta -> quick",
        "46\tquick -> d",
        "10\ta -> wide",
        "10\twide -> d",
    }


def test_flows_follow_their_needs_through_faults(play, backend):
    source = """
    def run(net):
        wide = net.flow("a", "d", "most bandwidth", port=5001)
        picky = net.flow("a", "d", "least delay with at least 5 Mbit/s", dscp=10)
        assert (wide.trace(), picky.trace(), picky.weight) == (list("awd"), list("awd"), (10, 20))
        assert net.routes("a")["d"].next_hops == ["q", "w"]

        net.fail_link("w", "d")
        assert len(net.converge("narrow").unmet_needs) == 2
        assert (wide.trace(), picky.trace(), picky.weight) == (list("aqd"), ["a"], None)

        net.restore_link("w", "d")
        net.fail_node("a")
        net.restore_node("a")
        assert not net.converge("restart").unmet_needs
        assert picky.trace() == list("awd")

        assert net.flow("a", "d", "least delay").trace() == list("aqd")
        assert picky.trace() == list("aqd")  # the later flow takes all packets
        assert net.flow("q", "w", "least delay with at most 1ms").weight is None
    """
    done = play(TWO_PATHS + source, "--backend", backend)
    assert "no path from q to w meets the need: least delay with at most 1ms" in done.stdout
    (run,) = done.result.runs
    assert all(phase.correct and not phase.table_loops for phase in run.phases)
    events = events_in(done.folder / run.folder)
    assert events[0]["criteria"] == ["delay", "bandwidth"]
    assert [[2, 1], [10, 20]] in [e["weights"] for e in events if e["event"] == "vector"]
    assert {"route", "label"} <= {event["event"] for event in events}


@pytest.mark.parametrize("name", ["drip", "nrvp", "rvp"])
def test_overlapping_changes_end_at_the_pareto_sets(play, backend, name):
    source = """
        import random
        import networkx as nx

        topology, draw = nx.petersen_graph(), random.Random(1).choice
        for *_, link in topology.edges(data=True):
            link.update(delay=draw([0, 1, 2, 5]), bandwidth=draw([None, 5, 10, 100]))
        probe_rate = 300

        def run(net):
            for a, b in net.random.sample(net.links, 4):
                net.set_link(a, b, delay=draw([1, 8]), bandwidth=draw([2, 50]), both=draw([0, 1]))
            failed = net.random.sample(net.links, 3)
            for link in failed:
                net.fail_link(*link)
            net.fail_node("3")
            net.restore_link(*failed[0])
            net.restore_node("3")
            net.converge("changes")
            assert any(len(route.weights) > 1 for route in net.routes("0").values())
            net.wait(0.5)
            net.converge("calm")
    """
    protocol = f"{name}:algebra=delay-bandwidth"
    (run,) = play(source, "--protocol", protocol, "--backend", backend).result.runs
    for phase in run.phases:
        assert phase.converged and phase.correct, phase.problems
        assert not [warning for warning in phase.warnings if "notification" in warning]
        assert name != "drip" or phase.table_loops == phase.looped_packets == 0
    calm = run.phase("calm")
    assert calm.probes_delivered > 0 and calm.route_changes == 0
    assert backend == "mininet" or calm.probes_lost == 0


@pytest.mark.emulation
def test_the_shell_shows_dominant_vectors_and_makes_flows(cli, tmp_path):
    (tmp_path / "net.csv").write_text("from,to,delay,bandwidth\na,d,1,1\na,w,2,9\nw,d,2,9\n")
    commands = 'routes a\nflow a d "most bandwidth"\nflow a d "least cost"\na traceroute -n d\n'
    output = cli("shell", "net.csv", "--protocol", DRIP, stdin=commands).stdout
    assert re.search(r"a +d +1 +1 +a > d\n *a +d +4 +9 +a > w > d", output)
    assert "a > w > d  (4, 9)" in output and "no criterion 'cost'" in output
    assert re.search(r"\n *2 .*10\.0\.0\.2 ", output)


@pytest.mark.parametrize(
    ("need", "options", "complaint"),
    [
        ("fast", {}, "cannot read the need"),
        (None, {}, "cannot read the need"),
        ("most delay", {}, "keep the paths of least delay and most bandwidth"),
        ("least delay with at most 5 Mbit/s", {}, "not of 'at most 5 Mbit/s'"),
        ("least delay with at least 5 furlongs", {}, "no criterion 'furlongs'"),
        ("least delay with at least 1e999 Mbit/s", {}, "needs a number"),
        ("least delay", {"dscp": 64}, "dscp must be a whole number from 0 to 63"),
        ("least delay", {"port": "80; flush ruleset"}, "port must be a whole number"),
    ],
)
def test_a_bad_flow_is_refused(need, options, complaint):
    with (
        testbed.simulate("triangle", DRIP) as net,
        pytest.raises(testbed.InputError, match=complaint),
    ):
        net.flow("a", "b", need, **options)


def test_by_cost_alone_there_are_no_labels():
    with testbed.simulate("drip-fig1", "drip") as net:
        assert net.routes("a")["d"] == testbed.driver.net.Route(4, ["b"])
        with pytest.raises(testbed.InputError, match="one path for all packets"):
            net.flow("a", "d", "least cost")


def test_links_without_delay_or_limit_have_weights_too():
    with testbed.simulate("diamond", DRIP) as net:
        assert net.routes("a")["d"].weights == [(0.000002, math.inf)]


@pytest.mark.parametrize("protocol", ["drip", DRIP])
def test_a_router_forwards_on_a_withdrawn_weight_until_it_replies(protocol):
    with testbed.simulate(nx.path_graph("abcd"), protocol) as net:
        steps = net.hold()
        net.set_cost("b", "a", 50, both=False)
        net.set_link("b", "a", delay=50, both=False)
        steps.deliver("b", "c")
        net.wait(0.1)
        phase = net.converge()
    assert phase.correct and phase.entries["query"] == phase.entries["reply"] > 0
    assert phase.probes_sent > 100 and phase.probes_lost == 0


def test_t_min_spaces_messages_and_t_max_spaces_hellos():
    def measure(protocol):
        with testbed.simulate("drip-fig1", protocol, probe_rate=0) as net:
            net.wait(20)
            return net.phases[0].convergence_s, net.converge().hello_packets

    (quick, many), (slow, few) = measure("drip"), measure("drip:t_min=0.5,t_max=4")
    assert quick < 0.1 and slow >= 1
    assert 3 * few < many


def test_rvp_may_restart_in_every_period():
    with testbed.simulate("drip-fig1", "rvp:algebra=delay-bandwidth,always,period=2") as net:
        net.wait(10)
        idle = net.converge()
        net.fail_link("b", "d")
        failure = net.converge()
    sent = idle.entries["vector"] + idle.messages["periodic"]["packets"]  # a number's first hop
    assert sent >= 5 * 5 * 10  # rounds, destinations, directions of links
    assert failure.converged and failure.correct and "request" not in failure.entries
