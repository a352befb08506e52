"""The square 0-1-3-2-0 and the loner 4; router 0's route to router 3 is under test."""

import random

import networkx as nx
import pytest

from agents.protocols import UNIT, Claims, Link, Prefix, Route
from testbed.oracle.shortest_paths import wrong_routes

COSTS = {(0, 1): 1, (1, 3): 1, (0, 2): 2, (2, 3): 1}
LINKS = {d: Link(cost * UNIT) for (a, b), cost in COSTS.items() for d in [(a, b), (b, a)]}
SINGLE, MULTIPATH, ANY = Claims(), Claims(multipath=True), Claims(optimal=False)


@pytest.mark.parametrize(
    ("claims", "destination", "route", "problem"),
    [
        (SINGLE, 3, (2, (1,)), None),
        (SINGLE, 3, None, "no route, though a path of cost 2 exists"),
        (SINGLE, 3, (3, (2,)), "cost 3 instead of 2"),
        (SINGLE, 3, (2, (1, 2)), "next hops 1, 2 instead of 1"),
        (SINGLE, 3, (2, (4,)), "a route over a failed link, through 4"),
        (SINGLE, 4, (2, (1,)), "a route through 1, though no path exists"),
        (MULTIPATH, 3, (2, (1, 2)), None),
        (MULTIPATH, 3, (2, (1,)), "next hops 1 instead of 1, 2"),
        (ANY, 3, (7, (1,)), None),
        (ANY, 3, (7, (1, 2)), "a route that does not lead there"),
    ],
)
def test_each_kind_of_wrong_route_is_caught(claims, destination, route, problem):
    tables = {0: {}, 1: {3: Route(UNIT, (3,))}, 2: {3: Route(UNIT, (0,))}, 3: {}, 4: {}}
    if route:
        tables[0][destination] = Route(route[0] * UNIT, route[1])
    found = {
        (w.router, w.destination): w.problem for w in wrong_routes(LINKS, tables, lambda _: claims)
    }
    assert found.get((0, destination)) == problem


def test_a_connected_route_excuses_only_the_routes_that_it_diverts():
    """Router 0 enters the LAN at 9 and router 1 at 1. Router 2 hangs on 0, and 3 on both."""
    lan = Prefix.parse("192.0.2.0/24")
    links = {d: Link() for a, b in [(0, 1), (0, 2), (3, 0), (3, 1)] for d in [(a, b), (b, a)]}
    links |= {(0, lan): Link(9 * UNIT), (1, lan): Link()}
    routes = {0: (9, lan), 1: (1, lan), 2: (10, 0), 3: (10, 0)}
    tables = {r: {lan: Route(cost * UNIT, (hop,))} for r, (cost, hop) in routes.items()}

    def blamed(connected):
        found = wrong_routes(links, tables, lambda _: SINGLE, connected=connected)
        return [wrong.router for wrong in found if wrong.destination == lan]

    assert (blamed([]), blamed([(1, lan)]), blamed([(0, lan)])) == ([0, 2, 3], [0, 2, 3], [3])
    del tables[2][lan]
    assert blamed([(0, lan)]) == [2, 3]


@pytest.mark.parametrize("claims", [SINGLE, MULTIPATH])
def test_judging_by_columns_misses_nothing(monkeypatch, claims):
    chance, graph = random.Random(1), nx.petersen_graph()
    nx.set_edge_attributes(graph, {edge: chance.randint(1, 3) for edge in graph.edges}, "weight")
    links = {(a, b): Link(graph[a][b]["weight"]) for a, b in graph.to_directed().edges}
    best = dict(nx.all_pairs_dijkstra_path_length(graph))

    def right(a, to):
        nearer = [k for k in graph[a] if best[k][to] < best[a][to]]
        shortest = [k for k in nearer if links[a, k].cost + best[k][to] == best[a][to]]
        return Route(best[a][to], tuple(nearer if claims.multipath else shortest))

    found = 0
    for _ in range(200):
        tables = {a: {to: right(a, to) for to in graph if to != a} for a in graph}
        a, to = chance.sample(list(graph), 2)
        route = tables[a].pop(to)
        hops = tuple(chance.sample([*graph[a], to], chance.randint(1, 2)))
        spoilt = [{}, {a: Route(0, hops)}, {11: route}, {to: Route(route.cost + 1, route[1])}]
        tables[a] |= chance.choice([*spoilt, *[{to: Route(route.cost, hops)}] * 4])
        quickly = list(wrong_routes(links, tables, lambda _: claims))
        with monkeypatch.context() as patch:
            patch.setattr("testbed.oracle.shortest_paths._plainly_right", lambda *_: False)
            assert quickly == list(wrong_routes(links, tables, lambda _: claims))
        found += len(quickly)
    assert found > 150
