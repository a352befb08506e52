"""Ports, segments and next hops.

    a ------ b          a ----+          Each end of a link is a port. A link between two nodes is
                              LAN -- c   a segment of two ports. The three ports of a, b and c on
                        b ----+          the LAN are one segment, and a's has two next hops.

The objects never change once the network is laid out, and are equal only to themselves. They refer
to each other, so a message to another process names a port by its `index`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NewType

from agents.protocols import Prefix, Router

Node = int
"""The number of a router, a host or a LAN. Routers come first, so a router's is its `Router`."""

Neighbour = NewType("Neighbour", int)
"""What a protocol calls a next hop: the router's number, or a higher one for each further link
or LAN that the two routers share."""


@dataclass(eq=False, slots=True, repr=False)
class Port:
    """One interface of a node. It also stands for the direction of its link that it sends on."""

    node: Node
    index: int  # among its node's ports
    link: int | None  # which of several parallel links it is on, from 1
    mac: bytes
    far: "Port" = field(init=False)  # at the link's other end: on a LAN, that is the bridge's
    segment: "Segment" = field(init=False)
    name: str = ""
    interface: int = 0  # the kernel's index, which is unique in the whole network
    address: str = ""  # a bridge's port has none
    gateway: str = ""  # the address by which its neighbours' routes name it
    next_hops: list["NextHop"] = field(default_factory=list)  # one for each other router
    attached: "NextHop | None" = None  # to the hosts of its segment, if that is a destination

    def way_to(self, peer: "Port") -> "Way":
        """To another port of its segment."""
        return (self,) if self.far is peer else (self, peer.far)

    def __repr__(self) -> str:
        return f"<Port {self.name} of node {self.node}>"


Way = tuple[Port, ...]
"""The ports that send a frame on its way to the next router or host: one, or two across a LAN."""


@dataclass(eq=False, slots=True, repr=False)
class Segment:
    """The ports that hear each other."""

    ports: dict[Node, Port]  # in the order of the nodes, without a bridge's own
    named_after: Node | None  # its LAN, or its host; a link between routers is no destination
    subnet: Prefix = field(init=False)


@dataclass(eq=False, slots=True, repr=False)
class NextHop:
    """A router's port, and the neighbour behind it; or none, if packets end on that segment."""

    port: Port
    peer: Port  # the neighbour's; with no neighbour, the other end of the link
    neighbour: Neighbour  # next hops sort by it
    router: Router | None
    way: Way
    back: "NextHop" = field(init=False)  # the neighbour's next hop to this router

    def __lt__(self, other: "NextHop") -> bool:
        return self.neighbour < other.neighbour

    def __repr__(self) -> str:
        return f"<NextHop to node {self.peer.node} by {self.port.name}>"


NextHops = tuple[NextHop, ...]


def in_meeting_order(ports: Iterable[Port]) -> list[Port]:
    """Links before LANs, so that two routers count the places where they meet alike."""
    return sorted(ports, key=lambda port: (port.segment.named_after or 0, port.link or 1))
