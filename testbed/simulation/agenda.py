"""The simulator's event loop."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

_order = itertools.count()  # actions of one time run in the order of their adding


class Agenda(list[tuple[float, int, Callable[..., None], tuple[Any, ...]]]):
    def add(self, time: float, action: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        heapq.heappush(self, (time, next(_order), action, arguments))

    def merge(self, other: "Agenda") -> None:
        for item in other:
            heapq.heappush(self, item)

    def run(self, until: float) -> None:
        while self and self[0][0] <= until:
            _, _, action, arguments = heapq.heappop(self)
            action(*arguments)
