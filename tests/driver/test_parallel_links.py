"""Parallel links and links that are down at the start, against networkx."""

import textwrap

import networkx as nx
import pytest

import testbed
from agents import catalogue
from agents.protocols.lpa import Lpa
from tests.helpers import events_in

FAST = {"rip": ":timescale=0.02", "babel": ":hello=0.2", "dbf": ":pacing=0", "ripng": None}
SHORTEST = [
    name + (FAST.get(name) or "")
    for name in catalogue.shipped()
    if catalogue.resolve(name).claims.optimal
    and not catalogue.resolve(name).claims.algebra
    and name not in ("bf-min", "ripng")
]

RANDOM = """
    import random
    import networkx as nx

    chance = random.Random({seed})
    pairs = [*nx.cycle_graph("abcd").edges, ("a", "c")]
    links = [(*pair, n + 1) for pair in pairs for n in range(chance.randint(1, 3))]
    costs = {{link: chance.randint(1, 3) for link in links}}
    down = set(chance.sample(links, 2))
    topology = nx.DiGraph()
    for place, (a, b, link) in enumerate(links):
        for end, (near, far) in enumerate([(a, b), (b, a)]):
            values = dict(cost=costs[a, b, link], up=(a, b, link) not in down)
            values |= dict(ip=f"10.0.0.{{2 * place + end + 2}}/31", interface=f"{{far}}{{link}}")
            if link == 1:
                topology.add_edge(near, far, **values)
            else:
                topology[near][far].setdefault("parallel", []).append(values)
    hello_interval, probe_rate = 0.2, 100

    def compare(net, cost, failed):
        truth = nx.MultiGraph([(*k[:2], dict(weight=cost[k])) for k in links if k not in failed])
        truth.add_nodes_from(net.routers)
        for router, row in nx.all_pairs_dijkstra_path_length(truth):
            found = {{to: route.cost for to, route in net.routes(router).items()}}
            assert found == {{to: length for to, length in row.items() if length}}, router

    def run(net):
        cost, failed = dict(costs), set(down)
        compare(net, cost, failed)
        for _ in range({phases}):
            for a, b, link in net.random.sample(links, 3):
                if (a, b, link) in failed:
                    net.restore_link(a, b, link=link)
                    failed.remove((a, b, link))
                elif net.random.random() < 0.4:
                    cost[a, b, link] = net.random.randint(1, 3)
                    net.set_cost(a, b, cost[a, b, link], link=link)
                else:
                    how = net.random.choice({ways})
                    net.fail_link(a, b, link=link, **how)
                    failed.add((a, b, link))
            net.converge()
            compare(net, cost, failed)
"""
ANY_WAY = [{}, {"silent": True}, {"both": False}]


def check(run):
    assert all(phase.converged and phase.correct for phase in run.phases), run.phases
    if catalogue.resolve(run.protocol).claims.loop_free:
        assert not any(phase.table_loops or phase.looped_packets for phase in run.phases)


@pytest.mark.parametrize("protocol", SHORTEST)
def test_routes_agree_with_networkx_as_single_links_fail(tmp_path, protocol):
    # RIP cannot tell that only one direction has failed.
    ways = ANY_WAY[:2] if protocol.startswith("rip") else ANY_WAY
    for seed in range(2):
        path = tmp_path / f"random{seed}.py"
        path.write_text(textwrap.dedent(RANDOM.format(seed=seed, phases=5, ways=ways)))
        check(*testbed.run(path, protocols=[protocol], backend="sim", seed=seed).runs)


@pytest.mark.emulation
@pytest.mark.parametrize("protocol", ["dual", "lpa", "rip:timescale=0.02"])
def test_and_so_do_the_kernels(play, protocol):
    source = RANDOM.format(seed=5, phases=2, ways=ANY_WAY[:2])
    check(*play(source, "--protocol", protocol).result.runs)


def twins(**second):
    """Two links join a and b, and c hangs on b."""
    graph = nx.path_graph("abc")
    graph["a"]["b"]["parallel"] = [{"cost": 3} | second]
    return graph


@pytest.mark.parametrize("protocol", ["mdva", "lpa"])
def test_a_verb_acts_on_all_links_of_a_pair_unless_one_is_named(protocol):
    with testbed.simulate(twins(), protocol) as net:

        def distance():
            assert net.converge().correct
            return (route := net.routes("a").get("c")) and route.cost

        assert net.links == [("a", "b"), ("b", "c")]
        assert (net.cost("a", "b"), net.cost("a", "b", link=2), distance()) == (1, 3, 2)
        net.fail_link("b", "a", link=1)
        assert distance() == 4
        net.fail_link("a", "b")
        assert distance() is None
        net.set_cost("a", "b", 7)
        net.restore_link("a", "b", link=2)
        assert distance() == 8
        for link in (0, 3, "2", True):
            with pytest.raises(testbed.InputError, match="link"):
                net.fail_link("a", "b", link=link)


@pytest.mark.parametrize("seed", range(12))
def test_a_bundle_loses_no_message_while_its_links_come_up(seed):
    """On lossy links the adjacency that carries the messages may be up before any link's own."""
    graph = twins(loss=0.3)
    graph["a"]["b"]["loss"] = 0.3
    with testbed.simulate(graph, "edva", seed=seed, probe_rate=0) as net:
        assert net.phases[0].converged and net.phases[0].correct


def test_two_links_that_each_work_one_way_are_no_link():
    graph = twins().to_directed()
    graph["b"]["a"]["cost"] = 5
    with testbed.simulate(graph, "lpa") as net:
        net.fail_link("b", "a", both=False, link=1)
        net.fail_link("a", "b", both=False, link=2)
        phase = net.converge()
        assert phase.converged and phase.correct and net.routes("a") == {}


def test_a_loop_between_two_routers_is_seen_on_their_parallel_links():
    with testbed.simulate(twins(), "dbf") as net:
        net.fail_link("b", "c")
        phase = net.converge()
        assert phase.correct and phase.table_loops and phase.looped_packets


def test_every_failure_fails_each_link_alone_and_leaves_a_down_one():
    graph = twins()
    graph.add_edge("a", "c", up=False)
    (run,) = testbed.run("every_failure", topology=graph, protocols=["dual"], backend="sim").runs
    assert sorted(row["link"] for row in run.table) == ["a - b #1", "a - b #2", "b - c"]
    assert all(phase.correct for phase in run.phases)


@pytest.mark.parametrize("version", [4, 6])
def test_traffic_is_counted_and_split_by_link(play, backend, version):
    source = """
    import networkx as nx
    topology = nx.Graph()
    topology.add_edge("a", "b", bandwidth=4, parallel=[{"bandwidth": 4}])
    protocols, probe_rate = ["mdva"], 0

    def run(net):
        def loads():
            rows = net.measure(0.5).link_loads
            return {row["link"]: row["load_mbps"] for row in rows if row["from"] == "a"}

        net.adapt(lambda link: 1 + link.utilisation, period=0.2)
        net.traffic({("a", "b"): 2})
        assert min(loads().values()) > 0.3
        net.fail_link("a", "b", link=1)
        net.converge()
        net.wait(1)
        after = loads()
        assert after[1] < 0.1 and after[2] > 1.5 and net.cost("a", "b", link=2) > 1.2, after
    """
    done = play(source, "--backend", backend, "--set", f"ip_version={version}")
    assert all(phase.correct for phase in done.result.runs[0].phases)


def test_held_messages_are_stepped_by_link():
    graph = twins()
    graph["b"]["c"]["cost"] = 5
    with testbed.simulate(graph, "dbf:pacing=0") as net:
        steps = net.hold()
        net.set_cost("b", "c", 1, both=False)
        for link, distance in ((2, 4), (1, 2)):
            steps.deliver("b", "a", link=link)
            assert net.routes("a")["c"].cost == distance


@pytest.mark.parametrize("name", ["link_failure", "cost_increase", "flap", "silent_failure"])
def test_a_shipped_scenario_takes_the_link_in_use_and_leaves_the_others(name):
    graph = nx.Graph()
    graph.add_edge("a", "b", up=False, parallel=[{"cost": 5}, {"cost": 2}])
    (run,) = testbed.run(name, topology=graph, protocols=["dual"], backend="sim").runs
    faults = [text for phase in run.phases for text in phase.faults if text.startswith("link")]
    assert faults and all(" b #3 " in text for text in faults)
    assert all(phase.correct for phase in run.phases)


def test_a_silent_failure_gives_no_carrier_to_a_link_that_is_down(tmp_path):
    with testbed.simulate(twins(up=False), "dual", out=tmp_path / "out") as net:
        net.fail_link("a", "b", silent=True)
        net.converge()
    changes = [e for e in events_in(tmp_path / "out/dual") if e["event"] == "link"]
    assert {(e["link"], e["state"]) for e in changes} == {(1, "silent"), (2, "down")}


def test_a_bundles_interface_is_that_of_the_link_in_use():
    instances = {}

    class Seen(Lpa):
        def on_start(self):
            super().on_start()
            instances[self.me] = self

    with testbed.simulate(twins(), Seen) as net:
        assert instances[0].interface_of(1) == "r0-eth0"
        net.fail_link("a", "b", link=1)
        net.converge()
        assert instances[0].interface_of(1) == "r0-eth1"
        with pytest.raises(ValueError, match="2 is on none of this router's interfaces"):
            instances[0].interface_of(2)
