"""How results show in a notebook: as tables, as DataFrames, and with their replay inline."""

import dataclasses
import html
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from testbed.model.errors import InputError

PAGE = "report.html"
ROWS_SHOWN = 60
_COLUMNS = (
    *("protocol", "phase", "converged", "correct", "convergence_s", "worst_outage_s"),
    *("control_packets", "control_bytes", "table_loops", "looped_packets", "probes_lost"),
    *("throughput_mbps", "delay_ms", "traffic_loss"),
)


class Shown(ABC):
    """What was measured in one phase or several."""

    __slots__ = ("_page", "_place")  # so that `vars` of a record has only its figures
    _page: Callable[[], str] | None  # reads or makes the report, if events were kept
    _place: tuple[int, int]  # of a phase: the numbers of its run, and of it in that run

    @abstractmethod
    def _rows(self) -> list[dict[str, Any]]: ...

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for each phase, and a column for each figure."""
        try:
            import pandas
        except ModuleNotFoundError:
            raise InputError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._rows())

    def _repr_html_(self) -> str:
        rows = self._rows()
        columns = [name for name in _COLUMNS if any(row.get(name) is not None for row in rows)]
        lines = ["".join(f"<th>{name}</th>" for name in columns)]
        lines += ("".join(_cell(row[name]) for name in columns) for row in rows[:ROWS_SHOWN])
        more = f"<p>to_dataframe() has all {len(rows):,} rows.</p>" if rows[ROWS_SHOWN:] else ""
        return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{more}"

    def _replay(self, height: int) -> "Replay":
        if (make := getattr(self, "_page", None)) is None:
            raise InputError("no events were kept; pass replay=True or out= to run or simulate")
        page = make()
        if opening := getattr(self, "_place", None):
            page = page.replace("<html", '<html data-opening="{} {}"'.format(*opening), 1)
        return Replay(page, height)


class Replay:
    def __init__(self, page: str, height: int) -> None:
        self.page, self.height = page, int(height)

    def __repr__(self) -> str:
        return "<Replay: a notebook shows it>"

    def _repr_html_(self) -> str:
        # The sandbox keeps a page that came by mail away from the notebook and its kernel.
        return (
            f'<iframe title="Replay" sandbox="allow-scripts allow-downloads" width="100%" '
            f'height="{self.height}" style="border:0" srcdoc="{html.escape(self.page)}"></iframe>'
        )


def figures(record: Any) -> dict[str, Any]:
    """The fields of a phase that fit in a cell."""
    values = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    del values["looped_probe"]
    cells = {name: value for name, value in values.items() if not isinstance(value, list | dict)}
    return {"phase": cells.pop("name"), **cells}


def stored_page(folder: Path) -> str:
    try:
        return (folder / PAGE).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        remedy = f"`testbed report {folder}` makes it"
        raise InputError(f"cannot read {folder / PAGE}: {error.strerror}; {remedy}") from None


def _cell(value: Any) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return f"<td>{html.escape(text)}</td>"
