"""Lists of nodes and links in JSON or YAML: as networkx, topohub and D3 write them, or triples."""

from typing import Any

from topologies.draft import Draft
from topologies.errors import TopologyError, check_size, located, shown
from topologies.formats.columns import end_named
from topologies.formats.documents import flattened, mapping, name_of, sequence
from topologies.formats.source import DOCUMENT_EXTENSIONS, Format, Source
from topologies.graphs import find_position

_LINK_LISTS = ("links", "edges", "connections")
_KNOWN_KEYS = (*_LINK_LISTS, "nodes", "directed", "multigraph", "graph")


def read_node_link(file: Source) -> Draft:
    data = {"links": file.document} if isinstance(file.document, list) else file.document
    if (
        isinstance(data, dict)
        and len(data) == 1
        and isinstance(inner := next(iter(data.values())), dict)
    ):
        data = inner  # under a key such as "graph"
    if not isinstance(data, dict) or data.keys().isdisjoint(_LINK_LISTS):
        raise TopologyError(
            'expected "links" or "edges", a list of triples, a matrix, '
            "or a dictionary of each router's neighbours"
        )
    draft = Draft()
    listed_routers = data.get("routers") if "nodes" not in data else None
    if isinstance(listed_routers, list) and all(isinstance(name, str) for name in listed_routers):
        draft.mention(*map(name_of, data.pop("routers")))  # links may name others
    nodes = _nodes(data.get("nodes"))
    check_size(routers=len(nodes))
    for index, node in enumerate(nodes):
        with located(f"node {index + 1}"):
            _add_node(draft, node if isinstance(node, dict) else {"id": node}, index)
    directed = str(data.get("directed")).lower() in ("true", "1")
    keys, listed = list(draft.nodes), []
    entries = [link for key in _LINK_LISTS for link in sequence(data.get(key), f'"{key}"')]
    for index, link in enumerate(entries):
        with located(place := f"entry {index + 1} of the links"):
            *ends, attributes = _parts(link)
            source, target = (_end(end, keys, nodes) for end in ends)
            if not nodes:
                draft.mention(source, target)
            if directed or (isinstance(link, dict) and "source" in link):
                key = attributes.get("key", "")
                draft.add_link(source, target, attributes, one_way=directed, key=key)
            else:
                listed.append((place, source, target, attributes))
    draft.add_links(listed)
    if isinstance(data.get("graph"), dict):
        _add_graph_attributes(draft, data["graph"])
    draft.leave_out(key for key in data if key not in _KNOWN_KEYS)
    return draft


def _nodes(nodes: object) -> list[Any]:
    if isinstance(nodes, dict):
        return [{**mapping(node, f"node {shown(key)}"), "id": key} for key, node in nodes.items()]
    return sequence(nodes, '"nodes"')


def _parts(link: object) -> tuple[Any, Any, dict[str, Any]]:
    match link:
        case [source, target]:
            return source, target, {}
        case [source, target, dict(attributes)]:
            return source, target, flattened(attributes)
        case [source, target, cost]:
            return source, target, {"cost": cost}
        case {"source": source, "target": target}:
            return source, target, flattened(mapping(link, "a link"))
        case dict():
            ends = {end: key for key in link if (end := end_named(str(key)))}
            if len(ends) == 2:
                rest = {key: value for key, value in link.items() if key not in ends.values()}
                return link[ends["source"]], link[ends["target"]], flattened(rest)
    raise TopologyError(
        f'it must be [source, target, cost] or have "source" and "target", unlike {shown(link)}'
    )


def _add_node(draft: Draft, node: dict[str, Any], index: int) -> None:
    label = node.get("label") or node.get("name")
    key = name_of(node.get("id", label or index))
    position, geographic = find_position(node)
    draft.geographic |= geographic
    # An id that is a word is what the author calls the router; a label may be mere decoration.
    draft.add_node(
        key, name_of(label) if label and key.isdigit() else None, position, attributes=node
    )


def _end(value: object, keys: list[Any], nodes: list[Any]) -> object:
    """D3's older files have no ids, and give a link's ends as places in the list of nodes."""
    if type(value) is int and 0 <= value < len(nodes):
        node = nodes[value]
        if isinstance(node, dict) and "id" not in node:
            return keys[value]
    return name_of(value)


def _add_graph_attributes(draft: Draft, attributes: dict[str, Any]) -> None:
    draft.geographic |= attributes.get("geographic") is True
    demands = attributes.get("demands") or {}
    if not isinstance(demands, dict) or not all(isinstance(to, dict) for to in demands.values()):
        raise TopologyError('"demands" must be {source: {target: amount}}')
    with located("demands"):
        for source, amounts in demands.items():
            for target, amount in amounts.items():
                draft.add_demand(name_of(source), name_of(target), amount)


FORMAT = Format(
    "nodelink",
    "lists of nodes and links",
    read_node_link,
    lambda file: file.is_document,
    DOCUMENT_EXTENSIONS,
)
