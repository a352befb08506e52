"""Containers that stay within a size, however much is put in."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from testbed.report.lines import Line

Change = tuple[int, int, int, Any]  # time, router, kind, value
ROUTE, DISTANCE, ACTIVE, LOOP, NOTE, VECTOR, VIA, LINKS = range(8)


class Sample:
    """Every item until there are too many; then every second, every fourth, and so on."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.items: list[Any] = []
        self.seen = self.weight = 0
        self.stride = 1

    def add(self, item: Any, weight: int = 1) -> None:
        if self.seen % self.stride == 0:
            self.items.append(item)
            self.weight += weight
            if self.weight > self.limit and len(self.items) > 1:
                self.items = self.items[::2]
                self.weight //= 2
                self.stride *= 2
        self.seen += 1


class Run(NamedTuple):
    """Things at even intervals, a letter for each."""

    first: int
    interval: float
    letters: str
    weight: int = 1  # of each


class Histogram:
    """Exact totals by name, in bins of time that widen when there are too many."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.width = 1  # microseconds
        self.bins: dict[int, dict[str, int]] = {}

    def add(self, time: int, name: str, amount: int = 1) -> None:
        self._count(time // self.width, name, amount)
        while len(self.bins) > self.limit:
            self._widen()

    def add_runs(self, runs: Sequence[Run], names: Mapping[str, str]) -> None:
        """Counts each letter that has a name. The bins widen first, so that each is filled once."""
        if sum(len(run.letters) for run in runs) > self.limit:
            span = sum(len(run.letters) * run.interval for run in runs)
            while span > self.limit * self.width:
                self._widen()
        for first, interval, letters, weight in runs:
            start = 0
            while start < len(letters):
                time = round(first + start * interval)
                bin_end = (time // self.width + 1) * self.width - 0.5  # later ones are rounded up
                stop = max(start + 1, math.ceil((bin_end - first) / interval))
                for letter, name in names.items():
                    if count := letters.count(letter, start, stop):
                        self.add(time, name, count * weight)
                start = stop

    def _widen(self) -> None:
        narrow, self.bins = self.bins, {}
        self.width *= 2
        for index, totals in narrow.items():
            for known, total in totals.items():
                self._count(index // 2, known, total)

    def _count(self, index: int, name: str, amount: int) -> None:
        totals = self.bins.setdefault(index, {})
        totals[name] = totals.get(name, 0) + amount

    def series(self) -> dict[str, list[tuple[int, int]]]:
        """For each name, the start and the total of its bins."""
        series: dict[str, list[tuple[int, int]]] = {}
        for index, totals in sorted(self.bins.items()):
            for name, total in totals.items():
                series.setdefault(name, []).append((index * self.width, total))
        return series

    def document(self) -> Line:
        return {"width": self.width, "series": list(self.series().items())}


class Histories:
    """All changes for as many destinations as fit. A history with gaps would show false routes."""

    def __init__(self, by_interest: Sequence[int], limit: int) -> None:
        self.changes: dict[int, list[Change]] = {destination: [] for destination in by_interest}
        self.weights = dict.fromkeys(by_interest, 0)
        self.room = limit
        self.full_at: int | None = None  # when not even one destination fitted any more

    def admit(self, destination: int, first: bool) -> None:
        """One that appears during the run. `first` makes it the last to be left out."""
        new: dict[int, list[Change]] = {destination: []}
        self.changes = new | self.changes if first else self.changes | new
        self.weights[destination] = 0

    def add(self, destination: int, change: Change, weight: int = 1) -> None:
        if destination not in self.changes or self.full_at is not None:
            return
        self.changes[destination].append(change)
        self.weights[destination] += weight
        self.room -= weight
        while self.room < 0 and len(self.changes) > 1:
            dropped, _ = self.changes.popitem()
            self.room += self.weights.pop(dropped)
        if self.room < 0:
            self.full_at = change[0]
