"""What tests in several folders need."""

import json

import networkx as nx

import topologies
from agents.router.backstops import Backstops
from agents.router.quarantine import Quarantine
from testbed.model.network import NetworkState
from testbed.model.settings import Settings


def events_in(folder):
    """The log of one protocol's run."""
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def network_of(topology, **settings):
    return NetworkState(topologies.load(topology), Settings(**settings))


def first_hop(version=4, lan=False):
    """From router 0 to router 1, with the default addresses."""
    graph = nx.Graph([("a", "n"), ("b", "n")] if lan else [("a", "b")])
    nx.set_node_attributes(graph, {"n": "lan"}, "role")
    return network_of(graph, ip_version=version).next_hops[0][1]


def no_backstops(monkeypatch):
    monkeypatch.setattr(Backstops, "update", lambda *_, **__: ())


def no_quarantine(monkeypatch):
    monkeypatch.setattr(Quarantine, "close", lambda *_: None)
