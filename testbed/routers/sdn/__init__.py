"""The centralised baseline: Open vSwitch bridges under an os-ken controller."""

import importlib.util
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from agents.addressing.plan import AddressPlan
from agents.protocols import Claims
from agents.wire.interface import Reader
from testbed.emulation.control_plane import ControlPlane
from testbed.model.deployment import Ability
from testbed.model.errors import InputError
from testbed.routers.external import External
from testbed.routers.sdn.link_probes import LinkProbeReader
from testbed.routers.sdn.view import DEAD

MAX_DELAY = 10_000  # ms
_PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl")


class Sdn(External):
    """An OpenFlow controller that computes all paths, and Open vSwitch as the routers."""

    language = "openflow"
    dead_hellos = DEAD
    refusals: ClassVar = {
        Ability.HOLD: "net.hold does not work with sdn: its routers exchange no messages",
        Ability.FAST_CLOCK: "sdn needs clock_speed = 1: its switches and controller keep real time",
        Ability.MUTE: "mute does not work with sdn: its routers exchange no messages",
        Ability.FREEZE: "freeze_node does not work with sdn, nor does stop_routing: a switch has "
        "no agent",
        Ability.ADAPT: "net.adapt does not work with {}, which is not run by our agents",
        Ability.PROCESSING_TIME: "processing_time does not apply to sdn; use sdn:delay=MS",
    }

    @dataclass(frozen=True)
    class Options:
        order: Literal["ordered", "naive"] = "ordered"
        delay: float = 0.0  # ms between a switch and the controller, each way
        datapath: Literal["auto", "kernel", "user"] = "auto"

        def __post_init__(self) -> None:
            if not 0 <= self.delay <= MAX_DELAY:
                raise ValueError(f"delay must be from 0 to {MAX_DELAY} ms, not {self.delay:g}")

    def __init__(self, text: str, options: Any) -> None:
        super().__init__(text, options)
        self.claims = Claims(loop_free=options.order == "ordered", no_counting=True)

    @classmethod
    def require(cls) -> None:
        from testbed.emulation.machine import find_program, install_command

        if not all(map(find_program, _PROGRAMS)):
            raise InputError(f"sdn needs Open vSwitch; run: {install_command('ovs-vswitchd')}")
        if not importlib.util.find_spec("os_ken"):
            raise InputError("sdn needs os-ken; run: pip install os-ken")

    @property
    def timers(self) -> dict[str, float]:
        return {"controller delay": self.options.delay / 1000}

    def reader(self, plan: AddressPlan) -> Reader:
        return LinkProbeReader()

    def control_plane(self) -> type[ControlPlane]:
        from testbed.routers.sdn.switches import Switches

        return Switches
