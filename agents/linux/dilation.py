"""The agents' common clock. It stands still while one of them waits for a core.

Hundreds of routers share a few cores. By the real clock, one that merely waits for its turn would
miss its hellos and lose its neighbours, which makes yet more work. So each agent notes when it must
next run, and a regulator stops the clock while any is overdue. All timers are then stretched alike,
so leases stay safe. On a machine with time to spare the clock keeps the real pace.
"""

import math
import mmap
from collections.abc import Callable

SLOWEST = 0.02  # of the real pace, so that an agent that never rests cannot stop all timers


class Dilation:
    """Make it before the forks, since the processes share its memory."""

    def __init__(self, routers: int, real: Callable[[], float], speed: float = 1.0) -> None:
        """`real` is the network's clock, which has `speed` seconds in one of the machine's."""
        self.real, self.speed = real, speed
        numbers = memoryview(mmap.mmap(-1, 8 * (routers + 1))).cast("d")
        self._lost, self.due_at = numbers[:1], numbers[1:]  # each agent writes its own
        self.running = mmap.mmap(-1, routers)  # nobody waits for one that is frozen or down
        self.latest = -math.inf

    @property
    def lost(self) -> float:
        """Seconds for which it has stood still."""
        return self._lost[0]

    def now(self) -> float:
        # The regulator takes time back after it has passed, so hold on to the latest.
        if (now := self.real() - self._lost[0]) > self.latest:
            self.latest = now
        return self.latest

    def until(self, time: float) -> float:
        """Real seconds to sleep, if it does not stop meanwhile."""
        return 0.0 if time <= self.latest else time - (self.real() - self._lost[0])

    def excuse(self, router: int) -> None:
        """Do not wait for it until its turn ends: it is slow by itself, and lacks no core."""
        self.due_at[router] = math.inf

    def regulate(self, elapsed: float, slack: float) -> None:
        """Call it often, with the real seconds since the last call."""
        due = (time for time, on in zip(self.due_at, self.running[:], strict=True) if on)
        overdue = self.real() - self.lost - min(due, default=math.inf) - slack
        self._lost[0] += max(0.0, min(overdue, elapsed * (1 - SLOWEST)))
