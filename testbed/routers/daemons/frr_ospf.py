"""FRR's ospfd, and for IPv6 its ospf6d."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from agents.protocols import Router
from testbed.routers.daemons.frr import Frr
from testbed.routers.daemons.instance import PREFIX
from testbed.routers.daemons.link_states import knows_neighbours, knows_topology
from testbed.routers.daemons.options import OspfOptions
from testbed.routers.daemons.ospf import OspfSoftware
from testbed.routers.daemons.software import MARGIN, NO_OPEN_AGGREGATE

# A neighbour's line ends with the lengths of three lists of LSAs that are still due.
_LSAS_DUE = re.compile(r" [1-9]\d*( +\d+){0,2} *$", re.M)
# By IP version: a route and its cost, and a link of a router's LSA.
_ROUTE = {
    4: rf"^N(?: E1)? +(?P<to>{PREFIX}) +\[(\d+)\]",
    6: rf"^Destination: ({PREFIX})\n(?:[^\n]+\n)*?Lock: \d+ Flags: B.*?^Metric: (\d+)",  # Best
}
_LINK = {
    4: r"(?:Neighboring Router ID: (?P<to>\S+)|a Transit Network).*?Metric: (?P<cost>\d+)",
    6: r"(?:Transit-Network|(?P<direct>Point-To-Point)) Metric: (?P<cost>\d+)"
    r"(?(direct).*?Neighbor Router ID: (?P<to>\S+))",
}
# In the area, a prefix on the loopback interface would shrink to one address, or cost something.
# As an external route of type 1 and metric 0, it costs as much as its router.
_EXTERNAL = "metric 0 metric-type 1"


@dataclass(frozen=True)
class FrrOspfOptions(OspfOptions):
    throttle: bool = True


class Ospf(Frr):
    protocols: ClassVar = {4: "ospf", 6: "ospf6"}

    @property
    def word(self) -> str:
        return "ip ospf" if self.version == 4 else "ipv6 ospf6"

    def configuration(self) -> list[str]:
        options, router = self.options, f"router {self.protocol}"
        lines = [router, f"{self.protocol} router-id {self.router_id}", "log-adjacency-changes"]
        if not options.throttle:
            lines += ["timers throttle spf 0 0 0", "timers lsa min-arrival 0"]
            lines += ["timers throttle lsa all 0"] * (self.version == 4)
        lines += ["exit"]
        for via, interface in self.interfaces.items():
            settings = [
                "network broadcast" if via in self.lans else "network point-to-point",
                f"hello-interval {options.hello}",
                f"dead-interval {options.dead_interval}",
                f"retransmit-interval {options.retransmit}",
                *["passive"] * (via in self.passive),
                *["area 0"] * (self.version == 6),
            ]
            lines += [f"interface {interface}", *(f"{self.word} {s}" for s in settings), "exit"]
        if self.version == 6:
            lines += ["route-map testbed-own permit 1", "match interface lo", "exit"]
            return [
                *lines,
                router,
                f"redistribute connected {_EXTERNAL} route-map testbed-own",
                "exit",
            ]
        ranges = self.prefixes[0], *(port.segment.subnet for port in self.interfaces)
        return [*lines, router, *(f"network {prefix} area 0" for prefix in ranges), "exit"]

    def announcements(self) -> list[str]:
        lengths = [prefix.length for prefix in self.aggregates]
        wanted = {
            "redistribute connected": self.version == 4 and len(self.origins) > len(lengths),
            "redistribute kernel": any(lengths),
            "default-information originate always": not all(lengths),
        }
        return [f"{line} {_EXTERNAL}" for line, needed in wanted.items() if needed]

    def prepare(self) -> Iterator[None]:
        yield from super().prepare()
        if not self.options.throttle:  # zebra holds each batch of routes back for 10 ms
            self.configure("zebra", ["zebra work-queue 0"], central=False)

    def cost_configuration(self) -> list[str]:
        lines = []
        for via, name in self.interfaces.items():
            lines += [f"interface {name}", f"{self.word} cost {self.cost(via)}", "exit"]
        return lines

    def distances(self) -> dict[Router, int]:
        table = self._show("route", detailed=True)
        return self.by_destination(re.findall(_ROUTE[self.version], table, re.M | re.S))

    def settled(self) -> bool:
        advertised = {
            lsa.split()[0]: [
                (link["to"] or "", link["cost"])
                for link in re.finditer(_LINK[self.version], lsa, re.S)
            ]
            for lsa in self._show("database router", True).split("Advertising Router:")[1:]
        }
        if not knows_topology(self, advertised):
            return False
        neighbours = self._show("neighbor")
        if _LSAS_DUE.search(neighbours) or not knows_neighbours(self, neighbours):
            return False
        return "SPF timer is inactive" in self._show("")

    def _show(self, what: str, detailed: bool = False) -> str:
        detail = " detail" * (detailed and self.version == 6)
        return self.tell(f"{self.protocol}d", f"show {self.word} {what}{detail}")


class FrrOspf(OspfSoftware):
    """FRR's OSPF in one area: version 2, or 3 for IPv6."""

    Options, instance = FrrOspfOptions, Ospf
    needs = ("zebra",)
    refusals: ClassVar = OspfSoftware.refusals | NO_OPEN_AGGREGATE

    @property
    def quiet_time(self) -> float:
        return 1 + MARGIN  # it delays acknowledgements by a second

    @property
    def timers(self) -> dict[str, float]:
        throttles = {"SPF hold": 0.05, "LSA interval": 5, "kernel update hold": 0.01}
        return super().timers | (throttles if self.options.throttle else {})


SOFTWARE = FrrOspf
