"""events.jsonl: the run, one JSON object a line. docs/run-folder.md describes each kind."""

import json
import math
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import networkx as nx

from agents.addressing.ports import NextHops
from agents.catalogue import layouts
from agents.protocols import Cost, Link, Router
from agents.protocols.values import to_decimal
from testbed.model import files
from testbed.model.events import FrameSent, LinkChange
from testbed.model.network import NetworkState
from testbed.model.results import FORMAT

MAX_ROUTERS_WITH_ENTRIES = 16  # beyond that, the capture has them


class _Quoted(dict[Router | None, str]):
    """Names as JSON. A prefix that has none goes by its text."""

    def __missing__(self, prefix: Router) -> str:
        return self.setdefault(prefix, f'"{prefix}"')


class EventLog:
    def __init__(self, path: Path, network: NetworkState) -> None:
        self.file = files.GrowingFile(path)
        self.network = network
        self.names = names = network.names
        self.quoted = _Quoted({None: "null"} | {r: json.dumps(n) for r, n in enumerate(names)})
        self.quoted |= {p: self.quoted[node] for node, p in network.prefixes.items()}
        self.next_hops = cache(self._next_hops)
        self.start = lru_cache(2)(self._start)  # a router changes many routes at one time
        self.layouts: dict[type, layouts.Record] = {}

    def write(self, time: float, event: str, **fields: Any) -> None:
        line = {"t": round(time, 6), "event": event, **fields}
        self.file.write(json.dumps(line, separators=(",", ":")) + "\n")

    def heading(self, graph: "nx.DiGraph[str]", fields: dict[str, Any]) -> None:
        network, names = self.network, self.names
        nodes = [{"name": name, "position": graph.nodes[name].get("position")} for name in names]
        for host, gateway in network.gateways.items():
            nodes[host] |= {"role": "host", "gateway": names[gateway]}
        for segment, prefix in network.prefixes.items():
            nodes[segment] = {"role": "lan"} | nodes[segment] | {"prefix": str(prefix)}
        for router in network.plan.unaddressed:
            nodes[router]["ip"] = False
        links = [network.ends(port) | link_fields(link) for port, link in network.links.items()]
        fields |= {"geographic": graph.graph["geographic"], "routers": nodes, "links": links}
        if network.origins:
            fields["stubs"] = {str(p): names[min(at)] for p, at in network.origins.items()}
        if network.ip.number != 4:
            fields["ip_version"] = network.ip.number
        self.write(0, "run", format=FORMAT, **fields)

    def link(self, change: LinkChange) -> None:
        time, port, condition, link = change
        ends = self.network.ends(port)
        self.write(time, "link", **ends, state=condition.value, **link_fields(link))

    # The frequent kinds are formatted by hand, which is several times faster than json.dumps.

    def route(self, time: float, router: Router, destination: Router, hops: NextHops) -> None:
        start = self.start(time, "route", router)
        self.file.write(f"{start}{self.quoted[destination]},{self.next_hops(hops)}}}\n")

    def distances(self, time: float, router: Router, costs: Sequence[tuple[Router, Cost]]) -> None:
        start, quoted = self.start(time, "distance", router), self.quoted
        self.file.write("".join([f"{start}{quoted[to]}{_cost_field(cost)}" for to, cost in costs]))

    def pair(self, time: float, event: str, router: Router, destination: Router, rest: str) -> None:
        self.file.write(f"{self.start(time, event, router)}{self.quoted[destination]},{rest}}}\n")

    def _start(self, time: float, event: str, router: Router) -> str:
        return f'{{"t":{time:.6f},"event":"{event}","router":{self.quoted[router]},"destination":'

    def frame(self, frame: FrameSent) -> None:
        summary, rest = frame.summary, f',"link":{frame.link}' if frame.link else ""
        if summary.periodic:
            rest += ',"periodic":true'
        elif len(self.network.routers) <= MAX_ROUTERS_WITH_ENTRIES and summary.entries:
            described = [[type(e).__name__.lower(), self._describe(e)] for e in summary.entries]
            rest += ',"entries":' + json.dumps(described, separators=(",", ":"))
        self.file.write(
            f'{{"t":{frame.time:.6f},"event":"frame","from":{self.quoted[frame.source]},'
            f'"to":{self.quoted[frame.target]},"type":"{summary.kind}","bytes":{summary.size}'
            f"{rest}}}\n"
        )

    def _next_hops(self, hops: NextHops) -> str:
        names = [self.network.name_hop(hop) for hop in hops]
        fields: dict[str, Sequence[object]] = {"next_hops": names}
        if self.network.segments:
            fields["via"] = [self.names[hop.port.far.node] for hop in hops]
        if any(hop.port.link for hop in hops):
            fields["links"] = [hop.port.link for hop in hops]
        return json.dumps(fields, separators=(",", ":"))[1:-1]

    def _describe(self, entry: Any) -> Any:
        if type(entry) not in self.layouts:
            self.layouts[type(entry)] = layouts.record_of(type(entry))
        return self._plain(self.layouts[type(entry)], entry)

    def _plain(self, layout: layouts.Layout, value: Any) -> Any:
        """Routers by name, costs as decimals, infinity as null."""
        if isinstance(layout, layouts.Record):
            fields = zip(layout.fields.items(), value, strict=True)
            return {name: self._plain(part, item) for (name, part), item in fields}
        if isinstance(layout, layouts.Repeated):
            return [self._plain(layout.item, item) for item in value]
        if value is None or not math.isfinite(value):
            return None
        if layout in (layouts.ROUTER, layouts.OPTIONAL_ROUTER):
            return self.network.name(value)
        return to_decimal(value) if layout == layouts.COST else value


@lru_cache(1 << 12)
def _cost_field(cost: Cost) -> str:
    """With the end of its line."""
    return f',"cost":{"null" if cost == math.inf else to_decimal(cost)}}}\n'


def link_fields(link: Link) -> dict[str, Any]:
    return link._asdict() | {"cost": to_decimal(link.cost)}
