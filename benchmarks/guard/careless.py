"""A protocol with a planted fault, so that the verdicts are also compared where they are "no"."""

from agents.protocols import Claims, Router
from agents.protocols.dual import Dual


class Careless(Dual):
    """It does nothing about a change of cost."""

    claims = Claims()

    def on_link_change(self, neighbour: Router) -> None:
        pass
