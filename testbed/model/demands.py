"""Reads the demands that a scenario gives, and the links' slopes."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import networkx as nx

from agents.catalogue import nearest
from testbed.model.errors import InputError
from testbed.model.settings import check_number
from topologies.demands import load_demands

MOST_RATE = 1e9
Pair = tuple[str, str]


def read_demands(
    demands: object, graph: "nx.DiGraph[str]", total: float | None
) -> dict[Pair, float]:
    """The positive rates, scaled so that they add up to `total`.

    None stands for the graph's own demands, and a name or a path for those of a file or topology.
    """
    if demands is None or isinstance(demands, str | os.PathLike):
        owner = graph.graph["name"] if demands is None else os.fsdecode(demands)
        demands, notices = (
            (graph.graph["demands"], []) if demands is None else load_demands(demands, graph)
        )
        if not demands:
            raise InputError(f"{owner} has no demands; SNDlib's networks have some")
        for notice in notices:
            print(f"notice: {owner}: {notice}", file=sys.stderr)
    example = 'demands must be like {("a", "b"): 1.5}, in Mbit/s'
    if not isinstance(demands, Mapping):
        raise InputError(f"{example}, not {demands!r}")
    rates = {}
    for pair, rate in demands.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"{example}; {pair!r} is no pair of routers")
        a, b = map(str, pair)
        for name in (a, b):
            if name not in graph:
                raise InputError(f"unknown router {name!r}; {nearest(name, list(graph))}")
        check_number(f"the demand from {a} to {b}", rate, 0, MOST_RATE)
        if rate and a == b:
            raise InputError(f"a demand needs two different routers, not {a!r} twice")
        if rate:
            rates[a, b] = float(rate)
    if total is None:
        return rates
    check_number("total", total, 1e-6, MOST_RATE)
    if not rates:
        raise InputError("there are no demands to scale to a total")
    scale = total / sum(rates.values())
    return {pair: rate * scale for pair, rate in rates.items()}


def read_slope(attributes: Mapping[str, Any], link: str) -> float:
    """How much a link's delay grows with its load, in ms for each Mbit/s."""
    check_number(f"the slope of link {link}", attributes.get("slope", 0), 0, 1e6)
    return float(attributes.get("slope", 0))
