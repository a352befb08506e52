"""The one walker of forwarding tables, against networkx."""

import random

import networkx as nx
import pytest

from agents.protocols import INFINITY
from testbed.oracle.walks import follow_label, loop_in, walk


@pytest.mark.parametrize("seed", range(40))
def test_random_tables(seed):
    chance = random.Random(seed)
    table = {n: chance.sample(range(7), chance.choice([0, 1, 1, 1, 2])) for n in range(1, 7)}
    whole = nx.DiGraph({0: []} | table)
    graph = whole.subgraph({6} | nx.descendants(whole, 6))
    found = walk(table.get, 6)  # None at router 0, which delivers

    assert set(found.onward) == set(graph)
    assert set(found.drops) == {n for n in graph if table.get(n) == []}
    assert bool(found.cycle) != nx.is_directed_acyclic_graph(graph)
    assert not found.cycle or nx.is_path(graph, found.cycle + found.cycle[:1])
    paths = [tuple(path) for path in nx.all_simple_paths(whole, 6, 0)]
    assert sorted(path for path in found.paths(6) if path[-1] == 0) == sorted(paths)
    longest = max(map(len, paths)) - 1 if found.arrives else INFINITY
    assert found.costs(lambda a, b: 1)[6] == longest


def test_a_labelled_packet_is_followed_until_it_is_back_at_a_router():
    switches = {(0, "x"): (1, "y"), (1, "y"): (2, "z"), (2, "z"): (1, "w"), (1, "w"): (3, "v")}
    assert follow_label(switches.get, 1, "w") == [1, 3]
    assert loop_in(follow_label(switches.get, 0, "x")) == [1, 2]
