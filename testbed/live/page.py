"""The live page: the report's map and styles, with controls of its own."""

import json
import string
from collections.abc import Sequence
from importlib import resources

import networkx as nx

from testbed.model import timers
from testbed.model.network import NetworkState
from testbed.model.results import Result
from testbed.model.settings import Settings
from testbed.report import page as report
from testbed.report.summary import text
from topologies.drawing import projected
from topologies.roles import role_of

SCRIPTS = ("board", "live")


def html(
    graph: "nx.DiGraph[str]", settings: Settings, protocols: Sequence[str], result: Result
) -> str:
    network, points = NetworkState(graph, settings), projected(graph)
    nodes = range(len(network.names))
    document = {
        "titles": protocols,
        "names": network.names,
        "roles": [role_of(graph, name) for name in network.names],
        "prefixes": [str(network.prefixes.get(node, "")) for node in nodes],
        "gateways": [network.gateways.get(node) for node in nodes],
        "positions": [points[name] for name in network.names],
        "example": network.ip.example,
        "geographic": bool(graph.graph["geographic"]),
    }
    where = "in the simulator" if result.backend == "sim" else "on Mininet"
    return string.Template(_source("live.html")).substitute(
        subtitle=text(f"{graph.graph['name']} {where}"),
        caveat=text(timers.WARNING if result.unequal_timers else ""),
        timers=text("\n".join(result.unequal_timers)),
        styles=report.source("page.css") + _source("live.css"),
        data=json.dumps(document).replace("<", "\\u003c"),  # so that no name can end the element
    )


def scripts() -> str:
    shared = (report.source(f"{name}.js") for name in report.MAP_SCRIPTS)
    return "\n".join(['"use strict";', *shared, *(_source(f"{name}.js") for name in SCRIPTS)])


def _source(name: str) -> str:
    return resources.files("testbed.live.web").joinpath(name).read_text(encoding="utf-8")
