"""Keeps a router's port on a LAN closed while neighbours there may forward by outdated distances.

A router that loses its carrier on a LAN, or restarts, forgets its neighbours there at once. They
keep their carrier, and send it packets until their leases end. If it is back before that, its new
routes may lead those packets round to them again. So the port is *closed* from the moment of the
loss: the router forwards nothing that arrives there. It opens when each of those neighbours has
answered a new session, or has surely stopped.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

from agents.addressing.ports import Neighbour

Key = TypeVar("Key", bound=Hashable)


class Quarantine(Generic[Key]):
    """One router's closed ports."""

    def __init__(self) -> None:
        self.closed: dict[Key, dict[Neighbour, float]] = {}  # whom each waits for, and until when

    def close(self, port: Key, leases: Mapping[Neighbour, float], now: float) -> None:
        """`leases` says until when each neighbour there may forward to this router."""
        if running := {neighbour: end for neighbour, end in leases.items() if end > now}:
            self.closed.setdefault(port, {}).update(running)

    def clear(self, port: Key, neighbour: Neighbour) -> None:
        """This neighbour has given up its old routes."""
        if port in self.closed:
            self.closed[port].pop(neighbour, None)
            if not self.closed[port]:
                del self.closed[port]

    def expire(self, now: float) -> None:
        self.closed = {port: its for port, its in self.closed.items() if max(its.values()) > now}

    def deadline(self) -> float:
        return min([max(leases.values()) for leases in self.closed.values()], default=math.inf)
