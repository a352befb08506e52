"""FRR's babeld."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from agents.protocols import Router
from agents.protocols.babel import UNREACHABLE
from testbed.model.deployment import Attachment
from testbed.routers.daemons.babel import Babel
from testbed.routers.daemons.daemon import same_links
from testbed.routers.daemons.frr import COSTS, NO_OPEN_AGGREGATE, START, Frr
from testbed.routers.daemons.instance import Instance
from testbed.routers.daemons.options import BabelOptions

# It announces the stubs as they come and go on lo, and the aggregates by their discard routes. That
# line is never taken back, as one of PREFIXES would be: babeld would miss the last route's end.
_COSTS = """
{% if aggregates %}
router babel
 redistribute ipv{{ ip_version }} kernel
exit
{% endif %}
{% for interface in interfaces if interface.neighbours %}
interface {{ interface.name }}
 babel rxcost {{ interface.neighbours[0].reverse_cost }}
exit
{% endfor %}
"""
# `babel wired` resets the cost, so it comes first.
_INTERFACES = """
{% for interface in interfaces if interface.neighbours %}
interface {{ interface.name }}
 babel wired
 babel hello-interval {{ "%.0f" % (1000 * options.hello) }}
 babel update-interval {{ "%.0f" % (1000 * options.update_interval) }}
exit
{% endfor %}
"""
# As with the other Babels, the links' subnets stay out of the updates. Smoothing would keep a
# dearer route for some seconds.
_START = """
{% set ipv6 = "ipv6" if ip_version == 6 else "" %}
{% for link in interfaces if not link.lan %}
{{ ipv6 }} access-list wanted seq {{ loop.index }} deny {{ link.prefix }} exact-match
{% endfor %}
{{ ipv6 }} access-list wanted seq {{ interfaces | length + 1 }} permit any
router babel
 babel smoothing-half-life 0
 {{ ipv6 }} distribute-list wanted out
 redistribute ipv{{ ip_version }} connected
{% for interface in interfaces if interface.neighbours %}
 network {{ interface.name }}
{% endfor %}
exit
"""
_NEIGHBOUR = re.compile(r"dev (\S+) reach \S+ rxcost (\d+) txcost (\d+) .*\d\.$", re.M)
_STATE = "run/frr/babel-state"
_SEQUENCE_STEP = 1024  # more than a router counts up in one life


@dataclass(frozen=True)
class FrrBabelOptions(BabelOptions):
    def __post_init__(self) -> None:
        if self.hello < 1:
            raise ValueError(
                "hello must be at least 1: FRR's babeld serves each timer 0.3 s late, "
                "so with faster hellos it keeps losing its neighbours"
            )
        super().__post_init__()


class FrrBabel(Babel, Frr):
    """FRR's babeld: Babel, on wired links."""

    Options = FrrBabelOptions
    protocol_daemons: ClassVar = {4: "babeld", 6: "babeld"}
    files: ClassVar = Frr.files | {START: _INTERFACES + _COSTS + _START, COSTS: _COSTS}
    refusals: ClassVar = Frr.refusals | NO_OPEN_AGGREGATE

    def __init__(self, text: str, options: Any) -> None:
        super().__init__(text, options)
        self.starts: Counter[Router] = Counter()

    def check_lan(self, attachment: Attachment) -> None:
        if len(set(attachment.costs_there)) > 1:
            raise ValueError(
                "FRR's babeld announces a LAN at no cost, "
                "so all routers' links to it must cost the same"
            )

    def prepare_router(self, router: Instance) -> Iterator[None]:
        yield from super().prepare_router(router)
        # Its id comes from its first interface, and cannot be set. With a random sequence number,
        # a restarted router would as often as not be ignored for minutes. So it finds a higher one
        # where it would have left its own at an orderly end.
        self.starts[router.number] += 1
        if ports := sorted(router.host.ports.values(), key=lambda port: _by_number(port.name)):
            identity = (ports[0].mac[:3] + b"\xff\xfe" + ports[0].mac[3:]).hex(":")
            sequence = self.starts[router.number] * _SEQUENCE_STEP % (1 << 16)
            (router.folder / _STATE).write_text(f"{identity} {sequence} 0\n")

    def is_settled(self, router: Instance, with_costs: bool) -> bool:
        listed = _NEIGHBOUR.findall(self.show(router, "babel neighbor"))
        heard = ((name, tx) for name, rx, tx in listed if max(int(rx), int(tx)) < UNREACHABLE)
        ports = (hop.port for hop in router.network.working_hops(router.number))
        return same_links(
            heard, ((p.name, router.network.links[p].cost) for p in ports), with_costs
        )

    @property
    def timers(self) -> dict[str, float]:
        dead = 2.7 * self.options.hello  # as in the babeld that it stems from
        return super().timers | {"dead interval": dead, "kernel update hold": 0.01}


def _by_number(name: str) -> list[str]:
    """Sorts interfaces as FRR does: eth2 comes before eth10."""
    return [part.zfill(16) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


SOFTWARE = FrrBabel
