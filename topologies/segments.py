"""The links, ports and segments of a graph, with each parallel link on its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import networkx as nx

from topologies.ports import link_label, links_between
from topologies.roles import LAN, role_of


@dataclass(eq=False)
class Direction:
    """One way of one link. Unless its source is a LAN, it also describes the source's port."""

    source: str
    target: str
    link: int | None  # from 1, where the two nodes have several links
    attributes: dict[str, Any]  # the graph's own, and no copy
    opposite: dict[str, Any]  # those of the way back

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}{link_label(self.link)}"

    @property
    def link_name(self) -> str:
        return " - ".join(sorted((self.source, self.target))) + link_label(self.link)


def each_direction(graph: nx.DiGraph[str]) -> Iterator[Direction]:
    for a, b in graph.edges:
        forth, back = (cast(list[Any], links_between(graph, *ends)) for ends in ((a, b), (b, a)))
        for number, pair in enumerate(zip(forth, back, strict=True), 1):
            yield Direction(a, b, number if len(forth) > 1 else None, *pair)


def each_link(graph: nx.DiGraph[str]) -> list[Direction]:
    """Every link once, in the direction of its ends' names."""
    return [way for way in each_direction(graph) if way.source < way.target]


@dataclass
class Segment:
    """The ports that hear each other: the two of a link, or all of a LAN."""

    name: str
    lan: str | None
    ports: list[Direction]


def segments_of(graph: nx.DiGraph[str]) -> list[Segment]:
    segments: dict[object, Segment] = {}
    for port in each_direction(graph):
        if role_of(graph, port.source) != LAN:
            lan = port.target if role_of(graph, port.target) == LAN else None
            key = lan or (frozenset((port.source, port.target)), port.link)
            segments.setdefault(key, Segment(lan or port.link_name, lan, [])).ports.append(port)
    return list(segments.values())
