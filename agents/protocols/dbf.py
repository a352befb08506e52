"""Distributed Bellman-Ford with neighbour tables.

Each router keeps every neighbour's last distance and takes the best. Nothing tells it whether
that distance leads back through itself, so after a rise it loops and counts upwards.

Counting stops at the cost ceiling `infinity`. No one ceiling suits all link costs, so without
that option it stops by hops: 16 as in RIP, or the number of routers if that is more.

Source: Bertsekas and Gallager, "Data Networks", as cited by the MDVA paper.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agents.protocols import INFINITY, UNIT, Cost, Protocol, Router, TimerKey


class Update(NamedTuple):
    destination: Router
    distance: Cost
    hops: int


class Choice(NamedTuple):
    distance: Cost
    hops: int
    next_hop: Router | None


NO_PATH = Choice(INFINITY, 0, None)
MIN_HOP_LIMIT = 16


class BellmanFord(Protocol):
    """Distributed Bellman-Ford with neighbour tables"""

    messages = (Update,)
    prefixes_as_neighbours = stubs_share_a_neighbour = True
    pacing_option = "pacing"

    @dataclass(frozen=True)
    class Options:
        infinity: float = INFINITY  # the cost ceiling
        poisoned_reverse: bool = False
        pacing: float = 0.05  # least seconds between two messages

        def __post_init__(self) -> None:
            if self.infinity <= 0:
                raise ValueError("infinity must be positive")
            if not 0 <= self.pacing < INFINITY:
                raise ValueError("pacing must be 0 or more seconds")

    @classmethod
    def ceiling_for(cls, options: Options) -> float:
        return options.infinity

    def on_start(self) -> None:
        self.ceiling = self.options.infinity * UNIT
        self.hop_limit = max(MIN_HOP_LIMIT, self.routers) if self.ceiling == INFINITY else INFINITY
        self.chosen = {self.me: Choice(0, 0, None)}
        self.heard: dict[Router, dict[Router, Update]] = {}
        self.told: dict[Router, dict[Router, Update]] = {}
        self.unannounced: set[Router] = set()

    def on_link_up(self, neighbour: Router) -> None:
        self.heard[neighbour], self.told[neighbour] = {}, {}
        for destination in self.chosen:
            self.tell(neighbour, destination)

    def on_link_down(self, neighbour: Router) -> None:
        del self.told[neighbour]
        for destination in self.heard.pop(neighbour):
            self.choose(destination)

    def on_link_change(self, neighbour: Router) -> None:
        for destination in self.heard[neighbour]:
            self.choose(destination)

    def on_entry(self, neighbour: Router, entry: Update) -> None:
        if entry.destination != self.me:
            self.heard[neighbour][entry.destination] = entry
            self.choose(entry.destination)

    def on_timer(self, key: TimerKey) -> None:
        """The pause is over; `after_event` sends what piled up."""

    def after_event(self) -> None:
        if not self.unannounced or self.timer_running("pacing"):
            return
        for destination in sorted(self.unannounced):
            for neighbour in self.neighbours:
                self.tell(neighbour, destination)
        self.unannounced.clear()
        if self.options.pacing:
            self.set_timer("pacing", self.options.pacing)

    def choose(self, destination: Router) -> None:
        best = NO_PATH
        for neighbour, cost in self.neighbours.items():
            if offer := self.heard[neighbour].get(destination):
                path = Choice(offer.distance + cost, offer.hops + 1, neighbour)
                if path.distance < self.ceiling and path.hops < self.hop_limit:
                    best = min(best, path)
        if best != self.chosen.get(destination, NO_PATH):
            self.chosen[destination] = best
            self.unannounced.add(destination)
            next_hops = [] if best.next_hop is None else [best.next_hop]
            self.set_route(destination, best.distance, next_hops)

    def tell(self, neighbour: Router, destination: Router) -> None:
        choice = self.chosen[destination]
        update = Update(destination, choice.distance, choice.hops)
        unreachable = Update(destination, INFINITY, 0)
        if self.options.poisoned_reverse and choice.next_hop == neighbour:
            update = unreachable
        if update != self.told[neighbour].get(destination, unreachable):
            self.told[neighbour][destination] = update
            self.send(neighbour, update)
