"""The timers and throttles that decide a protocol's figures, and how those of one table differ."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

from testbed.model.errors import InputError

Timers = dict[str, float]
"""Seconds, by the timer's name. One that is missing, or 0, does not exist."""

MESSAGE_INTERVAL = "message interval"
# The timers by which one fault can delay the answer to the next, each with how many times its
# length that may last. A random message interval is given by its mean.
THROTTLES = {
    MESSAGE_INTERVAL: 2,
    "hold-down": 1.1,
    "SPF hold": 2,
    "LSA interval": 1.1,
    "kernel update hold": 2,
}
WARNING = "Not an equal comparison: these timers differ, and may decide the figures."


def checked(declared: object, protocol: str) -> Timers:
    if isinstance(declared, Mapping) and all(
        isinstance(name, str) and isinstance(value, Real) and 0 <= float(value) < math.inf
        for name, value in declared.items()
    ):
        return {name: float(seconds) for name, seconds in declared.items()}
    raise InputError(
        f"protocol {protocol!r}: timers_for must return names with seconds, "
        f'like {{"update period": 30}}, not {declared!r}'
    )


def longest_throttle(timers: Timers) -> float:
    return max(factor * timers.get(name, 0) for name, factor in THROTTLES.items())


def show_seconds(seconds: float) -> str:
    if not seconds:
        return "none"
    return f"{seconds:g} s" if seconds >= 1 else f"{seconds * 1000:g} ms"


def differences(columns: Iterable[tuple[str, Timers | None]]) -> list[str]:
    """A line for each timer that is not the same for all. None stands for unknown timers."""
    known = [(label, timers) for label, timers in columns if timers is not None]
    lines = []
    for name in dict.fromkeys(name for _, timers in known for name in timers):
        groups: dict[str, list[str]] = {}
        for label, timers in known:
            # A user's program or daemon configuration says nothing of its timers.
            value = show_seconds(timers.get(name, 0)) if timers else "unknown"
            groups.setdefault(value, []).append(label)
        if len(groups) > 1:
            parts = (f"{value} for {', '.join(labels)}" for value, labels in groups.items())
            lines.append(f"{name}: {'; '.join(parts)}")
    return lines


def shared_pacing(everyone: Iterable[Timers | None]) -> str:
    """Words for a pause between messages that all of them make, if there is one."""
    intervals = {(timers or {}).get(MESSAGE_INTERVAL, 0) for timers in everyone}
    if len(intervals) != 1 or 0 in intervals:
        return ""
    return f"{show_seconds(intervals.pop())} between a router's messages"
