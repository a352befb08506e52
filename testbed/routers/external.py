"""Routing software that is not ours. It takes a protocol's place, on Mininet only."""

from abc import abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from agents.catalogue.options import parse_options, split_options
from testbed.model.deployment import Software

if TYPE_CHECKING:
    from testbed.emulation.control_plane import ControlPlane


class External(Software):
    Options: ClassVar[type]  # a dataclass whose fields users set with NAME:key=value
    home: Path | None = None  # the folder of the user's file that defines it

    @classmethod
    def from_text(cls, text: str) -> "External":
        """Raises ValueError."""
        settings = split_options(f":{text.partition(':')[2]},")[1]
        return cls(text, parse_options(cls.Options, settings))

    def read_files(self, here: Path) -> None:
        """Read those that its options name. `here` is the scenario's folder."""

    def check_routers(self, its: Collection[str], names: Collection[str]) -> None:
        """Raise InputError if it cannot run on `its` routers, in a network of these `names`."""

    @classmethod
    @abstractmethod
    def require(cls) -> None:
        """Raise InputError, with the command that mends it, if something is not installed."""

    @abstractmethod
    def control_plane(self) -> type["ControlPlane"]:
        """What runs it."""
