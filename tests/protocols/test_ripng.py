"""RIPng, and the next hops that both versions name on LANs."""

import shutil
import subprocess

import networkx as nx
import pytest

import testbed
from agents.catalogue import resolve
from agents.protocols import UNIT, Link, Prefix
from agents.protocols.rip import NextHop, Update
from agents.router.runner import Runner
from testbed.checker import check, check_case
from tests.helpers import events_in, network_of

LAN = """
import networkx as nx
topology = nx.Graph([(n, "lan") for n in ("a", "b", "c", "pc")] + ["ad", "de", "ec"])
topology["c"]["e"]["cost"] = 4
nx.set_node_attributes(topology, {"lan": "lan", "pc": "host"}, "role")
probe_rate = 20

def run(net):
    for name in "whole", "cut":
        truth = nx.DiGraph()
        for a, b, cost in topology.to_directed().edges(data="cost", default=1):
            truth.add_edge(a, b, weight=0 if a == "lan" else cost)
        for router in net.routers:
            best = nx.single_source_dijkstra_path_length(truth, router)
            costs = {to: route.cost for to, route in net.routes(router).items()}
            assert costs == {to: best[to] for to in best.keys() - {router, "pc"}}, router
        if name == "whole":
            net.fail_link("d", "e")
            topology.remove_edge("d", "e")
            assert net.converge("failure").correct
"""


@pytest.mark.parametrize(("name", "version"), [("rip", 4), ("ripng", 6)])
def test_without_split_horizon_routes_onto_the_lan_name_their_next_hop(
    play, backend, name, version
):
    protocol = f"{name}:timescale=0.02,split_horizon=no"
    done = play(LAN, "--backend", backend, "--protocol", protocol, "--set", f"ip_version={version}")
    (run,) = done.result.runs
    assert not any("malformed" in phase.messages for phase in run.phases)
    events = events_in(done.folder / run.folder)
    advice = {
        (event["from"], event["to"], fields["address"])
        for event in events
        if event["event"] == "frame"
        for kind, fields in event.get("entries", ())
        if kind == "nexthop" and fields["destination"] == "d"
    }
    of_a = {4: "10.64.0.1", 6: "fe80::1"}[version]
    assert ("b", "lan", str(Prefix.parse(of_a))) in advice
    assert {to for _, to, _ in advice} <= {"lan", "a", "b", "c"}
    if backend == "mininet" and shutil.which("tshark"):
        read = ["tshark", "-r", done.folder / run.folder / "capture.pcapng", "-T", "fields"]
        field = {4: "rip.next_hop", 6: "ripng.rte.ipv6_prefix"}[version]
        read += ["-o", "udp.check_checksum:TRUE", "-Y", name, "-e", "_ws.expert", "-e", field]
        rows = [line.split("\t") for line in subprocess.check_output(read, text=True).splitlines()]
        assert any(of_a in hops.split(",") for _, hops in rows)
        assert not any(complaint for complaint, _ in rows)


def test_a_next_hop_is_taken_only_if_it_is_a_router_on_that_lan():
    graph = nx.empty_graph(9)
    graph.add_nodes_from(["n", "m"], role="lan")
    graph.add_edges_from([(0, "n"), (1, "n"), (2, "n"), (0, "m"), (3, "m")])
    network = network_of(graph)
    runner = Runner(resolve("rip"), 0, 9, 0, ports=network.ports[0], lans=network.plan.lans)
    second, elsewhere, unknown = map(Prefix.parse, ("10.64.0.3", "10.64.1.2", "10.64.0.9"))
    for neighbour in 1, 2, 3:
        runner.link_up(neighbour, Link(), 0)

    def route_after(*entries):
        runner.message(1, entries, 0)
        return runner.effects.routes.get(8)

    for address, hop in (second, 2), (elsewhere, 1), (second, 2), (unknown, 1), (second, 2):
        assert route_after(Update(8, 3), NextHop(8, address)) == (3 * UNIT, (hop,))
    runner.link_change(1, Link(2 * UNIT), 0)
    assert runner.effects.routes[8] == (4 * UNIT, (2,))
    assert route_after(Update(8, 3)) == (4 * UNIT, (1,))
    route_after(Update(8, 3), NextHop(8, second))
    assert not route_after(Update(8, 16))  # its source can still take it back


@pytest.mark.parametrize(
    ("name", "version", "complaint"),
    [("rip", 6, "for IPv6 use ripng"), ("ripng", 4, "--set ip_version=6, or for IPv4 use rip$")],
)
def test_each_version_points_to_the_other(name, version, complaint):
    with (
        pytest.raises(testbed.InputError, match=complaint),
        testbed.simulate(nx.path_graph("ab"), name, ip_version=version),
    ):
        pass


def test_the_checker_passes_it_and_its_loops_replay_on_ipv6(tmp_path):
    assert check("ripng", runs=20)
    steps = "announce 0 192.0.2.0/24; converge; withdraw 0 192.0.2.0/24"
    protocol = "ripng:split_horizon=no"
    verdict = check_case(protocol, "0-1, 1-2", steps, claims=["loop-free"], out=tmp_path)
    assert "2001:db8:" in verdict.counterexample.read_text()
    assert testbed.run(verdict.counterexample, backend="sim").runs[0].phases[-1].table_loops
