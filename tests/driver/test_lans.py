"""Hosts, LANs, prefixes and IPv6, against networkx."""

import random

import networkx as nx
import pytest

import testbed
from agents import catalogue
from tests.helpers import events_in

CARRIERS = ["dbf:pacing=0", "bf-d", "mdva", "dual", "div", "rip:timescale=0.02"]


def network(links, lans="", hosts="", **prefixes):
    graph = nx.Graph([link.split("-") for link in links.split()])
    for role, names in (("lan", lans), ("host", hosts)):
        nx.set_node_attributes(graph, dict.fromkeys(names.split(), role), "role")
    nx.set_node_attributes(graph, prefixes, "prefix")
    return graph


def random_network(chance):
    """Routers may share several LANs, and links besides. The first LAN moves the default plan."""
    graph = nx.Graph()
    routers = [f"r{n}" for n in range(5)]
    graph.add_nodes_from(routers)
    for _ in range(3):
        first, *others = ({"cost": chance.randint(1, 3)} for _ in range(chance.randint(1, 2)))
        graph.add_edge(*chance.sample(routers, 2), **first, parallel=others)
    for lan in ("n0", "n1", "n2"):
        graph.add_node(lan, role="lan")
        for router in chance.sample(routers, chance.randint(1, 4)):
            graph.add_edge(router, lan, cost=chance.randint(1, 3), up=chance.random() < 0.9)
    graph.nodes["n0"]["prefix"] = "10.0.0.0/24"
    graph.nodes["r4"]["ip"] = False
    graph.add_node("pc", role="host")
    graph.add_edge("pc", "n0")
    return graph


def distances(graph, net, failed, announced):
    truth = nx.DiGraph()
    truth.add_nodes_from(net.routers)
    for a, b, link in graph.to_directed().edges(data=True):
        if "pc" not in (a, b) and {a, b} not in failed:
            cost = min(one["cost"] for one in [link, *link.get("parallel", [])])
            truth.add_edge(a, b, weight=0 if a in net.lans else cost)
    truth.add_edges_from(announced, weight=0)
    found = {r: nx.single_source_dijkstra_path_length(truth, r) for r in net.routers}
    return {
        r: {to: cost for to, cost in found[r].items() if cost and to != "r4"} for r in net.routers
    }


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("protocol", CARRIERS)
def test_routes_agree_with_networkx_as_links_and_prefixes_come_and_go(protocol, seed):
    chance = random.Random(seed)
    graph, announced = random_network(chance), []
    failed = [{a, b} for a, b, up in graph.edges(data="up", default=True) if not up]
    with testbed.simulate(graph, protocol, probe_rate=20) as net:
        for _ in range(8):
            link = chance.choice([ends for ends in net.links if "pc" not in ends])
            (net.restore_link if set(link) in failed else net.fail_link)(*link)
            (failed.remove if set(link) in failed else failed.append)(set(link))
            origin = chance.choice(net.routers[:3]), "192.0.2.0/24"
            (net.withdraw if origin in announced else net.announce)(*origin)
            (announced.remove if origin in announced else announced.append)(origin)
            phase = net.converge()
            assert phase.converged and phase.correct, phase.problems
            assert not (phase.table_loops and catalogue.resolve(protocol).claims.loop_free)
            costs = {r: {to: way.cost for to, way in net.routes(r).items()} for r in net.routers}
            assert costs == distances(graph, net, failed, announced)
        net.wait(3)
        assert net.converge().probes_lost == 0


@pytest.mark.parametrize("protocol", CARRIERS)
def test_a_lans_prefix_follows_each_change_of_the_cost_to_it(protocol):
    with testbed.simulate(network("a-b b-n", lans="n"), protocol) as net:
        for cost in (5, 3, 7, 2):
            net.set_cost("b", "n", cost)
            assert net.converge().correct
            assert net.routes("a")["n"].cost == 1 + cost


def test_a_held_request_passes_routers_that_meet_twice():
    graph = network("a-b b-c a-n b-n", lans="n")
    graph["a"]["b"]["cost"] = 5
    with testbed.simulate(graph, "dual") as net:
        net.hold()
        net.ask("a", "c")
        assert net.converge().correct


OFFICE = """
import networkx as nx
topology = nx.Graph([(n, "n1") for n in ("a", "b", "c", "pc", "printer")])
topology.add_edges_from([("a", "d"), ("b", "d"), ("b", "n2"), ("c", "n2"), ("d", "server")])
topology["b"]["d"]["cost"] = 2
nx.set_node_attributes(topology, {"n1": "lan", "n2": "lan"}, "role")
nx.set_node_attributes(topology, dict.fromkeys(["pc", "printer", "server"], "host"), "role")
topology.nodes["n1"]["prefix"] = "192.0.2.0/28 2001:db8:1::/64"
topology.nodes["pc"]["gateway"] = "c"
protocols, hello_interval, probe_rate = ["mdva"], 0.3, 200

def run(net):
    def reaches(source, target):
        return " 1 received" in net.cmd(source, f"ping -c1 -W5 {net.address(target)}")

    real = net.backend == "mininet"
    assert (net.routers, net.lans) == (list("abcd"), ["n1", "n2"])
    assert net.hosts == ["pc", "printer", "server"]
    assert [net.routes("c")[to].cost for to in ("n1", "n2", "a", "server")] == [1, 1, 1, 3]
    assert net.routes("c")["n1"].next_hops == ["n1"]
    if real:
        assert net.address("pc") in ("192.0.2.4", "2001:db8:1::4")
        assert reaches("pc", "server") and reaches("server", "printer")
        assert len(net.cmd("pc", "traceroute -n -q1 server").splitlines()) == 5
    net.fail_link("a", "n1")
    assert net.converge("attachment").hosts_without_gateway == ["printer"]
    assert net.routes("c")["server"].cost == 4 and net.routes("a")["n1"].next_hops == ["d"]
    assert not real or (reaches("pc", "server") and reaches("printer", "pc"))
    net.fail_node("n1")
    net.converge("LAN")
    assert "n1" not in net.routes("d") and net.routes("c")["a"].cost == 4
    net.restore_node("n1")
    net.restore_link("a", "n1")
    net.set_link("pc", "n1", delay=2)
    assert net.converge("mended").hosts_without_gateway == []
    assert not real or reaches("printer", "server")
    net.wait(0.5)
    calm = net.converge("calm")
    assert calm.probes_delivered == calm.probes_sent > 0
    assert calm.confirmed_pairs == 42
    net.traffic({("pc", "server"): 1})
    loads = {(k["from"], k["to"]): k["load_mbps"] for k in net.measure(0.5).link_loads}
    assert min(loads["pc", "n1"], loads["n1", "c"], loads["d", "server"]) > 0.5
    assert loads["n1", "printer"] < 0.1
"""


@pytest.mark.parametrize("version", [4, 6])
def test_hosts_on_a_lan_whose_parts_fail(play, backend, version):
    done = play(OFFICE, "--backend", backend, "--set", f"ip_version={version}")
    for phase in done.result.runs[0].phases:
        assert phase.converged and phase.correct and not phase.table_loops, phase
        assert not [warning for warning in phase.warnings if "notification" in warning]
    assert "no gateway, so cut off beyond their own LAN: printer" in done.stdout


def test_a_multicast_is_sent_and_counted_once(play, backend):
    source = """
    import networkx as nx
    topology = nx.star_graph(["lan", "a", "b", "c", "d"])
    topology.nodes["lan"]["role"] = "lan"
    protocols, probe_rate = ["rip:timescale=0.02"], 0
    def run(net):
        net.announce("a", "192.0.2.0/24")
        net.converge("news")
    """
    done = play(source, "--backend", backend)
    (run,) = done.result.runs
    assert run.phase("news").correct
    events = events_in(done.folder / run.folder)
    frames = [event for event in events if event["event"] == "frame"]
    assert sorted(f["from"] for f in frames if f["type"] == "request") == list("abcd")
    updates = [frame for frame in frames if frame["type"] == "update"]
    assert {frame["to"] for frame in updates} == {"lan"}
    # Split horizon goes by interface: b poisons what it has from a, for c and d as well.
    told = {
        (frame["from"], fields["metric"])
        for frame in updates
        for _, fields in frame["entries"]
        if fields["destination"] == "192.0.2.0/24"
    }
    assert ("a", 1) in told and told <= {("a", 1), ("b", 16), ("c", 16), ("d", 16)}


@pytest.mark.parametrize("version", [4, 6])
def test_the_loop_between_an_aggregate_and_a_default_route(cli, tmp_path, backend, version):
    arguments = ["--backend", backend, "--set", f"ip_version={version}", "--out", "out"]
    done = cli("run", "aggregate_loop", *arguments)
    _, looping, mended = testbed.load_result(tmp_path / "out").runs[0].phases
    assert (looping.correct, looping.wrong_routes, mended.correct) == (False, 0, True)
    assert set(looping.looped_probe["path"]) == {"provider", "customer"}
    assert any("a loop stands for" in problem for problem in looping.problems)
    assert backend == "sim" or "exceeded" in done.stdout


@pytest.mark.parametrize("version", [4, 6])
def test_a_withdrawn_prefix_makes_only_bellman_ford_loop(backend, version):
    settings = {"parameters": {"ip_version": version}, "protocols": ["dbf", "mdva"]}
    dbf, mdva = testbed.run("anycast", backend=backend, **settings).runs
    assert all(phase.converged and phase.correct for phase in dbf.phases + mdva.phases)
    assert dbf.phase("none").aimed_looped and not any(phase.table_loops for phase in mdva.phases)


@pytest.mark.emulation
def test_two_hosts_keep_pinging_through_a_failure(cli):
    shown = cli("run", "hosts").stdout
    received = int(shown.partition("200 packets transmitted, ")[2].split()[0])
    assert received >= 100 and "failure: converged" in shown  # 30 leave before the failure


LAN = {"links": "a-n b-n pc-n", "lans": "n", "hosts": "pc"}


@pytest.mark.parametrize(
    ("protocol", "settings", "action", "complaint"),
    [
        ("edva", {}, "", "edva routes to routers only, not to prefixes: it traces paths"),
        ("rip", {"ip_version": 6}, "", "rip routes IPv4 only"),
        ("mdva", {"ip_version": 5}, "", "must be 4 or 6"),
        ("mdva", {"stubs": {"a": "192.0.2.0/25"}}, "", "overlaps 192.0.2.0/24, the prefix of n"),
        ("mdva", {"stubs": {"pc": "198.51.100.0/24"}}, "", "unknown router 'pc'"),
        ("mdva", {}, "announce('a', '192.0.0.0/16')", "only an aggregate=True may cover"),
        ("mdva", {}, "announce('a', '192.0.2.0/24', aggregate=True)", "the prefix of n"),
        ("mdva", {}, "announce('a', '192.0.3.1/24')", "host bits"),
        ("mdva", {}, "announce('a', '2001:db8::/32')", "no IPv4 prefix"),
        ("mdva", {}, "announce('pc', '192.0.3.0/24')", "'pc' is a host"),
        ("mdva", {}, "withdraw('a', '192.0.3.0/24')", "a does not announce"),
        ("mdva", {}, "routes('n')", "'n' is a LAN"),
        ("mdva", {}, "freeze_node('pc')", "'pc' is a host"),
        ("mdva", {}, "traffic({('a', 'n'): 1})", "'n' is a LAN"),
        ("mdva", {}, "adapt('delay')", "not with LANs or hosts"),
        ("mdva", {}, "announce('a', '10.0.0.2/32')", "the address of router b.*setting stubs"),
    ],
)
def test_mistakes_are_named(protocol, settings, action, complaint):
    graph = network(**LAN, n="192.0.2.0/24")
    with (
        pytest.raises(testbed.InputError, match=complaint),
        testbed.simulate(graph, protocol, probe_rate=0, **settings) as net,
    ):
        eval(f"net.{action}", {"net": net})


@pytest.mark.parametrize(
    "name",
    [
        "partition",
        "link_failure",
        "cost_increase",
        "flap",
        "router_restart",
        "silent_failure",
        "chaos",
    ],
)
def test_the_general_scenarios_take_lans_and_hosts(name):
    graph = network("a-n b-n c-n pc-n a-d b-d d-m c-m d-server", lans="n m", hosts="pc server")
    (run,) = testbed.run(
        name, topology=graph, protocols=["dual"], backend="sim", parameters={"probe_rate": 50}
    ).runs
    assert all(phase.converged and phase.correct for phase in run.phases), run.phases
    assert run.phases[1].route_changes or run.phases[1].control_packets


def test_held_steps_can_leave_the_leases_on_a_lan_running(backend):
    def run(net):
        steps = net.hold(keep_leases=True)
        net.fail_link("a", "n")
        net.restore_link("n", "a", both=False)
        assert "b" not in net.routes("a")
        assert backend != "sim" or "a" in net.routes("b")  # a busy machine may outlast the lease
        steps.notice("a", "b")
        with pytest.raises(testbed.InputError, match="has not changed"):
            steps.notice("a", "b")  # no hello slipped through when the carrier returned
        steps.notice("b", "a")
        assert "a" not in net.routes("b")
        net.restore_link("a", "n")
        assert net.converge().correct

    options = {"protocols": ["dbf"], "parameters": {"hello_interval": 0.5, "probe_rate": 0}}
    (result,) = testbed.run(
        run, topology=network("a-n b-n", lans="n"), backend=backend, **options
    ).runs
    assert result.error is None
