"""Tells when the machine is too busy for a phase's timings."""

from pathlib import Path

SATURATED = 0.95
STOLEN = 0.1
MIN_TICKS = 20  # of 10 ms on one core; fewer are too coarse to judge


class LoadGauge:
    def __init__(self, statistics: Path = Path("/proc/stat")) -> None:
        self.statistics = statistics
        self.before = self._read()

    def warning(self) -> str | None:
        """About the time since the last call."""
        now = self._read()
        idle, stolen, total = (a - b for a, b in zip(now, self.before, strict=True))
        self.before = now
        if total < MIN_TICKS:
            return None
        if 1 - idle / total >= SATURATED:
            return f"the machine's cores were {1 - idle / total:.0%} busy, so times may be too long"
        if stolen / total >= STOLEN:
            return f"the VM's host took {stolen / total:.0%} of its cores, so times may be too long"
        return None

    def _read(self) -> tuple[int, int, int]:
        # user, nice, system, idle, waiting for I/O, interrupts, soft interrupts, stolen
        ticks = [int(word) for word in self.statistics.read_text().split(maxsplit=9)[1:9]]
        return ticks[3] + ticks[4], ticks[7], sum(ticks)
