"""The numbers on which switches, controller and collector agree."""

import itertools
from collections.abc import Iterator
from ipaddress import IPv4Address

from agents.addressing.ip import IPV4
from agents.addressing.ports import Neighbour, NextHop
from testbed.model.layout import Layout

OPENFLOW_PORT = 6653
MONITOR_PORT = 6654  # the collector's own connection to each switch
ROUTE_TABLE = 1  # the controller's; table 0 is fixed

_CONTROLLER_FROM, _SWITCHES_FROM = "172.16.0.1", "172.17.0.1"


class ManagementAddresses:
    """The addresses of the controller and the switches on the links between them.

    They skip those of the network's routers and ports. Lying in a link's subnet does no harm,
    since a switch's kernel has routes to nothing but the routers and the controller.
    """

    def __init__(self, network: Layout) -> None:
        taken = {*map(network.address, network.routers), *(p.address for p in network.attributes)}

        def free(first: str) -> Iterator[str]:
            addresses = map(IPV4.text, itertools.count(int(IPv4Address(first))))
            return (address for address in addresses if address not in taken)

        self.controller = next(free(_CONTROLLER_FROM))
        taken.add(self.controller)
        self.switches = dict(zip(network.routers, free(_SWITCHES_FROM), strict=False))
        self.switch_at = {IPV4.pack(address): switch for switch, address in self.switches.items()}


def port_number(hop: NextHop) -> int:
    """The OpenFlow port that leads to this next hop. OpenFlow has no port 0."""
    return hop.neighbour + 1


def neighbour_at(number: int) -> Neighbour:
    return Neighbour(number - 1)
