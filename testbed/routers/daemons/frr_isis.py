"""FRR's isisd."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from agents.protocols import Cost
from testbed.routers.daemons.frr import COSTS, NO_OPEN_AGGREGATE, PREFIXES, START, Frr
from testbed.routers.daemons.options import check_range

_START = """
{% set ip = "ip" if ip_version == 4 else "ipv6" %}
router isis net
 is-type level-2-only
 lsp-gen-interval 1
 spf-interval 1
 log-adjacency-changes
 net 49.0001.0000.0000.{{ "%04x" % number }}.00
exit
interface lo
 {{ ip }} router isis net
 isis passive
 isis metric 0
exit
{% for interface in interfaces %}
interface {{ interface.name }}
 {{ ip }} router isis net
{% if not interface.neighbours %}
 isis passive
{% elif not interface.lan %}
 isis network point-to-point
{% endif %}
 isis hello-interval {{ options.hello }}
 isis hello-multiplier {{ options.multiplier }}
 no isis hello padding
exit
{% endfor %}
"""
_COSTS = """
{% for interface in interfaces %}
interface {{ interface.name }}
 isis metric {{ interface.cost }}
exit
{% endfor %}
"""
# It announces the stubs as they come and go on lo, and the aggregates by their discard routes.
_PREFIXES = """
router isis net
{% if aggregates %}
 redistribute ipv{{ ip_version }} kernel level-2 metric 0
 default-information originate ipv{{ ip_version }} level-2 metric 0
{% endif %}
"""


@dataclass(frozen=True)
class IsisOptions:
    hello: int = 1
    multiplier: int = 4  # hellos that may be missed
    extra: str = ""

    def __post_init__(self) -> None:
        check_range("hello", self.hello, 1, 600)
        check_range("multiplier", self.multiplier, 2, 100)


class FrrIsis(Frr):
    """FRR's isisd: IS-IS in one level."""

    Options = IsisOptions
    language = "isis"
    taps_links = True
    protocol_daemons: ClassVar = {4: "isisd", 6: "isisd"}
    files: ClassVar = Frr.files | {START: _START + _COSTS, COSTS: _COSTS, PREFIXES: _PREFIXES}
    refusals: ClassVar = Frr.refusals | NO_OPEN_AGGREGATE
    highest_cost = (1 << 24) - 2
    quiet_time = 2.5  # an LSP may wait for a second, and so may the computation after it

    def check_parallel(self, costs: Sequence[Cost]) -> None:
        if len(set(costs)) > 1:
            raise ValueError(
                "isisd takes one parallel link's cost for another's, so they must all cost the same"
            )

    @property
    def patience(self) -> float:
        return max(40, self.timers["dead interval"] + 10)

    @property
    def timers(self) -> dict[str, float]:
        hello, dead = self.options.hello, self.options.hello * self.options.multiplier
        holds = {"SPF hold": 1, "LSA interval": 1, "kernel update hold": 0.01}
        return {"hello interval": hello, "dead interval": dead} | holds


SOFTWARE = FrrIsis
