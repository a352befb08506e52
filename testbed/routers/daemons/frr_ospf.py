"""FRR's ospfd, and for IPv6 its ospf6d."""

import re
from dataclasses import dataclass
from typing import ClassVar

from testbed.routers.daemons.daemon import MARGIN, PREFIX
from testbed.routers.daemons.frr import COSTS, NO_OPEN_AGGREGATE, PREFIXES, QUEUE, START, Frr
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.options import OspfOptions
from testbed.routers.daemons.ospf import Ospf, knows_neighbours, knows_topology

_WORDS = '{% set ip, ospf = ("ip", "ospf") if ip_version == 4 else ("ipv6", "ospf6") %}'
_COSTS = """
{% for interface in interfaces %}
interface {{ interface.name }}
 {{ ip }} {{ ospf }} cost {{ interface.cost }}
exit
{% endfor %}
"""
# In the area, a prefix on the loopback interface would shrink to one address, or cost something.
# As an external route of type 1 and metric 0, it costs as much as its router.
_START = """
router {{ ospf }}
 {{ ospf }} router-id {{ router_id }}
 log-adjacency-changes
{% if not options.throttle %}
 timers throttle spf 0 0 0
 timers lsa min-arrival 0
 {% if ip_version == 4 %} timers throttle lsa all 0 {% endif %}
{% endif %}
exit
{% for interface in interfaces %}
interface {{ interface.name }}
 {{ ip }} {{ ospf }} network {{ "broadcast" if interface.lan else "point-to-point" }}
 {{ ip }} {{ ospf }} hello-interval {{ options.hello }}
 {{ ip }} {{ ospf }} dead-interval {{ options.dead_interval }}
 {{ ip }} {{ ospf }} retransmit-interval {{ options.retransmit }}
 {% if not interface.neighbours %} {{ ip }} {{ ospf }} passive {% endif %}
 {% if ip_version == 6 %} ipv6 ospf6 area 0 {% endif %}
exit
{% endfor %}
{% if ip_version == 4 %}
router ospf
 {% if address %} network {{ prefixes[0] }} area 0 {% endif %}
 {% for interface in interfaces %}
 network {{ interface.prefix }} area 0
 {% endfor %}
exit
{% else %}
route-map testbed-own permit 1
 match interface lo
exit
router ospf6
 redistribute connected metric 0 metric-type 1 route-map testbed-own
exit
{% endif %}
"""
_PREFIXES = """
{% set default = aggregates | select("in", ["0.0.0.0/0", "::/0"]) | list %}
router {{ ospf }}
 {% if stubs and ip_version == 4 %} redistribute connected metric 0 metric-type 1 {% endif %}
 {% if aggregates != default %} redistribute kernel metric 0 metric-type 1 {% endif %}
 {% if default %} default-information originate always metric 0 metric-type 1 {% endif %}
"""
# zebra holds each batch of routes back for 10 ms.
_NO_HOLD = "{% if not options.throttle %} zebra work-queue 0 {% endif %}"

# A neighbour's line ends with the lengths of three lists of LSAs that are still due.
_LSAS_DUE = re.compile(r" [1-9]\d*( +\d+){0,2} *$", re.M)
# By IP version: a route and its cost, and a link of a router's LSA.
_ROUTE = {
    4: rf"^N(?: E1)? +(?P<to>{PREFIX}) +\[(\d+)\]",
    6: rf"^O.. (?P<to>{PREFIX}) \[\d+/(\d+)\]",
}
_LINK = {
    4: r"(?:Neighboring Router ID: (?P<to>\S+)|a Transit Network).*?Metric: (?P<cost>\d+)",
    6: r"(?:Transit-Network|(?P<direct>Point-To-Point)) Metric: (?P<cost>\d+)"
    r"(?(direct).*?Neighbor Router ID: (?P<to>\S+))",
}


@dataclass(frozen=True)
class FrrOspfOptions(OspfOptions):
    throttle: bool = True


class FrrOspf(Ospf, Frr):
    """FRR's OSPF in one area: version 2, or 3 for IPv6."""

    Options = FrrOspfOptions
    protocol_daemons: ClassVar = {4: "ospfd", 6: "ospf6d"}
    files: ClassVar = Frr.files | {
        QUEUE: _NO_HOLD,
        START: _WORDS + _COSTS + _START,
        COSTS: _WORDS + _COSTS,
        PREFIXES: _WORDS + _PREFIXES,
    }
    refusals: ClassVar = Frr.refusals | NO_OPEN_AGGREGATE

    def metrics_of(self, router: Instance) -> list[tuple[str, str]]:
        if router.ip.number == 4:
            table = self._show(router, "route")
        else:  # ospf6d can flag several routes as the best; zebra has the one that it was given
            table = self.show(router, "ipv6 route ospf6", "zebra")
        return re.findall(_ROUTE[router.ip.number], table, re.M)

    def is_settled(self, router: Instance, with_costs: bool) -> bool:
        database = {
            lsa.split()[0]: [
                (link["to"] or "", link["cost"])
                for link in re.finditer(_LINK[router.ip.number], lsa, re.S)
            ]
            for lsa in self._show(router, "database router", True).split("Advertising Router:")[1:]
        }
        if not knows_topology(router, database, with_costs):
            return False
        neighbours = self._show(router, "neighbor")
        if _LSAS_DUE.search(neighbours) or not knows_neighbours(router, neighbours):
            return False
        return "SPF timer is inactive" in self._show(router, "")

    @property
    def quiet_time(self) -> float:
        return 1 + MARGIN  # it delays acknowledgements by a second

    @property
    def timers(self) -> dict[str, float]:
        throttles = {"SPF hold": 0.05, "LSA interval": 5, "kernel update hold": 0.01}
        return super().timers | (throttles if self.options.throttle else {})

    def _show(self, router: Instance, what: str, detailed: bool = False) -> str:
        if router.ip.number == 4:
            return self.show(router, f"ip ospf {what}")
        return self.show(router, f"ipv6 ospf6 {what}{' detail' * detailed}")


SOFTWARE = FrrOspf
