"""Networks that their owner has numbered."""

import networkx as nx
import pytest

import testbed
from agents.protocols.dbf import BellmanFord
from testbed.model.prefixes import parse_stubs
from tests.helpers import network_of

BY_HAND = """
    import networkx as nx

    topology = nx.DiGraph()
    topology.add_node("a", ip="10.0.0.201 fd00::201")
    topology.add_node("b", ip=False)
    topology.add_node("c")
    topology.add_node("office", role="lan")
    topology.add_node("pc", role="host", ip="10.0.0.70 fd00:0:0:9::70")
    topology.add_edge("a", "b", ip="10.0.0.2/31 fd00:1::2/127", interface="eth0")
    topology.add_edge("b", "a", ip="10.0.0.3/31 fd00:1::3/127", interface="up")
    topology.add_edge("b", "c", interface="eth0", ip="10.0.0.6/30")
    topology.add_edge("c", "b", interface="eth0")
    topology.add_edge("a", "c", up=False, interface="spare")
    topology.add_edge("c", "office", ip="10.0.0.65/27 fd00:0:0:9::1/64", interface="dev")
    topology.add_edge("pc", "office", interface="eth0")
    protocols, probe_rate = ["mdva"], 200

    def run(net):
        def pick(v4, v6):
            return v4 if net.ip_version == 4 else v6

        def check(path, interface):
            assert list(net.routes("a")) == ["c", "office"]
            assert net.routes("a")["office"].next_hops == [path]
            if net.backend == "mininet":
                target = net.address("pc")
                assert " 1 received" in net.cmd("a", f"ping -c1 -W5 {target}")
                assert f"dev {interface} " in net.cmd("a", f"ip route get {target}")

        if net.backend == "mininet":
            assert net.address("a") == pick("10.0.0.201", "fd00::201")
            assert net.address("pc") == pick("10.0.0.70", "fd00:0:0:9::70")
            assert pick("10.0.0.3/31", "fd00:1::3/127") in net.cmd("b", "ip addr show dev up")
        check("b", "eth0")
        net.restore_link("a", "c")
        net.converge("the spare link comes up")
        check("c", "spare")
        net.fail_node("c")
        net.converge("c fails")
        net.restore_node("c")
        net.converge("c restarts")
        net.traffic({("a", "pc"): 1})
        loads = {(k["from"], k["to"]): k["load_mbps"] for k in net.measure(0.5).link_loads}
        assert loads["a", "c"] > 0.5 > loads["a", "b"]
"""


@pytest.mark.parametrize("version", [4, 6])
def test_a_network_runs_with_its_own_addresses_and_names(play, backend, version):
    done = play(BY_HAND, "--backend", backend, "--set", f"ip_version={version}")
    for phase in done.result.runs[0].phases:
        assert phase.converged and phase.correct and not phase.table_loops, phase


def test_without_attributes_addresses_and_names_are_the_defaults():
    graph = nx.Graph([("a", "b"), ("b", "c"), ("c", "n")])
    graph.nodes["n"]["role"] = "lan"
    v4, v6 = network_of(graph), network_of(graph, ip_version=6)
    assert list(map(v4.address, range(4))) == ["10.0.0.1", "10.0.0.2", "10.0.0.3", "10.64.0.0/24"]
    assert [(port.name, port.address) for port in v4.ports[1]] == [
        ("r1-eth0", "10.128.0.2"),
        ("r1-eth1", "10.128.0.5"),
    ]
    assert [v6.address(1), v6.address(3), v6.ports[1][0].gateway] == [
        "fd00::2",
        "fd00:2::/64",
        "fe80::2",
    ]


@pytest.mark.parametrize(
    ("stubs", "router", "link"),
    [
        (["10.0.0.1/32"], "172.16.0.1", "10.128.0.0/30"),
        (["10.128.0.0/24"], "10.0.0.1", "172.24.0.0/30"),
        (["10.0.0.0/8"], "172.16.0.1", "172.24.0.0/30"),
        (["10.0.0.0/8", "172.16.0.0/12"], "100.64.0.1", "100.96.0.0/30"),
    ],
)
def test_the_default_plan_gives_way_to_a_users_prefix(stubs, router, link):
    network = network_of("line/2", stubs=parse_stubs({"r2": stubs}, 4))
    assert (network.address(0), str(network.ports[0][0].segment.subnet)) == (router, link)
    with testbed.simulate("line/2", "mdva", stubs={"r2": stubs}) as net:
        assert net.phases[0].correct and set(net.routes("r1")) == {"r2", *stubs}


def test_a_plan_with_nowhere_to_go_asks_for_addresses():
    stubs = {"r1": ["10.0.0.0/8", "172.16.0.0/12", "100.64.0.0/10"]}
    with (
        pytest.raises(testbed.InputError, match="no default address for router r1; give it an ip"),
        testbed.simulate("line/2", "mdva", stubs=stubs),
    ):
        pass


def test_a_router_without_an_address_forwards_but_is_no_destination():
    graph = nx.path_graph("abc")
    graph.nodes["b"]["ip"] = False
    with testbed.simulate(graph, "dual") as net:
        assert [set(net.routes(router)) for router in "abc"] == [{"c"}, {"a", "c"}, {"a"}]
        net.wait(1)
        phase = net.converge()
        assert phase.correct and phase.probes_delivered == phase.probes_sent > 0
        with pytest.raises(testbed.InputError, match="'b' has no address of its own"):
            net.ask("a", "b")


def test_a_protocol_can_ask_which_interface_a_neighbour_is_on():
    heard_on = []

    class Curious(BellmanFord):
        def on_link_up(self, neighbour):
            super().on_link_up(neighbour)
            if self.me == 0:
                heard_on.append(self.interface_of(neighbour))

    graph = nx.DiGraph([("a", "b"), ("b", "a"), ("c", "n"), ("b", "n")])
    graph["a"]["b"].update(interface="serial0", parallel=[{"interface": "serial1"}])
    graph["b"]["a"]["parallel"] = [{}]
    graph.add_edge("a", "n", interface="eth0")
    graph.nodes["n"]["role"] = "lan"
    with testbed.simulate(graph, Curious):
        assert sorted(heard_on) == ["eth0", "eth0", "eth0", "serial0", "serial1"]  # b, c, the LAN


INSIDE_A_LAN = """
    import networkx as nx

    topology = nx.Graph([("a", "b"), ("a", "n"), ("b", "n"), ("pc", "n"), ("b", "c")])
    topology.nodes["n"].update(role="lan", prefix="192.168.1.0/24 2001:db8:7::/64")
    topology.nodes["pc"].update(role="host", gateway="b")
    topology.nodes["a"]["ip"] = "192.168.1.200 2001:db8:7::200"
    topology.nodes["c"]["ip"] = "192.168.1.201 2001:db8:7::201"
    protocols, probe_rate, hello_interval = ["mdva"], 200, 0.2

    def run(net):
        assert "which that router is not on" in net.graph.graph["notices"][0]
        assert "ip" not in net.graph.nodes["c"]
        for _ in range(2):
            net.wait(0.3)
            calm = net.converge()
            assert calm.correct and calm.probes_delivered and not calm.probes_lost, calm
            net.fail_link("a", "n")  # pc goes on looking for a on the LAN
            assert net.converge().correct
"""


@pytest.mark.parametrize("version", [4, 6])
def test_a_routers_own_address_may_lie_in_a_lan_that_it_is_on(play, backend, version):
    done = play(INSIDE_A_LAN, "--backend", backend, "--set", f"ip_version={version}")
    assert len(done.result.runs[0].phases) == 5


@pytest.mark.parametrize("version", [4, 6])
def test_a_route_is_asked_for_though_a_links_subnet_covers_the_address(play, backend, version):
    source = """
    import networkx as nx
    # The way round is down at first: AODV takes whichever copy of a request arrives first.
    topology = nx.DiGraph([("a", "c", {"up": False}), ("c", "b")])
    topology.add_edge("a", "b", ip="10.0.0.1/30 fd01::1/64")
    topology.add_edge("b", "a", ip="10.0.0.2/30 fd01::2/64")
    topology.nodes["b"]["ip"] = "10.0.0.2 fd01::2"
    protocols, probe_rate, hello_interval = ["aodv"], 0, 0.2

    def run(net):
        net.ask("a", "b")
        assert net.converge().correct and net.routes("a")["b"].next_hops == ["b"]
        net.restore_link("a", "c")
        net.fail_link("a", "b", silent=True)
        net.converge()
        net.ask("a", "b")
        assert net.converge().correct and net.routes("a")["b"].next_hops == ["c"]
    """
    done = play(source, "--backend", backend, "--set", f"ip_version={version}")
    assert all(phase.correct and not phase.table_loops for phase in done.result.runs[0].phases)


def test_two_destinations_never_share_a_prefix():
    graph = nx.Graph([("a", "b"), ("b", "n", {"ip": "1.1.1.1/32"})])
    graph.nodes["n"]["role"] = "lan"
    nx.set_node_attributes(graph, {"a": "192.168.0.1", "b": "1.1.1.1"}, "ip")
    with testbed.simulate(graph, "mdva", stubs={"a": ["192.168.0.1/32"]}) as net:
        assert "n is that very address" in net.graph.graph["notices"][0]
        assert net.phases[0].correct and set(net.routes("b")) == {"a", "n", "192.168.0.1/32"}


@pytest.mark.emulation
@pytest.mark.parametrize(("version", "port"), [(4, "10.128.0.6"), (6, "fd00:1:0:1::2")])
def test_a_route_to_a_ports_address_is_not_judged(play, version, port):
    """FRR 10's ospf6d announces these."""
    source = f"""
    topology, protocols, ip_version = "line/3", ["mdva"], {version}

    def run(net):
        way = net.cmd("r1", "ip route get " + net.address("r3")).split()
        gateway = " ".join(way[way.index("via"):][:4])
        assert "{port}/" in net.cmd("r3", "ip address")
        assert net.cmd("r1", "ip route add {port} " + gateway) == ""
        assert net.converge().correct and set(net.routes("r1")) == {{"r2", "r3"}}
    """
    assert len(play(source).result.runs[0].phases) == 2
