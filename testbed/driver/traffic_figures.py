"""Turns what a traffic engine counted into a phase's figures. docs/traffic.md defines each."""

from collections.abc import Mapping
from typing import Any

from testbed.backend.traffic import Stream, Tally, Totals
from testbed.model.network import NetworkState
from testbed.model.results import Phase


def add_figures(phase: Phase, totals: Totals, network: NetworkState) -> None:
    seconds, names = totals.seconds, network.names
    streams = {stream: tally for stream, tally in sorted(totals.streams.items()) if tally.offered}
    if not seconds or not streams:
        return
    phase.traffic_s = round(seconds, 6)
    vars(phase).update(_figures(streams, seconds))
    phase.demands = [
        {"from": names[s.source], "to": names[s.destination], "tcp": s.tcp}
        | _figures({s: tally}, seconds)
        for s, tally in streams.items()
    ]
    for port, link in network.links.items():
        load = totals.links[port] / seconds
        utilisation = round(load / link.bandwidth, 6) if link.bandwidth else None
        ends = network.ends(port)
        phase.link_loads.append(ends | {"load_mbps": round(load, 6), "utilisation": utilisation})
    phase.warnings += filter(None, [totals.warning])


def _figures(streams: Mapping[Stream, Tally], seconds: float) -> dict[str, Any]:
    """Delay and loss are those of UDP: TCP hides both from its receiver."""
    udp = [tally for stream, tally in streams.items() if not stream.tcp]
    offered, delivered = sum(t.offered for t in udp), sum(t.delivered for t in udp)
    return {
        "offered_mbps": round(sum(t.offered for t in streams.values()) / seconds, 6),
        "throughput_mbps": round(sum(t.delivered for t in streams.values()) / seconds, 6),
        "delay_ms": round(sum(t.delay for t in udp) / delivered, 6) if delivered else None,
        "traffic_loss": round(max(0.0, 1 - delivered / offered), 6) if offered else None,
    }
