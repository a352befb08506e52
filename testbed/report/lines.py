"""Reads an events.jsonl line by line, whatever state it is in."""

import contextlib
import functools
import json
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any

Line = dict[str, Any]

LONGEST_LINE = 1 << 26  # bytes; a damaged file may have no line ends at all
DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
CHANGES = (b'"event":"route"', b'"event":"distance"', b'"event":"active"')


def read_lines(
    path: Path, handlers: Mapping[str, Callable[[Line], None]], left_out: Container[str] = ()
) -> int:
    """Give each line to the handler of its kind, if any. Returns the number of damaged lines.

    Changes for a destination are skipped while `left_out` has its name.
    """
    damaged = 0
    with path.open("rb") as file:
        for data in iter(functools.partial(file.readline, LONGEST_LINE), b""):
            try:
                # Most lines are such changes, and each of their three parts recurs in many others.
                start, _, rest = data.partition(b',"destination":')
                name, _, end = rest.partition(b",")
                if end and (head := _head(start)) and (destination := _text(name)):
                    if destination in left_out:
                        continue
                    line = {**head, "destination": destination, **_tail(end)}
                else:
                    line = json.loads(data.decode())
                if handler := handlers.get(line["event"]):
                    handler(line)
            except DAMAGE:
                damaged += 1
    return damaged


@functools.lru_cache(4)
def _head(start: bytes) -> Line | None:
    """The keys before the destination, if the line is one of CHANGES."""
    with contextlib.suppress(*DAMAGE):
        if start.split(b",", 2)[1] in CHANGES:
            return dict(json.loads(start.decode() + "}"))
    return None


@functools.lru_cache(1 << 14)
def _text(quoted: bytes) -> str | None:
    """None if it is cut off, as at a comma in a name."""
    with contextlib.suppress(*DAMAGE):
        if isinstance(text := json.loads(quoted.decode()), str):
            return text
    return None


@functools.lru_cache(1 << 14)
def _tail(end: bytes) -> Line:
    return dict(json.loads("{" + end.decode()))


def microseconds(seconds: float) -> int:
    return round(float(seconds) * 1_000_000)
