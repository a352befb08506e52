"""DIV: two path computations, guarded by the rules of div_rules.py.

With `value=distance` the computation is Bellman-Ford, as in the paper's evaluation. With
`value=height` it seeks no shortest path: a router keeps its height for as long as any neighbour
is lower, and else climbs one step above its lowest neighbour, as in link reversal.

Source: Anusha and Lakshmi Tulasi, "Continuously Distributed Path Estimation by Using DIV".
"""

from dataclasses import dataclass
from typing import Literal

from agents.protocols import INFINITY, UNIT, Claims, Cost, Router
from agents.protocols.div_rules import Ack, Dec, DivRules, Inc, State


class Div(DivRules):
    """Loop-free multipath routing with intermediate variables, over lossy links"""

    messages = (Dec, Inc, Ack)
    prefixes_as_neighbours = stubs_share_a_neighbour = True
    claims = Claims(loop_free=True, multipath=True, no_counting=True, needs_reliable=False)

    @dataclass(frozen=True)
    class Options(DivRules.Options):
        value: Literal["distance", "height"] = "distance"

    @classmethod
    def claims_for(cls, options: Options) -> Claims:
        shortest = options.value == "distance"
        return cls.claims._replace(
            multipath=shortest,
            optimal=shortest,
            no_counting=options.mode == "normal",
            needs_reliable=options.reliable,
        )

    def value_through(self, state: State, neighbour: Router, value: Cost) -> Cost:
        if self.options.value == "distance":
            return value + self.neighbours[neighbour]
        return state.value if value < state.value < INFINITY else value + UNIT
