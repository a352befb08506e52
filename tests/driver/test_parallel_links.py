"""Parallel links and links that are down at the start, against networkx."""

import textwrap

import networkx as nx
import pytest

import testbed
from agents import catalogue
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
