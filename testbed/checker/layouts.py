"""A case as the network that its counterexample lays out, with the same ports and addresses."""

from functools import lru_cache

import networkx as nx

import topologies
from testbed.checker.cases import LAN, Case, Edge
from testbed.model.layout import Layout
from testbed.model.settings import Settings


def layout_of(case: Case) -> Layout:
    return _layout(case.routers, tuple(sorted(case.links)), tuple(sorted(case.lan)))


@lru_cache(maxsize=256)
def _layout(routers: int, links: tuple[Edge, ...], members: tuple[int, ...]) -> Layout:
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(map(str, range(routers)))
    graph.add_edges_from((str(a), str(b)) for a, b in links)
    if members:
        graph.add_node(LAN, role="lan")
        graph.add_edges_from((str(member), LAN) for member in members)
    return Layout(topologies.load(graph), Settings())
