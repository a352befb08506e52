"""The solver, against answers worked out by hand and against Wardrop's condition itself."""

import networkx as nx
import pytest

import topologies
from testbed import InputError, solve_traffic

SIX = {("s", "t"): 6}


def braess(link_5):
    graph = topologies.load("braess")
    graph["b"]["a"]["delay"] = 1000  # the lecture's link is one-way
    if not link_5:
        graph.remove_edges_from([("a", "b"), ("b", "a")])
    return graph


def test_the_lectures_figures():
    before, after = solve_traffic(braess(False), SIX), solve_traffic(braess(True), SIX)
    assert before.equilibrium.delay_ms == pytest.approx(83)
    assert before.price_of_anarchy == pytest.approx(1)
    assert after.equilibrium.delay_ms == pytest.approx(92, abs=1e-3)
    assert after.optimum.delay_ms == pytest.approx(83)
    assert after.price_of_anarchy == pytest.approx(92 / 83, abs=1e-4)
    links = [tuple(ends) for ends in ("sa", "sb", "ab", "at", "bt")]
    assert [after.equilibrium.loads[x] for x in links] == pytest.approx([4, 2, 2, 2, 4], abs=1e-3)
    assert [after.optimum.loads[x] for x in links] == pytest.approx([3, 3, 0, 3, 3], abs=1e-3)
    assert [after.optimum.costs[x] for x in links] == pytest.approx([62, 54, 6, 54, 62], abs=1e-2)


@pytest.mark.parametrize("power", [1, 4])
def test_pigous_example_with_a_users_delay_function(power):
    def delay(a, b, load):
        return {"ab": load**power, "ac": 1}.get(a + b, 0 if b == "d" else 9)

    solution = solve_traffic("diamond", {("a", "d"): 1}, delay=delay)
    best = (power + 1) ** (-1 / power)
    assert solution.equilibrium.delay_ms == pytest.approx(1)
    assert solution.optimum.loads["a", "b"] == pytest.approx(best, abs=1e-5)
    assert solution.price_of_anarchy == pytest.approx(1 / (best ** (power + 1) + 1 - best))


def test_sndlibs_demands_are_all_carried_on_cheapest_paths():
    graph = topologies.load("sndlib/polska:bandwidth=10,delay=length")
    solution = solve_traffic(graph, total=50)
    scale = 50 / sum(graph.graph["demands"].values())
    demands = {pair: rate * scale for pair, rate in graph.graph["demands"].items()}
    for assignment in (solution.equilibrium, solution.optimum):
        loads, costs = assignment.loads, assignment.costs
        for router in graph:
            leaving = sum(loads[router, other] - loads[other, router] for other in graph[router])
            sent = sum(rate * ((a == router) - (b == router)) for (a, b), rate in demands.items())
            assert leaving == pytest.approx(sent, abs=1e-6)
        nx.set_edge_attributes(graph, costs, "price")
        cheapest = dict(nx.all_pairs_dijkstra_path_length(graph, weight="price"))
        least = sum(rate * cheapest[a][b] for (a, b), rate in demands.items())
        assert sum(costs[link] * load for link, load in loads.items()) == pytest.approx(least)
    assert solution.price_of_anarchy > 1.001


@pytest.mark.parametrize(
    ("topology", "demands", "options", "said"),
    [
        ("diamond", None, {}, "diamond has no demands"),
        ("diamond", {}, {}, "no demands to solve for"),
        (nx.Graph(["ab", "cd"]), {("a", "d"): 1}, {}, "no path leads from a to d"),
        ("diamond:bandwidth=1", {("a", "d"): 3}, {}, "overloads"),
        ("diamond", {("a", "d"): 1}, {"delay": lambda a, b, load: -1}, "cannot be -1"),
        (nx.Graph([("a", "b", {"slope": "steep"})]), {("a", "b"): 1}, {}, "slope of link a - b"),
    ],
)
def test_what_cannot_be_solved_is_refused(topology, demands, options, said):
    with pytest.raises(InputError, match=said):
        solve_traffic(topology, demands, **options)


def test_parallel_links_share_a_demand_and_one_that_is_down_takes_none():
    graph = nx.Graph()
    graph.add_edge("a", "b", bandwidth=4, parallel=[{"bandwidth": 4}, {"bandwidth": 9, "up": 0}])
    single = solve_traffic(nx.Graph([("a", "b", {"bandwidth": 4})]), {("a", "b"): 3})
    both = solve_traffic(graph, {("a", "b"): 6})
    assert both.equilibrium.delay_ms == pytest.approx(single.equilibrium.delay_ms, rel=1e-3)
    assert both.equilibrium.loads["a", "b"] == pytest.approx(6)
