"""Backstops and closed ports, as the kernel has them.

    unreachable 10.0.0.3 metric 4097          ip route: a backstop
    90: from all iif r0-eth1 blackhole        ip rule: a closed port

The rule comes after the local table's, so the router still receives what is meant for itself.
"""

from collections.abc import Iterable

from agents.addressing.ip import IpVersion
from agents.addressing.plan import AddressPlan
from agents.addressing.ports import Port
from agents.linux import netlink
from agents.linux.netlink import ROUTE, Netlink, attribute
from agents.protocols import Prefix
from agents.router.table import Output

_METRIC = attribute(netlink.METRIC, netlink.LAST_RESORT + 1)  # behind a LAN's own route
_PRIORITY = attribute(netlink.PRIORITY, 90)
_ARRIVES_ON = 3  # a rule's attribute


class Barriers:
    """Writes one router's."""

    def __init__(self, plan: AddressPlan, kernel: Netlink) -> None:
        self.plan, self.ip, self.kernel = plan, plan.ip, kernel

    def change(self, output: Output, up: bool) -> None:
        """Carry out those of its changes that put one up, or those that take one down."""
        prefixes = (self.plan.prefix_of(to) for to, stands in output.backstops if stands == up)
        self._write(prefixes, (port for port, closed in output.ports if closed == up), up)

    def remove_all(self, ports: Iterable[Port]) -> None:
        """Those of a previous life: unlike its routes, they have not gone with the links."""
        prefixes = []
        for body in self.kernel.dump_routes(self.ip):
            found = netlink.attributes(body, ROUTE.size)
            if attribute(netlink.METRIC, found.get(netlink.METRIC, b"")) == _METRIC:
                prefixes.append(Prefix.of(found[netlink.DESTINATION], ROUTE.unpack_from(body)[1]))
        self._write(prefixes, closed_ports(self.kernel, self.ip, ports), up=False)

    def _write(self, prefixes: Iterable[Prefix], ports: Iterable[Port], up: bool) -> None:
        ip, requests = self.ip, []
        for prefix in prefixes:
            route = netlink.route(ip, prefix, origin=netlink.BOOT, kind=netlink.UNREACHABLE)
            requests.append((netlink.NEW_ROUTE, netlink.WRITE, route + _METRIC))
        for port in ports:
            rule = ROUTE.pack(ip.family, 0, 0, 0, 0, 0, 0, netlink.BLACKHOLE, 0) + _PRIORITY
            requests.append((netlink.NEW_RULE, netlink.CREATE, rule + _arrives_on(port)))
        if up:
            self.kernel.run(*requests)
        else:  # a user may have removed one by hand
            self.kernel.attempt([(kind + 1, 0, body) for kind, _, body in requests])


def closed_ports(kernel: Netlink, ip: IpVersion, ports: Iterable[Port]) -> list[Port]:
    on_lans = [port for port in ports if port.attached and port.next_hops]
    rules = kernel.dump_rules(ip) if on_lans else []
    return [port for port in on_lans if any(closes(rule, port) for rule in rules)]


def closes(rule: bytes, port: Port) -> bool:
    """Whether the body of a message about a rule is that which closes this port."""
    _, to_length, from_length, tos, _, _, _, action, _ = ROUTE.unpack_from(rule)
    whole = action == netlink.BLACKHOLE and not (to_length or from_length or tos)
    return whole and _PRIORITY in rule and _arrives_on(port) in rule


def _arrives_on(port: Port) -> bytes:
    return attribute(_ARRIVES_ON, port.name.encode() + b"\0")
