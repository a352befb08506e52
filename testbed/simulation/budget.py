"""Bounds a simulation's work by counting it, since a wall clock would spoil determinism."""

from testbed.model.network import NetworkState
from testbed.model.settings import DEFAULT_TIMEOUT


class Budget:
    """One unit is a router waking up or an entry being sent."""

    def __init__(self, network: NetworkState, timeout: float | None) -> None:
        self.network, self.generosity = network, max(1.0, (timeout or 0) / DEFAULT_TIMEOUT)
        self.links = sum(len(port.next_hops) + bool(port.attached) for port in network.links)
        self.time = 0.0
        self.refill()

    def refill(self) -> None:
        network, links = self.network, self.links
        destinations = len(network.routers) + len(network.segments) + len(network.origins)
        self.burst = (100_000 + 100 * destinations * links) * self.generosity  # after each fault
        self.rate = (200 + 5 * destinations) * links  # a simulated second, for periodic traffic
        self.left = self.burst

    def overdrawn(self, now: float) -> str | None:
        self.left = min(self.burst, self.left + (now - self.time) * self.rate)
        self.time = now
        if self.left >= 0:
            return None
        return f"still not at rest after {self.burst:,.0f} steps; a longer timeout allows more"
