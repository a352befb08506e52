"""Lets a fault meet packets in flight, as it would in a network that is in use.

The probes stop at the end of each phase, so that all of them can be judged. A fault that came as
soon as they start again would find the links empty, and would seem to lose nothing.
"""

from collections.abc import Iterator
from functools import cache
from itertools import takewhile

from agents.protocols import INFINITY, Router
from testbed.backend.interface import Backend
from testbed.backend.probing import AT_FULL_RATE
from testbed.collector.forwarding import Forwarding
from testbed.model.network import LATENCY, longest_transit

SHORT = 0.05  # seconds; a shorter wait is not worth a look at the tables


class LeadIn:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.done_for: float | None = None  # the start of the probes that have filled the links

    def wait(self) -> None:
        """Call this before each fault."""
        backend = self.backend
        if (since := backend.probing_since) is None:
            return
        if since != self.done_for:
            network = backend.network
            journey = network.hosts.stop * (network.slowest_hop + 2 * LATENCY)  # no path is slower
            if since + journey > backend.now() + SHORT:
                with backend.measuring() as collector:
                    # On Mininet, looking at a large network's tables takes longer than that.
                    end, journeys = since + journey, _journeys(collector.forwarding)
                    journey = max(takewhile(lambda _: backend.now() < end, journeys), default=0.0)
            if (left := since + journey - backend.now()) > 0:
                backend.advance(left)
        if (backend.now() - since) * backend.setup.settings.probe_rate >= AT_FULL_RATE:
            backend.set_probing(True)  # thinned probes would miss a short outage
        self.done_for = backend.probing_since


def _journeys(forwarding: Forwarding) -> Iterator[float]:
    """For each destination, the seconds that a probe may take on the slowest of its paths."""
    network = forwarding.network

    @cache
    def transit(a: Router, b: Router) -> float:
        ways = (hop.way for hop in network.hops_to(a, b))
        return max((sum(longest_transit(network.links[p]) for p in way) for way in ways), default=0)

    for to, table in list(forwarding.tables.items()):
        journeys = (s for s in forwarding.walk(to, *table).costs(transit).values() if s < INFINITY)
        yield max(journeys, default=0.0) + 2 * network.slowest_hop  # a host may be at either end
