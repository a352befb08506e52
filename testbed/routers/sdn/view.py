"""Which links the controller believes to work. It does no I/O.

The wiring and the costs are configuration. Whether a link works is learnt from the switches.
A direction of a link goes by the next hop that sends over it.
"""

from collections.abc import Mapping, Sequence

from agents.addressing.ports import NextHop, Port
from agents.protocols import Cost, Link, Router
from testbed.model.network import longest_delay

TICKS = 4  # in a hello interval; an overdue link is probed at each, so loss seldom kills it
OVERDUE, DEAD = 1.5, 4  # hello intervals without a probe


class View:
    def __init__(
        self, links: Mapping[Port, Link], delays: Sequence[float], hello_interval: float
    ) -> None:
        self.links = dict(links)
        self.delays = delays  # of each switch's channel, in seconds
        self.interval = hello_interval
        self.ports_up: set[NextHop] = set()
        self.heard_at: dict[NextHop, int] = {}  # of links with both ports up
        self.silent: set[NextHop] = set()
        self.ticks = 0  # its only clock, so a controller that stalls blames no link

    def set_port(self, hop: NextHop, up: bool) -> None:
        if up == (hop in self.ports_up):
            return
        self.ports_up ^= {hop}
        for direction in (hop, hop.back):
            self.silent.discard(direction)
            if up and hop.back in self.ports_up:
                self.heard_at[direction] = self.ticks  # trusted until its probes fail
            else:
                self.heard_at.pop(direction, None)

    def drop_switch(self, switch: Router) -> None:
        for hop in [hop for hop in self.ports_up if hop.port.node == switch]:
            self.set_port(hop, False)

    def hear(self, hop: NextHop) -> None:
        """Note that a probe has arrived which was sent to this next hop."""
        if hop in self.heard_at:
            self.heard_at[hop] = self.ticks
            self.silent.discard(hop)

    def tick(self) -> list[NextHop]:
        """Give up on silent links, and return the next hops to probe."""
        self.ticks += 1
        due = []
        for hop, heard_at in self.heard_at.items():
            channels = self.delays[hop.port.node] + self.delays[hop.peer.node]
            journey = channels + longest_delay(self.links[hop.port])
            intervals = (self.ticks - heard_at) / TICKS - journey / self.interval
            if intervals > DEAD:
                self.silent.add(hop)
            if self.ticks % TICKS == 0 or OVERDUE < intervals <= DEAD:
                due.append(hop)
        return due

    def costs(self) -> dict[NextHop, Cost]:
        """The cost of each next hop whose link works in both directions."""
        return {
            hop: self.links[hop.port].cost
            for hop in self.heard_at
            if hop not in self.silent and hop.back not in self.silent
        }
