"""What a loaded graph says of its links and their ports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import networkx as nx


def links_between(graph: nx.Graph[str], a: str, b: str) -> list[Mapping[str, Any]]:
    """The attributes of each link from `a` to `b`: the edge's own, then the parallel ones'."""
    return [graph[a][b], *graph[a][b].get("parallel", ())]


def link_label(link: int | None) -> str:
    """What follows the names of two nodes, to tell which of their parallel links is meant."""
    return f" #{link}" if link else ""
