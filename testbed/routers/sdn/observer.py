"""Turns the frames between the switches and the run's own namespace into the collector's events."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from agents.addressing.ports import NextHops
from agents.protocols import Router
from testbed.model.events import Condition, Event, FrameSent, LifeChange, LinkChange, RouteChange
from testbed.model.layout import Layout
from testbed.routers.sdn import layout, openflow
from testbed.routers.sdn.openflow import Conversation, Segment, Stream

Table = dict[Router, NextHops]  # by destination


class Observer:
    """Flow monitors' reports are read from the wire too, for the kernel's order and stamps."""

    def __init__(self, network: Layout, management: layout.ManagementAddresses) -> None:
        self.network, self.switch_at = network, management.switch_at
        self.conversations: defaultdict[tuple[Router, int], Conversation]
        self.conversations = defaultdict(Conversation)
        self.reports: defaultdict[tuple[Router, int], Stream] = defaultdict(Stream)
        self.troubles = 0
        self.latest = -math.inf

    def __call__(self, at: float, frame: bytes) -> tuple[str | None, Sequence[Event]]:
        segment = openflow.read_segment(frame)
        if segment is None:
            return None, ()
        # Each batch of frames is converted to the run's clock anew; that must not reorder them.
        at = self.latest = max(at, self.latest)
        from_switch = segment.source in self.switch_at
        switch = self.switch_at.get(segment.source if from_switch else segment.target)
        if switch is None:
            return None, ()
        if from_switch and segment.source_port == layout.MONITOR_PORT:
            return None, self._route_changes(at, switch, segment)
        if (segment.source_port if from_switch else segment.target_port) != layout.OPENFLOW_PORT:
            return None, ()
        port = segment.target_port if from_switch else segment.source_port
        summary = self.conversations[switch, port].summarise(segment, from_switch, len(frame))
        name = self.network.names[switch]
        if from_switch:
            return f"{name} -> (controller)", [FrameSent(at, switch, None, summary)]
        return f"(controller) -> {name}", [FrameSent(at, None, switch, summary)]

    def _route_changes(self, at: float, switch: Router, segment: Segment) -> list[RouteChange]:
        messages = self.reports[switch, segment.target_port].add(segment)
        self.troubles += sum(map(openflow.is_trouble, messages))
        return [
            RouteChange(at, switch, *route) for route in routes_in(messages, switch, self.network)
        ]


def routes_in(
    messages: Sequence[bytes], switch: Router, network: Layout
) -> Iterator[tuple[Router, NextHops]]:
    """Each router that a flow monitor's messages speak of, with the switch's next hops to it."""
    hops = network.next_hops[switch]
    for message in messages:
        for address, ports in openflow.flow_updates(message):
            if (destination := network.plan.router_at(address)) is not None:
                neighbours = sorted(map(layout.neighbour_at, ports))
                yield destination, tuple(hops[n] for n in neighbours if n in hops)


class FlowTables:
    """Stands before the collector, which takes a next hop to vanish with its link.

    A flow outlives its link, and forwards again when the link returns.
    """

    def __init__(self, routers: int, feed: Callable[[Event], None]) -> None:
        self.tables: list[Table] = [{} for _ in range(routers)]
        self.pass_on = feed

    def feed(self, event: Event) -> None:
        self.pass_on(event)
        if isinstance(event, RouteChange):
            self.tables[event.router][event.destination] = event.next_hops
            if not event.next_hops:
                del self.tables[event.router][event.destination]
        elif isinstance(event, LifeChange):  # a switch stops and starts with no flows
            self.adopt(event.time, event.router, {})
        elif isinstance(event, LinkChange) and event.condition is not Condition.DOWN:
            for destination, hops in self.tables[event.port.node].items():
                if any(hop.port is event.port for hop in hops):
                    self.pass_on(RouteChange(event.time, event.port.node, destination, hops))

    def adopt(self, time: float, router: Router, table: Table) -> None:
        for destination in sorted(self.tables[router].keys() | table.keys()):
            self.feed(RouteChange(time, router, destination, table.get(destination, ())))
