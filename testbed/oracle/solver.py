"""The Wardrop equilibrium and the system optimum, as the answers that routers are held to.

Both are one problem: load the network so that no demand uses a path that costs more than its
cheapest. Under delays that is the equilibrium, and under marginal delays the optimum. Each round
finds every demand's cheapest path, and moves load to it from each other until both cost the same.
"""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx

import topologies
from agents.router.metrics import DelayCurve
from testbed.model.demands import Pair, read_demands, read_slope
from testbed.model.errors import InputError
from topologies.ports import links_between

GAP = 1e-7  # close enough
MOST_ROUNDS = 500

LinkFunction = Callable[[str, str, float], float]  # of a link's ends and its load
Arc = tuple[str, str, int]  # a direction of a link, with its place among the parallel ones
ArcFunction = Callable[[Arc, float], float]
Path = tuple[Arc, ...]


@dataclass(frozen=True)
class Assignment:
    delay_ms: float  # the mean over all traffic
    loads: dict[Pair, float]  # of parallel links, the sum
    costs: dict[Pair, float]  # under which all paths in use are shortest
    gap: float  # the share of the total cost that is paid above the cheapest paths; 0 is exact


@dataclass(frozen=True)
class Solution:
    equilibrium: Assignment
    optimum: Assignment

    @property
    def price_of_anarchy(self) -> float:
        return self.equilibrium.delay_ms / self.optimum.delay_ms if self.optimum.delay_ms else 1.0


def solve_traffic(
    topology: Any,
    demands: Mapping[Pair, float] | str | os.PathLike[str] | None = None,
    *,
    total: float | None = None,
    delay: LinkFunction | None = None,
) -> Solution:
    """`delay(a, b, load)` replaces the links' own curves; it must be convex and never fall."""
    graph = topologies.load(topology)
    rates = read_demands(demands, graph, total)
    if not rates:
        raise InputError("there are no demands to solve for")
    arcs = {
        (a, b, place): values
        for a, b in graph.edges
        for place, values in enumerate(links_between(graph, a, b))
        if values.get("up", True)
    }
    graph.remove_edges_from(graph.edges - {arc[:2] for arc in arcs})
    for a, b in rates:
        if not nx.has_path(graph, a, b):
            raise InputError(f"no path leads from {a} to {b}")
    delay_of, marginal_of = _given(delay) if delay else _from_links(arcs)

    def assign(name: str, cost: ArcFunction) -> Assignment:
        loads, gap = _balance(graph, list(arcs), rates, cost)
        by_pair: defaultdict[Pair, list[Arc]] = defaultdict(list)
        for arc, load in loads.items():
            by_pair[arc[:2]].append(arc)
            if delay is None and load > (arcs[arc]["bandwidth"] or math.inf):
                link = " -> ".join(arc[:2])
                raise InputError(f"the {name} overloads {link}; lower the demands with total=")
        return Assignment(
            sum(delay_of(arc, load) * load for arc, load in loads.items()) / sum(rates.values()),
            {pair: sum(loads[arc] for arc in its) for pair, its in by_pair.items()},
            {pair: min(cost(arc, loads[arc]) for arc in its) for pair, its in by_pair.items()},
            gap,
        )

    return Solution(assign("equilibrium", delay_of), assign("optimum", marginal_of))


def _from_links(arcs: Mapping[Arc, Mapping[str, Any]]) -> tuple[ArcFunction, ArcFunction]:
    curves = {
        arc: DelayCurve(its["delay"], read_slope(its, " - ".join(arc[:2])), its["bandwidth"])
        for arc, its in arcs.items()
    }
    return (
        lambda arc, load: curves[arc](load),
        lambda arc, load: curves[arc](load) + load * curves[arc].derivative(load),
    )


def _given(delay: LinkFunction) -> tuple[ArcFunction, ArcFunction]:
    def checked(arc: Arc, load: float) -> float:
        a, b, _ = arc
        value = delay(a, b, load)
        if not isinstance(value, int | float) or not 0 <= value < math.inf:
            raise InputError(f"the delay of {a} -> {b} at load {load:g} cannot be {value!r}")
        return value

    def marginal(arc: Arc, load: float) -> float:
        step = 1e-5  # of the load, so the difference is already the load times the derivative
        rise = checked(arc, load * (1 + step)) - checked(arc, load * (1 - step))
        return checked(arc, load) + max(0.0, rise) / (2 * step)

    return checked, marginal


def _balance(
    graph: "nx.DiGraph[str]", arcs: list[Arc], rates: Mapping[Pair, float], cost: ArcFunction
) -> tuple[dict[Arc, float], float]:
    """The loads under which all paths in use cost the least, and the gap that is left."""
    loads = dict.fromkeys(arcs, 0.0)
    in_use: defaultdict[Pair, dict[Path, float]] = defaultdict(dict)
    for rounds in itertools.count():
        costs = {link: cost(link, load) for link, load in loads.items()}
        cheapest = _cheapest_paths(graph, rates, costs)
        paid = sum(costs[link] * load for link, load in loads.items())
        least = sum(rates[pair] * costs[link] for pair, path in cheapest.items() for link in path)
        gap = max(0.0, 1 - least / paid) if paid else 0.0
        if rounds and (gap <= GAP or rounds == MOST_ROUNDS):
            break
        for pair, best in cheapest.items():
            paths = in_use[pair]
            if not paths:
                paths[best] = rates[pair]
                loads.update({link: loads[link] + rates[pair] for link in best})
            for path in [path for path in paths if path != best]:
                moved = _level(path, best, paths[path], loads, cost)
                paths[best] = paths.get(best, 0.0) + moved
                paths[path] -= moved
                if paths[path] <= 0:
                    del paths[path]
    return loads, gap


def _cheapest_paths(
    graph: "nx.DiGraph[str]", rates: Mapping[Pair, float], costs: Mapping[Arc, float]
) -> dict[Pair, Path]:
    best = {arc[:2]: arc for arc in sorted(costs, key=costs.__getitem__, reverse=True)}
    trees = {
        source: nx.single_source_dijkstra_path(
            graph, source, weight=lambda a, b, _: costs[best[a, b]]
        )
        for source in {source for source, _ in rates}
    }
    return {(a, b): tuple(best[hop] for hop in itertools.pairwise(trees[a][b])) for a, b in rates}


def _level(
    dear: Path, cheap: Path, most: float, loads: dict[Arc, float], cost: ArcFunction
) -> float:
    """Move load from one path to the other until they cost the same, and return how much."""
    from scipy.optimize import brentq  # slow to import, and only solvers need it

    signs = {link: -1 for link in dear if link not in cheap}
    signs |= {link: 1 for link in cheap if link not in dear}

    def after(amount: float) -> dict[Arc, float]:
        return {link: max(0.0, loads[link] + sign * amount) for link, sign in signs.items()}

    def regret(amount: float) -> float:
        return sum(signs[link] * cost(link, load) for link, load in after(amount).items())

    if regret(0) >= 0:
        return 0.0
    moved = most if regret(most) <= 0 else float(brentq(regret, 0, most))
    loads.update(after(moved))
    return moved
