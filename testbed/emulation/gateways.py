"""Finds the neighbour behind a kernel route's gateway, also by addresses added in the run."""

import struct
from collections.abc import Iterable, Mapping
from ipaddress import ip_address
from typing import NamedTuple

from agents.addressing.ports import NextHop, Port
from agents.linux import netlink
from agents.protocols import Prefix
from testbed.emulation.fib import Hop
from testbed.model.layout import Layout

LOOPBACK = 1
_HEADER = struct.Struct("=4xI")  # of an address's notification, with the interface
_PEER, _LOCAL = 1, 2  # without a peer, IPv6 has the address in the first alone


class AddressChange(NamedTuple):
    interface: int
    address: bytes
    added: bool


def address_change(message: netlink.Message) -> AddressChange | None:
    kind, _, body = message
    if kind not in (netlink.NEW_ADDRESS, netlink.NEW_ADDRESS + 1):
        return None
    found, (interface,) = netlink.attributes(body, _HEADER.size), _HEADER.unpack_from(body)
    return AddressChange(interface, found.get(_LOCAL) or found[_PEER], kind == netlink.NEW_ADDRESS)


class Gateways:
    """One node's next hops, by interface and gateway."""

    def __init__(self, ports: Mapping[int, Port], network: Layout) -> None:
        self.ports, self.network = ports, network
        self.given = {
            (port.interface, network.ip.pack(address)): hop
            for port in ports.values()
            for hop in port.next_hops
            for address in {*network.addresses_on(hop.peer), network.address(hop.peer.node)} - {""}
        }
        self.given_up: set[tuple[int, bytes]] = set()  # another router may take these over
        self.added: dict[tuple[int, bytes], list[NextHop]] = {}  # the likeliest owner first

    def learn(self, hop: NextHop, change: AddressChange) -> bool:
        """Take in a change of that neighbour's addresses, and return whether it matters."""
        if self.given.get(key := (hop.port.interface, change.address)) is hop:
            (self.given_up.discard if change.added else self.given_up.add)(key)
            return key in self.added
        owners = [other for other in self.added.pop(key, ()) if other is not hop]
        if change.added:  # Linux also answers ARP for the addresses of its other interfaces
            owners.insert(0 if change.interface == hop.peer.interface else len(owners), hop)
        if owners:
            self.added[key] = owners
        return True

    def place(self, prefix: Prefix, hops: Iterable[Hop]) -> dict[NextHop, int]:
        """With their weights. One that leads to no router on a LAN ends on that LAN."""
        weights = {}
        for hop in hops:
            if port := self.ports.get(hop.interface):
                if neighbour := self._neighbour(port, prefix, hop.gateway):
                    weights[neighbour] = hop.weight
                elif port.attached and not (hop.gateway and port.segment.subnet.covers(prefix)):
                    weights[port.attached] = hop.weight
        return weights

    def why_unplaced(self, prefix: Prefix, hop: Hop) -> str | None:
        if not (port := self.ports.get(hop.interface)):
            return None if hop.interface == LOOPBACK else "over an interface that is not a link"
        if self._neighbour(port, prefix, hop.gateway):
            return None
        lan = self.network.name_of(port.segment)
        if hop.gateway:
            return f"through {ip_address(hop.gateway)}, which is no router's address on {lan}"
        return None if port.segment.subnet.covers(prefix) else f"onto {lan} with no gateway"

    def _neighbour(self, port: Port, prefix: Prefix, gateway: bytes) -> NextHop | None:
        """A link between routers has one next hop, whatever the gateway. On a LAN, a route without
        one leads to whoever has the packet's own address."""
        if not port.attached:
            return port.next_hops[0]
        single = prefix.length == 8 * self.network.ip.size
        key = port.interface, gateway or (prefix.packed if single else b"")
        if key in self.added and (key in self.given_up or key not in self.given):
            return self.added[key][0]
        return self.given.get(key)
