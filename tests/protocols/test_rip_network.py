import shutil
import subprocess

import networkx as nx
import pytest

import testbed
from agents.protocols.rip import Rip
from testbed.checker import check
from tests.helpers import events_in

OPTIONS = [
    "",
    "split_horizon=no",
    "poisoned_reverse=no,route_poisoning=no",
    "triggered_updates=no",
    "hold_down=60,auth=md5,secret=x",
]
STUBS = {"a": ["192.0.2.0/24", "203.0.113.7/32"], "d": ["198.51.100.0/25"]}


def simulate(topology, protocol="rip", **settings):
    return testbed.simulate(topology, protocol, probe_rate=0, **settings)


def costs_to(destination, folder):
    """The costs that the routers reported since the start phase, in order."""
    events = events_in(folder)
    start = next(index for index, event in enumerate(events) if event["event"] == "phase")
    distances = (event for event in events[start:] if event["event"] == "distance")
    return [(e["router"], e["cost"]) for e in distances if e["destination"] == destination]


@pytest.mark.parametrize("options", OPTIONS)
def test_each_kind_of_fault_ends_on_shortest_paths(options):
    with simulate("div-fig1", f"rip:{options}", stubs={"D": ["192.0.2.0/24"]}) as net:
        for fault in [
            lambda: net.fail_link("B", "C", silent=True),
            lambda: net.restore_link("B", "C"),
            lambda: net.set_cost("A", "B", 5),
            lambda: net.fail_node("D"),
            lambda: net.restore_node("D"),
            lambda: net.partition(["A"]),
            net.heal,
        ]:
            fault()
            phase = net.converge(timeout=5000)
            assert phase.converged and phase.correct, phase.problems


def test_a_silent_failure_takes_the_timeout():
    with simulate("triangle") as net:
        net.fail_link("a", "b", silent=True)
        phase = net.converge()
    assert phase.correct and 180 - 35 <= phase.convergence_s <= 180 + 35 + 5


@pytest.mark.parametrize("options", ["", "poisoned_reverse=no", "auth=sha512,secret=x"])
def test_at_rest_all_packets_are_periodic_even_if_a_table_takes_several(options):
    with simulate(nx.balanced_tree(7, 2), f"rip:{options}") as net:
        net.wait(35)
        phase = net.converge()
    assert phase.correct and phase.hello_packets >= 2 * len(net.links)
    assert phase.control_packets == phase.convergence_s == 0


def test_no_route_costs_more_than_fourteen_and_the_result_says_so():
    with simulate(nx.path_graph(16)) as net:
        assert net.routes("0")["14"].cost == 14 and "15" not in net.routes("0")
        assert "0 to 15: no route, though a path of cost 15 exists" in net.phases[0].problems


def test_a_fractional_cost_is_refused():
    with simulate("triangle") as net:
        with pytest.raises(testbed.InputError, match=r"link a - b: .* whole numbers .* not 1\.5"):
            net.set_cost("a", "b", 1.5)
        assert net.cost("a", "b") == 1
    with (
        pytest.raises(testbed.InputError, match="whole"),
        simulate(nx.Graph([(0, 1, {"cost": 0.5})])),
    ):
        pass


@pytest.mark.parametrize("options", OPTIONS)
def test_the_checker_finds_no_broken_claim(options):
    verdict = check(f"rip:{options}", runs=40, seed=1)
    assert verdict.passed, verdict.explanation


def test_two_routers_count_to_infinity_unless_the_horizon_is_split(tmp_path):
    counting, *cured = testbed.run("rip_count_to_infinity", backend="sim", out=tmp_path / "o").runs
    costs = [cost for _, cost in costs_to("c", tmp_path / "o" / counting.folder)]
    assert costs == [None, *range(3, 15), None, None]
    assert counting.phases[1].looped_packets > 0
    assert [run.phases[1].table_loops for run in cured] == [0, 0]
    assert all(run.phases[1].correct for run in [counting, *cured])


def test_three_routers_count_in_spite_of_poisoned_reverse(tmp_path):
    poisoned, held = testbed.run("rip_triangle", backend="sim", out=tmp_path / "o").runs
    costs = [pair for pair in costs_to("D", tmp_path / "o" / poisoned.folder) if pair[1]]
    assert costs == [("C", 6), ("B", 7), ("A", 8), ("C", 11), ("B", 12), ("A", 13)]
    assert sorted(poisoned.phases[1].loops[0]["routers"]) == ["A", "B", "C"]
    assert held.phases[1].table_loops == 0
    assert poisoned.phases[1].correct and held.phases[1].correct


@pytest.mark.parametrize("other", ["auth=md5,secret=wrong", "auth=sha1,secret=right", ""])
def test_another_key_gets_no_routes_in_or_out(other):
    with simulate("triangle", {"*": "rip:auth=md5,secret=right", "c": f"rip:{other}"}) as net:
        assert list(net.routes("a")) == ["b"] and not net.routes("c")


def test_a_missing_route_to_a_stub_is_a_wrong_route():
    with simulate(nx.Graph([("a", "b", {"cost": 20})]), stubs={"a": "192.0.2.0/24"}) as net:
        problem = "b to 192.0.2.0/24: no route, though a path of cost 20 exists"
        assert problem in net.phases[0].problems


@pytest.mark.parametrize(
    ("protocol", "stubs", "message"),
    [
        ("lpa", STUBS, "lpa routes to routers only"),
        ("rip", ["192.0.2.0/24"], "must be like"),
        ("rip", {"z": ["192.0.2.0/24"]}, "unknown router 'z'"),
        ("rip", {"a": ["192.0.2.1/24"]}, "host bits"),
        ("rip", {"a": ["2001:db8::/32"]}, "no IPv4 prefix"),
        ("rip", {"a": ["224.0.0.0/24"]}, "cannot be routed"),
        ("rip", {"a": ["192.0.2.0/24"], "b": ["192.0.2.0/25"]}, "a stub of router a"),
    ],
)
def test_bad_stubs(protocol, stubs, message):
    with (
        pytest.raises(testbed.InputError, match=message),
        simulate("diamond", protocol, stubs=stubs),
    ):
        pass


def test_stubs_are_routed_and_survive_a_restart(play, backend):
    done = play(
        f"""
        topology = "diamond"
        protocols = ["rip:timescale=0.03"]
        stubs = {STUBS}

        def look(net):
            assert net.routes("a")["198.51.100.0/25"].cost == 2
            assert net.routes("b")["203.0.113.7/32"].next_hops == ["a"]
            assert "192.0.2.0/24" not in net.routes("a")
            if net.backend == "mininet":
                assert "198.51.100.0/25 via" in net.cmd("a", "ip route")
                assert " 1 received" in net.cmd("a", "ping -c 1 -W 20 -I 192.0.2.1 198.51.100.1")
                assert " 1 received" in net.cmd("d", "ping -c 1 -W 20 203.0.113.7")

        def run(net):
            look(net)
            net.fail_node("d")
            net.converge()
            assert "198.51.100.0/25" not in net.routes("a")
            net.restore_node("d")
            net.converge()
            look(net)
        """,
        "--backend",
        backend,
    )
    for phase in done.result.runs[0].phases:
        assert phase.correct and not any("notification" in text for text in phase.warnings)


@pytest.mark.emulation
@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
@pytest.mark.parametrize("auth", ["none", "plain,secret=x", "md5,secret=x"])
def test_tshark_has_no_complaint_and_the_kernel_sends_no_icmp(play, auth):
    source = "topology = 'triangle'\nprobe_rate = 0\ndef run(net): pass"
    done = play(source, "--protocol", f"rip:timescale=0.02,auth={auth}")
    (run,) = done.result.runs
    command = ["tshark", "-n", "-r", done.folder / run.folder / "capture.pcapng", "-T", "fields"]
    command += ["-oip.check_checksum:TRUE", "-oudp.check_checksum:TRUE"]
    command += ["-Y", "rip.version == 2 && !_ws.expert"]
    read = subprocess.run([*command, "-eframe.len"], capture_output=True, check=True, timeout=120)
    assert sum(map(int, read.stdout.split())) == run.capture.control_bytes > 0
    command[-1] = "icmp"
    assert not subprocess.run([*command, "-eframe.len"], capture_output=True, timeout=120).stdout
    assert run.phases[0].correct and run.phases[0].messages["reply"] and not run.capture.malformed


@pytest.mark.emulation
def test_a_neighbours_socket_gets_answers_and_its_rubbish_is_counted(play, tmp_path):
    (tmp_path / "ask.py").write_text(
        "import socket\n"
        "sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)\n"
        "sock.settimeout(30)\n"
        "sock.connect(('10.128.0.2', 520))\n"
        "sock.send(b'rubbish')\n"
        "sock.send(bytes.fromhex('01020000 00020000 0a000001 ffffffff 00000000 00000010'))\n"
        "print('metric', sock.recv(512)[-1])\n"
    )
    done = play(
        f"""
        import sys
        topology = "triangle"
        protocols = ["rip:timescale=0.02"]

        def run(net):
            assert "metric 2" in net.cmd("a", sys.executable + " {tmp_path}/ask.py")
            assert net.converge().correct
        """
    )
    assert done.result.runs[0].capture.malformed == 1


def test_the_quick_paths_change_nothing_and_a_subclass_sees_every_entry():
    sent = []

    class Counting(Rip):
        def send(self, neighbour, entry):
            sent.append(entry)
            super().send(neighbour, entry)

    def phases(protocol):
        with testbed.simulate("random/12:cost=1..2", protocol, probe_rate=0) as net:
            net.fail_link(*net.links[0], silent=True)
            net.converge()
            net.set_cost(*net.links[1], 3)
            net.converge()
            return [vars(phase) | {"_page": None} for phase in net.phases]

    quick = phases("rip")
    assert phases(Counting) == quick
    assert len(sent) > sum(sum(phase["entries"].values()) for phase in quick) > 0
