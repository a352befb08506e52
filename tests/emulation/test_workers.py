"""Agents do the same whether each has a process or they share workers."""

import json
import os
import re

import networkx as nx
import pytest

import testbed
from testbed.model.workers import cores

pytestmark = pytest.mark.emulation

BOTH = pytest.mark.parametrize("workers", ["per-router", 2])
EVERYTHING = """
import networkx as nx

topology = nx.Graph([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "n"), ("c", "n")])
topology.add_node("n", role="lan")
topology.add_edge("pc", "n")
topology.add_node("pc", role="host", gateway="a")
topology["a"]["b"].update(delay=3, cost=2)
topology["c"]["d"].update(loss=0.02)
hello_interval, probe_rate = 0.1, 200

def run(net):
    rows, stub = [], {4: "192.0.2.0/24", 6: "2001:db8:a::/64"}[net.ip_version]

    def measure(frozen=()):
        assert net.converge().converged
        running = [router for router in net.routers if router not in frozen]
        rows.append({router: repr(sorted(net.routes(router).items())) for router in running})

    net.announce("b", stub)
    measure()
    net.freeze_node("d")
    net.fail_link("a", "d")
    measure(frozen=["d"])
    net.restore_link("a", "d")
    net.resume_node("d")
    measure()
    net.fail_node("c")
    measure()
    net.restore_node("c")
    net.fail_link("a", "b", silent=True)
    measure()
    steps = net.hold()
    net.fail_link("c", "d")
    steps.notice("d", "c")
    measure()
    return rows
"""


@pytest.mark.parametrize(("protocol", "version"), [("mdva", 4), ("div", 6)])
def test_both_ways_give_the_routes_and_verdicts_of_the_simulator(play, protocol, version):
    def outcome(*arguments):
        done = play(EVERYTHING, "--protocol", protocol, f"--set=ip_version={version}", *arguments)
        (run,) = done.result.runs
        verdicts = [(p.correct, p.table_loops, p.pairs_without_path) for p in run.phases]
        return run.workers, (verdicts, run.table)

    alone, shared = outcome("--set=agent_workers=per-router"), outcome("--set=agent_workers=2")
    simulated = outcome("--backend=sim")
    assert [alone[0], shared[0], simulated[0]] == [
        "a process a router",
        "2 workers for 4 routers",
        None,
    ]
    assert alone[1] == shared[1] == simulated[1]
    assert all(correct and not loops for correct, loops, _ in shared[1][0])


def write_protocol(folder, body):
    start = "import os, time\nfrom agents.protocols.mdva import Mdva\nclass Mine(Mdva):\n"
    (folder / "mine.py").write_text(start + body)
    return str(folder / "mine.py")


LIVES = """
    def on_start(self):
        super().on_start()
        self.remember("lives", self.recall("lives", 0) + 1)
        os.write(1, f"life {self.me} {self.recall('lives')} {os.getpid()};".encode())
"""


@BOTH
def test_a_restart_keeps_stable_storage_and_a_frozen_router_is_silent(play, tmp_path, workers):
    source = f"""
    topology, agent_workers, hello_interval = "ring/4", {workers!r}, 0.1

    def run(net):
        for _ in range(2):
            net.fail_node("r1")
            net.restore_node("r1")
        assert net.converge().correct
        net.freeze_node("r1")
        assert net.converge().correct and "r1" not in net.routes("r3")
        assert "r3" in net.routes("r1")  # its kernel still has them
        net.resume_node("r1")
        assert net.converge().correct and "r1" in net.routes("r3")
    """
    output = play(source, "--protocol", write_protocol(tmp_path, LIVES)).stdout
    lives = re.findall(r"life (\d) (\d) (\d+);", output)
    assert [count for router, count, _ in lives if router == "0"] == ["1", "2", "3"]
    assert len({pid for *_, pid in lives}) == (2 if workers == 2 else 6)


@BOTH
@pytest.mark.parametrize(
    ("mishap", "complaint"),
    [
        ("raise KeyError('oops')", "in on_link_down"),
        ("os._exit(1)", "it was killed"),
        ("while True: pass", "still running after 1 s of CPU time"),
        ("time.sleep(600)", "does not answer"),
    ],
)
def test_a_handler_that_fails_is_named_with_its_router(
    monkeypatch, tmp_path, workers, mishap, complaint
):
    monkeypatch.setattr("testbed.routers.fork_server.SPIN_SECONDS", 1)
    body = (
        f"    def on_link_down(self, neighbour):\n        if self.me == 2:\n            {mishap}\n"
    )
    body += "        super().on_link_down(neighbour)\n"

    def cut(net):
        if "sleep" in mishap:
            monkeypatch.setattr("testbed.routers.agent_processes.ANSWER_TIMEOUT", 2)
        net.fail_link("r2", "r3")
        net.converge()

    protocols, parameters = [write_protocol(tmp_path, body)], {"agent_workers": workers}
    with pytest.raises(testbed.RunError, match="the agent of router r3 ") as caught:
        testbed.run(cut, topology="ring/6", protocols=protocols, parameters=parameters)
    assert complaint in str(caught.value)


def test_large_networks_share_workers_unless_the_class_is_the_users(play, tmp_path):
    source = """
    topology, probe_rate = "ring/17", 0

    def run(net):
        return [{"pythons": int(net.cmd("r1", "cat /proc/[0-9]*/comm | grep -c python"))}]
    """
    done = play(source, "--protocol", "mdva", "--protocol", write_protocol(tmp_path, "    pass\n"))
    ours, users = done.result.runs
    count = min(cores(), 17)
    assert users.table[0]["pythons"] - ours.table[0]["pythons"] == 17 - count
    assert users.workers == "a process a router"
    for text in (done.stdout, (done.folder / "report.html").read_text()):
        assert count == 17 or f"mdva ran with {ours.workers}." in text


def test_a_comparison_with_a_daemon_says_how_our_agents_ran(play, daemons):
    source = "topology, protocols = 'line/2', ['mdva', 'bird-babel']\ndef run(net): pass\n"
    assert "mdva ran with a process a router." in play(source).stdout


@pytest.mark.parametrize("protocol", ["aodv", "rip:timescale=0.01", "babel:hello=0.1", "drip"])
def test_other_sockets_and_labels_are_on_the_right_host_after_a_restart(protocol):
    def restart(net):
        net.fail_node("r2")
        net.converge()
        net.restore_node("r2")
        net.converge()
        ping = f"ping -c 1 -i 0.2 -w 30 {net.address('r4')}"
        return [{"ping": net.cmd("r2", ping)}]

    protocol += ":timescale=0.05" * (protocol == "aodv")
    settings = {"agent_workers": 1, "probe_rate": 50}
    (run,) = testbed.run(restart, topology="line/4", protocols=[protocol], parameters=settings).runs
    assert not run.error and all(phase.correct for phase in run.phases)
    assert "bytes from" in run.table[0]["ping"]


def test_routers_in_one_worker_measure_their_own_links():
    def load(net):
        net.traffic({("r1", "r2"): 1})
        net.adapt("delay", period=0.1)
        net.measure(1.5)
        return [{"near": net.cost("r1", "r2"), "far": net.cost("r2", "r3")}]

    graph = nx.path_graph(["r1", "r2", "r3"])
    graph["r2"]["r3"]["delay"] = 200
    (run,) = testbed.run(
        load, topology=graph, protocols=["mdva"], parameters={"agent_workers": 1}
    ).runs
    assert not run.error and run.phases[-1].throughput_mbps > 0.5
    assert run.table[0]["far"] >= 100 > run.table[0]["near"]


def test_notes_beyond_a_pipes_room_all_arrive():
    stubs = [f"100.64.{n}.0/24" for n in range(250)] + [f"100.65.{n}.0/24" for n in range(250)]

    def look(net):
        return [{"costs": sum(route.cost for route in net.routes("r40").values())}]

    settings = {"agent_workers": 1, "stubs": {"r1": stubs}, "probe_rate": 0}
    (run,) = testbed.run(look, topology="line/40", protocols=["mdva"], parameters=settings).runs
    assert run.phases[0].correct and run.table == [{"costs": 500 * 39 + 39 * 20}]


SLOW_PROGRAM = """
import json, os, sys, time
def say(**line): print(json.dumps(line), flush=True)
say(messages={"Hop": {"to": "router"}}, timeout=60)
for line in sys.stdin:
    event = json.loads(line)
    if event["event"] == "start":
        me = event["me"]
    elif event["event"] == "link_change" and me == 0:
        for _ in range(1000):  # until the others have shown that they run
            if not os.path.exists(FLAG):
                time.sleep(0.02)
        json.dump(os.path.exists(FLAG), open(FLAG + ".seen", "w"))
    elif event["event"] == "link_change":
        say(do="set_timer", key="later", seconds=1)
    elif event["event"] == "timer":
        open(FLAG, "w").close()
    say(do="done")
"""


def test_a_slow_program_holds_up_neither_other_routers_nor_their_timers(tmp_path):
    flag = tmp_path / "flag"
    (tmp_path / "slow.py").write_text(f"FLAG = {str(flag)!r}{SLOW_PROGRAM}")

    def stall(net):
        net.set_cost("r3", "r4", 2)
        net.set_cost("r1", "r2", 2, both=False)
        assert net.wait_for(lambda: os.path.exists(f"{flag}.seen"))

    settings = {"agent_workers": 1, "probe_rate": 0, "hello_interval": 0.2}
    protocols = [f"stdio:{tmp_path / 'slow.py'}"]
    (run,) = testbed.run(stall, topology="line/4", protocols=protocols, parameters=settings).runs
    assert not run.error and run.workers == "a process a router"
    assert json.loads(flag.with_suffix(".seen").read_text()) is True
