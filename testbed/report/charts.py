"""The charts as files for a paper: one figure a phase and chart, with a panel for each run."""

import io
import itertools
import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from testbed.model import files
from testbed.report import terminal
from testbed.report.recording import Episode, Recording
from testbed.report.study import Scene, Study
from testbed.report.thinning import DISTANCE, LOOP, Change, Histogram
from topologies.drawing import keep_caches_out_of_home

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BARS = 50
PANELS_IN_A_ROW = 3
NAMED_LINES = 16
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8a8f98")
DASHES = ("-", "--", ":")
HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "++++")
SETTINGS: Any = {
    "text.parse_math": False,  # names are text
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "font.size": 8,
    "hatch.linewidth": 0.4,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


class Panel(NamedTuple):
    axes: "Axes"
    title: str
    recording: Recording
    episode: Episode


def write_figures(study: Study, folder: Path, extension: str) -> None:
    keep_caches_out_of_home()
    import matplotlib

    charts = {"distances": _distances, "traffic": _traffic, "probes": _probes}
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for number, scene in enumerate(study.scenes):
            phase = re.sub(r"\W+", "_", scene.name, flags=re.ASCII).strip("_")[:40]
            for name, chart in charts.items():
                _write(study, scene, chart, folder / f"{number}-{phase}-{name}.{extension}")


def _write(
    study: Study, scene: Scene, chart: Callable[[list[Panel], Scene], None], path: Path
) -> None:
    from matplotlib.figure import Figure

    runs = [
        (_label(column.title), column.recording, episode)
        for column, episode in zip(study.columns, scene.episodes, strict=True)
        if column.recording and episode
    ]
    if not runs:
        return
    down = math.ceil(len(runs) / PANELS_IN_A_ROW)
    across = math.ceil(len(runs) / down)
    figure = Figure(figsize=(1.2 + 2.9 * across, 2.6 * down), layout="constrained")
    panels: list[Panel] = []
    for place, run in enumerate(runs, 1):
        first = panels[0].axes if panels else None
        axes = figure.add_subplot(down, across, place, sharex=first, sharey=first)
        axes.set(title=run[0], xlabel=f"ms into phase {_label(scene.name)}")
        panels.append(Panel(axes, *run))
    chart(panels, scene)
    legend: dict[str, Any] = {}
    for panel in panels:
        for artist in [*panel.axes.lines, *panel.axes.containers, *panel.axes.collections]:
            if name := getattr(artist, "legend_name", None):
                legend.setdefault(name, artist)
    if legend:
        place_of: Any = "outside right upper"
        figure.legend(legend.values(), legend, loc=place_of, frameon=False, labelspacing=0.2)
    picture = io.BytesIO()  # Matplotlib's PDF writer hides a failed write behind its own error
    figure.savefig(picture, format=path.suffix[1:])
    with files.whole(path, "xb") as file:
        file.write(picture.getvalue())


def _label(text: str) -> str:
    shown = terminal.plain(text).plain
    return shown if len(shown) <= 40 else f"{shown[:39]}…"


def _name(artist: Any, name: str) -> None:
    """matplotlib's own labels vanish from a legend if they start with an underscore."""
    artist.legend_name = _label(name)


def _distances(panels: list[Panel], scene: Scene) -> None:
    all_stairs = [_staircases(panel, scene.focus) for panel in panels]
    points = [point for stairs in all_stairs for line in stairs.values() for point in line.items()]
    last = max([0, *(time for time, _ in points)]) or 1000
    highest = max([0, *(cost for _, cost in points if cost is not None)]) or 1
    left, right, infinity = -0.05 * last, 1.08 * last, 1.15 * highest
    for panel, stairs in zip(panels, all_stairs, strict=True):
        panel.axes.set_ylabel(f"distance to {_label(scene.focus or '?')}")
        _shade_loops(panel, scene.focus)
        for router, line in sorted(stairs.items()):
            costs = [infinity if cost is None else cost for cost in line.values()]
            (drawn,) = panel.axes.step(
                [time / 1000 for time in (left, *list(line)[1:], right)],
                [*costs, costs[-1]],
                where="post",
                color=COLOURS[router % len(COLOURS)],
                linestyle=DASHES[router % len(DASHES)],
                linewidth=1.2,
            )
            if len(panel.recording.names) <= NAMED_LINES:
                _name(drawn, panel.recording.names[router])
    axes = panels[0].axes
    axes.set(xlim=(left / 1000, right / 1000), ylim=(0, 1.04 * infinity))
    axes.locator_params("y", steps=[1, 2, 5, 10], integer=True)
    ticks = [tick for tick in axes.get_yticks() if tick <= highest]
    axes.set_yticks([*ticks, infinity], [*(f"{tick:g}" for tick in ticks), "∞"])


def _changes(panel: Panel, destination: str | None, kind: int) -> list[Change]:
    """Up to the end of the phase."""
    histories, end = panel.recording.histories, panel.episode.end
    changes = histories.changes.get(panel.recording.destinations.get(destination or "", -1))
    if changes is None or (histories.full_at or math.inf) < end:
        panel.axes.set_title(f"{panel.title} (incomplete)")
    return [change for change in changes or () if change[2] == kind and change[0] < end]


def _staircases(panel: Panel, destination: str | None) -> dict[int, dict[int, float | None]]:
    """Each router's distances by time into the phase, where -1 is any time before it."""
    stairs: dict[int, dict[int, float | None]] = {}
    for time, router, _, cost in _changes(panel, destination, DISTANCE):
        stairs.setdefault(router, {-1: None})[max(-1, time - panel.episode.origin)] = cost
    return stairs


def _shade_loops(panel: Panel, destination: str | None) -> None:
    origin = panel.episode.origin
    spans = [
        ((start - origin) / 1000, (end - start) / 1000)
        for start, _, _, (end, *_) in _changes(panel, destination, LOOP)
        if end > origin
    ]
    if spans:
        shade = panel.axes.broken_barh(spans, (0, 1), facecolor="#fdeadd", zorder=0)
        shade.set_transform(panel.axes.get_xaxis_transform())
        _name(shade, "table loop")


def _traffic(panels: list[Panel], scene: Scene) -> None:
    _bars(panels, [panel.episode.traffic for panel in panels], "control bytes")


def _probes(panels: list[Panel], scene: Scene) -> None:
    _bars(panels, [panel.episode.probes for panel in panels], "probes")


def _bars(panels: list[Panel], histograms: list[Histogram], unit: str) -> None:
    span = max(1, *(panel.episode.end - panel.episode.origin for panel in panels))
    width = max(_round_up(span / BARS), *(histogram.width for histogram in histograms))
    all_series = [histogram.series() for histogram in histograms]
    names = sorted({name for series in all_series for name in series})
    for panel, histogram, series in zip(panels, histograms, all_series, strict=True):
        panel.axes.set_ylabel(f"{unit} per {width / 1000:g} ms")
        tops: dict[int, int] = {}
        for name, colour, hatch in zip(names, itertools.cycle(COLOURS), itertools.cycle(HATCHES)):
            totals: dict[int, int] = {}
            for time, amount in series.get(name, ()):
                if time + histogram.width <= panel.episode.origin:
                    continue  # before the first fault
                bar = max(0, time - panel.episode.origin) // width
                totals[bar] = totals.get(bar, 0) + amount
            if totals:
                starts = [bar * width / 1000 for bar in totals]
                bottoms = [tops.get(bar, 0) for bar in totals]
                style: Any = {"align": "edge", "color": colour, "hatch": hatch}
                heights = list(totals.values())
                _name(panel.axes.bar(starts, heights, 0.9 * width / 1000, bottoms, **style), name)
                tops |= {bar: tops.get(bar, 0) + total for bar, total in totals.items()}


def _round_up(value: float) -> int:
    power = 10 ** max(0, math.floor(math.log10(value)))
    return int(next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value))
