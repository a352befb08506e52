"""A protocol with a planted fault, so that the verdicts are also compared where they are "no"."""

from agents.protocols import UNIT, Claims, Router
from agents.protocols.dual import Dual


class Careless(Dual):
    """It takes a cost of 5 for 1 when a link comes up, and does nothing about a change of cost."""

    claims = Claims()

    def on_link_up(self, neighbour: Router) -> None:
        if self.neighbours[neighbour] == 5 * UNIT:
            self.neighbours[neighbour] = UNIT
        super().on_link_up(neighbour)

    def on_link_change(self, neighbour: Router) -> None:
        pass
