"""Probes that are counted in runs, against the same probes sent hop by hop."""

import dataclasses
import random
from collections import Counter

import networkx as nx
import pytest

import testbed
from testbed.backend import probing
from testbed.report.recording import Recording
from testbed.simulation.links import Links
from testbed.simulation.probes import Probes
from tests.helpers import events_in


def with_hosts():
    graph = nx.Graph({"n": ["a", "b", "c", "pc"], "d": ["a", "b", "server"]})
    nx.set_node_attributes(graph, {"n": "lan", "pc": "host", "server": "host"}, "role")
    nx.set_edge_attributes(graph, 2, "delay")
    return graph


CASES = {
    "multipath": ("random/8:delay=10", "mdva"),
    "loops": ("ring/5:delay=3", "dbf:infinity=12,pacing=0.05"),
    "periodic": ("random/7", "rip:timescale=0.01"),
    "beyond reach": ("line/7:delay=1", "dbf:infinity=4"),
    "lossy": ("ring/4:loss=0.1", "mdva"),
    "hosts": (with_hosts(), "mdva"),
}


def play(net, chance):
    def some_link():
        return chance.choice([ends for ends in net.links if set(ends) <= set(net.routers)])

    def pause():
        net.wait(chance.choice([0, 0.001, 0.02, 0.3, 1.3]))

    router, link = chance.choice(net.routers), some_link()
    faults = [
        (lambda: net.fail_link(*link), lambda: net.restore_link(*link)),
        (lambda: net.fail_link(*link, silent=True, both=False), lambda: net.restore_link(*link)),
        (lambda: net.fail_node(router), lambda: net.restore_node(router)),
        (lambda: net.freeze_node(router), lambda: net.resume_node(router)),
        (lambda: net.set_link(*link, delay=40), lambda: net.set_link(*link, delay=1)),
        (lambda: net.set_link(*link, loss=0.3), lambda: net.set_link(*link, loss=0)),
    ]
    for harm, mend in chance.sample(faults, len(faults)):
        pause()
        harm()
        pause()
        if chance.random() < 0.5:
            net.converge()
        mend()
    net.converge()


def simulate(case, seed, **more):
    settings = {"probe_rate": 500, "hello_interval": 0.2} | more
    with testbed.simulate(*CASES[case], seed=seed, **settings) as net:
        play(net, random.Random(seed))
    return [dataclasses.asdict(phase) for phase in net.phases]


@pytest.fixture
def hop_by_hop(monkeypatch):
    return lambda: monkeypatch.setattr(Links, "only_delay", lambda links: False)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_every_figure_is_the_same(case, seed, hop_by_hop):
    in_runs = simulate(case, seed)
    hop_by_hop()
    assert in_runs == simulate(case, seed)
    assert any(phase["probes_lost"] for phase in in_runs)
    assert case != "loops" or any(phase["looped_packets"] for phase in in_runs)


def test_probes_are_thinned_at_the_same_turn(monkeypatch, hop_by_hop):
    monkeypatch.setattr(probing, "AT_FULL_RATE", 333)
    in_runs = simulate("multipath", 1)
    hop_by_hop()
    assert in_runs == simulate("multipath", 1)
    assert max(phase["probe_thinning"] for phase in in_runs) > 2


def test_idle_time_sends_few_probes_hop_by_hop(monkeypatch):
    singly, send = [], Probes.send
    monkeypatch.setattr(Probes, "send", lambda *arguments: singly.append(send(*arguments)))
    with testbed.simulate("line/17", "rip") as net:
        (phase,) = net.phases
    assert phase.probes_sent > 50_000 > 50 * len(singly)


def test_the_log_and_the_report_hold_each_probe(tmp_path, hop_by_hop):
    def read(name):
        simulate("beyond reach", 1, out=tmp_path / name)
        (path,) = (tmp_path / name).glob("*/events.jsonl")
        lines, fates = events_in(path.parent), {}
        for line in lines:
            if line["event"] == "probe_run":
                fates |= {n: f for n, f in enumerate(line["fates"], line["number"]) if f != "-"}
            elif line["event"] == "probe":
                dropped = "l" if line["reachable"] else "n"
                letters = {"delivered": "d", "dropped": dropped}
                fates[line["number"]] = letters.get(line["fate"], line["fate"])
        others = [line for line in lines if line["event"] not in ("probe", "probe_run")]
        recording = Recording(0.02, 1, [])
        recording.read(path)
        charts = [episode.probes.series() for episode in recording.episodes]
        return Counter(line["event"] for line in lines), fates, others, charts

    kinds, *in_runs = read("runs")
    hop_by_hop()
    singly, *expected = read("singly")
    assert in_runs == expected
    assert kinds["probe_run"] > singly["probe_run"] == 0
    assert set(in_runs[0].values()) >= set("dln")
