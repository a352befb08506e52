"""Whether an OSPF daemon has learnt how the network really is."""

import re
from collections.abc import Iterable, Mapping

from agents.wire.addresses import router_address

from testbed.routers.daemons.instance import Instance

# A line of any daemon's list of neighbours. On a LAN, two-way is as far as most pairs go.
_NEIGHBOUR = re.compile(r"(\d+(?:\.\d+){3})\s+\d+\s+(?:\S+\s+)?(?:Full|2-Way|Twoway)/")

Links = Iterable[tuple[str, str]]
"""A router's links with their costs: to a router's id, or with no name to a LAN."""


def knows_topology(daemon: Instance, advertised: Mapping[str, Links]) -> bool:
    """`advertised` is its database, by router id."""
    network = daemon.network
    for router in network.running:
        if network.component[router] == network.component[daemon.me]:
            vias = {network.vias[router][n] for n in network.working_neighbours(router)}
            true = (
                ("" if via in network.lans else router_address(via), str(daemon.cost(router, via)))
                for via in vias
            )
            believed = advertised.get(router_address(router), ())
            if not daemon.agrees(daemon.numbered(believed), daemon.numbered(true)):
                return False
    return True


def knows_neighbours(daemon: Instance, listing: str) -> bool:
    """Those on a LAN are not among a router's own links."""
    network = daemon.network
    true = (router_address(network.peer(n)) for n in network.working_neighbours(daemon.me))
    return sorted(_NEIGHBOUR.findall(listing)) == sorted(true)
