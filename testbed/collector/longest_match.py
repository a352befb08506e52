"""From each router's routes by prefix to the route that a destination's packets really take."""

from collections.abc import Iterator
from ipaddress import ip_address

from agents.addressing.ip import span, usable
from agents.addressing.ports import NextHops
from agents.addressing.prefix_index import PrefixIndex
from agents.protocols import Prefix, Router
from testbed.model.layout import Layout


class LongestMatch:
    """A prefix, as a destination, stands for those of its addresses that no longer one has."""

    def __init__(self, network: Layout) -> None:
        self.network, self.plan = network, network.plan
        self.routes: list[dict[Router, NextHops]] = [{} for _ in network.routers]  # () refuses
        self.backed: list[set[Router]] = [set() for _ in network.routers]  # they refuse when lost
        self.around: dict[Router, list[Prefix]] = {router: [] for router in network.routers}
        self.destinations = set(filter(self.plan.is_routed, network.routers))
        self.inside: dict[Prefix, list[Router]] = {}  # of each prefix that was ever seen
        self.owners = {self.plan.prefix_of(router): router for router in network.routers}
        self.seen, self.addresses = PrefixIndex(), PrefixIndex(self.owners)

    def learn(self, prefix: Prefix, announced: bool = False) -> bool:
        """Return whether it has just become a destination.

        One that is not announced does so only if it covers no other: where two default routes
        point at each other, the addresses that would loop are nobody's.
        """
        if prefix not in self.inside:
            covered = [*self.addresses.inside(prefix), *self.addresses.around(prefix)[:1]]
            routers = (self.owners[address] for address in covered if prefix.covers(address))
            self.inside[prefix] = [*sorted(routers), *self.seen.inside(prefix)]
            for other in self.inside[prefix]:
                self.around[other].append(prefix)
                self.around[other].sort(key=lambda wider: -wider.length)
            self.around[prefix] = self.seen.around(prefix)
            for other in self.around[prefix]:
                self.inside[other].append(prefix)
            self.seen.add(prefix)
        covers_none = self.plan.is_routed(prefix) and self.destinations.isdisjoint(
            self.inside[prefix]
        )
        if prefix in self.destinations or not (announced or covers_none):
            return False
        self.destinations.add(prefix)
        return True

    def set_route(self, router: Router, prefix: Router, hops: NextHops, refuses: bool) -> None:
        (self.backed[router].add if refuses else self.backed[router].discard)(prefix)
        if hops or refuses:
            self.routes[router][prefix] = hops
        else:
            self.routes[router].pop(prefix, None)

    def affected(self, prefix: Router) -> Iterator[Router]:
        """The destinations that a route to it may serve."""
        inside = self.inside[prefix] if isinstance(prefix, Prefix) else ()
        return (d for d in (prefix, *inside) if d in self.destinations)

    def match(self, router: Router, destination: Router) -> Router | None:
        """The prefix whose route the router uses."""
        routes = self.routes[router]
        if destination in routes:
            return destination
        return next((wider for wider in self.around[destination] if wider in routes), None)

    def address(self, destination: Router) -> str | None:
        """An address whose packets count as that destination's, if longer prefixes leave one."""
        network, ip = self.network, self.plan.ip
        if not isinstance(destination, Prefix):
            return network.address(destination)
        if (segment := network.segments.get(destination)) and segment.ports:
            return segment.ports[min(segment.ports)].address
        longer = [*map(self.plan.prefix_of, self.inside[destination]), *self.plan.links]
        taken = [span(prefix) for prefix in longer if destination.covers(prefix)]
        first = usable(destination)[0] if destination.length else int(ip_address(ip.unassigned))
        candidates = (
            a for a in (first, *(its.stop + 1 for its in taken)) if a in span(destination)
        )
        return next((ip.text(a) for a in candidates if all(a not in its for its in taken)), None)
