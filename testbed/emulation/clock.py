"""An emulation's clock, which may be sped up; and whether the machine keeps up with it."""

import mmap
import time
from multiprocessing.connection import Connection

from testbed.emulation.worker import Worker


class Clock:
    """Called, it gives the network's seconds since the run began."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed  # the network's seconds in a real one
        self.epoch = time.monotonic()

    def __call__(self) -> float:
        return (time.monotonic() - self.epoch) * self.speed

    def sleep(self, seconds: float) -> None:
        """Of the network's."""
        time.sleep(seconds / self.speed)


class StallGauge:
    """Sleeps and wakes as a router does, and notes by how much the machine is late with that."""

    def __init__(self, clock: Clock, tolerance: float) -> None:
        """`tolerance` is the stall, in the network's seconds, that the routers would notice."""
        self.clock, self.tolerance = clock, tolerance
        self.longest = memoryview(mmap.mmap(-1, 8)).cast("d")
        Worker("stall gauge", self._serve)

    def take(self) -> float:
        """The longest stall since the last call, or 0 if it was within the tolerance."""
        longest, self.longest[0] = self.longest[0], 0.0
        return longest if longest > self.tolerance else 0.0

    def _serve(self, _: Connection) -> None:
        nap, woke_at = max(self.tolerance / 2, 0.002 * self.clock.speed), self.clock()
        while True:
            self.clock.sleep(nap)
            before, woke_at = woke_at, self.clock()
            if (stall := woke_at - before - nap) > self.longest[0]:
                self.longest[0] = stall
