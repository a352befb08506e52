"""Reads an events.jsonl line by line, whatever state it is in."""

import contextlib
import functools
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

Line = dict[str, Any]

LONGEST_LINE = 1 << 26  # bytes; a damaged file may have no line ends at all
DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_CHANGE = re.compile(rb'{"t":[\d.]+,"event":"(route|distance|active)","router":"[^"]*"')


def read_lines(
    path: Path,
    handlers: Mapping[str, Callable[[Line], None]],
    on_change: Callable[[bytes, str, bytes], None] | None = None,
) -> int:
    """Give each line to the handler of its kind, if any. Returns the number of damaged lines.

    Most lines change a route, a distance or a computation, and what stands before and after their
    destination recurs in many others. `on_change` is given those two pieces unparsed.
    """
    damaged, known = 0, None
    with path.open("rb") as file:
        for data in iter(functools.partial(file.readline, LONGEST_LINE), b""):
            try:
                head, _, rest = data.partition(b',"destination":')
                quoted, _, tail = rest.partition(b",")
                is_change = tail and (head == known or _CHANGE.fullmatch(head))
                if on_change and is_change and (destination := _text(quoted)):
                    on_change(known := head, destination, tail)
                    continue
                line = json.loads(data.decode())
                if handler := handlers.get(line["event"]):
                    handler(line)
            except DAMAGE:
                damaged += 1
    return damaged


def head_of(head: bytes) -> Line:
    return dict(json.loads(head.decode() + "}"))


def tail_of(tail: bytes) -> Line:
    return dict(json.loads("{" + tail.decode()))


@functools.lru_cache(1 << 14)
def _text(quoted: bytes) -> str | None:
    """None if it is cut off, as at a comma in a name."""
    with contextlib.suppress(*DAMAGE):
        if isinstance(text := json.loads(quoted.decode()), str):
            return text
    return None


def microseconds(seconds: float) -> int:
    return round(float(seconds) * 1_000_000)
