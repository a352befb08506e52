"""FRR's eigrpd."""

from dataclasses import dataclass
from typing import ClassVar

from agents.protocols import Claims
from testbed.model.deployment import Ability, Attachment
from testbed.routers.daemons.daemon import MARGIN
from testbed.routers.daemons.frr import COSTS, START, Frr, version
from testbed.routers.daemons.options import check_range

RETRANSMIT, RETRIES = 2, 16  # compiled in

_COSTS = """
{% for interface in interfaces %}
interface {{ interface.name }}
 delay {{ interface.cost }}
exit
{% endfor %}
"""
# eigrpd takes an interface's settings only once it speaks there, and a new delay drops the
# neighbours, which it does not get over. So until all is set, a fourth weight of 1 keeps them away:
# it leaves the metric as it is, but routers whose weights differ form no adjacency.
#
# The hellos' timer starts anew with a new delay, and 10 would be none. A passive interface is only
# deaf, so its hellos are made rare.
_START = """
router eigrp 1
 eigrp router-id {{ router_id }}
 metric weights 1 0 1 1 0
 maximum-paths 32
 {% if address %} network {{ prefixes[0] }} {% endif %}
{% for interface in interfaces %}
 network {{ interface.prefix }}
 {% if not interface.neighbours %} passive-interface {{ interface.name }} {% endif %}
{% endfor %}
exit
{% for interface in interfaces %}
interface {{ interface.name }}
 ip hello-interval eigrp {{ options.hello if interface.neighbours else 65535 }}
 ip hold-time eigrp {{ options.hold_time }}
 {% if interface.cost == 10 %} delay 11 {% endif %}
 delay {{ interface.cost }}
exit
{% endfor %}
router eigrp 1
 metric weights 1 0 1 0 0
exit
"""


@dataclass(frozen=True)
class EigrpOptions:
    hello: int = 1
    hold: int = 0  # 0 is four hellos
    extra: str = ""

    def __post_init__(self) -> None:
        check_range("hello", self.hello, 1, 3600)
        check_range("hold", self.hold_time, self.hello + 1, 65535)

    @property
    def hold_time(self) -> int:
        return self.hold or 4 * self.hello


class FrrEigrp(Frr):
    """FRR's eigrpd: EIGRP for IPv4. It does not get over a failure."""

    Options = EigrpOptions
    language, ip_versions = "eigrp", (4,)
    claims = Claims(loop_free=True, optimal=False, needs_reliable=False)
    protocol_daemons: ClassVar = {4: "eigrpd"}
    files: ClassVar = Frr.files | {START: _START, COSTS: _COSTS}
    refusals: ClassVar = Frr.refusals | {
        Ability.ANNOUNCE: "{} cannot announce a prefix: eigrpd announces one subnet of each "
        "interface, and redistributes nothing; use a LAN or a host"
    }
    highest_cost = 65535  # a path's delay has 24 bits

    def check_lan(self, attachment: Attachment) -> None:
        if len(attachment.costs_there) > 2 and version() < (10, 6):
            raise ValueError(
                "before FRR 10.6, eigrpd crashes when it sends an update to two neighbours at "
                "once, so a LAN may have at most two routers"
            )

    @property
    def quiet_time(self) -> float:
        # An adjacency waits for a hello, and a lost packet for its retransmission.
        return float(max(self.options.hello, RETRANSMIT) + MARGIN)

    @property
    def patience(self) -> float:
        return float(max(self.options.hold_time, RETRIES * RETRANSMIT) + self.quiet_time)

    @property
    def timers(self) -> dict[str, float]:
        hellos = {"hello interval": self.options.hello, "dead interval": self.options.hold_time}
        return hellos | {"kernel update hold": 0.01}


SOFTWARE = FrrEigrp
