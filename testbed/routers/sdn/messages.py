"""What the controller hears: commands from the driver, and news from its switches."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from agents.addressing.ports import Neighbour
from agents.protocols import Link, Router


class Connect(NamedTuple):
    switch: Router


class Disconnect(NamedTuple):
    """Only ends the attempts to reconnect. That the switch has failed, it must find out."""

    switch: Router


class SetLinks(NamedTuple):
    links: Mapping[tuple[Router, int], Link]  # by switch and index of its port


class GetStatuses(NamedTuple):
    working: Mapping[Router, Collection[Neighbour]]


class SessionChange(NamedTuple):
    up: bool


class PortStatus(NamedTuple):
    neighbour: Neighbour
    up: bool


class ProbeHeard(NamedTuple):
    neighbour: Neighbour


class BarrierReply(NamedTuple):
    pass


Command = Connect | Disconnect | SetLinks | GetStatuses
News = SessionChange | PortStatus | ProbeHeard | BarrierReply
