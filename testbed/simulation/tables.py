"""The simulator's kernels: where a packet goes next, by the longest prefix."""

from agents.addressing.ports import NextHop, NextHops, Node, Port, Way
from agents.protocols import Prefix, Router
from agents.router.labels import Label, Swap
from testbed.model.events import Origin
from testbed.model.network import NetworkState


class Tables:
    def __init__(self, network: NetworkState) -> None:
        self.network = network
        self.routes: list[dict[Router, NextHops]] = [{} for _ in network.routers]  # as installed
        self.labels: list[dict[tuple[Router, Label], Swap | None]] = [{} for _ in network.routers]
        self.backstops: list[set[Router]] = [set() for _ in network.routers]
        self.closed: set[Port] = set()  # their routers forward nothing that arrives there
        self.covering: dict[tuple[Router, int], list[Prefix]] = {}

    def choice(self, router: Router, prefix: Router) -> NextHops | None:
        """The route for just this prefix. With no hops it refuses."""
        network, hops = self.network, self.routes[router].get(prefix)
        if hops and hops[0].router is not None:
            return hops
        if isinstance(prefix, Prefix):
            if (port := network.attachment(router, network.segments.get(prefix))) and port.attached:
                return (port.attached,)
            if network.origins.get(prefix, {}).get(router) is Origin.AGGREGATE:
                return ()
        return () if prefix in self.backstops[router] else None

    def drop_hops(self, port: Port) -> None:
        """As a kernel does when the port goes down."""
        table, labels = self.routes[port.node], self.labels[port.node]
        for destination, hops in table.items():
            table[destination] = tuple(hop for hop in hops if hop.port is not port)
        for key, swap in labels.items():
            labels[key] = None if swap and swap.hop.port is port else swap

    def receives(self, node: Node, destination: Router) -> bool:
        if not isinstance(destination, Prefix):
            return node == destination
        if segment := self.network.segments.get(destination):  # its first member stands for it
            return node == min(segment.ports)
        return self.network.origins.get(destination, {}).get(node) is Origin.STUB

    def next_hops(self, router: Router, destination: Router) -> NextHops:
        if not isinstance(destination, Prefix) and (hops := self.routes[router].get(destination)):
            return hops
        if not (self.network.segments or self.network.origins):
            return ()
        prefixes = destination, *self._covering(destination)
        choices = (self.choice(router, prefix) for prefix in prefixes)
        return next((hops for hops in choices if hops is not None), ())

    def way(self, node: Node, source: Node, destination: Router, variant: int = 0) -> Way:
        """The one that a packet takes; empty without a route."""
        if node in self.network.hosts:
            (port,) = self.network.ports[node]
            if type(destination) is not Prefix and port.segment.subnet in self._covering(
                destination
            ):
                return self._on_segment(port, destination)
            return self._unless_closed(
                self._on_segment(port, self.network.gateways[node]), destination
            )
        if not (hops := self.next_hops(node, destination)):
            return ()
        # Like the kernel's hash, this keeps a flow on one path.
        hop = hops[(hash((source, destination, node)) + variant) % len(hops)]
        return self.way_by(hop, destination)

    def way_by(self, hop: NextHop, destination: Router) -> Way:
        if hop.router is None:
            return self._on_segment(hop.port, destination)
        return self._unless_closed(hop.way, destination) if self.closed else hop.way

    def _unless_closed(self, way: Way, destination: Router) -> Way:
        entry = way[-1].far
        return () if entry in self.closed and not self.receives(entry.node, destination) else way

    def _on_segment(self, port: Port, destination: Router) -> Way:
        members = port.segment.ports
        peer = members.get(min(members) if isinstance(destination, Prefix) else destination)
        return port.way_to(peer) if peer else ()

    def _covering(self, destination: Router) -> list[Prefix]:
        network = self.network
        key = destination, len(network.origins)  # they only grow in number
        if key not in self.covering:
            own = destination
            if not isinstance(own, Prefix):
                own = Prefix.parse(network.address(destination))
            wider = [
                *(p for p in network.segments if p.covers(own)),
                *network.announced.around(own),
            ]
            self.covering[key] = sorted(wider, key=lambda prefix: -prefix.length)
        return self.covering[key]
