"""FRR's ripd, whose commands ripngd shares."""

import re
from dataclasses import dataclass
from typing import ClassVar, Literal

from agents.protocols import Router
from testbed.model.deployment import Attachment
from testbed.routers.daemons.frr import Frr
from testbed.routers.daemons.instance import PREFIX
from testbed.routers.daemons.options import RipOptions
from testbed.routers.daemons.rip import RipSoftware
from testbed.routers.daemons.software import MARGIN

# A learnt route and its metric. ripngd also names the interface.
_ROUTE = {4: rf"^R\(n\) +({PREFIX}) +\S+ +(\d+)", 6: rf"^R\(n\) +({PREFIX})\s+\S+ +\S+ +(\d+)"}


@dataclass(frozen=True)
class FrrRipOptions(RipOptions):
    auth: Literal["none", "plain", "md5"] = "none"

    shortest_update: ClassVar[int] = 5


class Rip(Frr):
    protocols: ClassVar = {4: "rip", 6: "ripng"}

    def configuration(self) -> list[str]:
        options, family = self.options, "ipv6 " * (self.version == 6)
        # As with our own RIP, the links' subnets stay out of the updates.
        links = (port.segment.subnet for port in self.interfaces if not port.attached)
        rules = [*(f"deny {subnet} exact-match" for subnet in links), "permit any"]
        lines = [f"{family}access-list wanted seq {n} {rule}" for n, rule in enumerate(rules, 1)]
        for interface in self.interfaces.values() if getattr(options, "secret", "") else ():
            mode = "text" if options.auth == "plain" else "md5 auth-length rfc"
            lines += [f"interface {interface}", f"ip rip authentication mode {mode}"]
            lines += [f"ip rip authentication string {options.secret}", "exit"]
        return [
            *lines,
            f"router {self.protocol}",
            *["version 2"] * (self.version == 4),
            "timers basic {} {} {}".format(*options.timers),
            f"{family}distribute-list wanted out",
            f"route {self.prefixes[0]}",
            *(
                f"network {name}"
                for via, name in self.interfaces.items()
                if via not in self.passive
            ),
            "exit",
        ]

    def announcements(self) -> list[str]:
        return [f"route {prefix}" for prefix in self.origins]

    def cost_configuration(self) -> list[str]:
        # An offset takes the place of the 1 that ripd would add.
        offsets = (
            f"offset-list wanted in {self.cost(other)} {interface}"
            for other, interface in self.interfaces.items()
        )
        return [f"router {self.protocol}", *offsets, "exit", *self._lan_metrics()]

    def distances(self) -> dict[Router, int]:
        show = "show ip rip" if self.version == 4 else "show ipv6 ripng"
        routes = re.findall(_ROUTE[self.version], self.tell(f"{self.protocol}d", show), re.M)
        return self.by_destination((route for route in routes if route[1] != "16"), less=1)

    def _lan_metrics(self) -> list[str]:
        """A LAN goes out with the cost of the link to it. The route map adds to metric 1, so that
        16 stays 16. ripd skips it where it speaks, and takes the one metric given beside it."""
        lines = []
        metric = max((self.cost(v) for v in self.lans.keys() - self.passive), default=1)
        for place, (via, prefix) in enumerate(self.lans.items(), 1):
            # To ripd an interface is also the one that an update leaves by; ripngd 8 has no lists.
            match = f"interface {self.interfaces[via]}"
            if self.version == 4:
                lines += [f"ip prefix-list testbed-{place} seq 1 permit {prefix}"]
                match = f"ip address prefix-list testbed-{place}"
            lines += [f"route-map testbed-lans permit {place}", f"match {match}"]
            lines += ["no set metric"]
            if (cost := self.cost(via)) > 1 or metric > 1:
                # It cannot add 0. Less 1 leaves a 1 as it is, and 15 is of no use to a neighbour.
                lines += [f"set metric {cost - 1 or -1:+}"]
            lines += ["exit"]
        redistribute = f"redistribute connected metric {metric} route-map testbed-lans"
        return lines and [*lines, f"router {self.protocol}", redistribute, "exit"]


class FrrRip(RipSoftware):
    """FRR's ripd: RIPv2."""

    Options: ClassVar[type] = FrrRipOptions
    instance = Rip
    needs = ("zebra",)
    counterpart = "frr-ripng"

    def check_lan(self, attachment: Attachment) -> None:
        if self.ip_versions == (4,) and len(set(attachment.shared_costs)) > 1:
            raise ValueError(
                "ripd gives one metric to all networks on which it speaks, so a router's links "
                "to LANs with other routers must cost the same"
            )

    @property
    def quiet_time(self) -> float:
        return 5 + MARGIN  # the longest pause between triggered updates

    @property
    def timers(self) -> dict[str, float]:
        return super().timers | {"message interval": 3, "kernel update hold": 0.01}  # 1 to 5 s


SOFTWARE = FrrRip
