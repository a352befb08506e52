"""How much longer than the shortest the paths are, where a protocol does not promise those."""

import statistics
from functools import partial

import networkx as nx

from agents.protocols import INFINITY, Router
from testbed.collector.forwarding import Forwarding
from testbed.model.results import Phase
from testbed.oracle.walks import walk


def measure_stretch(forwarding: Forwarding, phase: Phase) -> None:
    """By the links' costs, over the pairs of routers whose tables lead there."""
    network, links = forwarding.network, forwarding.network.working_links()
    graph: nx.DiGraph[Router] = nx.DiGraph()
    graph.add_nodes_from(network.running)
    graph.add_weighted_edges_from((b, a, link.cost) for (a, b), link in links.items())
    working = {hop for router in network.running for hop in network.working_hops(router)}

    def step(destination: Router, router: Router) -> tuple[Router, ...] | None:
        hops = forwarding.next_hops(router, destination)
        usable = forwarding.targets(hops) if working.issuperset(hops) else ()
        return None if router == destination else usable

    ratios = []
    for destination in network.running:
        shortest = nx.single_source_dijkstra_path_length(graph, destination)
        taken = forwarding.path_costs(destination, walk(partial(step, destination), *shortest))
        ratios += [cost / shortest[r] for r, cost in taken.items() if 0 < cost < INFINITY]
    if ratios:
        phase.longer_paths = sum(ratio > 1 for ratio in ratios)
        phase.mean_stretch = round(statistics.fmean(ratios), 6)
        phase.worst_stretch = round(max(ratios), 6)
