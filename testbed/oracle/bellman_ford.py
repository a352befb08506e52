"""Centralised Bellman-Ford, round by round: the lecture's algorithm BF-C."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import topologies
from agents.catalogue import nearest
from agents.protocols import INFINITY, Cost, Link, Route, Router
from agents.protocols.values import to_cost, to_decimal
from testbed.model.errors import InputError
from testbed.model.network import NetworkState

Costs = Mapping[str, Mapping[str, Cost]]  # by router and neighbour


class Round(NamedTuple):
    number: int  # k; round 0 has the initial values
    distances: dict[str, float]  # p^k, for every router
    next_hops: dict[str, str]  # of the routers that have one
    settled: bool  # the distances are those of the round before, so this is the last


def bellman_ford_rounds(
    topology: object,
    destination: object,
    initial: Mapping[Any, float] | None = None,
    *,
    max_rounds: int = 1000,
) -> Iterator[Round]:
    """Yield round 0 and each later one, until one is `settled` or `max_rounds` is reached.

    `topology` is a name, a file's path or a networkx graph. Routers that `initial` leaves out
    start at infinity. Routers with a finite value and no path may count upwards without end.
    """
    network = NetworkState(topologies.load(topology))
    costs: dict[str, dict[str, Cost]] = {network.names[router]: {} for router in network.routers}
    for (a, b), link in network.working_links().items():
        costs[network.names[a]][network.names[b]] = link.cost
    target = _router(destination, costs)
    if not isinstance(max_rounds, int) or max_rounds < 0:
        raise InputError(f"max_rounds must be a whole number from 0, not {max_rounds!r}")
    distances = dict.fromkeys(costs, INFINITY) | {target: 0}
    for name, value in (initial or {}).items():
        if not isinstance(value, Real) or not value >= 0:
            raise InputError(f"the initial value of {name} must be 0 or more, not {value!r}")
        distances[_router(name, costs)] = to_cost(value)
    if distances[target] != 0:
        raise InputError(f"the initial value of the destination, {target}, must be 0")
    return _rounds(costs, target, distances, max_rounds)


def _router(name: object, costs: Costs) -> str:
    if str(name) not in costs:
        raise InputError(f"unknown router {str(name)!r}; {nearest(str(name), costs)}")
    return str(name)


def _rounds(
    costs: Costs, destination: str, distances: dict[str, Cost], max_rounds: int
) -> Iterator[Round]:
    next_hops: dict[str, str] = {}
    previous = None
    for number in range(max_rounds + 1):
        settled = distances == previous
        yield Round(number, {r: to_decimal(d) for r, d in distances.items()}, next_hops, settled)
        if settled:
            return
        previous, next_hops = distances, {}
        distances = dict.fromkeys(costs, INFINITY) | {destination: 0}
        for router, links in costs.items():
            for neighbour, cost in links.items():
                if cost + previous[neighbour] < distances[router]:
                    distances[router] = cost + previous[neighbour]
                    next_hops[router] = neighbour


def solves_bellman(
    links: Mapping[Router, Link], multipath: bool, router: Router, routes: Mapping[Router, Route]
) -> bool:
    """Judges one of a destination's routes, given the router's links by neighbour.

    Only the shortest routes pass at all routers at once.
    """
    theirs = {k: routes[k].cost for k in links if k in routes}
    through = {k: cost + links[k].cost for k, cost in theirs.items()}
    cost, hops = routes.get(router, (INFINITY, ()))
    if not hops or cost != min(through.values(), default=INFINITY):
        return False
    nearer = {k for k in theirs if theirs[k] < cost}
    return set(hops) == nearer if multipath else all(through.get(k) == cost for k in hops)
