"""When a frame comes out of an imperfect link: the model of the simulator and of the relay."""

import random
from collections import deque

from agents.protocols import Link

QUEUE_TIME = 0.1  # a link with a bandwidth queues this many seconds of frames,
QUEUE_BYTES = 30_000  # or this many bytes if that is more
MOST_KEPT_BACK = 10_000  # routing frames, by one muted link; later ones are lost
LOAD_WINDOW = 0.25  # seconds over which a link with a slope takes its load


class Shaper:
    """One direction of a link. Loss is not its job: on Mininet the kernel mostly does that."""

    def __init__(self, link: Link, rng: random.Random) -> None:
        self.link = link
        self.random = rng
        self.free_at = self.last_arrival = 0.0

    def arrival(self, now: float, size: int) -> float | None:
        """None if the queue is full."""
        link = self.link
        if link.bandwidth:
            per_byte = 8e-6 / link.bandwidth
            if self.free_at - now > max(QUEUE_TIME, QUEUE_BYTES * per_byte):
                return None
            now = self.free_at = max(now, self.free_at) + size * per_byte
        delay = link.delay + (self.random.uniform(-link.jitter, link.jitter) if link.jitter else 0)
        arrival = max(now + max(0.0, delay) / 1000, self.last_arrival)  # jitter keeps the order
        if link.reorder and self.random.random() < link.reorder:
            return arrival + (link.delay + 1) / 1000  # held back, so that others overtake it
        self.last_arrival = arrival
        return arrival


class SlopedShaper(Shaper):
    """Adds `slope` ms for each Mbit/s that the link has lately carried."""

    def __init__(self, link: Link, rng: random.Random, slope: float) -> None:
        super().__init__(link, rng)
        self.slope = slope
        self.recent: deque[tuple[float, int]] = deque()
        self.recent_bytes = 0
        self.last_exit = 0.0

    def arrival(self, now: float, size: int) -> float | None:
        arrival = super().arrival(now, size)
        if arrival is None:
            return None
        while self.recent and self.recent[0][0] <= now - LOAD_WINDOW:
            self.recent_bytes -= self.recent.popleft()[1]
        arrival += self.slope * (self.recent_bytes * 8e-6 / LOAD_WINDOW) / 1000
        self.recent.append((now, size))
        self.recent_bytes += size
        if not self.link.reorder:  # a falling delay lets no frame overtake another
            arrival = self.last_exit = max(arrival, self.last_exit)
        return arrival


def full_queue(link: Link) -> float:
    """The ms that a frame waits at most."""
    return max(QUEUE_TIME * 1000, QUEUE_BYTES * 0.008 / link.bandwidth) if link.bandwidth else 0.0
