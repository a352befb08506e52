"""The controller and Open vSwitch, on real packets."""

import os
import shutil
import subprocess
import textwrap
from collections import Counter

import pytest

import testbed
from testbed.emulation import sandbox
from testbed.routers.sdn import Sdn

pytestmark = pytest.mark.emulation


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def open_vswitch():
    try:
        Sdn.require()
    except testbed.InputError as error:
        lacking(str(error))


def scenario(body, routers="abcd", settings=""):
    return (
        f"import networkx as nx, pytest, testbed\ntopology = nx.cycle_graph({routers!r})\n"
        f"protocols = ['sdn']\n{settings}\ndef run(net):\n"
        + textwrap.indent(textwrap.dedent(body), "    ")
    )


def assert_sound(run):
    for phase in run.phases:
        assert phase.converged and phase.correct, phase
        assert not [warning for warning in phase.warnings if "missing" in warning]
    assert run.capture.dropped == 0


def decode(capture, only, *fields):
    if not shutil.which("tshark"):
        lacking("tshark is not installed")
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-r", capture, "-Y", only, "-T", "fields", *columns]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return [line.split("\t") for line in output.splitlines()]


def test_the_shipped_scenario_and_its_capture(cli, tmp_path):
    cli("run", "sdn_update_order", "--out", tmp_path / "out")
    naive, ordered = testbed.load_result(tmp_path / "out").runs
    assert_sound(naive)
    assert_sound(ordered)
    failure = naive.phase("failure")
    assert [(loop["destination"], loop["routers"]) for loop in failure.loops] == [("d", ["a", "b"])]
    assert failure.looped_packets > 0
    assert not any(phase.table_loops or phase.looped_packets for phase in ordered.phases)
    assert ordered.phase("failure").forwarding_s >= 0.4  # to a, and its barrier reply back
    assert ordered.phase("failure").probes_delivered > 0
    assert ordered.link_mechanisms in (["ovs-user"], ["ovs-kernel"])

    capture = tmp_path / "out" / ordered.folder / "capture.pcapng"
    rows = decode(capture, "tcp || lldp", "frame.len", "openflow_v4.type", "_ws.malformed")
    assert len(rows) == ordered.capture.control_packets
    assert sum(int(size) for size, _, _ in rows) == ordered.capture.control_bytes
    assert not any(malformed for _, _, malformed in rows)
    counted = Counter()
    for phase in ordered.phases:
        for kinds, totals in phase.messages.items():
            counted.update(dict.fromkeys(kinds.split("+"), totals["bytes"]))
    for kind, number in {"port_status": "12", "flow_mod": "14", "barrier_reply": "21"}.items():
        assert (
            counted[kind] == sum(int(n) for n, types, _ in rows if number in types.split(",")) > 0
        )


@pytest.mark.parametrize("order", ["ordered", "naive"])
def test_overlapping_faults(play, order):
    """Router a is slow, so each fault arrives while the update for the last is under way."""
    source = scenario(
        """
        for _ in range(2):
            net.set_cost("b", "c", 20)
            net.wait(0.03)
            net.fail_link("d", "e")
            net.set_cost("b", "c", 1)
            net.wait(0.03)
            net.restore_link("d", "e")
            net.fail_node("e")
            net.restore_node("e")
        net.converge("storm")
        net.fail_link("b", "c")
        net.wait(0.03)
        net.set_cost("d", "e", 2)
        net.converge("overlap")
        """,
        "abcde",
        f"protocols = [{{'*': 'sdn:order={order}', 'a': 'sdn:order={order},delay=150'}}]",
    )
    (run,) = play(source).result.runs
    assert_sound(run)
    loops = sum(phase.table_loops for phase in run.phases)
    looped = sum(phase.looped_packets for phase in run.phases)
    assert (loops > 0, looped > 0) == (order == "naive", order == "naive")


def test_the_verbs(play):
    source = scenario(
        """
        assert net.cmd("a", "ping -c1 -W30 c").count("ttl=63") == 1
        assert net.cmd("a", "ovs-appctl dpctl/dump-flows").strip() == ""
        net.set_cost("a", "b", 2.5, both=False)
        net.converge("cost")
        assert net.routes("a")["c"] == testbed.driver.net.Route(2, ["d"])
        assert (net.routes("a")["b"].cost, net.routes("b")["a"].cost) == (2.5, 1)
        trace = net.cmd("a", "traceroute -n -q1 -w30 c").splitlines()[1:]
        assert [line.split()[1] for line in trace] == [net.address("d"), net.address("c")]

        net.fail_link("a", "d", both=False)
        assert "port_status" not in net.converge("silent").messages
        assert net.routes("d")["a"].next_hops == ["c"]
        net.restore_link("a", "d")
        net.set_link("a", "d", delay=20)
        net.converge("heard again")
        assert float(net.cmd("a", "ping -c1 -W30 d").split("time=")[1].split()[0]) >= 40

        net.fail_node("b")
        net.converge("down")
        assert net.routes("b") == {} and "b" not in net.routes("a")
        net.partition(["a"])
        net.restore_node("b")
        net.converge("up")
        assert net.routes("a") == {} and net.routes("b").keys() == {"c", "d"}
        net.heal()
        net.converge("heal")
        net.fail_link("a", "b")
        net.restore_link("a", "b")
        net.converge("flap")

        with pytest.raises(testbed.InputError, match="net.hold does not work with sdn"):
            net.hold()
        with pytest.raises(testbed.InputError, match="freeze_node does not work with sdn"):
            net.freeze_node("a")
        net.wait(1)
        calm = net.converge("calm")
        assert calm.probes_delivered == calm.probes_sent > 0 and calm.fates.keys() == {"delivered"}
        assert calm.hello_bytes > 0 and calm.messages.keys() >= {"packet_out", "lldp", "packet_in"}
        """,
        settings="hello_interval = 0.4\nprobe_rate = 200",
    )
    (run,) = play(source).result.runs
    assert_sound(run)
    assert not any(phase.table_loops for phase in run.phases)


def test_own_addresses_and_interface_names(play):
    """The path a - b - c - d, where b has no address. Two others have the management's."""
    settings = """
topology = nx.DiGraph()
topology.add_nodes_from([("a", {"ip": "10.0.0.1"}), ("b", {"ip": False})])
topology.add_nodes_from([("c", {"ip": "172.16.0.1"}), ("d", {"ip": "172.17.0.1"})])
for near, far, last, name in [
    ("a", "b", 1, "eth0"), ("b", "a", 2, "eth0"), ("b", "c", 5, "1"),
    ("c", "b", 6, "up"), ("c", "d", 9, "dev"), ("d", "c", 10, "eth0"),
]:
    topology.add_edge(near, far, ip=f"10.0.0.{last}/30", interface=name)
"""
    body = """
        assert net.routes("a").keys() == {"c", "d"} and net.routes("b").keys() == {"a", "c", "d"}
        trace = net.cmd("a", "traceroute -n -q1 -w30 d").splitlines()[1:]
        assert [line.split()[1] for line in trace] == ["172.17.0.3", "172.16.0.1", "172.17.0.1"]
        net.fail_node("b")
        net.converge("down")
        net.restore_node("b")
        net.converge("up")
        assert "ttl=62" in net.cmd("d", "ping -c1 -W30 10.0.0.1")
        """
    (run,) = play(scenario(body, settings=settings)).result.runs
    assert_sound(run)


def test_parallel_links_fail_one_at_a_time(play):
    settings = """
topology = nx.path_graph("abc")
topology.edges["a", "b"].update(cost=3, parallel=[{"cost": 2}, {"cost": 1, "up": False}])
hello_interval = 0.4
"""
    body = """
        def settles_on(link, cost):
            net.converge()
            assert (net.routes("a")["c"].cost, net.routes("c")["a"].cost) == (cost, cost)
            flow = f"table=1,ip,nw_dst={net.address('c')}"
            port = net.cmd("a", f"ovs-ofctl --names dump-flows switch {flow}").split("output:")[1]
            assert port.strip() == f'"r0-port{link - 1}"'
            assert "ttl=63" in net.cmd("a", "ping -c1 -W30 c")

        settles_on(link=2, cost=3)
        net.restore_link("a", "b", link=3)
        settles_on(link=3, cost=2)
        net.fail_link("b", "a", link=3, both=False)
        settles_on(link=2, cost=3)
        net.fail_link("a", "b", link=2)
        settles_on(link=1, cost=4)
        net.fail_node("b")
        net.restore_link("a", "b", link=2)
        net.set_cost("a", "b", 0.5, link=2)
        net.restore_node("b")
        settles_on(link=2, cost=1.5)
        """
    (run,) = play(scenario(body, settings=settings)).result.runs
    assert_sound(run)
    assert not any(phase.table_loops for phase in run.phases)


def test_flows_behind_the_controllers_back_and_behind_the_collectors(play):
    source = scenario(
        """
        for router, port in (("a", 2), ("b", 1)):
            flow = f"table=1,ip,nw_dst={net.address('c')},actions=output:{port}"
            assert net.cmd(router, f"ovs-ofctl add-flow switch {flow}") == ""
        net.wait(0.3)
        net.converge("tampered")
        net._backend.control_planes[0].switches[0].monitor.close()
        net.set_cost("a", "b", 5)
        net.converge("unwatched")
        """,
        "abc",
    )
    _, tampered, phase = play(source).result.runs[0].phases
    assert (tampered.correct, tampered.wrong_routes, tampered.table_loops) == (False, 2, 1)
    assert tampered.looped_packets > 0
    assert not [warning for warning in tampered.warnings if "missing" in warning]
    assert "flows changed with no notification; loops may be missing" in phase.warnings


@pytest.mark.parametrize(
    ("damage", "report"),
    [
        (
            "net.cmd('b', 'kill -9 $(cat $OVS_RUNDIR/ovs-vswitchd.pid)')",
            ["ovs-vswitchd of router b was killed by signal 9", "log ends", "|INFO|"],
        ),
        (
            "from testbed.routers.sdn.messages import GetStatuses; "
            "net._backend.control_planes[0].controller.send(GetStatuses({0: None}))",
            ["the controller crashed", "Traceback", "TypeError"],
        ),
    ],
)
def test_a_crash_ends_the_run_with_its_log(play, damage, report):
    body = f"""
        {damage}
        net.wait(60)
        """
    done = play(scenario(body, "abc"), status=1)
    assert all(text in done.result.runs[0].error for text in report)
    assert not list(sandbox.SCRATCH.glob("switch*"))


def test_the_controller_is_late_and_loses_a_switch(play):
    settings = """
import socket, time
import os_ken.base.app_manager
from os_ken.controller.controller import Datapath
from testbed.routers.sdn import app

def late(self, serve=Datapath.serve):
    time.sleep(1.5)  # a switch waits 1 s for the greeting
    serve(self)

def greet(self, address, real=app._Connection.greet, tried=set()):
    if address not in tried:
        tried.add(address)
        self.connect(address)
        raise TimeoutError
    real(self, address)

def set_route(self, destination, hop, real=app.Session.set_route, dropped=[]):
    if hop is None and not dropped:  # the flow stays behind, for the new connection to clear
        dropped.append(self.datapath.socket.shutdown(socket.SHUT_RDWR))
    else:
        real(self, destination, hop)

Datapath.serve, app._Connection.greet, app.Session.set_route = late, greet, set_route
"""
    (run,) = play(scenario("net.partition(['a']); net.converge()", "abc", settings)).result.runs
    assert_sound(run)
    assert any("features_reply" in kinds for kinds in run.phases[1].messages)


def test_the_shell(cli):
    done = cli("shell", "--protocol", "sdn", stdin="link a b down\npaths a b\na ping -c1 -W30 b\n")
    assert "a > d > c > b" in done.stdout
    assert "ttl=62" in done.stdout
