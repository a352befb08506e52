"""BIRD's OSPF."""

import re

from testbed.routers.daemons.bird import BirdProtocol, tell, with_protocol
from testbed.routers.daemons.daemon import MARGIN
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.ospf import Ospf, knows_neighbours, knows_topology

# As an external route of type 1 and metric 0, a prefix costs as much as its router. Only version 2
# can take one address of the loopback interface into the area. 255 next hops are the most that
# BIRD can store; its default is 16.
_PROTOCOL = """\
{% set in_area = ip_version == 4 and address -%}
protocol ospf {{ "v2" if ip_version == 4 else "v3" }} {
    {{ channel }} { export filter {
        {% if in_area %}if net = {{ prefixes[0] }} then reject;{% endif %}
        if proto ~ "testbed_*" then { ospf_metric1 = 0; accept; }
        reject;
    }; };
    ecmp yes limit 255;
    area 0 {
    {%- for interface in interfaces %}
        interface "{{ interface.name }}" {
            type {{ "broadcast" if interface.lan else "ptp" }};
            stub {{ "no" if interface.neighbours else "yes" }};
            cost {{ interface.cost }};
            hello {{ options.hello }};
            dead {{ options.dead_interval }};
            wait {{ options.dead_interval }};
            retransmit {{ options.retransmit }};
        };
    {%- endfor %}
        {% if in_area %}interface "lo" {{ prefixes[0] }} { stub; };{% endif %}
    };
}
"""


class BirdOspf(Ospf, BirdProtocol):
    """BIRD's OSPF in one area: version 2, or 3 for IPv6."""

    files = with_protocol(_PROTOCOL, finds_lans=True)
    prefers_connected = False

    def is_settled(self, router: Instance, with_costs: bool) -> bool:
        # This shows the routers that its last computation of routes has reached.
        routers = re.split(r"^(?:\d+-| )\trouter ", tell(router, "show ospf topology"), flags=re.M)
        database = {
            text.split()[0]: re.findall(r"(?:router (\S+)|network \S+) metric (\d+)", text)
            for text in routers[1:]
        }
        return knows_topology(router, database, with_costs) and knows_neighbours(
            router, tell(router, "show ospf neighbors")
        )

    @property
    def quiet_time(self) -> float:
        return float(self.options.retransmit / 2 + MARGIN)  # its delay of acknowledgements

    @property
    def timers(self) -> dict[str, float]:
        return super().timers | {"SPF hold": 1, "LSA interval": 5}


SOFTWARE = BirdOspf
