"""The one place that writes kernel routes."""

import errno
import os
from collections.abc import Mapping, Sequence
from functools import lru_cache

from agents.addressing.plan import AddressPlan
from agents.addressing.ports import NextHop, NextHops
from agents.linux import netlink
from agents.linux.netlink import NEXT_HOP, attribute
from agents.protocols import Router

Weights = Mapping[NextHop, int]  # from 1 to 256
# The kernel has dropped the route with its link. IPv6 says ENOENT if it did so during our request.
_GONE = (errno.ESRCH, errno.ENOENT)


def preferred_source(plan: AddressPlan, me: Router) -> bytes:
    """The attribute of a route by which the router's own packets leave from its own address."""
    return b"" if me in plan.unaddressed else attribute(netlink.SOURCE, plan.prefix_of(me).packed)


@lru_cache(1)
def _starts(plan: AddressPlan) -> dict[Router, bytes]:
    """Of the messages about each destination. A worker's agents fill it together."""
    return {}


class KernelRoutes:
    def __init__(self, me: Router, plan: AddressPlan) -> None:
        self.plan = plan
        self.netlink = netlink.Netlink()
        self.source = preferred_source(plan, me)
        self.evenly: dict[NextHops, bytes] = {}  # packed, each when it is first needed
        self.prefixes = _starts(plan)

    def install(
        self,
        routes: Sequence[tuple[Router, NextHops]],
        weights: Mapping[Router, Weights] | None = None,
    ) -> None:
        """Without weights, a destination's next hops share its flows evenly."""
        requests = [
            self._request(to, hops, weights[to] if weights else None) for to, hops in routes
        ]
        errors = self.netlink.attempt(requests)
        for position, error in errors.items():
            if error in (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH):
                # The link has just failed. The old route must not outlive the words that
                # disown it; the news of the failure, already on its way, brings the new one.
                self.install([(routes[position][0], ())])
            elif error not in _GONE or requests[position][0] != netlink.DELETE_ROUTE:
                raise OSError(error, f"cannot install a route: {os.strerror(error)}")

    def _request(
        self, destination: Router, next_hops: NextHops, weights: Weights | None
    ) -> netlink.Message:
        if not (body := self.prefixes.get(destination)):
            prefix = self.plan.prefix_of(destination)
            body = self.prefixes[destination] = netlink.route(self.plan.ip, prefix)
        # For a LAN of its own, the kernel has a route already, with a higher metric.
        if not next_hops or next_hops[0].router is None:
            return netlink.DELETE_ROUTE, 0, body
        if weights or not (rest := self.evenly.get(next_hops)):
            packed = (self._pack(hop, weights[hop] if weights else 1) for hop in next_hops)
            rest = self.source + attribute(netlink.MULTIPATH, b"".join(packed))
            if not weights:
                self.evenly[next_hops] = rest
        return netlink.NEW_ROUTE, netlink.WRITE, body + rest

    def _pack(self, hop: NextHop, weight: int) -> bytes:
        via = attribute(netlink.GATEWAY, self.plan.ip.pack(hop.peer.gateway))
        return NEXT_HOP.pack(NEXT_HOP.size + len(via), 0, weight - 1, hop.port.interface) + via
