"""What the routers hold back, in the order in which it came, and in words."""

import itertools
import math
from typing import Any, NamedTuple

from agents.addressing.ports import NextHop
from agents.catalogue import layouts
from agents.protocols import Router
from agents.protocols.values import show_cost
from agents.router.held import ListHeld, PlainMessage
from agents.wire.interface import Notice
from testbed.backend.interface import Backend
from testbed.model.network import NetworkState
from topologies.ports import link_label

ENTRIES_SHOWN = 3


class Waiting(NamedTuple):
    """A message or a link's notice, which a router holds back."""

    ticket: int  # lower ones came sooner
    hop: NextHop  # of the router that holds it, to the sender
    notice: str | None  # "up" or "down"
    entries: list[tuple[str | None, str]]  # each with the destination that it is about

    def describe(self, network: NetworkState, focus: str | None) -> str:
        """The entries about `focus` come first."""
        at, other = network.name(self.hop.port.node), network.name_hop(self.hop)
        label = link_label(self.hop.port.link)
        if self.notice:
            return f"{at} notices that its link to {other}{label} is {self.notice}"
        entries = sorted(self.entries, key=lambda entry: entry[0] not in (None, focus))
        words = [text for _, text in entries[: ENTRIES_SHOWN if focus else 3 * ENTRIES_SHOWN]]
        more = f" and {len(self.entries) - len(words)} more" if self.entries[len(words) :] else ""
        return f"{other} -> {at}{label}: {' '.join(words)}{more}"


class Alarm(NamedTuple):
    """A timer that stands still."""

    seconds: float  # until it is due
    router: Router
    key: Any
    background: bool


class WaitingRoom:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.items: list[Waiting] = []
        self.alarms: list[Alarm] = []
        self.tickets: dict[NextHop, list[int]] = {}
        self.numbers = itertools.count()
        self.records = {
            router: {r.cls.__name__: r for r in layouts.records_of(spec.protocol.messages)}
            for router, spec in backend.setup.deployment.specs.items()
        }

    def refresh(self) -> None:
        backend, before = self.backend, self.tickets
        asked = dict.fromkeys(backend.network.running, ListHeld()) if backend.holding else {}
        self.items, self.alarms, self.tickets = [], [], {}
        for router, held in backend.tell(asked).items() if asked else ():
            self.alarms += (
                Alarm(t.deadline, router, k, t.background) for k, t in held.timers.items()
            )
            for neighbour, queue in held.queues.items():
                hop = backend.network.next_hops[router][neighbour]
                known = before.get(hop, [])[: len(queue)]
                known += itertools.islice(self.numbers, len(queue) - len(known))
                self.tickets[hop] = known
                for ticket, item in zip(known, queue, strict=True):
                    notice = item.value if isinstance(item, Notice) else None
                    entries = [] if isinstance(item, Notice) else self._entries(router, item)
                    self.items.append(Waiting(ticket, hop, notice, entries))
        self.items.sort()
        self.alarms.sort(key=lambda alarm: alarm[:2])

    def remove(self, item: Waiting) -> None:
        self.tickets[item.hop].remove(item.ticket)

    def _entries(self, router: Router, message: PlainMessage) -> list[tuple[str | None, str]]:
        entries = []
        for kind, values in message:
            fields = self._fields(self.records.get(router, {}).get(kind), values)
            entries.append((fields.get("destination"), f"{kind.lower()}({_listed(fields)})"))
        return entries

    def _fields(self, record: layouts.Record | None, values: tuple[Any, ...]) -> dict[str, str]:
        if record is None:
            return {str(index): str(value) for index, value in enumerate(values)}
        parts = zip(record.fields.items(), values, strict=True)
        return {name: self._word(layout, value) for (name, layout), value in parts}

    def _word(self, layout: layouts.Layout, value: Any) -> str:
        if isinstance(layout, layouts.Record):
            return f"({_listed(self._fields(layout, value))})"
        if isinstance(layout, layouts.Repeated):
            return f"[{', '.join(self._word(layout.item, item) for item in value)}]"
        if value is None or value == math.inf:
            return "none" if value is None else "∞"
        if layout in (layouts.ROUTER, layouts.OPTIONAL_ROUTER):
            return self.backend.collector.name(value)
        return show_cost(value) if layout == layouts.COST else str(value)


def _listed(fields: dict[str, str]) -> str:
    """A destination is known by its place; other numbers need their names."""
    return ", ".join(v if name == "destination" else f"{name} {v}" for name, v in fields.items())
