"""Writes a router's output into its simulated kernel, and tells the collector as netlink would."""

from collections.abc import Callable

from agents.addressing.ports import NextHops, Port
from agents.protocols import Prefix, Router
from agents.router.table import Output
from testbed.model.events import Event, LabelChange, RouteChange, RouteChanges, TransitChange
from testbed.simulation.probes import Probes
from testbed.simulation.tables import Tables


class Installer:
    def __init__(self, tables: Tables, probes: Probes, feed: Callable[[Event], None]) -> None:
        self.tables, self.probes, self.feed = tables, probes, feed

    def install(self, now: float, router: Router, output: Output) -> bool:
        """Return whether any packet may take another way now."""
        if barriers := bool(output.backstops or output.ports):
            self._follow_barriers(now, router, output, up=True)
        if output.routes:
            self._set_routes(now, router, output.routes)
        if barriers:
            self._follow_barriers(now, router, output, up=False)
        for destination, label, swap in output.labels:
            self.tables.labels[router][destination, label] = swap
            self.feed(LabelChange(now, router, destination, label, swap))
        return barriers or bool(output.routes)

    def remove_barriers(self, now: float, router: Router) -> None:
        """Those of its previous life: unlike its routes, they have not gone with the links."""
        closed = [port for port in self.tables.network.ports[router] if port in self.tables.closed]
        self._set_barriers(now, router, sorted(self.tables.backstops[router]), closed, up=False)

    def tell_route(self, now: float, router: Router, prefix: Router) -> None:
        hops = self.tables.choice(router, prefix)
        refuses = hops == () or prefix in self.tables.backstops[router]
        self.feed(RouteChange(now, router, prefix, hops or (), refuses))

    def _set_routes(
        self, now: float, router: Router, routes: list[tuple[Router, NextHops]]
    ) -> None:
        self.probes.before_rerouting(now, (destination for destination, _ in routes))
        self.tables.routes[router].update(routes)
        if isinstance(routes[-1][0], Prefix) or self.tables.backstops[router]:  # prefixes sort last
            for destination, _ in routes:
                self.tell_route(now, router, destination)
        else:
            self.feed(RouteChanges(now, router, routes))

    def _follow_barriers(self, now: float, router: Router, output: Output, up: bool) -> None:
        backstops = [to for to, stands in output.backstops if stands == up]
        self._set_barriers(now, router, backstops, [p for p, on in output.ports if on == up], up)

    def _set_barriers(
        self, now: float, router: Router, backstops: list[Router], ports: list[Port], up: bool
    ) -> None:
        """Put up backstops and close ports, or the reverse."""
        standing, closed = self.tables.backstops[router], self.tables.closed
        if backstops or ports:  # any destination may be behind a port, as it may be in a prefix
            self.probes.before_rerouting(now, backstops + [p.segment.subnet for p in ports])
        for destination in backstops:
            (standing.add if up else standing.remove)(destination)
            self.tell_route(now, router, destination)
        for port in ports:
            (closed.add if up else closed.remove)(port)
            self.feed(TransitChange(now, port, up))
