"""Addresses, interface names, parallel links and links that are down, format by format."""

import json
from pathlib import Path

import networkx as nx
import pytest
from mininet.node import Node
from mininet.topo import Topo

from topologies import load
from topologies.formats.writers import WRITERS, left_out
from topologies.segments import each_direction

SAMPLES = Path(__file__).parent / "samples"


def ports(graph):
    described = {
        str(way): [str(way.attributes[k]) for k in ("interface", "ip", "up") if k in way.attributes]
        for way in each_direction(graph)
    }
    return {name: " ".join(words) for name, words in described.items() if words}


def own(graph):
    return nx.get_node_attributes(graph, "ip")


def test_table():
    graph = load(SAMPLES / "numbered.csv")
    assert ports(graph) == {
        "a -> b #1": "eth0 10.0.0.1/30 fd00:1::1/64",
        "b -> a #1": "eth0 10.0.0.2/30",
        "a -> b #2": "eth1 10.0.0.5/30 False",
        "b -> a #2": "eth1 10.0.0.6/30 False",
        "b -> office": "lan0 10.1.0.1/24",
        "pc -> office": "10.1.0.9/24",
        "tv -> a": "wlan0 10.2.0.9/24",
    }
    assert (own(graph), graph.graph["notices"]) == ({"a": "192.168.100.200", "b": False}, [])


@pytest.mark.parametrize("extension", WRITERS)
def test_every_writer_keeps_them(read, extension):
    graph = load(SAMPLES / "numbered.csv")
    copy = read(f"net{extension}", WRITERS[extension](graph))
    assert (copy.adj, copy.nodes, copy.graph["notices"]) == (graph.adj, graph.nodes, [])
    assert left_out(graph, extension) == []


def test_other_titles_of_columns(read):
    header = "From;To;From IPv4;From IPv6;To interface;To loopback"
    graph = read("net.csv", f"{header}\na;b;10.0.0.1/30;fd00::1/64;e1;1.1.1.1")
    assert ports(graph) == {"a -> b": "10.0.0.1/30 fd00::1/64", "b -> a": "e1"}
    assert own(graph) == {"b": "1.1.1.1"}


def test_addresses_still_name_the_routers_of_a_table_without_other_ends(read):
    graph = read("net.csv", "src_ip,dst_ip,cost\n10.0.0.1,10.0.0.2,3\n")
    assert (list(graph), ports(graph)) == (["10.0.0.1", "10.0.0.2"], {})


FILES = {
    "a.gml": """graph [ node [ id 0 label "a" ip "fd00::1" ip "1.1.1.1" ] node [ id 1 label "b" ]
        edge [ source 0 target 1 source_ip "10.0.0.1/30" parallel [ up 0 ] ] ]""",
    "a.dot": """graph { a [ip="1.1.1.1 fd00::1"]; b -- a [target_ip="10.0.0.1/30"]
        a -- b [up=no, parallel=keep] }""",
    "a.yml": """a:\n  ip: [1.1.1.1, "fd00::1"]\n  neighbours:
        b: {ip: 10.0.0.1/30, parallel: [{up: down}]}\nb: []""",
    "a.json": """{"nodes": [{"id": "a", "ip": "1.1.1.1 fd00::1"}, {"id": "b"}], "links": [
        {"source": "a", "target": "b", "source_ip": "10.0.0.1/30", "parallel": [{"up": 0}]}]}""",
}


@pytest.mark.parametrize("name", FILES)
def test_graph_files(read, name):
    graph = read(name, FILES[name])
    assert ports(graph) == {"a -> b #1": "10.0.0.1/30", "a -> b #2": "False", "b -> a #2": "False"}
    assert (own(graph), graph.graph["notices"]) == ({"a": "1.1.1.1 fd00::1"}, [])


@pytest.mark.parametrize("write", [nx.write_gexf, nx.write_graphml, nx.write_gml])
def test_what_networkx_writes(tmp_path, write):
    source = nx.DiGraph([("a", "b", {"ip": "10.0.0.1/30", "up": False}), ("b", "a")])
    source.nodes["a"]["ip"] = False
    write(source, tmp_path / "net")
    graph = load(tmp_path / "net")
    assert (graph.adj, own(graph), graph.graph["notices"]) == (load(source).adj, {"a": False}, [])


def test_an_address_inside_a_dictionary_is_not_lost_silently(read):
    graph = read("a.json", json.dumps([["a", "b", {"ip": {"v4": "10.0.0.1/30"}}]]))
    assert "'ip.v4' of a - b" in graph.graph["notices"][0]


def test_kathara(read, tmp_path):
    (tmp_path / "r1.startup").write_text(
        "ip addr add fe80::1/64 dev eth0\nip -6 addr add fd00::1/64 dev eth0\n"
        "ifconfig eth0 10.0.0.1 netmask 255.255.255.252 up\nip a add 10.9.0.1/24 dev eth0\n"
        "ip address add 1.1.1.1/32 dev lo:1\nip address add 10.8.0.1/24 dev eth1.7\n"
    )
    (tmp_path / "pc1.startup").write_text("ip address add dev eth0 10.0.1.9/24\n")
    lab = "r1[0]=A\nr1[1]=B\nr2[0]=B\nr2[1]=A\nr2[2]=C\npc1[0]=C\n"
    graph = read("lab.conf", lab)
    assert ports(graph) == {
        "r1 -> r2 #1": "eth0 10.0.0.1/30 fd00::1/64",
        "r2 -> r1 #1": "eth1",
        "r1 -> r2 #2": "eth1",
        "r2 -> r1 #2": "eth0",
        "r2 -> C": "eth2",
        "pc1 -> C": "eth0 10.0.1.9/24",
    }
    assert (own(graph), graph.nodes["C"]["prefix"]) == ({"r1": "1.1.1.1"}, "10.0.1.0/24")
    assert "link-local addresses, an interface's further addresses" in graph.graph["notices"][1]
    assert "parallel" not in read("lab.conf", lab, "parallel=merge")["r1"]["r2"]


CONTAINERLAB = """topology:
  nodes: {r1: , r2: , br: {kind: bridge}}
  links:
    - endpoints: ["r1:e1-1", "r2:e1-1"]
      ipv4: ["", 10.0.0.2/30]
      ipv6: ["fd00::1/64"]
    - endpoints: [{node: r2, interface: eth2, ipv4: 10.0.0.6/30}, {node: r1, interface: Gi0/1}]
    - endpoints: ["br:p1", "r1:eth3"]
"""


def test_containerlab(read):
    graph = read("a.clab.yml", CONTAINERLAB)
    assert ports(graph) == {
        "r1 -> r2 #1": "e1-1 fd00::1/64",
        "r2 -> r1 #1": "e1-1 10.0.0.2/30",
        "r2 -> r1 #2": "eth2 10.0.0.6/30",
        "r1 -> br": "eth3",
    }
    (notice,) = graph.graph["notices"]
    assert notice.startswith("left out the interface of r1 -> r2 #2 ('Gi0/1')")


NETLAB = """module: [ospf]
nodes:
  a: {loopback: {ipv4: 1.1.1.1/32, ipv6: True}}
  b: {loopback: False}
  c:
links:
- {b: {ifname: swp1}, a: , prefix: {ipv4: 10.0.0.0/30, ipv6: "fd00::/127"}}
- {a: {ipv4: 10.0.0.5/30}, b: {ipv4: True}, shutdown: True}
- {a: {ipv4: 1}, b: {ipv4: 10.1.0.7}, c: , prefix: 10.1.0.0/24, name: n}
"""


def test_netlab(read):
    graph = read("topology.yml", NETLAB)
    assert ports(graph) == {
        "a -> b #1": "10.0.0.1/30 fd00::/127",
        "b -> a #1": "swp1 10.0.0.2/30 fd00::1/127",
        "a -> b #2": "10.0.0.5/30 False",
        "b -> a #2": "False",
        "a -> n": "10.1.0.1/24",
        "b -> n": "10.1.0.7/24",
    }
    assert own(graph) == {"a": "1.1.1.1", "b": False}
    assert graph.graph["notices"] == ["left out: module, loopback.ipv6, unnumbered interfaces"]


class LinuxRouter(Node):
    pass


def campus(route):
    topo = Topo()
    north = topo.addNode("north", cls=LinuxRouter, ip="192.168.7.1/24")
    south = topo.addNode("south", cls=LinuxRouter)
    switch = topo.addSwitch("s1")
    topo.addLink(topo.addHost("pc", ip="192.168.7.50", defaultRoute=route), switch)
    topo.addLink(switch, north, intfName1="s1-up", intfName2="inside")
    topo.addLink(switch, south, params2={"ip": "192.168.7.2/24"})
    topo.addLink(north, south, params1={"ip": "10.0.0.1/30"})
    return topo


def test_a_topos_addresses_count_only_if_it_keeps_its_hosts():
    graph = load(campus("via 192.168.7.2"), hosts="keep")
    assert ports(graph) == {
        "north -> s1": "inside 192.168.7.1/24",
        "south -> s1": "192.168.7.2/24",
        "pc -> s1": "192.168.7.50/24",
        "north -> south": "10.0.0.1/30",
    }
    assert (graph.nodes["pc"]["gateway"], graph.nodes["s1"]["prefix"]) == (
        "south",
        "192.168.7.0/24",
    )
    assert (own(graph), graph.graph["notices"]) == ({}, [])
    graph = load(campus("via 192.168.7.2"))
    assert not ports(graph) and not own(graph)
    assert graph.graph["notices"][0] == "left out: ip, defaultRoute, intfName1, intfName2"


def test_a_default_route_to_no_router_is_left_out():
    graph = load(campus("dev pc-eth0 via 192.168.7.3"), hosts="keep")
    assert graph.nodes["pc"]["gateway"] == "north"
    assert "default route of pc ('192.168.7.3')" in graph.graph["notices"][0]


def test_miniedit(tmp_path):
    text = (SAMPLES / "editor.mn").read_text().replace("10.0.0.9", "10.0.0.9/24")
    (path := tmp_path / "net.mn").write_text(text)
    assert ports(load(path)) == {}
    for graph in (load(path, hosts="keep"), load(f"{path}:hosts=keep")):
        assert ports(graph) == {"h1 -> s1": "10.0.0.9/24"}
