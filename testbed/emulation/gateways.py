"""Finds the neighbour behind a kernel route's gateway, also by addresses added in the run."""

import struct
from collections.abc import Iterable, Mapping
from ipaddress import ip_address
from typing import NamedTuple

from agents.addressing.ports import NextHop, Port
from agents.linux import netlink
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
        self.given |= {(n, b""): port.attached for n, port in ports.items() if port.attached}
        self.added: dict[tuple[int, bytes], list[NextHop]] = {}  # the likeliest owner first

    def learn(self, hop: NextHop, change: AddressChange) -> bool:
        """Take in a change of that neighbour's addresses, and return whether it matters."""
        if (key := (hop.port.interface, change.address)) in self.given:
            return False
        owners = [other for other in self.added.pop(key, ()) if other is not hop]
        if change.added:  # Linux also answers ARP for the addresses of its other interfaces
            owners.insert(0 if change.interface == hop.peer.interface else len(owners), hop)
        if owners:
            self.added[key] = owners
        return True

    def place(self, hops: Iterable[Hop]) -> dict[NextHop, int]:
        """With their weights. A link between routers has one next hop, whatever the gateway."""
        weights = {}
        for interface, gateway, weight in hops:
            if (port := self.ports.get(interface)) and not port.attached:
                weights[port.next_hops[0]] = weight
            elif hop := self.given.get((interface, gateway)):
                weights[hop] = weight
            elif owners := self.added.get((interface, gateway)):
                weights[owners[0]] = weight
        return weights

    def why_unplaced(self, hop: Hop) -> str | None:
        if hop.interface == LOOPBACK or self.place([hop]):
            return None
        if port := self.ports.get(hop.interface):
            lan = self.network.name_of(port.segment)
            return f"through {ip_address(hop.gateway)}, which is no router's address on {lan}"
        return "over an interface that is none of its links"
