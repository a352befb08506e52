"""Many stubs behind one neighbour behave as they would with a neighbour each."""

import random
from ipaddress import ip_network

import networkx as nx
import pytest

import testbed
from agents.addressing.prefix_index import PrefixIndex
from agents.protocols import Prefix
from agents.protocols.mdva import Mdva

PROTOCOLS = ["mdva", "dual", "div", "div:value=height", "dbf:poisoned_reverse=true", "bf-d"]


def history(protocol, version):
    text = {4: "100.64.{}.0/24", 6: "2001:db8:{}::/48"}[version].format
    stubs = {"r1": [text(n) for n in range(1, 9)], "r3": [text(n) for n in range(8, 11)]}
    tables = []
    with testbed.simulate("ring/5:cost=1..3", protocol, stubs=stubs, ip_version=version) as net:
        steps = [
            lambda: net.withdraw("r1", text(2)),
            lambda: net.withdraw("r1", text(8)),  # r3 still has it
            lambda: [net.announce("r3", text(n)) for n in (2, 11, 12, 1)],
            lambda: net.fail_link("r1", "r2"),
            lambda: (net.fail_node("r3"), net.restore_node("r3")),
            lambda: [net.withdraw("r1", text(n)) for n in (1, 3, 4, 5, 6, 7)],
            lambda: net.announce("r1", text(3)),
        ]
        for step in steps:
            step()
            net.converge()
            tables.append({router: net.routes(router) for router in net.routers})
        return tables, [(p.correct, p.table_loops, p.route_changes, p.entries) for p in net.phases]


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("protocol", [*PROTOCOLS, "bf-min"])
def test_neighbours_cannot_tell(monkeypatch, protocol, version):
    grouped = history(protocol, version)
    assert protocol == "bf-min" or all(correct for correct, *_ in grouped[1])
    monkeypatch.setattr("agents.router.runner.MOST_SINGLE_STUBS", 100)
    assert history(protocol, version) == grouped


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("at_the_start", [True, False])
def test_a_protocol_has_few_neighbours_however_many_stubs_it_has(protocol, at_the_start):
    stubs = [f"100.64.{n}.0/24" for n in range(100)]
    with testbed.simulate("line/2", protocol, stubs={"r1": stubs * at_the_start}) as net:
        for stub in () if at_the_start else stubs:
            net.announce("r1", stub)
        assert net.converge().correct and len(net.routes("r2")) == 101
        assert len(net._backend.stacks[0].runner.protocol.neighbours) <= 6


def test_a_subclass_still_sees_each_stub_as_a_neighbour():
    stubs = [f"100.64.{n}.0/24" for n in range(10)]
    with testbed.simulate("line/2", type("Mine", (Mdva,), {}), stubs={"r1": stubs}) as net:
        neighbours = net._backend.stacks[0].runner.protocol.neighbours
        assert set(neighbours) == {1, *map(Prefix.parse, stubs)}


def test_the_simulators_allowance_grows_with_the_prefixes():
    stubs = {"r1": [f"100.{64 + n // 256}.{n % 256}.0/24" for n in range(1500)]}
    with testbed.simulate(
        nx.complete_graph([f"r{n}" for n in range(10)]), "mdva", stubs=stubs, probe_rate=0
    ) as net:
        assert net.phases[0].correct and net.phases[0].entries["update"] > 120_000


@pytest.mark.parametrize("network", ["0.0.0.0/0", "::/0"])
def test_the_index_agrees_with_a_look_at_every_prefix(network):
    chance, size = random.Random(1), ip_network(network).max_prefixlen
    kind = type(ip_network(network))
    drawn = [
        Prefix.parse(kind((chance.getrandbits(8) << size - 8, length), strict=False))
        for length in chance.choices([0, 1, 2, 4, 5, 8, size], k=150)
    ]
    index, members = PrefixIndex(drawn[:80]), set(drawn[:80])
    for prefix in drawn:
        wider = sorted((p for p in members if p.covers(prefix)), key=lambda p: -p.length)
        assert index.around(prefix) == wider
        assert set(index.inside(prefix)) == {p for p in members if prefix.covers(p)} - {prefix}
