"""The lecture's "super-duper" Bellman-Ford: a distance is the least that was ever offered.

That is right from a cold start and while costs fall. A distance can never rise, so after a
failure or a dearer link it stays wrong. It claims shortest paths so that the checker shows this.

Source: the lecture on distance-vector routing, which shows it as a mistake.
"""

from agents.protocols import INFINITY, Router
from agents.protocols.bf_d import NextHopBellmanFord
from agents.protocols.dbf import Choice


class MinimumBellmanFord(NextHopBellmanFord):
    """Bellman-Ford that only ever lowers a distance; wrong once a cost rises"""

    stubs_share_a_neighbour = True

    def accepts(self, current: Choice, offer: Choice, neighbour: Router) -> bool:
        if current.next_hop is None and offer.distance == current.distance < INFINITY:
            return True  # the distance stays, and has a next hop again
        return offer.distance < current.distance

    def lose_next_hop(self, destination: Router) -> None:
        self.chosen[destination] = self.chosen[destination]._replace(next_hop=None)
        self.withdraw_route(destination)
