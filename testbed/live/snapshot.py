"""A network at this moment, as the page draws it: for one destination, and one router's table."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

from agents.protocols import Prefix, Router
from agents.protocols.values import to_decimal
from testbed.collector import Collector
from testbed.model.results import Phase
from testbed.report import terminal
from testbed.shell.controls import HELD, Controls
from testbed.shell.destinations import destinations
from testbed.shell.waiting import Waiting

State = dict[str, Any]

WAITING_SHOWN = 400
LOOPS_SHOWN = 200


def take(controls: Controls, destination: str | None, router: str | None) -> State:
    """An unknown destination gives way to the first. Routers without addresses may leave none."""
    upcoming = controls.next()
    with controls.backend.measuring() as collector:
        network, nodes = collector.network, range(len(collector.names))
        known, chosen = destinations(collector), network.numbers.get(router or "")
        destination = destination if destination in known else next(iter(known), None)
        target = None if destination is None else network.route_for(known[destination])
        controls.focus = None if target is None else network.name(target)
        origins = {
            str(to): [(r, o.value) for r, o in at.items()] for to, at in network.origins.items()
        }
        homes = [r for r, _ in origins.get(destination or "", ())]
        loops = sorted(collector.forwarding.loops.standing(), key=lambda o: o.destination != target)
        phase = controls.net.phases[-1] if controls.phase is None else collector.phase
        return {
            "pace": controls.pace.value,
            "settling": controls.phase is not None,
            "clock": round(controls.backend.now() - controls.acted_at) if controls.phase else 0,
            "destinations": list(known),
            "criteria": controls.backend.algebra and controls.backend.algebra.criteria,
            "destination": destination,
            "routed": controls.focus,
            "origins": origins,
            "homes": [network.numbers[destination]] if destination in network.numbers else homes,
            "routes": [_route(collector, node, target) for node in nodes],
            "router": chosen,
            "table": [
                (name, _route(collector, chosen, network.route_for(to)))
                for name, to in known.items()
                if chosen is not None
                and chosen in network.routers
                and to != chosen
                and network.name(network.route_for(to)) == name
            ],
            "lives": [life.value for life in network.lives],
            "links": [
                (
                    p.node,
                    p.far.node,
                    p.link,
                    network.conditions[p].value,
                    to_decimal(link.cost),
                    link.delay,
                    link.bandwidth,
                )
                for p, link in network.links.items()
            ],
            "loops": [(collector.name(o.destination), o.order()) for o in loops[:LOOPS_SHOWN]],
            "waiting": [
                _waiting(i, collector, controls.focus) for i in controls.room.items[:WAITING_SHOWN]
            ],
            "held": len(controls.room.items),
            "next": upcoming and controls.describe(upcoming),
            "correct": phase.correct,
            "counters": {
                "steps": controls.steps,
                "control packets": phase.control_packets,
                "bytes": phase.control_bytes,
                "route changes": phase.route_changes,
                "table loops": phase.table_loops,
            },
        }


def _route(collector: Collector, router: Router, destination: Router | None) -> dict[str, Any]:
    forwarding, network = collector.forwarding, collector.network
    if router not in network.routers or destination is None:
        return {"hops": [], "cost": None}
    cost = forwarding.cost(router, destination)
    weights = forwarding.weights(router, destination)
    hops = forwarding.tables.get(destination, {}).get(router, ())
    return {
        "hops": [hop.peer.node for hop in hops],
        "via": [hop.port.far.node for hop in hops],
        "links": [hop.port.link for hop in hops],
        "own": isinstance(destination, Prefix) and router in network.origins.get(destination, ()),
        "cost": _decimal(cost),
        "active": (router, destination) in collector.active_since,
        "weights": [list(map(_decimal, weight)) for weight in weights],
    }


def _decimal(cost: float) -> float | None:
    return to_decimal(cost) if math.isfinite(cost) else None


def _waiting(item: Waiting, collector: Collector, destination: str | None) -> dict[str, Any]:
    relevant = [text for about, text in item.entries if about in (None, destination)]
    return {
        "ticket": item.ticket,
        "from": item.hop.peer.node,
        "to": item.hop.port.node,
        "link": item.hop.port.link,
        "notice": item.notice,
        "text": "!" if item.notice else [*relevant, *(text for _, text in item.entries), "?"][0],
        "aside": not (relevant or item.notice),
        "title": item.describe(collector.network, destination),
    }


def describe_packet(packet: dict[str, Any]) -> str:
    path = terminal.named_path(packet)
    shown = [*islice(path, terminal.HOPS_SHOWN), *["..."] * (len(path) > terminal.HOPS_SHOWN)]
    end = "it arrived" if packet["end"] == "delivered" else terminal.ENDS[packet["end"]]
    return f"a packet for {packet['destination']} went {' > '.join(shown)}: {end}"


def ending(phase: Phase) -> Iterator[tuple[str, str]]:
    """The verdict without its time, if a person set the pace."""
    verdict = terminal.verdict(phase, timed=HELD not in phase.warnings)
    yield "good" if phase.correct else "error", verdict
    warnings = [text for text in phase.warnings if text != HELD]
    yield from (("error", text) for text in [*phase.problems[: terminal.PROBLEMS_SHOWN], *warnings])
