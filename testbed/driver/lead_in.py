"""Lets a fault meet packets in flight, as it would in a network that is in use.

The probes stop at the end of each phase, so that all of them can be judged. A fault that came as
soon as they start again would find the links empty, and would seem to lose nothing.
"""

from functools import partial

from agents.protocols import INFINITY, Router
from testbed.backend.interface import Backend
from testbed.backend.probing import AT_FULL_RATE
from testbed.collector.forwarding import Forwarding
from testbed.model.network import longest_transit

SAMPLE = 8  # destinations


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

    def transit(destination: Router, a: Router, b: Router) -> float:
        hops = forwarding.next_hops(a, destination)
        ways = (hop.way for hop in hops if forwarding.targets((hop,)) == (b,))
        return max(sum(longest_transit(network.links[port]) for port in way) for way in ways)

    routed = [destination for destination, table in forwarding.tables.items() if table]
    journeys = (
        forwarding.walk(to, *network.routers).costs(partial(transit, to)).values()
        for to in routed[:: 1 + len(routed) // SAMPLE]
    )
    longest = max((s for seconds in journeys for s in seconds if s < INFINITY), default=0.0)
    return longest + (network.slowest_hop if network.hosts else 0.0)
