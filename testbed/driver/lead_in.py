"""Lets a fault meet packets in flight, as it would in a network that is in use.

The probes stop at the end of each phase, so that all of them can be judged. A fault that came as
soon as they start again would find the links empty, and would seem to lose nothing.
"""

from functools import cache

from agents.protocols import INFINITY, Router
from testbed.backend.interface import Backend
from testbed.backend.probing import AT_FULL_RATE
from testbed.collector.forwarding import Forwarding
from testbed.model.network import longest_transit

SAMPLE = 4  # destinations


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
            with backend.measuring() as collector:
                # A path between any two is hardly longer than one by way of a sampled destination.
                left = since + 2 * _longest_journey(collector.forwarding) - backend.now()
            if left > 0:
                backend.advance(left)
        if (backend.now() - since) * backend.setup.settings.probe_rate >= AT_FULL_RATE:
            backend.set_probing(True)  # thinned probes would miss a short outage
        self.done_for = backend.probing_since


def _longest_journey(forwarding: Forwarding) -> float:
    """The seconds that the tables' slowest path takes, to some of the routers and LANs."""
    network = forwarding.network

    @cache
    def transit(a: Router, b: Router) -> float:
        """By the slowest way between two routers. The last step, onto a LAN, is added below."""
        ways = (hop.way for hop in network.hops_to(a, b))
        return max((sum(longest_transit(network.links[p]) for p in way) for way in ways), default=0)

    routed = [destination for destination, table in forwarding.tables.items() if table]
    journeys = (
        forwarding.walk(to, *network.routers).costs(transit).values()
        for to in routed[:: 1 + len(routed) // SAMPLE]
    )
    longest = max((s for seconds in journeys for s in seconds if s < INFINITY), default=0.0)
    return longest + (network.slowest_hop if network.segments else 0.0)
