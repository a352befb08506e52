"""What a loaded graph says of its links and their ports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import networkx as nx


def links_between(graph: nx.Graph[str], a: str, b: str) -> list[Mapping[str, Any]]:
    """The attributes of each link from `a` to `b`: the edge's own, then the parallel ones'."""
    return [graph[a][b], *graph[a][b].get("parallel", ())]


def best_links(graph: nx.DiGraph[str]) -> nx.DiGraph[str]:
    """A copy with only the cheapest link that is up in each direction. `link` is its number."""
    best: nx.DiGraph[str] = nx.DiGraph()
    best.add_nodes_from(graph.nodes(data=True))
    for a, b in graph.edges:
        links = ({**its, "link": n} for n, its in enumerate(links_between(graph, a, b), 1))
        if up := [its for its in links if its.get("up", True)]:
            cheapest = min(up, key=lambda its: its["cost"])
            cheapest.pop("parallel", None)
            best.add_edges_from([(a, b, cheapest)])
    return best


def link_label(link: int | None) -> str:
    """What follows the names of two nodes, to tell which of their parallel links is meant."""
    return f" #{link}" if link else ""
