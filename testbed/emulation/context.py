"""The emulation, as its control planes and its data plane see it."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from testbed.collector import Collector
from testbed.emulation.clock import Clock
from testbed.model.deployment import Deployment
from testbed.model.network import NetworkState
from testbed.model.settings import Settings

if TYPE_CHECKING:
    from testbed.emulation.hosts import Host


class Emulation(NamedTuple):
    """What the emulator lends to them."""

    hosts: "list[Host]"
    network: NetworkState
    deployment: Deployment
    settings: Settings
    collector: Collector
    clock: Clock
    folder: Path | None = None  # for the run's files
