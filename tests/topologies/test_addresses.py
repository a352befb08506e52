"""Own addresses, interface names and links that are down at the start."""

import copy
import random
from ipaddress import ip_address, ip_interface

import networkx as nx
import pytest

from tests.topologies.soundness import assert_sound
from topologies import load
from topologies.formats.writers import WRITERS
from topologies.segments import each_direction


def stated(graph, key="ip"):
    return {str(way): way.attributes[key] for way in each_direction(graph) if key in way.attributes}


def link(forth=None, back=None, key="ip", **nodes):
    graph = nx.DiGraph([("a", "b", {key: forth}), ("b", "a", {key: back})])
    graph.add_nodes_from((node, {"ip": ip}) for node, ip in nodes.items())
    return graph


def lan(*addresses, **attributes):
    graph = nx.Graph((name, "n", {"ip": ip}) for name, ip in zip("abc", addresses, strict=False))
    graph.add_node("n", role="lan", **attributes)
    return graph


def joined(graph, *edges):
    graph.add_edges_from(edges)
    return graph


@pytest.mark.parametrize(
    ("forth", "back", "expected"),
    [
        ("10.0.0.1/30", None, ["10.0.0.1/30"]),
        ("10.0.0.1", "10.0.0.2/30", ["10.0.0.1/30", "10.0.0.2/30"]),
        ("10.128.0.0/31", "10.128.0.1/31", ["10.128.0.0/31", "10.128.0.1/31"]),
        ("FD00:0::/127, 10.0.0.1 255.255.255.0", "", ["10.0.0.1/24 fd00::/127"]),
        ([ip_interface("fd00::1/64")], ip_address("fd00::2"), ["fd00::1/64", "fd00::2/64"]),
        (float("nan"), [], []),
    ],
)
def test_ports_addresses_are_normalised(forth, back, expected):
    graph = load(link(forth, back))
    assert (list(stated(graph).values()), graph.graph["notices"]) == (expected, [])
    assert_sound(graph)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["fd00::1/128", ip_address("192.168.0.1")], "192.168.0.1 fd00::1"),
        ("10.0.0.1/32", "10.0.0.1"),  # its own port's
        ("10.0.0.77", "10.0.0.77"),
        *((word, False) for word in (False, "False", "none", "NO", 0)),
    ],
)
def test_a_routers_own_address(given, expected):
    graph = load(link("10.0.0.1/24", a=given))
    assert repr(graph.nodes["a"]["ip"]) == repr(expected)
    assert not graph.graph["notices"]


def test_a_lan_has_its_ports_prefix_and_lends_its_length():
    graph = load(lan("10.1.0.1/24", "10.1.0.2 fd00::2", prefix="fd00::/64"))
    assert graph.nodes["n"]["prefix"] == "10.1.0.0/24 fd00::/64"
    assert stated(graph) == {"a -> n": "10.1.0.1/24", "b -> n": "10.1.0.2/24 fd00::2/64"}


def test_edges_of_a_lan_describe_the_member():
    inward = nx.DiGraph([("n", "a", {"ip": "10.1.0.1/24", "interface": "e0"})])
    inward.add_node("n", role="lan")
    for source in (inward, inward.reverse(), inward.to_undirected().to_directed()):
        graph = load(source)
        assert stated(graph) == {"a -> n": "10.1.0.1/24"}
        assert stated(graph, "interface") == {"a -> n": "e0"}
        assert not any("left out" in notice for notice in graph.graph["notices"])


def test_a_hosts_address_is_its_ports():
    source = link("10.0.0.1/24", b="10.0.0.9")
    source.nodes["b"]["role"] = "host"
    graph = load(source)
    assert graph.nodes["b"]["ip"] == graph["b"]["a"]["ip"] == "10.0.0.9/24"
    assert_sound(graph)


def test_mirroring_copies_no_port():
    graph = load(nx.DiGraph([("a", "b", {"ip": "10.0.0.1/30", "interface": "e0", "up": False})]))
    assert graph["b"]["a"].keys() & {"ip", "interface", "up"} == {"up"}


SECOND = [("b", "c", {"ip": "10.0.0.9/30"}), ("c", "b")]
FIRST = {"a -> b": "10.0.0.1/24"}


@pytest.mark.parametrize(
    ("source", "notice", "kept"),
    [
        (link("dhcp"), "ip of a -> b ('dhcp'): it is no address", {}),
        (link("fe80::1%eth0/64"), "it is no address", {}),
        (link(False), "it is no address", {}),
        (link("10.0.0.1"), "ip of a -> b ('10.0.0.1'): it has no length", {}),
        (link("10.0.0.1/24 fe80::1/64"), "link-local", FIRST),
        (link("240.0.0.1/24"), "reserved", {}),
        (link("10.0.0.1/1"), "holds reserved addresses", {}),
        (link("10.0.0.1/24 10.0.1.1/24"), "only one IPv4 address", {}),
        (link("10.0.0.1/24", "10.0.0.1/24"), "two ports of one segment", {}),
        (link("10.0.0.1/24", "10.0.1.2/24"), "must be in one subnet", {}),
        (link("10.0.0.1/24", "10.0.0.255/24"), "broadcast address", FIRST),
        (link("fd00::/64"), "network address", {}),
        (link("10.0.0.1/32"), "room for 1 port, not 2", {}),
        (joined(link("10.0.0.1/24"), *SECOND), "overlaps 10.0.0.0/24, which a - b has", FIRST),
        (nx.Graph([("a", "b", {"ip": "10.0.0.1/24"})]), "a - b ('10.0.0.1/24'): it could be", {}),
        (nx.Graph([("a", "b", {"source_ip": "10.0.0.1/24"})]), "use a DiGraph", {}),
        (lan("10.0.0.1/30", None, None), "room for 2 ports, not 3", {}),
        (lan("10.0.1.1/24", prefix="10.0.0.0/24"), "n has the subnet 10.0.0.0/24", {}),
        (lan("10.0.0.1/25", prefix="10.0.0.0/24"), "n has the subnet 10.0.0.0/24", {}),
        (
            lan("10.0.9.1/24", "10.0.0.2/24", "10.0.0.3/24"),
            "a -> n ('10.0.9.1/24'): n has the subnet 10.0.0.0/24",
            {"b -> n": "10.0.0.2/24", "c -> n": "10.0.0.3/24"},
        ),
        (lan(None, ip="10.0.0.1"), "ip of n ('10.0.0.1'): a LAN has a prefix", {}),
        (joined(lan(None).to_directed(), ("n", "a", {"ip": "10.0.0.1/8"})), "has no ports", {}),
        (link(a="10.0.0.1", b="10.0.0.1"), "two routers have that address", {}),
        (link(a="127.0.0.1"), "ip of a ('127.0.0.1'): it is loopback", {}),
        (link("10.0.0.1/24", b="10.0.0.1"), "ip of b ('10.0.0.1'): a port of a has", FIRST),
        (link("10.0.0.1/24", b="10.0.0.255"), "broadcast address", FIRST),
        (link("10.0.0.1/30", a="10.0.0.2"), "the ports of a - b need", {"a -> b": "10.0.0.1/30"}),
        *((link(x, key="interface"), "a name is a letter", {}) for x in ("e1/1", "e" * 16, "-e")),
        *((link(x, key="interface"), "uses that name", {}) for x in ("lo", "r1-tap2", "sit0")),
        (
            joined(link("e0", key="interface"), ("a", "c", {"interface": "e0"}), ("c", "a")),
            "interface of a -> b ('e0'), a -> c ('e0'): two ports of one node",
            {},
        ),
        (link("maybe", key="up"), "up of a -> b ('maybe'): it is neither true nor false", {}),
    ],
)
def test_what_breaks_a_rule_is_left_out_with_a_notice(source, notice, kept):
    graph = load(source)
    (said,) = graph.graph["notices"]
    assert notice in said
    assert stated(graph) | stated(graph, "interface") | stated(graph, "up") == kept
    assert not nx.get_node_attributes(graph, "ip")
    assert_sound(graph)


@pytest.mark.parametrize("word", [False, 0, 0.0, "false", "No", "down"])
def test_a_link_is_down_if_either_direction_says_so(word):
    graph = load(link(True, word, key="up"))
    assert graph["a"]["b"]["up"] is graph["b"]["a"]["up"] is False


def junk_network(chance):
    """Few nodes and few addresses, so that they often clash."""

    def address():
        text = chance.choice(["10.0.{}.{}", "10.0.{}.{}", "fd00:{}::{}"])
        length = chance.choice(["", "/24", "/24", "/30", "/31", "/16", "/64", "/127", "/0", "/32"])
        return text.format(chance.randrange(6), chance.choice([0, 1, 1, 2, 2, 3, 255])) + length

    def attributes(*keys):
        junk = [None, "", "x y", 7, -1.5, True, False, {"cost": 0}, [], [[1]], "127.0.0.1/8", b"\0"]
        makers = {
            "ip": lambda: chance.choice([address(), address(), [address(), address()]]),
            "source_ip": address,
            "interface": lambda: chance.choice(["e0", "e1", "e2", "e3", "lo", "e 1"]),
            "up": lambda: chance.choice([True, False, "down"]),
            "cost": lambda: chance.randint(1, 3),
            "parallel": lambda: [attributes(*keys[:-1]) for _ in range(chance.randint(0, 2))],
        }
        return {
            key: chance.choice(junk) if key != "cost" and chance.random() < 0.15 else makers[key]()
            for key in keys
            if chance.random() < (0.1 if key == "source_ip" else 0.5)
        }

    graph = chance.choice([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])()
    graph.add_nodes_from((node, attributes("ip")) for node in "abcnmgh")
    nx.set_node_attributes(graph, {"n": "lan", "m": "lan", "g": "host", "h": "host"}, "role")
    graph.nodes["m"]["prefix"] = "10.0.1.0/24"
    pairs = ["an", "gn", "hb", *chance.choices(["ab", "ab", "bc", "bn", "cm", "am", "hb"], k=6)]
    for pair in pairs:
        for ends in chance.choice([[pair], [pair[::-1]], [pair, pair[::-1]]]):
            keys = ("cost", "ip", "source_ip", "interface", "up", "parallel")
            graph.add_edges_from([(*ends, attributes(*keys))])
    return graph


@pytest.mark.parametrize("seed", range(10))
def test_random_junk_gives_a_sound_graph_that_every_writer_keeps(read, seed):
    chance, numbered = random.Random(seed), 0
    for _ in range(30):
        source = junk_network(chance)
        before = copy.deepcopy(source)
        graph = load(source, parallel=chance.choice([None, "keep", "merge"]))
        assert_sound(graph)
        assert nx.utils.graphs_equal(source, before)
        extension = chance.choice(list(WRITERS))
        written = read(f"net{extension}", WRITERS[extension](graph))
        assert (written.adj, written.nodes) == (graph.adj, graph.nodes)
        assert all("self-loop" in notice for notice in written.graph["notices"])
        numbered += len(stated(graph))
    assert numbered > 10
