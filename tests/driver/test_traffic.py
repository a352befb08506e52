"""UDP and TCP on limited links, SNDlib's matrices, bad input, and runs without traffic."""

import json

import networkx as nx
import pytest

import testbed
import topologies
from testbed.commands.main import main

MATRIX = """?SNDlib native format; type: network; version: 1.0
NODES (
  a ( 0 0 )
  d ( 1 1 )
)
LINKS (
)
DEMANDS (
  a_d ( a d ) 1 3.00 UNLIMITED
  d_a ( d a ) 1 1.00 UNLIMITED
)
"""
LABELLED = "drip:algebra=delay-bandwidth"
TRAFFIC_KEYS = "traffic_s offered_mbps throughput_mbps delay_ms traffic_loss demands link_loads"


def test_udp_and_tcp_get_what_a_link_can_carry(play, backend):
    done = play(
        """
        import networkx as nx

        topology = nx.Graph([("a", "b", {"delay": 10, "bandwidth": 4}), ("b", "c")])
        protocols, probe_rate = ["mdva"], 0

        def run(net):
            for name, udp, tcp in [("light", 1, 0), ("overload", 8, 0), ("tcp", 0, 8)]:
                net.traffic({("a", "c"): udp})
                net.traffic({("a", "c"): tcp}, tcp=True)
                net.wait(1 if tcp else 0.3)
                net.measure(3 if tcp else 1, name)
            net.traffic({}, tcp=True)
            net.converge()
            net.converge("stopped")
        """,
        "--backend",
        backend,
    )
    light, overload, tcp, stopped = map(
        done.result.runs[0].phase, ["light", "overload", "tcp", "stopped"]
    )
    # A busy machine can only make delays longer and rates lower.
    slack = 1e-6 if backend == "sim" else 0.25
    assert light.throughput_mbps == pytest.approx(1, rel=slack) and light.traffic_loss == 0
    assert 12 <= light.delay_ms < (12.5 if backend == "sim" else 60)
    assert overload.throughput_mbps == pytest.approx(4, rel=slack)
    assert overload.traffic_loss == pytest.approx(0.5, rel=slack)
    assert overload.delay_ms > 100  # the queue is full
    assert overload.link_loads[0]["utilisation"] == pytest.approx(1, rel=slack)
    assert tcp.link_loads[0]["utilisation"] == pytest.approx(1, rel=slack)
    # What arrives behind a lost segment counts only once that is resent, so it comes in lumps.
    assert tcp.throughput_mbps == pytest.approx(4, rel=2 * slack)
    assert tcp.demands[0]["tcp"] and tcp.delay_ms is tcp.traffic_loss is None
    assert stopped.throughput_mbps is None
    for row in ("throughput, Mbit/s", "delay", "loss", "a -> b, Mbit/s"):
        assert f"\n{row}  " in done.stdout


@pytest.mark.emulation
def test_the_highest_rate_is_not_lost_in_the_generator_and_more_is_refused(play):
    done = play(
        """
        topology, protocols, probe_rate = "diamond", ["mdva"], 0

        def run(net):
            net.traffic({("a", "d"): 1000})
            net.wait(0.2)
            net.measure(0.3)
            net.traffic({("a", "d"): 1001})
        """,
        status=2,
    )
    assert done.result.runs[0].phases[1].traffic_loss == pytest.approx(0, abs=0.01)
    assert "Mininet takes at most 1000" in done.stderr


@pytest.mark.emulation
def test_a_generator_that_stalls_says_what_it_did_not_send_or_read(play):
    done = play(
        """
        import operator, os, signal, socket, time
        from testbed.backend.traffic import TRAFFIC_PORT
        from testbed.emulation import namespaces
        from testbed.emulation.packets import Packets

        topology, protocols, probe_rate = "line/2", ["mdva"], 0
        finish = Packets.finish

        def stall_and_finish(self):
            Packets.finish = finish
            sender, receiver = self.hosts
            os.kill(self.generator.process.pid, signal.SIGSTOP)
            with namespaces.inside(sender.pid), socket.socket(type=socket.SOCK_DGRAM) as sock:
                for _ in range(10_000):
                    sock.sendto(bytes(1400), (receiver.address, TRAFFIC_PORT))
            time.sleep(0.3)
            os.kill(self.generator.process.pid, signal.SIGCONT)
            self.generator.call(operator.attrgetter("lap"))  # gives it a turn before the cut
            return finish(self)

        def run(net):
            net.traffic({tuple(net.routers): 1})
            Packets.finish = stall_and_finish
            net.measure(0.2)
            net.measure(0.2)
        """
    )
    stalled, next_one = (" ".join(phase.warnings) for phase in done.result.runs[0].phases[1:3])
    assert "generator fell behind" in stalled and "too late to read" in stalled
    assert "too late to read" not in next_one


def test_tcp_shares_fairly_what_udp_leaves():
    with testbed.simulate(nx.Graph([("a", "b", {"bandwidth": 10}), "bc", "bd"]), "mdva") as net:
        net.traffic({("a", "b"): 3})
        net.traffic({("a", "b"): 1, ("a", "c"): 9, ("a", "d"): 20}, tcp=True)
        rates = [demand["throughput_mbps"] for demand in net.measure(1).demands]
    assert rates == pytest.approx([3, 1, 3, 3])


def test_the_fluid_is_lost_on_lossy_and_failed_links():
    with testbed.simulate(nx.Graph(["ab", "bc"]), "mdva") as net:
        net.traffic({("a", "c"): 1})
        net.set_link("a", "b", loss=0.1)
        net.set_link("b", "c", loss=0.2)
        assert net.measure(1).traffic_loss == pytest.approx(1 - 0.9 * 0.8)
        net.fail_link("b", "c", silent=True)
        assert net.measure(1).traffic_loss == 1


def test_sndlibs_matrix_is_carried(play, backend):
    done = play(
        """
        topology, protocols, probe_rate = "sndlib/abilene", ["mdva"], 0

        def run(net):
            net.traffic(total=8)
            net.measure(1)
        """,
        "--backend",
        backend,
    )
    phase, matrix = (
        done.result.runs[0].phases[1],
        topologies.load("sndlib/abilene").graph["demands"],
    )
    assert phase.traffic_loss == 0 and phase.throughput_mbps == pytest.approx(8, rel=0.25)
    assert len(phase.demands) > 80  # on Mininet the smallest send less than a packet a second
    largest = max(phase.demands, key=lambda demand: demand["throughput_mbps"])
    assert (largest["from"], largest["to"]) == max(matrix, key=matrix.get)
    share = max(matrix.values()) / sum(matrix.values())
    assert largest["throughput_mbps"] / phase.throughput_mbps == pytest.approx(share, rel=0.1)
    assert "links in result.json" in done.stdout


def test_a_matrix_may_come_from_a_file_of_its_own(tmp_path):
    (tmp_path / "matrix.txt").write_text(MATRIX)
    with testbed.simulate("diamond", "mdva") as net:
        net.traffic(tmp_path / "matrix.txt", total=2)
        assert [demand["throughput_mbps"] for demand in net.measure(1).demands] == [1.5, 0.5]


@pytest.mark.parametrize(
    ("protocol", "line", "said"),
    [
        ("mdva", "net.traffic()", "diamond has no demands"),
        ("mdva", "net.traffic([1])", "demands must be like"),
        ("mdva", "net.traffic({'a': 1})", "'a' is no pair"),
        ("mdva", "net.traffic({('a', 'x'): 1})", "unknown router 'x'"),
        ("mdva", "net.traffic({('a', 'a'): 1})", "two different routers"),
        ("mdva", "net.traffic({('a', 'd'): -1})", "the demand from a to d must be a number"),
        ("mdva", "net.traffic({('a', 'd'): 1}, total=0)", "total must be a number"),
        ("mdva", "net.traffic('missing.txt')", "missing.txt"),
        ("mdva", "net.measure(1)", "call net.traffic first"),
        ("mdva", "net.adapt('dealy')", "no such metric"),
        ("mdva", "net.adapt('eigrp:k6=1')", "unknown option k6"),
        ("mdva", "net.adapt('eigrp:k1=256')", "from 0 to 255"),
        ("mdva", "net.adapt(3)", "a name or a function"),
        ("mdva", "net.adapt(lambda link: link.load)", "must return a positive number"),
        ("mdva", "net.adapt(lambda link: link.lod)", "no attribute 'lod'"),
        ("mdva", "net.adapt(split='uneven')", "unknown split"),
        ("mdva", "net.adapt(period=0)", "period must be"),
        ("mdva", "net.adapt(damping=1)", "damping must be"),
        ("mdva", "net.freeze_node('a'); net.adapt()", "router 'a' is frozen"),
        ("rip", "net.adapt('delay')", "can be any decimal"),
        (LABELLED, "net.adapt('delay')", "forwards by labels"),
        (LABELLED, "net.traffic({('a', 'd'): 1})", "cannot follow labels"),
    ],
)
def test_bad_input_is_named_with_its_line(tmp_path, capsys, protocol, line, said):
    source = f"topology, probe_rate = 'diamond', 0\ndef run(net):\n    {line}\n"
    (tmp_path / "case.py").write_text(source)
    arguments = ["--backend", "sim", "--protocol", protocol, "--out", str(tmp_path / "out")]
    assert main(["run", str(tmp_path / "case.py"), *arguments]) == 2
    complaint = capsys.readouterr().err
    assert said in complaint and "case.py:3" in complaint and "Traceback" not in complaint


def test_a_run_without_traffic_loads_none_of_it(cli, backend):
    small = ["--topology", "diamond", "--protocol", "mdva", "--backend", backend]
    done = cli("run", "link_failure", *small, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "agents.router.stack" in imported
    ours = {
        "testbed.driver.traffic",
        "testbed.simulation.fluid",
        "agents.router.adaptation",
        "agents.linux.meter",
        "agents.router.metrics",
    }
    assert not imported & {"scipy", "numpy", "cloudpickle", *ours}
    assert "throughput" not in done.stdout


def test_a_folder_without_the_traffic_keys_still_opens(tmp_path):
    testbed.run("link_failure", backend="sim", out=tmp_path)
    document = json.loads((tmp_path / "result.json").read_text())
    for phase in (phase for run in document["runs"] for phase in run["phases"]):
        for key in TRAFFIC_KEYS.split():
            del phase[key]
    (tmp_path / "result.json").write_text(json.dumps(document))
    assert testbed.load_result(tmp_path).runs[0].phases[1].delay_ms is None
    assert main(["report", str(tmp_path), "--export", "csv"]) == 0
    assert 'id="loads"' not in (tmp_path / "report.html").read_text()
