"""Whether an OSPF daemon has learnt how the network really is."""

import re
from collections.abc import Iterable, Mapping

from testbed.routers.daemons.instance import Instance

# A line of any daemon's list of neighbours. On a LAN, two-way is as far as most pairs go.
_NEIGHBOUR = re.compile(r"(\d+(?:\.\d+){3})\s+\d+\s+(?:\S+\s+)?(?:Full|2-Way|Twoway)/")

Links = Iterable[tuple[str, str]]
"""A router's links with their costs: to a router's id, or with no name to a LAN."""


def knows_topology(daemon: Instance, advertised: Mapping[str, Links]) -> bool:
    """`advertised` is its database, by router id."""
    network, router_id = daemon.network, daemon.plan.router_id
    for router in network.running:
        if network.component[router] == network.component[daemon.me]:
            ports = {hop.port for hop in network.working_hops(router)}
            true = (
                ("" if port.attached else router_id(port.far.node), str(daemon.cost(port)))
                for port in ports
            )
            believed = advertised.get(router_id(router), ())
            if not daemon.agrees(daemon.numbered(believed), daemon.numbered(true)):
                return False
    return True


def knows_neighbours(daemon: Instance, listing: str) -> bool:
    """Those on a LAN are not among a router's own links."""
    network, router_id = daemon.network, daemon.plan.router_id
    true = (router_id(hop.peer.node) for hop in network.working_hops(daemon.me))
    return sorted(_NEIGHBOUR.findall(listing)) == sorted(true)
