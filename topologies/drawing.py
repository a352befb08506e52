"""A picture of a topology, drawn by matplotlib."""

from __future__ import annotations

import atexit
import io
import math
import os
import shutil
import statistics
import sys
import tempfile
import warnings
from typing import TYPE_CHECKING, Any

from topologies.draft import Position, Topology
from topologies.placement import layout
from topologies.ports import links_between
from topologies.roles import HOST, LAN, ROUTER, role_of, with_role
from topologies.segments import Direction, each_direction, each_link

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

PICTURE_EXTENSIONS = (".pdf", ".png", ".svg")
MAX_NAMED_ROUTERS = 150
MAX_LABELLED_LINKS = 60
MAX_LABEL_LENGTH = 28
BOW = 0.16  # the gap between parallel links, as a share of their length
SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]
INK, LINK, COST = "#1c2733", "#9aa7b4", "#a3480f"
SYMBOLS = {  # matplotlib's marker, its colour, and its name in the legend
    ROUTER: ("o", "#1f6fb2", "router"),
    LAN: ("D", "#2e8b57", "LAN"),
    HOST: ("s", "#5b6670", "host"),
}


def draw(graph: Topology, extension: str) -> bytes:
    """The picture, in the format of one of PICTURE_EXTENSIONS."""
    keep_caches_out_of_home()
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    points = projected(graph)
    width, height = _inches(points)
    # Names are text: a dollar sign in one must not start a formula.
    settings: Any = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "topology"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(width, height))
        FigureCanvasAgg(figure)  # to measure the names
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.07)
        axes.set_title(_shortened(graph.graph["name"], 80), color=INK, pad=18)
        _draw_links(axes, graph, points)
        _draw_nodes(axes, graph, points)
        file = io.BytesIO()
        figure.savefig(file, format=extension[1:], dpi=130, bbox_inches="tight")
    return file.getvalue()


def keep_caches_out_of_home() -> None:
    """matplotlib writes a font cache on import, which under sudo the user could not delete."""
    if "matplotlib" not in sys.modules and "MPLCONFIGDIR" not in os.environ:
        os.environ["MPLCONFIGDIR"] = folder = tempfile.mkdtemp(prefix="matplotlib-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def projected(graph: Topology) -> dict[str, Position]:
    """Degrees of longitude shrink away from the equator."""
    points = layout(graph)
    if not graph.graph["geographic"]:
        return points
    latitude = statistics.median(y for _, y in points.values())
    shrink = max(0.3, math.cos(math.radians(latitude)))
    return {router: (x * shrink, y) for router, (x, y) in points.items()}


def _inches(points: dict[str, Position]) -> tuple[float, float]:
    across, down = (max(axis) - min(axis) for axis in zip(*points.values(), strict=True))
    longest = max(across, down) or 1
    width, height = max(0.4, across / longest), max(0.25, down / longest)
    scale = min(18, (1.5 + 1.3 * math.sqrt(len(points))) / math.sqrt(width * height))
    return scale * width, scale * height


def _draw_links(axes: Axes, graph: Topology, points: dict[str, Position]) -> None:
    from matplotlib.collections import LineCollection

    links = each_link(graph)
    width = 1.2 if len(links) < 400 else 0.5
    for up, style, label in ((True, "solid", None), (False, "dashed", "down at the start")):
        lines = [
            [_along(graph, link, points, step / steps) for step in range(steps + 1)]
            for link in links
            if link.attributes.get("up", True) == up
            for steps in [20 if link.link else 1]
        ]
        if lines:
            look: Any = {"colors": LINK, "linewidths": width, "linestyles": style}
            axes.add_collection(LineCollection(lines, zorder=1, label=label, **look))
    ways = list(each_direction(graph))
    if len(links) > MAX_LABELLED_LINKS or all(way.attributes["cost"] == 1 for way in ways):
        return
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for way in ways:
        a, b, data = way.source, way.target, way.attributes
        # Only routers pay for a link: leaving a LAN is free, and a host has no choice.
        if role_of(graph, a) != ROUTER or role_of(graph, b) == HOST:
            continue
        to_lan = role_of(graph, b) == LAN
        symmetric = to_lan or data["cost"] == way.opposite["cost"]
        if symmetric and a > b and not to_lan:
            continue
        share = 0.5 if symmetric else 0.25  # unequal costs stand near the router that pays
        x, y = _along(graph, way, points, share)
        cost = f"{data['cost']:.10g}"
        axes.text(x, y, cost, color=COST, size=8, ha="center", va="center", bbox=box, zorder=2)


def _along(graph: Topology, way: Direction, points: dict[str, Position], share: float) -> Position:
    """The point at a share of the way along a link. Parallel links fan out as parabolas."""
    count = len(links_between(graph, way.source, way.target))
    bow = min(BOW, 0.8 / count) * ((way.link or 1) - (count + 1) / 2)
    aside = 4 * share * (1 - share) * (bow if way.source < way.target else -bow)
    (x, y), (x2, y2) = points[way.source], points[way.target]
    return x + share * (x2 - x) + aside * (y2 - y), y + share * (y2 - y) - aside * (x2 - x)


def _draw_nodes(axes: Axes, graph: Topology, points: dict[str, Position]) -> None:
    named = len(graph) <= MAX_NAMED_ROUTERS
    groups = {role: nodes for role in SYMBOLS if (nodes := with_role(graph, role))}
    for role, nodes in groups.items():
        marker, colour, noun = SYMBOLS[role]
        xs, ys = zip(*(points[node] for node in nodes), strict=True)
        # On a map, a hollow node is one whose place is a guess.
        guessed = [graph.graph["geographic"] and "position" not in graph.nodes[n] for n in nodes]
        fills = ["white" if guess else colour for guess in guessed]
        size = 50 if named else 8
        axes.scatter(xs, ys, size, fills, marker=marker, edgecolors=colour, zorder=3, label=noun)
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.04), ncols=4, frameon=False)
    if named:
        _draw_names(axes, graph, points)


def _draw_names(axes: Axes, graph: Topology, points: dict[str, Position]) -> None:
    """Each name takes the side of its router where it covers the fewest routers and names."""
    from matplotlib.transforms import Bbox

    axes.autoscale_view()
    axes.apply_aspect()
    dots = axes.transData.transform(list(points.values()))
    taken = [Bbox.from_bounds(x - 4, y - 4, 8, 8) for x, y in dots]
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.7}
    size = 10 if len(points) <= 20 else 8
    for router, point in points.items():
        text = _shortened(router, MAX_LABEL_LENGTH)
        if role_of(graph, router) == LAN:
            text = "\n".join([text, *graph.nodes[router].get("prefix", "").split()])
        name = axes.annotate(
            text,
            point,
            (0, 0),
            textcoords="offset points",
            size=size,
            color=INK,
            bbox=box,
            zorder=2,
        )

        def overlaps(side: tuple[int, int], name: Annotation = name) -> int:
            _move(name, side)
            return name.get_window_extent().count_overlaps(taken)

        _move(name, min(SIDES, key=overlaps))
        taken.append(name.get_window_extent())


def _move(name: Annotation, side: tuple[int, int]) -> None:
    right, up = side
    name.set_position((6 * right, 6 * up))
    name.set(ha=("right", "center", "left")[right + 1], va=("top", "center", "bottom")[up + 1])


def _shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "\u2026"
