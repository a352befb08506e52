"""What RIP's daemons have in common. Our own wire reads their frames."""

from collections.abc import Collection

from agents.addressing.plan import AddressPlan
from agents.catalogue import Spec
from agents.protocols import Claims
from agents.wire.interface import Reader, wire_for
from testbed.routers.daemons.daemon import RIPS, Daemon


class Rip(Daemon):
    language = "rip"
    ip_versions: Collection[int] = (4,)
    claims = Claims(needs_reliable=False, reach=RIPS["rip"].claims.reach)
    first_metric, highest_cost = 1, 14  # 16 is infinity
    reports_costs = True

    def reader(self, plan: AddressPlan) -> Reader:
        return wire_for(Spec(self.text, RIPS[self.language], self.options), plan)

    @property
    def patience(self) -> float:
        timers = self.options.timers
        return max(super().patience, float(timers.timeout + 2 * timers.update))

    @property
    def timers(self) -> dict[str, float]:
        timers = self.options.timers
        return {"update period": timers.update, "route timeout": timers.timeout}
