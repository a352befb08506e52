"""The address plan: who has which address, and whose an address is."""

from collections.abc import Collection, Sequence

from agents.addressing.ip import IPV4, IpVersion, span
from agents.protocols import Prefix, Router


class AddressPlan:
    """Turns destinations into prefixes and back. Ports have their own addresses with them."""

    def __init__(
        self,
        ip: IpVersion,
        addresses: Sequence[Prefix],
        unaddressed: Collection[Router] = (),
        links: Collection[Prefix] = (),
        lans: Sequence[Prefix] = (),
    ) -> None:
        """`addresses` has one for each router; that of an `unaddressed` one is only its id."""
        self.ip, self.routers = ip, len(addresses)
        self.unaddressed = frozenset(unaddressed)  # these are no destinations
        self.links = frozenset(links)  # subnets between two routers, which need no routes
        self.lans = lans  # all other segments' subnets
        self._addresses = addresses
        self._owners = {a.packed: r for r, a in enumerate(addresses) if r not in self.unaddressed}

    @classmethod
    def default(cls, routers: int, ip: IpVersion = IPV4) -> "AddressPlan":
        """For routers that were given no addresses, and have nothing in their way."""
        return cls(ip, [_default_address(ip, router) for router in range(routers)])

    def address_of(self, router: Router) -> str:
        """Empty if it has none of its own."""
        return "" if router in self.unaddressed else self.ip.text(span(self.prefix_of(router))[0])

    def router_id(self, router: Router) -> str:
        """As OSPF wants it: an IPv4 address, also in an IPv6 network."""
        prefix = self.prefix_of(router) if self.ip is IPV4 else _default_address(IPV4, router)
        return IPV4.text(span(prefix)[0])

    def prefix_of(self, destination: Router) -> Prefix:
        """A number that no router has stands for the address that such a router would get."""
        if isinstance(destination, Prefix):
            return destination
        known = 0 <= destination < self.routers
        return self._addresses[destination] if known else _default_address(self.ip, destination)

    def router_at(self, packed: bytes) -> Router | None:
        return self._owners.get(packed)

    def destination_of(self, packed: bytes, length: int) -> Router:
        """A router if this is its address, else a Prefix."""
        router = self._owners.get(packed) if length == 8 * len(packed) else None
        return Prefix.of(packed, length) if router is None else router

    def is_routed(self, destination: Router | None) -> bool:
        """False for what nobody needs a route to: a link's subnet, a router with no address."""
        return destination not in self.links and destination not in self.unaddressed


def _default_address(ip: IpVersion, router: Router) -> Prefix:
    return ip.prefix(span(ip.routers.ranges[0])[router + 1])
