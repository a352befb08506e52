"""BF-D: distributed Bellman-Ford that remembers only a distance and a next hop.

A router believes its next hop whatever it says, and any other neighbour only if that is better.
Having forgotten the other offers, it must hear them again when its own path gets worse. The
lecture waits for periodic updates; here the router asks, so that the network comes to rest.

It loops and counts upwards like dbf.py, and the counting is bounded in the same way.

Source: algorithm BF-D of the lecture on distance-vector routing.
"""

from typing import NamedTuple

from agents.protocols import INFINITY, UNIT, Prefix, Protocol, Router
from agents.protocols.dbf import MIN_HOP_LIMIT, NO_PATH, BellmanFord, Choice, Update


class Request(NamedTuple):
    destination: Router


class NextHopBellmanFord(Protocol):
    """Distributed Bellman-Ford that keeps only the next hop"""

    messages = (Update, Request)
    prefixes_as_neighbours = stubs_share_a_neighbour = True
    pacing_option = "pacing"

    class Options(BellmanFord.Options):
        """Those of dbf, so that the two compare."""

        def __post_init__(self) -> None:
            # Unpaced, each update of a count draws several more, and they flood the network.
            if not 0 < self.pacing < INFINITY:
                raise ValueError("pacing must be more than 0 seconds")
            super().__post_init__()

    @classmethod
    def ceiling_for(cls, options: Options) -> float:
        return options.infinity

    def on_start(self) -> None:
        self.chosen = {self.me: Choice(0, 0, None)}
        # Pairs of neighbour and destination, waiting for the pause between messages to end.
        self.to_tell: set[tuple[Router, Router]] = set()
        self.to_ask: set[tuple[Router, Router]] = set()

    def on_link_up(self, neighbour: Router) -> None:
        for destination, choice in self.chosen.items():
            if choice.distance < INFINITY:
                self.tell(neighbour, destination)

    def on_link_down(self, neighbour: Router) -> None:
        for destination, choice in self.chosen.items():
            if choice.next_hop == neighbour:
                self.lose_next_hop(destination)

    def on_link_change(self, neighbour: Router) -> None:
        self.to_ask.update((neighbour, d) for d in self.chosen if d != self.me)

    def on_entry(self, neighbour: Router, entry: Update | Request) -> None:
        current = self.chosen.setdefault(entry.destination, NO_PATH)
        if isinstance(entry, Update):
            offer = self.extend(neighbour, entry)
            if type(current.next_hop) is Prefix and length(offer) == length(current):
                # A stub of its own has moved to another neighbour, and the old one is to fail.
                self.chosen[entry.destination] = offer
                self.set_route(entry.destination, offer.distance, [neighbour])
            elif offer != current and self.accepts(current, offer, neighbour):
                self.adopt(entry.destination, offer)
        elif current.distance < INFINITY:
            self.to_tell.add((neighbour, entry.destination))

    def after_event(self) -> None:
        if not (self.to_tell or self.to_ask) or self.timer_running("pacing"):
            return
        for neighbour, destination in sorted(self.to_tell):
            self.tell(neighbour, destination)
        for neighbour, destination in sorted(self.to_ask):
            self.send(neighbour, Request(destination))
        self.to_tell, self.to_ask = set(), set()
        self.set_timer("pacing", self.options.pacing)

    def accepts(self, current: Choice, offer: Choice, neighbour: Router) -> bool:
        """Equation (2). Fewer hops break a tie, which keeps true paths below the hop limit."""
        return neighbour == current.next_hop or length(offer) < length(current)

    def lose_next_hop(self, destination: Router) -> None:
        self.adopt(destination, NO_PATH)

    def extend(self, neighbour: Router, update: Update) -> Choice:
        path = Choice(update.distance + self.neighbours[neighbour], update.hops + 1, neighbour)
        if self.options.infinity < INFINITY:
            too_long = path.distance >= self.options.infinity * UNIT
        else:
            too_long = path.hops >= max(MIN_HOP_LIMIT, self.routers)
        return NO_PATH if too_long or path.distance == INFINITY else path

    def adopt(self, destination: Router, choice: Choice) -> None:
        self.to_tell.update((k, destination) for k in self.neighbours)
        if length(choice) > length(self.chosen[destination]):
            self.to_ask.update((k, destination) for k in self.neighbours if k != choice.next_hop)
        self.chosen[destination] = choice
        next_hops = [] if choice.next_hop is None else [choice.next_hop]
        self.set_route(destination, choice.distance, next_hops)

    def tell(self, neighbour: Router, destination: Router) -> None:
        choice = self.chosen[destination]
        if self.options.poisoned_reverse and choice.next_hop == neighbour:
            choice = NO_PATH
        self.send(neighbour, Update(destination, choice.distance, choice.hops))


def length(choice: Choice) -> tuple[float, int]:
    return choice.distance, choice.hops
