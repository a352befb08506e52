"""Reads an events.jsonl line by line, whatever state it is in."""

import functools
import json
import re
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any

Line = dict[str, Any]

LONGEST_LINE = 1 << 26  # bytes; a damaged file may have no line ends at all
DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_CHANGE = re.compile(
    rb'\{"t":[\d.]+,"event":"(?:route|distance|active)","router":"[^"]*",'
    rb'"destination":("[^"]*"),[^{]*\}\n'
)


def read_lines(
    path: Path, handlers: Mapping[str, Callable[[Line], None]], left_out: Container[bytes] = ()
) -> int:
    """Give each line to the handler of its kind, if any. Returns the number of damaged lines.

    Most lines of a large network's log are changes for destinations that the page leaves out. While
    `left_out` has such a name, as JSON, they are not parsed.
    """
    damaged = 0
    with path.open("rb") as file:
        for data in iter(functools.partial(file.readline, LONGEST_LINE), b""):
            if left_out and (change := _CHANGE.match(data)) and change[1] in left_out:
                continue
            try:
                line = json.loads(data.decode())
                if handler := handlers.get(line["event"]):
                    handler(line)
            except DAMAGE:
                damaged += 1
    return damaged


def microseconds(seconds: float) -> int:
    return round(float(seconds) * 1_000_000)
