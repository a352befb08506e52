"""BIRD's RIP."""

from typing import ClassVar

from testbed.routers.daemons.bird import Bird
from testbed.routers.daemons.options import RipOptions
from testbed.routers.daemons.rip import RipSoftware
from testbed.routers.daemons.software import MARGIN


class Rip(Bird):
    own_metric = 1

    def configuration(self) -> list[str]:
        options = self.options
        shared = "update time {}; timeout time {}; garbage time {};".format(*options.timers)
        auth = getattr(options, "auth", "none")
        if auth == "plain":
            shared += f' authentication plaintext; password "{options.secret}";'
        elif auth != "none":
            algorithm = "keyed md5" if auth == "md5" else f"hmac {auth}"
            shared += f' authentication cryptographic; password "{options.secret}"'
            shared += f" {{ id 1; algorithm {algorithm}; }};"
        interfaces = (
            f'interface "{name}" {{ metric {self.cost(other)}; {shared} }};'
            for other, name in self.spoken_on.items()
        )
        protocol = "rip" if self.version == 4 else "rip ng"
        return [f"protocol {protocol} {{", self.export("rip_metric"), "ecmp no;", *interfaces]


class BirdRip(RipSoftware):
    """BIRD's RIPv2."""

    Options: ClassVar[type] = RipOptions
    instance = Rip
    counterpart = "bird-ripng"
    needs = ("bird",)

    @property
    def quiet_time(self) -> float:
        return float(min(5, self.options.timers.update) + MARGIN)

    @property
    def timers(self) -> dict[str, float]:
        return super().timers | {"message interval": min(5, self.options.timers.update / 2)}


SOFTWARE = BirdRip
