"""A dictionary of neighbours for each router, in JSON or YAML: {"a": {"b": 2, "c": 7}}."""

import re
from typing import Any

from topologies.draft import Draft
from topologies.errors import TopologyError, located, shown
from topologies.formats.documents import flattened, mapping, name_of
from topologies.formats.source import DOCUMENT_EXTENSIONS, Format, Source
from topologies.values import finite_number

_WRAPPERS = ("graph", "topology", "network", "routers", "nodes", "adjacency", "links", "edges")
_LIST_KEY = re.compile("neighbou?rs|links|edges")
_NAME_KEY = re.compile("id|name|node|router|to|target|dest(ination)?|neighbou?r")


def read_neighbours(source: Source) -> Draft:
    draft, left_out = Draft(), list[str]()
    routers = _unwrapped(mapping(source.document, "the file"), left_out)
    links = []
    for key, value in routers.items():
        with located(place := f"router {shown(key)}"):
            own, value = _split(value)
            draft.add_node(name_of(key), attributes=own)
            left_out += own.keys() - draft.nodes[name_of(key)].stated.keys()
            links += [(place, name_of(key), *entry) for entry in _entries(value)]
    priced = any(values.get("cost") is not None for *_, values in links)
    for place, _, neighbour, values in links:
        with located(place):
            if priced and values.get("cost", 1) is None:
                raise TopologyError(
                    f"give {shown(neighbour)} a cost, or leave it out if there is no link"
                )
            draft.mention(neighbour)
    draft.add_links(links)
    for link in draft.links:
        link.outgoing = True
    draft.leave_out(sorted(left_out))
    return draft


def _unwrapped(data: dict[str, Any], left_out: list[str]) -> dict[str, Any]:
    """The dictionary may stand under a key such as "graph", beside a title or a list of names."""
    inner = [key for key, value in data.items() if isinstance(value, dict)]
    if len(inner) == 1 and inner[0].lower() in _WRAPPERS:
        left_out += data.keys() - inner
        return mapping(data[inner[0]], inner[0])
    return data


def _split(value: Any) -> tuple[dict[str, Any], Any]:
    """A router's own attributes, and its neighbours."""
    for key in value if isinstance(value, dict) else ():
        if _LIST_KEY.fullmatch(str(key)):
            return {str(k): item for k, item in value.items() if k != key}, value[key]
    return {}, value


def _entries(value: Any) -> list[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict):
        return [_entry([key, item]) for key, item in value.items()]
    if not isinstance(value, list | None):
        raise TopologyError(f"expected a list or dictionary of neighbours, not {shown(value)}")
    return [_entry(item) for item in value or []]


def _entry(item: Any) -> tuple[str, dict[str, Any]]:
    match item:
        case [name, dict(attributes)]:
            return name_of(name), flattened(attributes)
        case [name, cost]:
            return name_of(name), {"cost": cost}
        case dict():
            for key in item:
                if _NAME_KEY.fullmatch(str(key)):
                    return name_of(item[key]), flattened(
                        {k: v for k, v in item.items() if k != key}
                    )
            if len(item) == 1:
                return _entry(list(*item.items()))
        case str() | int() | float():
            return name_of(item), {}
    raise TopologyError(f"expected a neighbour, or a neighbour and a cost, not {shown(item)}")


def _recognises(source: Source) -> bool:
    """Other dictionaries have neither a router among its neighbours, nor only numbers."""
    if not source.is_document or not isinstance(source.document, dict):
        return False
    if any(isinstance(source.document.get(key), list) for key in ("links", "edges")):
        return False
    routers = _unwrapped(mapping(source.document, "the file"), [])
    try:
        entries = [entry for value in routers.values() for entry in _entries(_split(value)[1])]
    except TopologyError:
        return False
    costs = [finite_number(values.get("cost", values.get("weight"))) for _, values in entries]
    return any(name in routers for name, _ in entries) or (bool(costs) and None not in costs)


FORMAT = Format(
    "neighbours", "a dictionary of neighbours", read_neighbours, _recognises, DOCUMENT_EXTENSIONS
)
