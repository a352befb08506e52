"""The page's table of traffic and link loads: plain HTML, with a column for each phase and run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from testbed.model.results import Phase
from testbed.report import terminal
from testbed.report.study import Study
from testbed.report.summary import text

COLUMNS_SHOWN = 48
SLIGHT = 0.002  # of the highest load
ROWS_SHOWN = 200  # of links, and of demands


def section(study: Study) -> str:
    """Nothing, if no phase had traffic."""
    loaded = [
        (column.title, phase)
        for scene in study.scenes
        for column, phase in zip(study.columns, scene.phases, strict=True)
        if phase and phase.traffic_s
    ]
    if not loaded:
        return ""
    phases = [phase for _, phase in loaded[:COLUMNS_SHOWN]]
    headings = "".join(
        f'<th scope="col"><b>{text(phase.name)}</b><br>{text(title)}</th>'
        for title, phase in loaded[:COLUMNS_SHOWN]
    )
    totals = "".join(
        _row(label, (f"<td>{text(cell(phase))}</td>" for phase in phases))
        for label, cell in terminal.TRAFFIC_ROWS.items()
    )
    links = _group("Load of each link, Mbit/s", list(_links(phases)), len(phases))
    demands = _group("Each demand, Mbit/s", list(_demands(phases)), len(phases))
    more = len(loaded) - len(phases)
    return (
        '<section id="loads" class="card" aria-label="Traffic" tabindex="0"><table>'
        f'<thead><tr><th scope="col"><h2>Traffic</h2></th>{headings}</tr></thead>'
        f"<tbody>{totals}</tbody>{links}{demands}</table>"
        + (f'<p class="empty">result.json has {more:,} more columns.</p>' if more else "")
        + "</section>"
    )


def highest(phases: Iterable[Phase]) -> float:
    return max((link["load_mbps"] for p in phases for link in p.link_loads), default=0.0)


def on_map(phase: Phase | None, numbers: Mapping[str, int], scale: float) -> dict[str, Any]:
    """A load of `scale` gets the widest band. Loads too slight to be traffic get none."""
    links = [
        {
            "from": numbers[link["from"]],
            "to": numbers[link["to"]],
            "link": link.get("link"),
            "mbps": link["load_mbps"],
            "width": round(link["load_mbps"] / scale, 3),
            "full": link["utilisation"],
        }
        for link in (phase.link_loads if phase else ())
        if link["load_mbps"] > SLIGHT * scale and link["from"] in numbers and link["to"] in numbers
    ]
    delay = phase and phase.delay_ms and f"Delay {terminal.duration(phase.delay_ms / 1000)}"
    return {"loads": links, "carried": delay}


def _row(label: str, cells: Iterable[str]) -> str:
    return f'<tr><th scope="row">{text(label)}</th>{"".join(cells)}</tr>'


def _group(title: str, rows: list[str], columns: int) -> str:
    if rows[ROWS_SHOWN:]:
        title += f": the first {ROWS_SHOWN} of {len(rows):,} in result.json"
    heading = f'<tr><th scope="rowgroup" colspan="{columns + 1}">{title}</th></tr>'
    return f"<tbody>{heading}{''.join(rows[:ROWS_SHOWN])}</tbody>"


def _links(phases: Sequence[Phase]) -> Iterator[str]:
    """A bar is the share of the link's bandwidth or, if it has none, of the highest load."""
    most = highest(phases)

    def cell(link: dict[str, Any] | None) -> str:
        filled = 0 if link is None else link["utilisation"] or link["load_mbps"] / most
        bar = f'class="load" style="--filled:{min(1.0, filled):.1%}"'
        return f"<td {bar}>{text(terminal.link_load(link))}</td>"

    for name, loads in terminal.busiest_links(phases).items():
        yield _row(name, map(cell, loads))


def _demands(phases: Sequence[Phase]) -> Iterator[str]:
    cells: dict[tuple[str, str, bool], list[str]] = {}
    for index, phase in enumerate(phases):
        for demand in phase.demands:
            key = demand["from"], demand["to"], demand["tcp"]
            rates = (terminal.rate(demand[name]) for name in ("throughput_mbps", "offered_mbps"))
            delay = demand["delay_ms"] and f", {terminal.duration(demand['delay_ms'] / 1000)}"
            cells.setdefault(key, ["-"] * len(phases))[index] = " of ".join(rates) + (delay or "")
    for (a, b, tcp), row in cells.items():
        yield _row(f"{a} to {b}, {'TCP' if tcp else 'UDP'}", (f"<td>{text(c)}</td>" for c in row))
