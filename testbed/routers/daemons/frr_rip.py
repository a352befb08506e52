"""FRR's ripd, whose commands ripngd shares."""

import re
from dataclasses import dataclass
from typing import ClassVar, Literal

from testbed.model.deployment import Attachment
from testbed.routers.daemons.daemon import MARGIN, PREFIX
from testbed.routers.daemons.frr import COSTS, PREFIXES, START, Frr
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.options import RipOptions
from testbed.routers.daemons.rip import Rip

_WORDS = '{% set ipv6, rip = ("", "rip") if ip_version == 4 else ("ipv6", "ripng") %}'
# An offset takes the place of the 1 that ripd would add.
#
# A LAN goes out with the cost of the link to it. The route map adds to metric 1, so that 16 stays
# 16. ripd skips it where it speaks, and takes the one metric given beside it. The map cannot add 0;
# less 1 leaves a 1 as it is, and 15 is of no use to a neighbour. To ripd an interface is also the
# one that an update leaves by, so it matches by a list, of which ripngd 8 has none.
_COSTS = """
router {{ rip }}
{% for interface in interfaces %}
 offset-list wanted in {{ interface.cost }} {{ interface.name }}
{% endfor %}
exit
{% set lans = interfaces | selectattr("lan") | list %}
{% set metric = lans | selectattr("neighbours") | map(attribute="cost") | max | default(1) %}
{% for lan in lans %}
{% if ipv6 %}
route-map testbed-lans permit {{ loop.index }}
 match interface {{ lan.name }}
{% else %}
ip prefix-list testbed-{{ loop.index }} seq 1 permit {{ lan.prefix }}
route-map testbed-lans permit {{ loop.index }}
 match ip address prefix-list testbed-{{ loop.index }}
{% endif %}
 no set metric
 {% if lan.cost > 1 or metric > 1 %} set metric {{ "%+d" % (lan.cost - 1 or -1) }} {% endif %}
exit
{% endfor %}
{% if lans %}
router {{ rip }}
 redistribute connected metric {{ metric }} route-map testbed-lans
exit
{% endif %}
"""
# As with our own RIP, the links' subnets stay out of the updates.
_START = """
{% for link in interfaces if not link.lan %}
{{ ipv6 }} access-list wanted seq {{ loop.index }} deny {{ link.prefix }} exact-match
{% endfor %}
{{ ipv6 }} access-list wanted seq {{ interfaces | length + 1 }} permit any
{% for interface in interfaces if not ipv6 and options.secret %}
interface {{ interface.name }}
 ip rip authentication mode {{ "text" if options.auth == "plain" else "md5 auth-length rfc" }}
 ip rip authentication string {{ options.secret }}
exit
{% endfor %}
router {{ rip }}
 {% if not ipv6 %} version 2 {% endif %}
 timers basic {{ options.timers | join(" ") }}
 {{ ipv6 }} distribute-list wanted out
 {% if address %} route {{ prefixes[0] }} {% endif %}
{% for interface in interfaces if interface.neighbours %}
 network {{ interface.name }}
{% endfor %}
exit
"""
_PREFIXES = """
router {{ rip }}
{% for prefix in stubs + aggregates %}
 route {{ prefix }}
{% endfor %}
"""
# A learnt route and its metric. ripngd also names the interface.
_ROUTE = {4: rf"^R\(n\) +({PREFIX}) +\S+ +(\d+)", 6: rf"^R\(n\) +({PREFIX})\s+\S+ +\S+ +(\d+)"}


@dataclass(frozen=True)
class FrrRipOptions(RipOptions):
    auth: Literal["none", "plain", "md5"] = "none"

    shortest_update: ClassVar[int] = 5


class FrrRip(Rip, Frr):
    """FRR's ripd: RIPv2."""

    Options: ClassVar[type] = FrrRipOptions
    counterpart = "frr-ripng"
    protocol_daemons: ClassVar = {4: "ripd", 6: "ripngd"}
    files: ClassVar = Frr.files | {
        START: _WORDS + _COSTS + _START,
        COSTS: _WORDS + _COSTS,
        PREFIXES: _WORDS + _PREFIXES,
    }

    def check_lan(self, attachment: Attachment) -> None:
        if self.ip_versions == (4,) and len(set(attachment.shared_costs)) > 1:
            raise ValueError(
                "ripd gives one metric to all networks on which it speaks, so a router's links "
                "to LANs with other routers must cost the same"
            )

    def metrics_of(self, router: Instance) -> list[tuple[str, str]]:
        table = self.show(router, "ip rip" if router.ip.number == 4 else "ipv6 ripng")
        routes = re.findall(_ROUTE[router.ip.number], table, re.M)
        return [route for route in routes if route[1] != "16"]

    @property
    def quiet_time(self) -> float:
        return 5 + MARGIN  # the longest pause between triggered updates

    @property
    def timers(self) -> dict[str, float]:
        return super().timers | {"message interval": 3, "kernel update hold": 0.01}  # 1 to 5 s


SOFTWARE = FrrRip
