"""Software whose timers only the user knows: a program, or a daemon's whole configuration."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from testbed.emulation.machine import has_ipv6
from testbed.model.deployment import QUIET_TIMES_OF_PATIENCE
from testbed.model.errors import InputError
from testbed.routers.daemons.daemon import Daemon
from testbed.routers.daemons.options import check_range


@dataclass(frozen=True)
class RestOptions:
    quiet: float = 3.0
    patience: float = 0.0  # 0 is eight quiet times

    def __post_init__(self) -> None:
        check_range("quiet", self.quiet, 0.01, 1e5)
        check_range("patience", self.patience, 0, 1e6)


@dataclass(frozen=True)
class ConfiguredOptions(RestOptions):
    quiet: float = 6.0  # RIP and OSPF hold news back for up to 5 s
    patience: float = 60.0  # OSPF may wait 40 s before it elects a designated router
    config: str = ""


class Untimed(Daemon):
    """A daemon whose options say how long to wait for rest."""

    Options: ClassVar[type] = RestOptions

    @property
    def quiet_time(self) -> float:
        return float(self.options.quiet)

    @property
    def patience(self) -> float:
        return float(self.options.patience or QUIET_TIMES_OF_PATIENCE * self.quiet_time)

    @property
    def unknown(self) -> list[str]:
        return [
            *super().unknown,
            f"its timers: rest means no route change for {self.quiet_time:g} s (option quiet), "
            f"or {self.patience:g} s if routes are wrong (option patience)",
        ]


class Configured(Untimed):
    """A daemon that runs the user's whole configuration, as the first of its files."""

    Options = ConfiguredOptions
    link_local = has_ipv6()

    def check_routers(self, its: Collection[str], names: Collection[str]) -> None:
        if not self.configuration:
            name = self.text.partition(":")[0]
            raise InputError(f"{name} needs your configuration: {name}:config=FILE or FOLDER")
        self.configuration.check(names, needed=its)
