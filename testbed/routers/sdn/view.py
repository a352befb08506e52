"""Which links the controller believes to work. It does no I/O.

The wiring and the costs are configuration. Whether a link works is learnt from the switches.
"""

from collections.abc import Mapping, Sequence

from agents.protocols import Cost, Link, Router
from testbed.model.network import Pair as Direction
from testbed.model.network import longest_delay

TICKS = 4  # in a hello interval; an overdue link is probed at each, so loss seldom kills it
OVERDUE, DEAD = 1.5, 4  # hello intervals without a probe


class View:
    def __init__(
        self, links: Mapping[Direction, Link], delays: Sequence[float], hello_interval: float
    ) -> None:
        self.links = dict(links)
        self.delays = delays  # of each switch's channel, in seconds
        self.interval = hello_interval
        self.ports_up: set[Direction] = set()
        self.heard_at: dict[Direction, int] = {}  # of links with both ports up
        self.silent: set[Direction] = set()
        self.ticks = 0  # its only clock, so a controller that stalls blames no link

    def set_port(self, switch: Router, neighbour: Router, up: bool) -> None:
        if up == ((switch, neighbour) in self.ports_up):
            return
        self.ports_up ^= {(switch, neighbour)}
        for direction in ((switch, neighbour), (neighbour, switch)):
            self.silent.discard(direction)
            if up and (neighbour, switch) in self.ports_up:
                self.heard_at[direction] = self.ticks  # trusted until its probes fail
            else:
                self.heard_at.pop(direction, None)

    def drop_switch(self, switch: Router) -> None:
        for neighbour in [b for a, b in self.ports_up if a == switch]:
            self.set_port(switch, neighbour, False)

    def hear(self, direction: Direction) -> None:
        if direction in self.heard_at:
            self.heard_at[direction] = self.ticks
            self.silent.discard(direction)

    def tick(self) -> list[Direction]:
        """Give up on silent links, and return the directions to probe."""
        self.ticks += 1
        due = []
        for (a, b), heard_at in self.heard_at.items():
            journey = self.delays[a] + longest_delay(self.links[a, b]) + self.delays[b]
            intervals = (self.ticks - heard_at) / TICKS - journey / self.interval
            if intervals > DEAD:
                self.silent.add((a, b))
            if self.ticks % TICKS == 0 or OVERDUE < intervals <= DEAD:
                due.append((a, b))
        return due

    def costs(self) -> dict[Direction, Cost]:
        """Of the links that work in both directions."""
        return {
            (a, b): self.links[a, b].cost
            for a, b in self.heard_at
            if (a, b) not in self.silent and (b, a) not in self.silent
        }
