"""A router that takes time over each message, as the papers' simulations assume."""

import math
import random
from collections import deque
from collections.abc import Callable, Collection, Sequence

from agents.addressing.ports import Neighbour, Port
from agents.router.stack import Boot, Stack, Status
from agents.wire.interface import Arrival, Notice, Wire

ProcessingTime = Callable[[random.Random], float]


def boot_stack(
    wire: Wire, ports: Sequence[Port], boot: Boot, slowness: ProcessingTime | None, now: float
) -> Stack:
    return (
        SlowStack(wire, ports, boot, slowness, now) if slowness else Stack(wire, ports, boot, now)
    )


class SlowStack(Stack):
    """Messages wait in one queue. Hellos and acknowledgements do not, so links stay up."""

    def __init__(
        self,
        wire: Wire,
        ports: Sequence[Port],
        boot: Boot,
        processing_time: ProcessingTime,
        now: float,
    ) -> None:
        super().__init__(wire, ports, boot, now)
        self.processing_time = processing_time
        self.random = random.Random(f"{boot.seed} {boot.me} {boot.restarts}")
        self.backlog: deque[tuple[Neighbour, Arrival]] = deque()
        self.done_at = math.inf

    def tick(self, now: float) -> None:
        super().tick(now)
        while self.done_at <= now:
            self.hand_over(*self.backlog.popleft(), now)
            self._begin_next(self.done_at)

    def deadline(self) -> float:
        return min(super().deadline(), self.done_at)

    def status(self, working: Collection[Neighbour], now: float) -> Status:
        status = super().status(working, now)
        return status._replace(links_settled=False) if self.backlog else status

    def _accept(self, neighbour: Neighbour, arrival: Arrival, now: float) -> None:
        if isinstance(arrival, Notice):
            self.hand_over(neighbour, arrival, now)
            return
        self.backlog.append((neighbour, arrival))
        if len(self.backlog) == 1:
            self._begin_next(now)

    def hand_over(self, neighbour: Neighbour, arrival: Arrival, now: float) -> None:
        if arrival is Notice.DOWN and self.backlog:
            interrupted = self.backlog[0][0] == neighbour
            self.backlog = deque(item for item in self.backlog if item[0] != neighbour)
            if interrupted:
                self._begin_next(now)
        super().hand_over(neighbour, arrival, now)

    def _begin_next(self, now: float) -> None:
        self.done_at = now + max(0, self.processing_time(self.random)) if self.backlog else math.inf
