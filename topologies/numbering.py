"""Checks that the addresses which a source states fit together, and leaves out the unfit.

A LAN's `prefix` outranks its ports' addresses, an earlier segment a later one, and a port's
address a router's own.
"""

from __future__ import annotations

import bisect
import ipaddress
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import networkx as nx

from topologies.addresses import (
    VERSIONS,
    Address,
    as_text,
    holds_reserved,
    parse_address,
    read_addresses,
)
from topologies.errors import Omissions, counted
from topologies.roles import (
    HOST,
    LAN,
    ROUTER,
    Prefix,
    addresses_in,
    prefixes_of,
    role_of,
    with_role,
)
from topologies.segments import Direction, Segment
from topologies.values import as_list, truth


@dataclass
class Subnet:
    """A segment's addresses of one IP version."""

    prefix: Prefix
    segment: str
    spare: int  # how many addresses its ports do not need
    members: Collection[str] = ()  # its nodes, unless it is a link between routers
    owners: dict[object, str] = field(default_factory=dict)  # the node of each stated address

    def excludes(self, address: Address) -> str | None:
        """Why no interface can have this address here, if none can."""
        if address.ip not in self.prefix or address.subnet not in (None, self.prefix):
            return f"{self.segment} has the subnet {self.prefix}"
        if self.prefix.num_addresses > 2:
            if address.ip == self.prefix.network_address:
                return "it is its subnet's network address"
            if self.prefix.version == 4 and address.ip == self.prefix.broadcast_address:
                return "it is its subnet's broadcast address"
        return None


class Numbering:
    """Takes each `ip` out of the graph, and puts back what fits."""

    def __init__(self, graph: nx.DiGraph[str], omissions: Omissions) -> None:
        self.graph, self.omissions = graph, omissions
        self.subnets: list[Subnet] = []  # in the order of their addresses
        self.of_lans: dict[tuple[str | None, int], Subnet] = {
            (lan, prefix.version): Subnet(
                prefix, lan, addresses_in(prefix) - len(graph[lan]), graph[lan]
            )
            for lan in with_role(graph, LAN)
            for prefix in prefixes_of(graph, lan)
        }
        for subnet in self.of_lans.values():
            self._claim(subnet)

    def settle(self, segments: list[Segment], default_routes: Mapping[str, str]) -> None:
        """`default_routes` has the address of the gateway, for hosts that give it that way."""
        nodes = self.graph.nodes
        stated = {node: as_list(nodes[node].pop("ip")) for node in nodes if "ip" in nodes[node]}
        hosts = {node: stated.pop(node) for node in with_role(self.graph, HOST) if node in stated}
        for segment in segments:
            addresses = {}
            for port in segment.ports:
                if items := [*port.attributes.pop("ip", ()), *hosts.get(port.source, ())]:
                    addresses[port] = read_addresses(items, port, self.omissions)
            self._find_gateways(segment, addresses, default_routes)
            for version in VERSIONS:
                own = {
                    p: a for p, each in addresses.items() for a in each if a.ip.version == version
                }
                if own:
                    self._number_ports(segment, version, own)
            for port in addresses:
                if port.source in hosts and "ip" in port.attributes:
                    nodes[port.source]["ip"] = port.attributes["ip"]
        self._number_routers(stated)

    def _find_gateways(
        self,
        segment: Segment,
        addresses: Mapping[Direction, list[Address]],
        default_routes: Mapping[str, str],
    ) -> None:
        routers = {
            address.ip: port.source
            for port, each in addresses.items()
            for address in each
            if role_of(self.graph, port.source) == ROUTER
        }
        for host in (port.source for port in segment.ports):
            if host in default_routes and role_of(self.graph, host) == HOST:
                via = parse_address(default_routes[host])
                if via and via.ip in routers:
                    self.graph.nodes[host]["gateway"] = routers[via.ip]
                else:
                    cause = "no router on its segment has that address"
                    self.omissions.add("default route", host, default_routes[host], cause)

    def _number_ports(self, segment: Segment, version: int, own: dict[Direction, Address]) -> None:
        known = self.of_lans.get((segment.lan, version))
        subnet = known or self._subnet_of(segment, list(own.values()))
        uses = Counter(address.ip for address in own.values())
        for port, address in own.items():
            if uses[address.ip] > 1:
                self._omit(port, address, "two ports of one segment have that address")
            elif isinstance(subnet, str):
                self._omit(port, address, subnet)
            elif cause := subnet.excludes(address):
                self._omit(port, address, cause)
            else:
                subnet.owners[address.ip] = port.source
                _append(port.attributes, "ip", Address(address.ip, subnet.prefix))
        if not known and isinstance(subnet, Subnet) and subnet.owners:
            self._claim(subnet)
            if segment.lan is not None:
                _append(self.graph.nodes[segment.lan], "prefix", subnet.prefix)

    def _subnet_of(self, segment: Segment, addresses: list[Address]) -> Subnet | str:
        """The subnet that most of the addresses name, or why the segment can have none."""
        votes = Counter(address.subnet for address in addresses if address.subnet).most_common(2)
        if not votes:
            return "it has no length such as /24, and nothing else on its segment has one"
        (prefix, count), *others = votes
        if others and others[0][1] == count:
            return "the ports of one segment must be in one subnet"
        if holds_reserved(prefix):
            return f"the subnet {prefix} holds reserved addresses"
        if (room := addresses_in(prefix)) < len(segment.ports):
            return f"its subnet has room for {counted(room, 'port')}, not {len(segment.ports)}"
        if other := self._overlapping(prefix):
            return f"its subnet overlaps {other.prefix}, which {other.segment} has"
        nodes = [port.source for port in segment.ports]
        has_hosts = segment.lan or any(role_of(self.graph, node) == HOST for node in nodes)
        return Subnet(prefix, segment.name, room - len(nodes), nodes if has_hosts else ())

    def _number_routers(self, stated: Mapping[str, list[object]]) -> None:
        own = []
        for node, items in stated.items():
            if items and role_of(self.graph, node) == LAN:
                self.omissions.add("ip", node, items[0], "a LAN has a prefix, and no address")
            elif items and all(
                truth(item) is False or str(item).lower() == "none" for item in items
            ):
                self.graph.nodes[node]["ip"] = False
            else:
                own += [(node, Address(a.ip)) for a in read_addresses(items, node, self.omissions)]
        uses = Counter(address for _, address in own)
        for router, address in own:
            if uses[address] > 1:
                self._omit(router, address, "two routers have that address")
            elif cause := self._take_from_subnet(router, address):
                self._omit(router, address, cause)
            else:
                _append(self.graph.nodes[router], "ip", address)

    def _take_from_subnet(self, router: str, address: Address) -> str | None:
        """Why a router's own address cannot lie where it does, if it cannot."""
        if not (subnet := self._overlapping(ipaddress.ip_network(address.ip))):
            return None
        if subnet.prefix.num_addresses == 1:
            return f"{subnet.segment} is that very address, and a destination already"
        if (owner := subnet.owners.get(address.ip)) is not None:
            return None if owner == router else f"a port of {owner} has that address"
        if cause := subnet.excludes(address):
            return cause
        if subnet.members and router not in subnet.members:
            return f"it lies in the subnet of {subnet.segment}, which that router is not on"
        subnet.spare -= 1
        return f"the ports of {subnet.segment} need that address" if subnet.spare < 0 else None

    def _claim(self, subnet: Subnet) -> None:
        bisect.insort(self.subnets, subnet, key=lambda each: _start(each.prefix))

    def _overlapping(self, prefix: Prefix) -> Subnet | None:
        """Claimed subnets are apart, so only the two beside its place can overlap a prefix."""
        place = bisect.bisect(self.subnets, _start(prefix), key=lambda each: _start(each.prefix))
        for subnet in self.subnets[max(0, place - 1) : place + 1]:
            if subnet.prefix.version == prefix.version and subnet.prefix.overlaps(prefix):
                return subnet
        return None

    def _omit(self, owner: object, address: Address, cause: str) -> None:
        self.omissions.add("ip", owner, str(address), cause)


def _start(prefix: Prefix) -> tuple[int, int]:
    return prefix.version, int(prefix.network_address)


def _append(attributes: dict[str, str], key: str, item: object) -> None:
    """Add to a text of addresses or prefixes, in which IPv4 stands first."""
    words = [*attributes.get(key, "").split(), str(item)]
    attributes[key] = as_text(sorted(words, key=lambda word: ":" in word))
