"""BIRD's OSPF."""

import re

from testbed.routers.daemons.bird import Bird
from testbed.routers.daemons.link_states import knows_neighbours, knows_topology
from testbed.routers.daemons.options import OspfOptions
from testbed.routers.daemons.ospf import OspfSoftware
from testbed.routers.daemons.software import MARGIN


class Ospf(Bird):
    exports_lans = False

    def configuration(self) -> list[str]:
        options = self.options
        timers = f"hello {options.hello}; dead {options.dead_interval}; "
        timers += f"retransmit {options.retransmit}; wait {options.dead_interval};"
        interfaces = []
        for via, name in self.interfaces.items():
            kind = f"type {'broadcast' if via in self.lans else 'ptp'};"
            kind += " stub;" * (via in self.passive)
            interfaces += [f'interface "{name}" {{ {kind} cost {self.cost(via)}; {timers} }};']
        # As an external route of type 1 and metric 0, a prefix costs as much as its router. Only
        # version 2 can take one address of the loopback interface into the area.
        external = 'proto ~ "testbed_*"'
        if self.version == 4:
            interfaces += [f'interface "lo" {self.prefixes[0]} {{ stub; }};']
            external += f" && net != {self.prefixes[0]}"
        rule = f"if {external} then {{ ospf_metric1 = 0; accept; }} reject;"
        return [
            f"protocol ospf {'v2' if self.version == 4 else 'v3'} {{",
            f"{self.channel} {{ export filter {{ {rule} }}; }};",
            "ecmp yes limit 255;",  # the most that it can store; its default is 16
            "area 0 {",
            *interfaces,
            "};",
        ]

    def settled(self) -> bool:
        # This shows the routers that its last computation of routes has reached.
        routers = re.split(r"^(?:\d+-| )\trouter ", self.tell("show ospf topology"), flags=re.M)
        advertised = {
            text.split()[0]: re.findall(r"(?:router (\S+)|network \S+) metric (\d+)", text)
            for text in routers[1:]
        }
        return knows_topology(self, advertised) and knows_neighbours(
            self, self.tell("show ospf neighbors")
        )


class BirdOspf(OspfSoftware):
    """BIRD's OSPF in one area: version 2, or 3 for IPv6."""

    prefers_connected = False
    Options, instance = OspfOptions, Ospf
    needs = ("bird",)

    @property
    def quiet_time(self) -> float:
        return float(self.options.retransmit / 2 + MARGIN)  # its delay of acknowledgements

    @property
    def timers(self) -> dict[str, float]:
        return super().timers | {"SPF hold": 1, "LSA interval": 5}


SOFTWARE = BirdOspf
