"""BIRD's Babel."""

import re
from collections.abc import Iterator

from agents.addressing.plan import AddressPlan
from agents.protocols import Claims
from agents.protocols.babel import UNREACHABLE
from agents.wire.babel import BabelReader
from agents.wire.interface import Reader
from testbed.model.deployment import Attachment
from testbed.routers.daemons.babel import check_lan_costs
from testbed.routers.daemons.bird import Bird
from testbed.routers.daemons.options import BabelOptions
from testbed.routers.daemons.software import MARGIN, DaemonSoftware


class Babel(Bird):
    def prepare(self) -> Iterator[None]:
        self.allow_link_local()
        return super().prepare()

    def configuration(self) -> list[str]:
        hello, update = self.options.hello, self.options.update_interval
        timers = f"hello interval {hello * 1000:.0f} ms; update interval {update * 1000:.0f} ms;"
        # In Babel the receiving end states what a link costs.
        interfaces = (
            f'interface "{its["name"]}" {{ type wired; '
            f"rxcost {its['neighbours'][0]['reverse_cost']}; {timers} }};"
            for its in self.description()["interfaces"]
            if its["neighbours"]
        )
        # With its old identity, a restarted router would be ignored for minutes.
        return [
            "protocol babel {",
            self.export("babel_metric"),
            "randomize router id;",
            *interfaces,
        ]

    def settled(self) -> bool:
        heard = re.findall(r"fe80:\S+ +(\S+) +(\d+)", self.tell("show babel neighbors"))
        vias = [hop.port for hop in self.network.working_hops(self.me)]
        return self.agrees(
            self.numbered((name, cost) for name, cost in heard if int(cost) < UNREACHABLE),
            self.numbered((self.interfaces[via], str(self.cost(via))) for via in vias),
        )


class BirdBabel(DaemonSoftware):
    """BIRD's Babel, on wired links."""

    Options, instance = BabelOptions, Babel
    needs = ("bird",)
    claims = Claims(loop_free=True, needs_reliable=False)
    language = "babel"
    link_local = True

    def check_lan(self, attachment: Attachment) -> None:
        check_lan_costs(attachment)

    def reader(self, plan: AddressPlan) -> Reader:
        return BabelReader(plan)

    @property
    def quiet_time(self) -> float:
        return float(self.options.update_interval + MARGIN)  # some changes wait for a full update

    @property
    def patience(self) -> float:
        return max(super().patience, 200)  # a feasibility distance is forgotten after three minutes

    @property
    def timers(self) -> dict[str, float]:
        hello, update = self.options.hello, self.options.update_interval
        return {
            "message interval": min(1, update / 2),
            "update period": update,
            "hello interval": hello,
            "dead interval": 5.5 * hello,  # five of the last sixteen hellos are overdue
        }


SOFTWARE = BirdBabel
