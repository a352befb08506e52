"""CSV files. Those that come from the events are written as they are read, and never thinned."""

import contextlib
import csv
import dataclasses
import functools
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed.model import files
from testbed.model.results import Phase
from testbed.report.lines import Line, read_lines
from testbed.report.study import Column, Study

Writer = Callable[[Sequence[Any]], object]

FORMULA_STARTS = ("=", "+", "-", "@")
_FIGURES = [
    name
    for name, default in dataclasses.asdict(Phase()).items()
    if name not in ("name", "looped_probe") and not isinstance(default, list | dict)
]
# For each file: the kind of event, and its fields.
_EVENT_TABLES = {
    "distances": ("distance", ("t", "router", "destination", "cost")),
    "routes": ("route", ("t", "router", "destination", "next_hops", "links")),
    "loops": ("loop", ("start_s", "duration_s", "destination", "routers", "ended")),
}
# For each of a phase's lists: the fields.
_TRAFFIC_TABLES = {
    "link_loads": ("from", "to", "link", "load_mbps", "utilisation"),
    "demands": ("from", "to", "tcp", "offered_mbps", "throughput_mbps", "delay_ms", "traffic_loss"),
}
_OF_PARALLEL_LINKS = ("link", "links")  # a row may lack these fields


def write_tables(study: Study, folder: Path) -> None:
    parallel = any(map(_has_parallel_links, study.columns))

    def needed(fields: Sequence[str]) -> list[str]:
        return [name for name in fields if parallel or name not in _OF_PARALLEL_LINKS]

    phases = [(column.title, phase) for column in study.columns for phase in column.run.phases]
    with _table(folder / "phases.csv", ["phase", *_FIGURES]) as write:
        for title, phase in phases:
            write([title, phase.name, *(getattr(phase, name) for name in _FIGURES)])
    with _table(folder / "messages.csv", ["phase", "type", "packets", "bytes"]) as write:
        for title, phase in phases:
            for kind, totals in phase.messages.items():
                write([title, phase.name, kind, totals["packets"], totals["bytes"]])
    for name, fields in _TRAFFIC_TABLES.items():
        if any(getattr(phase, name) for _, phase in phases):
            names = needed(fields)
            with _table(folder / f"{name}.csv", ["phase", *names]) as write:
                for title, phase in phases:
                    for row in getattr(phase, name):
                        write([title, phase.name, *_values(row, names)])
    with contextlib.ExitStack() as stack:
        outputs = {}
        for name, (kind, fields) in _EVENT_TABLES.items():
            names = needed(fields)
            outputs[kind] = stack.enter_context(_table(folder / f"{name}.csv", names)), names
        for column in study.columns:
            if column.recording and column.log:
                copy = functools.partial(_copy, column.title, outputs)
                read_lines(column.log, dict.fromkeys(outputs, copy))


def _copy(title: str, outputs: Mapping[str, tuple[Writer, Sequence[str]]], line: Line) -> None:
    write, fields = outputs[line["event"]]
    write([title, *_values(line, fields)])


def _values(row: Mapping[str, Any], fields: Sequence[str]) -> list[Any]:
    return [row.get(name) if name in _OF_PARALLEL_LINKS else row[name] for name in fields]


def _has_parallel_links(column: Column) -> bool:
    logged = column.recording.links if column.recording else ()
    loads = (load for phase in column.run.phases for load in phase.link_loads)
    return any(number for _, _, number in logged) or any("link" in load for load in loads)


@contextlib.contextmanager
def _table(path: Path, headings: Sequence[str]) -> Iterator[Writer]:
    with files.whole(path) as file:
        writer = csv.writer(file)
        writer.writerow(["protocol", *headings])
        yield lambda row: writer.writerow(map(_cell, row))


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    for row in rows:
        values = (row.get(name) for name in columns)
        writer.writerow("" if isinstance(v, float) and math.isnan(v) else _cell(v) for v in values)
    files.write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "; ".join("-" if item is None else str(item) for item in value)
    if isinstance(value, str) and (value.startswith(FORMULA_STARTS) or value[:1].isspace()):
        return f"'{value}"  # a spreadsheet would run it
    return value
