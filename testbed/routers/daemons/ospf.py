"""What OSPF's daemons have in common, such as the test of whether one knows the real network."""

import re
from collections.abc import Iterable, Mapping
from typing import ClassVar

from testbed.routers.daemons.daemon import Daemon, same_links
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.options import OspfOptions

# A line of any daemon's list of neighbours. On a LAN, two-way is as far as most pairs go.
_NEIGHBOUR = re.compile(r"(\d+(?:\.\d+){3})\s+\d+\s+(?:\S+\s+)?(?:Full|2-Way|Twoway)/")

Links = Iterable[tuple[str, str]]
"""A router's links with their costs: to a router's id, or with no name to a LAN."""


class Ospf(Daemon):
    Options: ClassVar[type] = OspfOptions
    language = "ospf"
    highest_cost = 65534  # 65535 is a link of last resort
    reports_costs = True

    @property
    def timers(self) -> dict[str, float]:
        return {"hello interval": self.options.hello, "dead interval": self.options.dead_interval}


def knows_topology(router: Instance, database: Mapping[str, Links], with_costs: bool) -> bool:
    """True if the database, by router id, has the working links of the router's component."""
    network, router_id = router.network, router.network.plan.router_id
    for other in network.running:
        if network.component[other] == network.component[router.number]:
            true = (
                ("" if port.attached else router_id(port.far.node), network.links[port].cost)
                for port in {hop.port for hop in network.working_hops(other)}
            )
            if not same_links(database.get(router_id(other), ()), true, with_costs):
                return False
    return True


def knows_neighbours(router: Instance, listing: str) -> bool:
    """True if the daemon lists the working neighbours, which on a LAN its own links do not show."""
    network = router.network
    true = (network.plan.router_id(hop.peer.node) for hop in network.working_hops(router.number))
    return sorted(_NEIGHBOUR.findall(listing)) == sorted(true)
