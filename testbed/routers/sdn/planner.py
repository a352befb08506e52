"""Which flows the switches should have, and which of them may be sent now. It does no I/O.

The ordered rule: a switch gets its new next hop only when every switch further along its new
path has confirmed its own, and has no other change for that destination under way. So a new
hop always points into a settled path that ends at the destination and avoids the switch itself.
Adding such a hop cannot close a cycle, whichever of the unconfirmed changes have taken effect.
The argument needs no fixed goal, so it holds when a fault arrives in the middle of an update.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

import networkx as nx

from agents.addressing.ports import NextHop
from agents.protocols import INFINITY, Cost, Router

Hops = dict[Router, NextHop]  # one destination's next hops, by switch
Changes = dict[Router, NextHop | None]  # one switch's next hops by destination; None deletes


class Planner:
    """Holds, for each destination, the next hops that the switches should have and were sent."""

    def __init__(self, destinations: Collection[Router], ordered: bool) -> None:
        self.ordered = ordered
        self.distances: dict[Router, dict[Router, Cost]] = {to: {} for to in destinations}
        self.goal: dict[Router, Hops] = {to: {} for to in destinations}  # each in order of distance
        self.sent: dict[Router, Hops] = {to: {} for to in destinations}
        self.unconfirmed: dict[Router, set[Router]] = {to: set() for to in destinations}
        self.unfinished: set[Router] = set()  # destinations

    def aim(self, costs: Mapping[NextHop, Cost]) -> list[tuple[Router, Router, Cost]]:
        """Find the shortest paths over these hops. Return (switch, destination, new distance)."""
        dearest_first = sorted(costs, key=lambda hop: (costs[hop], hop.neighbour), reverse=True)
        cheapest = {_ends(hop): hop for hop in dearest_first}  # of each pair's parallel links
        as_cheap = {hop for hop in costs if costs[hop] == costs[cheapest[_ends(hop)]]}
        backwards: nx.DiGraph[Router] = nx.DiGraph()
        backwards.add_nodes_from(self.goal)
        backwards.add_weighted_edges_from((b, a, costs[hop]) for (a, b), hop in cheapest.items())
        news = []
        for destination, sent in self.sent.items():
            choices, distances = nx.dijkstra_predecessor_and_distance(backwards, destination)
            del distances[destination]
            before = self.distances[destination]
            self.goal[destination] = {  # among equal paths, the present one costs no message
                switch: sent[switch]
                if sent.get(switch) in as_cheap and sent[switch].router in choices[switch]
                else cheapest[switch, min(choices[switch])]
                for switch in sorted(distances, key=distances.__getitem__)
            }
            self.distances[destination] = distances
            news += [
                (switch, destination, distances.get(switch, INFINITY))
                for switch in before.keys() | distances.keys()
                if before.get(switch) != distances.get(switch)
            ]
        self.unfinished.update(self.goal)
        return news

    def take_due(self) -> dict[Router, Changes]:
        """The changes that may be sent now, by switch. They count as sent."""
        due: defaultdict[Router, Changes] = defaultdict(dict)
        for destination in sorted(self.unfinished):
            sent = self.sent[destination]
            for switch, hop in self._ready(destination).items():
                due[switch][destination] = hop
                self.unconfirmed[destination].add(switch)
                if hop is None:
                    del sent[switch]
                else:
                    sent[switch] = hop
            if sent == self.goal[destination]:
                self.unfinished.remove(destination)
        return dict(sorted(due.items()))

    def confirm(self, switch: Router, changes: Changes) -> None:
        for destination in changes:
            self.unconfirmed[destination].discard(switch)

    def forget(self, switch: Router) -> None:
        """The switch has lost its flows. Call `aim` next."""
        for destination, sent in self.sent.items():
            sent.pop(switch, None)
            self.unconfirmed[destination].discard(switch)

    def _ready(self, destination: Router) -> dict[Router, NextHop | None]:
        goal, sent = self.goal[destination], self.sent[destination]
        busy = self.unconfirmed[destination] if self.ordered else set()
        ready: dict[Router, NextHop | None] = dict.fromkeys(sent.keys() - goal.keys() - busy)
        settled = {destination}
        for switch, hop in goal.items():
            if switch in busy or (self.ordered and hop.router not in settled):
                continue
            if sent.get(switch) == hop:
                settled.add(switch)
            else:
                ready[switch] = hop
        return ready


def _ends(hop: NextHop) -> tuple[Router, Router]:
    return hop.port.node, hop.peer.node
