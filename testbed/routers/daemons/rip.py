"""What RIP's daemons have in common. Our own wire reads their frames."""

from collections.abc import Collection

from agents.addressing.plan import AddressPlan
from agents.catalogue import Spec
from agents.protocols import Claims
from agents.protocols.rip import Rip
from agents.protocols.ripng import Ripng
from agents.wire.interface import Reader, wire_for
from testbed.routers.daemons.software import DaemonSoftware

RIPS = {"rip": Rip, "ripng": Ripng}  # by language


def rip_reader(plan: AddressPlan, language: str) -> Reader:
    """For frames without authentication."""
    return wire_for(Spec(language, RIPS[language], RIPS[language].Options()), plan)


class RipSoftware(DaemonSoftware):
    language = "rip"
    ip_versions: Collection[int] = (4,)
    claims = Claims(needs_reliable=False, reach=Rip.claims.reach)
    highest_cost = 14  # an address starts with metric 1, and 16 is infinity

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
