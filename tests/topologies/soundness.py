"""What every loaded graph promises, checked without the loader's own code."""

import itertools
import math
import re
from collections import defaultdict
from ipaddress import ip_address, ip_interface, ip_network

import networkx as nx

from topologies import layout, link_value, load
from topologies.roles import role_of
from topologies.values import DEFAULTS


def assert_sound(graph):
    assert all(isinstance(router, str) and router.strip() for router in graph)
    segments, containers = defaultdict(list), []
    for a, b, edge in graph.edges(data=True):
        assert a != b
        forth, back = ([e, *e.get("parallel", [])] for e in (edge, graph[b][a]))
        if "parallel" in edge:
            assert type(edge["parallel"]) is list and edge["parallel"]
            assert role_of(graph, a) == role_of(graph, b) == "router"
            containers += [edge["parallel"], *edge["parallel"]]
        for number, (link, opposite) in enumerate(zip(forth, back, strict=True)):
            assert 0 < link["cost"] <= 1e9
            assert all(link_value(name, link[name]) == link[name] for name in DEFAULTS)
            assert link.get("up", False) is False and ("up" in link) == ("up" in opposite)
            assert not number or "parallel" not in link
            if role_of(graph, a) == "lan":
                assert "ip" not in link and "interface" not in link
            else:
                key = b if role_of(graph, b) == "lan" else (*sorted((a, b)), number)
                segments[key].append((a, link))
    assert len(set(map(id, containers))) == len(containers)
    ports = [port for segment in segments.values() for port in segment]
    _assert_names(ports)
    _assert_subnets(graph, segments)
    _assert_own_addresses(graph, ports)
    assert nx.utils.graphs_equal(load(graph), graph)
    assert all(math.isfinite(x + y) for x, y in layout(graph).values())


def _parsed(attributes, key, parse):
    if key not in attributes:
        return []
    found = [parse(word) for word in attributes[key].split()]
    assert " ".join(map(str, found)) == attributes[key]
    assert [each.version for each in found] in ([4], [6], [4, 6])
    return found


def _assert_usable(ip):
    assert not (ip.is_loopback or ip.is_multicast or ip.is_link_local or ip.is_unspecified)
    assert ip.version == 6 or 0 < ip.packed[0] < 240


def _assert_names(ports):
    names = [(node, link["interface"]) for node, link in ports if "interface" in link]
    assert len(set(names)) == len(names)
    for _, name in names:
        assert re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}", name)
        assert not re.fullmatch(r"lo|all|default|no-route|no-route-end|r\d+-tap\d+", name)


def _assert_subnets(graph, segments):
    subnets = []
    for key, ports in segments.items():
        stated = [address for _, link in ports for address in _parsed(link, "ip", ip_interface)]
        assert len({address.ip for address in stated}) == len(stated)
        own = {address.network for address in stated}
        if key in graph:
            prefixes = set(_parsed(graph.nodes[key], "prefix", ip_network))
            assert own <= prefixes
            own = prefixes
        assert len({subnet.version for subnet in own}) == len(own)
        for subnet in own:
            assert len(list(itertools.islice(subnet.hosts(), len(ports)))) == len(ports)
        for address in stated:
            _assert_usable(address.ip)
            if (subnet := address.network).num_addresses > 2:
                assert address.ip != subnet[0] and (subnet.version == 6 or address.ip != subnet[-1])
        subnets += own
    for one, other in itertools.combinations(subnets, 2):
        assert one.version != other.version or not one.overlaps(other)


def _assert_own_addresses(graph, ports):
    owners = defaultdict(set)
    for node, link in ports:
        for address in _parsed(link, "ip", ip_interface):
            owners[address.ip].add(node)
    for node, data in graph.nodes(data=True):
        if role_of(graph, node) != "router":
            if "ip" in data:
                assert role_of(graph, node) == "host"
                assert [edge["ip"] for edge in graph[node].values()] == [data["ip"]]
        elif data.get("ip") is not False:
            for ip in _parsed(data, "ip", ip_address):
                _assert_usable(ip)
                owners[ip].add(node)
    assert all(len(nodes) == 1 for nodes in owners.values())
