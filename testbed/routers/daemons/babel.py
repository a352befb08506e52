"""What Babel's daemons have in common. In Babel the receiving end states what a link costs."""

from agents.protocols import Claims
from testbed.model.deployment import Attachment
from testbed.routers.daemons.daemon import MARGIN, Daemon
from testbed.routers.daemons.options import BabelOptions


class Babel(Daemon):
    Options = BabelOptions
    language = "babel"
    link_local = True
    claims = Claims(loop_free=True, needs_reliable=False)
    highest_cost = 65534  # 65535 is infinity

    def check_lan(self, attachment: Attachment) -> None:
        costs = attachment.costs_there
        if len(costs) > 2 and len(set(costs)) > 1:
            raise ValueError(
                "in Babel a router states one cost for all who send to it on a LAN, "
                "so where more than two routers meet, their links must cost the same"
            )

    @property
    def quiet_time(self) -> float:
        return float(self.options.update_interval + MARGIN)  # some changes wait for a full update

    @property
    def patience(self) -> float:
        return max(super().patience, 200)  # a feasibility distance is forgotten after three minutes

    @property
    def timers(self) -> dict[str, float]:
        return {"update period": self.options.update_interval, "hello interval": self.options.hello}
