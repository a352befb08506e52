"""The options after a topology's colon, and those among them that set every link's values."""

import math
import os
import random
import re
import statistics
from collections.abc import Iterable, Mapping

from topologies.draft import Position, Topology
from topologies.errors import TopologyError, counted, shown, suggestion
from topologies.segments import Direction, each_link
from topologies.values import DEFAULTS, finite_number, link_value

COMMON_OPTIONS = (*DEFAULTS, "seed", "hosts", "routers", "parallel")
BARE = ""  # the key of the words that have no name, which only a script takes

FIBRE_KM_PER_MS = 200
EARTH_RADIUS_KM = 6371
RANDOM_COSTS = "1..10"


def split_options(text: str) -> tuple[str, dict[str, str]]:
    """'ring/6:delay=10ms,loss=0.1' is the name 'ring/6' and two options."""
    name, colon, rest = text.rpartition(":")
    if not colon or "/" in rest.partition("=")[0]:
        return text, {}
    options: dict[str, str] = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals and os.path.isfile(name):
            options[BARE] = f"{options[BARE]},{key}" if BARE in options else key
            continue
        if not key or not value:
            raise TopologyError(f"write the option {shown(item)} as name=value")
        if key in options:
            raise TopologyError(f"the option {shown(key)} is given twice")
        options[key] = value
    return name, options


def check_options(options: Mapping[str, str], special: Iterable[str] = ()) -> None:
    known = [*special, *COMMON_OPTIONS]
    if BARE in options:
        raise TopologyError(f"write the option {shown(options[BARE])} as name=value")
    for key in options:
        if key not in known:
            advice = suggestion(key, known) or f"; the options are {', '.join(known)}"
            raise TopologyError(f"unknown option {shown(key)}{advice}")


def whole_number(name: str, text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,30}", text):
        raise TopologyError(f"{name} must be a whole number, not {shown(text)}")
    return int(text)


def set_link_values(graph: Topology, options: dict[str, str], seed: int) -> None:
    """Give both directions of every link the values that the options ask for."""
    if options.keys().isdisjoint(DEFAULTS):
        return
    # Random values must depend neither on the order of a file's lines nor on further links.
    links = sorted(each_link(graph), key=lambda way: (way.link or 1, way.source, way.target))
    for name in DEFAULTS:
        if name in options:
            values = _values(graph, links, name, options[name], seed)
            for link, value in zip(links, values, strict=True):
                link.attributes[name] = link.opposite[name] = value


def _values(
    graph: Topology, links: list[Direction], name: str, rule: str, seed: int
) -> list[float | None]:
    if rule == "length" and name == "delay":
        return [link_value(name, round(km / FIBRE_KM_PER_MS, 6)) for km in _lengths(graph, links)]
    if rule == "length" and name == "cost":
        return [link_value(name, max(1, round(km))) for km in _lengths(graph, links)]
    if rule == "random" and name == "cost":
        rule = RANDOM_COSTS
    if ".." in rule and name in ("cost", "delay", "jitter", "bandwidth"):
        low, high = (
            whole_number(f"each end of {name}'s range", end) for end in rule.split("..", 1)
        )
        if low > high or None in (link_value(name, low), link_value(name, high)):
            raise TopologyError(f"{name}={rule} must run upwards, and a bandwidth start above 0")
        # One stream per value, so that asking for random delays leaves the costs as they were.
        generator = random.Random(f"{name} {seed}")
        return [float(generator.randint(low, high)) for _ in links]
    return [link_value(name, rule)] * len(links)


def _lengths(graph: Topology, links: list[Direction]) -> list[float]:
    """Each link's length in km. Where it is unknown, the median of the others stands in."""
    lengths = [_length(graph, link) for link in links]
    known = [length for length in lengths if length is not None]
    if not known:
        raise TopologyError("link lengths are unknown: the routers have no longitude and latitude")
    median = statistics.median(known)
    if missing := len(lengths) - len(known):
        graph.graph["notices"].append(
            f"took the median length, {median:.0f} km, for {counted(missing, 'link')} "
            "with an end that has no coordinates"
        )
    return [median if length is None else length for length in lengths]


def _length(graph: Topology, link: Direction) -> float | None:
    if (length := finite_number(link.attributes.get("length"))) is not None:
        return length
    start, end = (graph.nodes[node].get("position") for node in (link.source, link.target))
    return _great_circle_km(start, end) if graph.graph["geographic"] and start and end else None


def _great_circle_km(start: Position, end: Position) -> float:
    longitude1, latitude1, longitude2, latitude2 = map(math.radians, (*start, *end))
    north = math.sin((latitude2 - latitude1) / 2) ** 2
    east = math.sin((longitude2 - longitude1) / 2) ** 2
    haversine = north + math.cos(latitude1) * math.cos(latitude2) * east
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, haversine)))
