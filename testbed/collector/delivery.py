"""Follows whose packets reach each destination, from one change of the tables to the next.

A router is *cut off* from a destination unless every branch of its route leads there, over links
that carry packets. One change is passed upstream only as far as it alters that, so it costs little.
"""

from collections.abc import Callable, Iterable

from agents.addressing.ports import Port
from agents.protocols import Prefix, Router
from agents.router.labels import UNLABELLED, Label
from testbed.collector.forwarding import Forwarding
from testbed.collector.labelled import LabelledForwarding
from testbed.oracle.walks import follow

OnReconnect = Callable[[Router, Router, float, float], None]
"""Is told the router, the destination, and when the cut began and ended."""


class Delivery:
    def __init__(self, forwarding: Forwarding, on_reconnect: OnReconnect) -> None:
        self.forwarding, self.network = forwarding, forwarding.network
        self.on_reconnect = on_reconnect
        self.cut_off: dict[Router, dict[Router, float]] = {}  # by destination: who, and since when

    def follow(self, time: float, destination: Router) -> None:
        """Add a destination: a router before the run starts, or a prefix at any time."""
        if destination not in self.cut_off:
            self.cut_off[destination] = dict.fromkeys(self.network.routers, time)
            self.cut_off[destination].pop(destination, None)
            for router in self.network.routers if isinstance(destination, Prefix) else ():
                self.review(time, router, destination)

    def link_changed(self, time: float, port: Port) -> None:
        senders = port.segment.ports if port.node in self.network.lans else [port.node]
        for router in filter(self.network.routers.__contains__, senders):
            for destination in self.cut_off:
                for label in self._labels(router, destination):
                    self.review(time, router, destination, label)

    def review(
        self, time: float, router: Router, destination: Router, label: Label = UNLABELLED
    ) -> None:
        """Call this after each change at the router, once the loop finder knows of it."""
        if (cut_off := self.cut_off.get(destination)) is None:
            return
        loops = self.forwarding.loops
        # In a new loop, each next hop seems to deliver, since it relies on this very router.
        circles = destination in loops.open and any(
            router in loop.routers for loop in loops.open[destination]
        )
        table, pending = loops.tables[destination], [router]
        while pending:
            router = pending.pop()
            arrives = not circles and self._hands_on(router, destination, cut_off)
            if self._note(time, router, destination, arrives):
                pending += [r for r in loops.neighbours[router] if router in table.get(r, ())]

    def _hands_on(self, router: Router, destination: Router, cut_off: dict[Router, float]) -> bool:
        if self.forwarding.delivers(router, destination):
            return True
        hops = self.forwarding.next_hops(router, destination)
        for hop in hops:
            astray = hop.router is None and hop.port.segment.subnet != destination
            if astray or hop.router in cut_off or not self.network.carries(hop.way):
                return False
        return bool(hops)

    def _note(self, time: float, router: Router, destination: Router, arrives: bool) -> bool:
        """Return whether that is a change."""
        cut_off = self.cut_off[destination]
        if arrives != (router in cut_off):
            return False
        if arrives:
            self.on_reconnect(router, destination, cut_off.pop(router), time)
        else:
            cut_off[router] = time
        return True

    def _labels(self, router: Router, destination: Router) -> Iterable[Label]:
        return (UNLABELLED,)


class LabelledDelivery(Delivery):
    """Of the packets that belong to no flow."""

    forwarding: LabelledForwarding

    def review(
        self, time: float, router: Router, destination: Router, label: Label = UNLABELLED
    ) -> None:
        if destination in self.cut_off:
            switching = self.forwarding.loops.switching[destination]
            for source, its in switching.upstream((router, label)):
                if its == UNLABELLED:
                    self._note(time, source, destination, self._arrives(source, destination))

    def _arrives(self, source: Router, destination: Router) -> bool:
        def step(place: tuple[Router, Label]) -> tuple[Router, Label] | None:
            swap = self.forwarding.swaps[place[0]].get((destination, place[1]))
            works = swap and place[0] != destination and self.network.carries(swap.hop.way)
            return (swap.hop.peer.node, swap.label) if swap and works else None

        return follow(step, (source, UNLABELLED))[-1][0] == destination

    def _labels(self, router: Router, destination: Router) -> Iterable[Label]:
        return [label for to, label in self.forwarding.swaps[router] if to == destination]


def delivery_for(forwarding: Forwarding, on_reconnect: OnReconnect) -> Delivery:
    kind = LabelledDelivery if isinstance(forwarding, LabelledForwarding) else Delivery
    return kind(forwarding, on_reconnect)
