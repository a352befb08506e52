"""The simulator's links: when a packet comes out, if it does."""

import random

from agents.addressing.ports import Port
from agents.protocols import Link
from testbed.backend.impairment import Shaper
from testbed.model.events import CARRYING, Condition, LinkChange
from testbed.model.network import LATENCY, NetworkState

PROBE_BYTES = 46


class Links:
    def __init__(self, network: NetworkState, rng: random.Random) -> None:
        self.conditions = network.conditions
        self.shapers = {port: Shaper(link, rng) for port, link in network.links.items()}
        self.failures = dict.fromkeys(network.links, 0)  # a packet dies with its link

    def change(self, change: LinkChange) -> None:
        port = change.port
        self.shapers[port].link = change.link
        self.failures[port] += change.condition is Condition.DOWN

    def arrival(self, now: float, port: Port, size: int, rng: random.Random) -> float | None:
        """None if the link loses it."""
        shaper = self.shapers[port]
        shaper.random, link = rng, shaper.link
        arrival = shaper.arrival(now, size)
        if arrival is None or (link.loss and rng.random() < link.loss):
            return None
        return _instant(arrival, link)

    def probe_arrival(self, now: float, port: Port, rng: random.Random) -> float | None:
        """A probe's jitter holds no frame up, or watching would change what the routers do."""
        shaper = self.shapers[port]
        before, arrival = shaper.last_arrival, self.arrival(now, port, PROBE_BYTES, rng)
        if shaper.link.jitter:
            shaper.last_arrival = before
        return arrival

    def past_arrival(self, then: float, port: Port) -> float:
        """Over a link that only delays, and may have carried later packets since."""
        shaper = self.shapers[port]
        arrival = then + shaper.link.delay / 1000
        shaper.last_arrival = max(shaper.last_arrival, arrival)
        return _instant(arrival, shaper.link)

    def delivers(self, port: Port, failures: int) -> bool:
        """At a packet's arrival, given the link's `failures` when it left."""
        return self.failures[port] == failures and self.conditions[port] in CARRYING

    def only_delay(self) -> bool:
        """Whether no link draws lots, or lets one packet hold up another."""
        links = (shaper.link for shaper in self.shapers.values())
        return not any(k.bandwidth or k.loss or k.jitter or k.reorder for k in links)

    def empty_at(self) -> float:
        """When all that is under way will have arrived."""
        return max((shaper.last_arrival for shaper in self.shapers.values()), default=0.0)


def _instant(arrival: float, link: Link) -> float:
    """Rounded, so that paths of equal delay arrive at one instant."""
    return round(arrival if link.delay * 0.001 >= LATENCY else arrival + LATENCY, 9)
