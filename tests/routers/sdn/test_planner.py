"""The update order, against switches that take their time and faults that overlap."""

import random
from collections import deque

import networkx as nx
import pytest

import topologies
from testbed.model.network import NetworkState
from testbed.routers.sdn.planner import Planner

ROUTERS = 7
SEEDS = range(60)


def wire(routers, links):
    """A pair that is named again gets a parallel link."""
    graph = nx.empty_graph(routers, nx.MultiGraph)
    graph.add_edges_from(links)
    return NetworkState(topologies.load(graph, parallel="keep"))


def both_ways(costs):
    return costs | {hop.back: cost for hop, cost in costs.items()}


def loops(table):
    graph = nx.DiGraph([(switch, hop.router) for switch, hop in table.items()])
    return not nx.is_directed_acyclic_graph(graph)


def endure(seed, ordered, parallel):
    """Return whether the switches' tables ever looped; they must end on shortest paths."""
    rng = random.Random(seed)
    links = list(nx.gnm_random_graph(ROUTERS, 11, seed=seed).edges)
    network = wire(ROUTERS, links + rng.choices(links, k=parallel))
    wiring = [hop for hops in network.next_hops for hop in hops.values()]
    planner = Planner(range(ROUTERS), ordered)
    tables = [{} for _ in range(ROUTERS)]  # by destination
    channels = [deque() for _ in range(ROUTERS)]
    faults, looped = 8, False
    while faults or any(channels):
        if faults and (rng.random() < 0.05 or not any(channels)):
            faults -= 1
            if rng.random() < 0.3:  # a restart
                switch = rng.randrange(ROUTERS)
                channels[switch].clear()
                planner.forget(switch)
                for table in tables:
                    table.pop(switch, None)
            costs = {hop: rng.randint(1, 4) for hop in wiring if rng.random() < 0.8}
            planner.aim(costs)
        else:
            switch = rng.choice([s for s, channel in enumerate(channels) if channel])
            step = channels[switch].popleft()
            if isinstance(step, dict):
                planner.confirm(switch, step)
            elif step[1] is None:
                del tables[step[0]][switch]
            else:
                tables[step[0]][switch] = step[1]
                looped = looped or loops(tables[step[0]])
        for switch, changes in planner.take_due().items():
            channels[switch] += [*changes.items(), changes]
    assert not planner.unfinished
    graph = nx.MultiDiGraph([(h.port.node, h.router, {"weight": c}) for h, c in costs.items()])
    graph.add_nodes_from(range(ROUTERS))
    for destination, table in enumerate(tables):
        best = nx.shortest_path_length(graph, target=destination, weight="weight")
        assert table.keys() == best.keys() - {destination}
        assert all(hop.port.node == switch for switch, hop in table.items())
        assert all(costs[hop] + best[hop.router] == best[switch] for switch, hop in table.items())
    return looped


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("parallel", [0, 8])
def test_only_the_naive_order_loops(ordered, parallel):
    looping = sum(endure(seed, ordered, parallel) for seed in SEEDS)
    assert looping == 0 if ordered else looping > len(SEEDS) / 2


def finish(planner):
    rounds = []
    while due := planner.take_due():
        rounds.append(due)
        for switch, changes in due.items():
            planner.confirm(switch, changes)
    return rounds


def test_a_switch_waits_for_those_ahead_of_it():
    a, b, _ = wire(3, [(0, 1), (1, 2), (0, 2)]).next_hops
    planner = Planner(range(3), ordered=True)
    planner.aim(both_ways({a[1]: 1, b[2]: 1, a[2]: 5}))
    finish(planner)
    planner.aim(both_ways({a[1]: 1, a[2]: 5}))
    assert finish(planner) == [{0: {2: a[2]}, 2: {0: a[2].back, 1: a[2].back}}, {1: {2: b[0]}}]


def test_an_equal_path_causes_no_message():
    a, b, c, _ = wire(4, [(0, 1), (1, 3), (0, 2), (2, 3)]).next_hops
    planner = Planner(range(4), ordered=True)
    square = {a[1]: 1, b[3]: 1, a[2]: 1, c[3]: 1}
    planner.aim(both_ways(square | {a[1]: 1.5}))
    finish(planner)
    news = planner.aim(both_ways(square))
    assert sorted(news) == [(0, 1, 1), (1, 0, 1)]
    assert finish(planner) == []


def test_a_switch_leaves_its_parallel_link_only_for_a_cheaper_one():
    first, second = wire(2, [(0, 1), (0, 1)]).hops_to(0, 1)
    planner = Planner([1], ordered=True)
    for costs, distances, rounds in [
        ({second: 2, first: 2}, [(0, 1, 2)], [{0: {1: first}}]),
        ({first: 3, second: 2}, [], [{0: {1: second}}]),
        ({first: 2, second: 2}, [], []),
        ({first: 1, second: 2}, [(0, 1, 1)], [{0: {1: first}}]),
        ({second: 2}, [(0, 1, 2)], [{0: {1: second}}]),
    ]:
        assert planner.aim(both_ways(costs)) == distances
        assert finish(planner) == rounds


def test_a_switch_that_is_no_destination_forwards():
    a, b, c = wire(3, [(0, 1), (1, 2)]).next_hops
    planner = Planner([0, 2], ordered=True)
    planner.aim(both_ways({a[1]: 1, b[2]: 1}))
    assert finish(planner) == [{1: {0: b[0], 2: b[2]}}, {0: {2: a[1]}, 2: {0: c[1]}}]
