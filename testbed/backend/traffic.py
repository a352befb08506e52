"""What a backend must offer in order to carry traffic."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from agents.addressing.ports import Node, Port

TRAFFIC_PORT = 34999
CONNECTIONS = 16  # of a TCP demand


class Stream(NamedTuple):
    source: Node
    destination: Node
    tcp: bool


@dataclass
class Tally:
    """Of one stream. Amounts are Mbit of whole Ethernet frames."""

    offered: float = 0.0
    delivered: float = 0.0
    delay: float = 0.0  # ms, times the amount delivered


class Totals(NamedTuple):
    seconds: float
    streams: dict[Stream, Tally]
    links: dict[Port, float]  # Mbit carried
    warning: str | None = None


class TrafficEngine(ABC):
    """Sends the demands through a backend's network, and counts what becomes of them."""

    @abstractmethod
    def offer(self, rates: Mapping[Stream, float]) -> None:
        """From now on send these, in Mbit/s, and no others."""

    @abstractmethod
    def begin(self) -> None:
        """Count from zero."""

    @abstractmethod
    def finish(self) -> Totals:
        """What became of all that was sent since `begin`. Time may pass while it arrives."""
