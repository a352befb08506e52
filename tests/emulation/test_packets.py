"""Real packets: the main demonstration, the capture, and the kernel's routes."""

import contextlib
import json
import os
import shutil
import subprocess

import pytest

import testbed
from agents.linux.kernel import KernelRoutes
from agents.router.stack import Stack
from testbed.routers.agent_processes import AgentProcesses

pytestmark = pytest.mark.emulation


def tshark(path, condition, *fields):
    assert shutil.which("tshark"), "run scripts/setup test"
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-r", "-", "-Y", condition, "-T", "fields", *columns]
    done = subprocess.run(command, input=path.read_bytes(), capture_output=True, check=True)
    return [line.split("\t") for line in done.stdout.decode().splitlines()]


def test_bellman_ford_loops_real_packets_and_mdva_does_not(cli, tmp_path):
    cli("run", "partition", "--out", "out")
    dbf, mdva = runs = testbed.load_result(tmp_path / "out").runs
    assert dbf.phase("partition").table_loops > 0 and dbf.phase("partition").looped_packets > 0
    assert all(phase.table_loops == phase.looped_packets == 0 for phase in mdva.phases)
    for run in runs:
        assert all(p.converged and p.correct and p.probes_delivered for p in run.phases)
        assert run.capture.dropped == 0 and run.link_mechanisms == []
        capture = tmp_path / "out" / run.folder / "capture.pcapng"
        frames = tshark(capture, "eth.type == 0x88b5", "frame.len", "frame.interface_name")
        assert sum(int(length) for length, _ in frames) == run.capture.control_bytes
        assert "ATLAM5 -> ATLAng" in {link for _, link in frames}

    # The path in the result is the one that the capture shows, hop by hop and each hop once.
    probe = dbf.phase("partition").looped_probe
    condition = f"!icmp && udp.payload == {probe['number'].to_bytes(4, 'big').hex(':')}"
    hops = tshark(tmp_path / "out/dbf/capture.pcapng", condition, "frame.interface_name")
    assert [link.split(" -> ")[1] for (link,) in hops] == probe["path"][1:]


def test_the_kernel_holds_multipath_routes_and_forwards_by_them(play):
    source = """
    topology = "diamond"
    protocols = ["mdva"]

    def run(net):
        assert net.cmd("a", f"ip route show {net.address('d')}").count("nexthop") == 2
        for _ in range(2):  # routes and addresses are back after a flap
            assert " 0% packet loss" in net.cmd("a", f"ping -c 1 {net.address('d')}")
            for neighbour in "bc":
                net.fail_link("a", neighbour)
                net.restore_link("a", neighbour)
            net.converge()
        print(net.cmd("a", "echo one\\necho 'two'"))
    """
    assert "one\ntwo\n" in play(source).stdout


def test_a_flap_does_not_revive_a_frozen_routers_next_hop(play):
    source = """
    topology = "diamond"
    protocols = ["mdva"]

    def run(net):
        net.freeze_node("a")
        net.fail_link("a", "b")
        net.restore_link("a", "b")
        assert net.routes("a")["d"].next_hops == ["c"]
        print("kernel:", net.cmd("a", f"ip -oneline route show {net.address('d')}"))
    """
    assert play(source).stdout.partition("kernel:")[2].splitlines()[0].count("via") == 1


def test_the_collector_believes_the_kernel_and_not_the_agent(play):
    source = """
    topology = "line/3"
    protocols = ["mdva"]

    def run(net):
        net.cmd("r2", f"ip route replace {net.address('r1')} via 10.128.0.6")
        net.wait(0.2)
        net.converge("tampered")
    """
    phase = play(source).result.runs[0].phase("tampered")
    assert (phase.correct, phase.table_loops) == (False, 1)
    assert phase.looped_packets > 0 and phase.loops[0]["routers"] == ["r2", "r3"]


def test_routes_that_vanish_without_notice_are_reported(play):
    source = """
    topology = "line/2"
    protocols = ["bf-min"]

    def run(net):
        net.hold()  # or the agent would mend it
        net.cmd("r1", "ip address flush dev r0-eth0")
        net.converge("flushed")
    """
    phase = play(source).result.runs[0].phase("flushed")
    assert not phase.correct and any("no notification" in text for text in phase.warnings)


def test_malformed_frames_are_counted_and_change_nothing(play):
    source = """
    import sys

    topology = "line/2"
    protocols = ["mdva"]

    NOISE = (
        "import random, socket; s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW); "
        "[s.sendto(bytes.fromhex(12 * 'f' + 12 * '2' + '88b5') + random.Random(n).randbytes(n), "
        "('r0-eth0', 0)) for n in range(1, 101)]"
    )

    def run(net):
        assert net.cmd("r1", f'{sys.executable} -c "{NOISE}"') == ""
        net.converge("noise")
    """
    (run,) = play(source).result.runs
    phase = run.phase("noise")
    assert run.capture.malformed == phase.messages["malformed"]["packets"] == 100
    assert phase.correct and phase.route_changes == 0


def test_lost_capture_frames_are_reported(monkeypatch, tmp_path):
    from testbed.emulation import monitor, sniffer

    monkeypatch.setattr(sniffer, "BUFFER", 1)
    monkeypatch.setattr(sniffer, "ROUTER_ROOM", 1)  # no spare sockets either
    monkeypatch.setattr(monitor, "TICK", 0.2)
    (run,) = testbed.run("flap", protocols=["mdva"], out=tmp_path / "out").runs
    assert run.capture.dropped > 0
    assert any("the capture lost" in text for phase in run.phases for text in phase.warnings)
    assert json.loads((tmp_path / "out/result.json").read_text())["runs"][0]["capture"]["dropped"]


def test_a_failed_routers_links_do_not_wait_for_its_process_to_end(monkeypatch, tmp_path):
    stopping, seen = AgentProcesses.stopping, tmp_path / "ports.json"

    @contextlib.contextmanager
    def look_and_kill(agents, router):
        with stopping(agents, router):
            yield
            seen.write_text(json.dumps(list(agents.emulation.hosts[router].ports_up().values())))

    monkeypatch.setattr(AgentProcesses, "stopping", look_and_kill)
    scenario = tmp_path / "crash.py"
    scenario.write_text("def run(net):\n    net.fail_node('a')\n    net.converge('crash')\n")
    (run,) = testbed.run(scenario, protocols=["mdva"], topology="diamond").runs
    assert json.loads(seen.read_text()) == [False, False]
    assert run.phase("crash").correct


@pytest.mark.parametrize("crowded", [False, True])
def test_agents_have_priority_only_while_a_crowd_writes_routes(monkeypatch, tmp_path, crowded):
    def note_policy(owner, method):
        original = getattr(owner, method)

        def noting(*arguments):
            (tmp_path / f"{method}-{os.sched_getscheduler(0)}").touch()
            return original(*arguments)

        monkeypatch.setattr(owner, method, noting)

    note_policy(KernelRoutes, "install")
    note_policy(Stack, "receive")
    monkeypatch.setattr("testbed.routers.fork_server.CROWD", 3 if crowded else 4)
    monkeypatch.setattr("testbed.routers.fork_server.cores", lambda: 2)
    (run,) = testbed.run("link_failure", protocols=["mdva"], topology="diamond").runs
    assert all(phase.correct for phase in run.phases)
    allowed = subprocess.run(["chrt", "1", "true"], capture_output=True).returncode == 0
    usual = os.SCHED_BATCH if crowded else os.SCHED_OTHER
    policy = os.SCHED_RR if crowded and allowed else usual
    seen = {path.name for path in tmp_path.glob("*-[0-9]")}
    assert seen == {f"install-{policy}", f"receive-{usual}"}


def test_probes_still_take_every_branch_when_their_source_ports_are_taken(play):
    source = """
    import socket
    import networkx as nx
    from testbed.emulation import namespaces

    topology, protocols = nx.cycle_graph("abdc"), ["mdva"]
    topology["a"]["c"]["up"] = False

    def run(net):
        choose_from = "echo {} > /proc/sys/net/ipv4/ip_local_port_range".format
        net.cmd("a", choose_from("40000 40019"))
        net.restore_link("a", "c")
        net.converge("the probes of a's forks choose their ports")
        with namespaces.inside(net._backend.hosts[0].pid):
            taken = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(20)]
        for port, sock in enumerate(taken, 40000):
            sock.bind(("", port))
        net.cmd("a", choose_from("50000 50100"))
        assert net.converge().correct
    """
    assert play(source).result.runs[0].phases[2].confirmed_pairs == 12
