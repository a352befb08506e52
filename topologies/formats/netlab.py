"""netlab's topology files: the nodes and links that they list, without running its plugins."""

import re
from collections.abc import Iterator
from typing import Any

from topologies.draft import Draft
from topologies.errors import TopologyError, check_items, check_nesting, located, shown, suggestion
from topologies.formats.documents import YAML_EXTENSIONS, flattened, mapping, name_of, sequence
from topologies.formats.labs import add_lan, add_link, needs_lan
from topologies.formats.source import Format, Source
from topologies.roles import HOST, LAN, ROUTER, Prefix, parse_prefix
from topologies.values import finite_number, truth

Settings = dict[str, Any]
Link = tuple[Settings, list[tuple[str, Settings]]]  # its own settings, and its interfaces'

_HOST_DEVICES = ("linux", "dnsmasq")
_COSTS = ("ospf.cost", "isis.metric", "isis.cost", "cost", "metric", "weight")
_VALUES = {  # each setting's link value, and the unit of a bare number
    "bandwidth": ("bandwidth", "kbps"),
    "tc.rate": ("bandwidth", "kbps"),
    "tc.delay": ("delay", "ms"),
    "tc.jitter": ("jitter", "ms"),
    "tc.loss": ("loss", "%"),
    "tc.reorder": ("reorder", "%"),
}
_USED = (*_COSTS, *_VALUES, "name", "type", "bridge", "prefix", "prefix.ipv4", "prefix.ipv6")
_FAMILIES = {"ipv4": 4, "ipv6": 6}


def read_netlab(source: Source) -> Draft:
    data, draft = (
        _nested(mapping(source.document, "the file")),
        Draft(devices=True, keeps_parallel=True),
    )
    left_out = [key for key in data if key not in ("name", "nodes", "links", "groups", "defaults")]
    nodes = _nodes(data)
    if not nodes:
        raise TopologyError(
            "the file lists no nodes; those that plugins or other files add are not read"
        )
    for name, node in nodes.items():
        if "include" in node or any(key.startswith("clone") for key in node):
            raise TopologyError(
                f"node {shown(name)}: components and clones are not read; list each node"
            )
        role = _role(node)
        own = _take_loopback(node) if role == ROUTER else None
        draft.add_node(name, role=role, attributes={"ip": own})
        left_out += [key for key in node if key not in ("name", "role", "device", *_COSTS)]
    owners = [
        mapping(each, key)
        for key in ("vlans", "vrfs")
        for each in mapping(data.get(key), key).values()
    ]
    entries = [entry for owner in (data, *owners) for entry in _listed(owner.get("links"))]
    for index, entry in enumerate(entries):
        with located(f"entry {index + 1} of the links"):
            for link in _links(entry, nodes, {}):
                _add_link(draft, link, nodes, left_out)
    draft.leave_out(left_out)
    return draft


def _nested(settings: Settings) -> Settings:
    """netlab lets "defaults.device: frr" stand for two levels."""
    result: Settings = {}
    for key, value in settings.items():
        *path, last = key.split(".")
        check_nesting(len(path))
        level = result
        for step in path:
            level[step] = mapping(level.get(step), shown(step))
            level = level[step]
        if isinstance(value, dict):
            value = {**mapping(level.get(last), shown(last)), **_nested(mapping(value, key))}
        level[last] = value
    return result


def _nodes(data: Settings) -> dict[str, Settings]:
    """Each node's settings, with those that it has from its groups and the defaults."""
    listed = data.get("nodes")
    if isinstance(listed, list):
        entries = [each if isinstance(each, dict) else {"name": each} for each in listed]
        listed = {name_of(entry.get("name")): entry for entry in entries}
    nodes = {
        name_of(k): flattened(mapping(v, f"node {shown(k)}"))
        for k, v in mapping(listed, "nodes").items()
    }
    groups = mapping(data.get("groups"), "groups")
    create = groups.pop("_auto_create", None)
    groups = {
        k: {"members": v} if isinstance(v, list) else mapping(v, f"group {shown(k)}")
        for k, v in groups.items()
    }
    work = 0
    for group in groups.values():
        if group.get("type", "node") != "node":
            continue
        shared = flattened({k: v for k, v in group.items() if k not in ("members", "_auto_create")})
        shared = {key.removeprefix("node_data."): value for key, value in shared.items()}
        members, seen = list(_members(group)), set()
        for name in members:  # grows by the members of the groups among them
            check_items(work := work + 1 + len(shared))
            if name in groups and name not in nodes:
                members += _members(groups[name]) if name not in seen else []
                seen.add(name)
            elif name in nodes or truth(group.get("_auto_create", create)):
                nodes[name] = {**shared, **nodes.get(name, {})}
    device = mapping(data.get("defaults"), "defaults").get("device")
    return {name: {"device": device, **node} for name, node in nodes.items()}


def _members(group: Settings) -> list[str]:
    members = group.get("members")
    return [
        name_of(m)
        for m in ([members] if isinstance(members, str) else sequence(members, "members"))
    ]


def _role(node: Settings) -> str:
    role = node.get("role") or (HOST if node["device"] in _HOST_DEVICES else ROUTER)
    return LAN if role == "bridge" else HOST if role == HOST else ROUTER


def _take_loopback(node: Settings) -> list[object] | bool:
    """A router's own addresses, or False if it has none. True asks for one from a pool."""
    if truth(node.get("loopback")) is False:
        del node["loopback"]
        return False
    keys = [f"loopback.{family}" for family in _FAMILIES]
    return [node.pop(key) for key in keys if key in node and truth(node[key]) is None]


def _listed(links: object) -> list[Any]:
    """Links may be sorted under headings."""
    if isinstance(links, dict):
        return [link for part in links.values() for link in _listed(part)]
    return [links] if isinstance(links, str) else sequence(links, "links")


def _links(entry: object, nodes: dict[str, Settings], shared: Settings) -> Iterator[Link]:
    """An entry is a-b, a list of nodes, a dictionary of nodes and settings, or a group of these."""
    if isinstance(entry, str):
        entry = [entry] if entry in nodes else entry.split("-")
    link = {"interfaces": entry} if isinstance(entry, list) else _nested(mapping(entry, "a link"))
    interfaces = []
    if "interfaces" in link:
        for each in sequence(link.pop("interfaces"), "interfaces"):
            own = flattened(each) if isinstance(each, dict) else {"node": each}
            if (name := name_of(own.pop("node", None))) not in nodes:
                raise TopologyError(f"there is no node {shown(name)}{suggestion(name, nodes)}")
            interfaces.append((name, own))
    else:
        for name in [key for key in link if key in nodes]:
            interfaces.append((name, flattened(mapping(link.pop(name), f"node {shown(name)}"))))
    given = {k: v for k, v in flattened(link).items() if v is not None or k not in _USED}
    settings = {**shared, **given}
    for key, value in settings.items():
        if value is None and "." not in key:
            raise TopologyError(f"there is no node {shown(key)}{suggestion(key, nodes)}")
    settings.pop("group", None)
    if truth(settings.pop("disable", None)):
        return
    if members := settings.pop("members", None) or settings.pop("lag.members", None):
        for member in _listed(members):
            yield from _links(member, nodes, settings)
    elif interfaces:
        yield settings, interfaces
    else:
        raise TopologyError(f"it names no node: {shown(entry)}")


def _add_link(draft: Draft, link: Link, nodes: dict[str, Settings], left_out: list[str]) -> None:
    settings, interfaces = link
    if settings.get("type") in ("loopback", "tunnel"):
        left_out.append(f"{settings['type']} links")
        return
    given = [str(settings[k]) for k in ("prefix", "prefix.ipv4", "prefix.ipv6") if k in settings]
    prefixes = [text for text in given if "/" in text]
    if len(prefixes) < len(given):
        left_out.append("named and unnumbered prefixes")
    names = [name for name, _ in interfaces]
    bridges = [name for name in names if draft.nodes[name].role == LAN]
    if bridges and prefixes:
        draft.nodes[bridges[0]].stated["prefix"] = " ".join(prefixes)
    numbered = bool(prefixes and not bridges)
    is_lan = settings.get("type") == "lan" or needs_lan(draft, names, numbered=numbered)
    members = []
    for name, own in interfaces:
        merged = {**{k: v for k, v in nodes[name].items() if k in _COSTS}, **settings, **own}
        values = {key: merged[key] for key in _COSTS if key in merged}
        for key, (value, unit) in _VALUES.items():
            if key in merged:
                values[value] = (
                    f"{merged[key]}{unit}" if finite_number(merged[key]) else merged[key]
                )
        # netlab numbers the two ends of a link in the order of their names.
        rank = None if is_lan or bridges else sorted(names).index(name)
        values["source_ip"] = _take_addresses(own, prefixes, rank, left_out)
        values["source_interface"] = own.pop("ifname", None)
        values["up"] = not truth(merged.get("shutdown"))
        members.append((name, values))
        left_out += [key for key in (*settings, *own) if key not in (*_USED, "shutdown")]
    label = name_of(
        settings.get("bridge") or settings.get("name") or f"lan{len(draft.nodes) - len(nodes) + 1}"
    )
    if is_lan:
        add_lan(draft, label, members, " ".join(prefixes) if numbered else "")
    else:
        add_link(draft, members)


def _take_addresses(
    interface: Settings, prefixes: list[str], rank: int | None, left_out: list[str]
) -> list[object]:
    """An interface has an address, a place in its link's prefix, or else the place of its rank."""
    subnets: dict[int, Prefix] = {}
    for text in prefixes:
        try:
            prefix = parse_prefix(text)
            subnets[prefix.version] = prefix
        except TopologyError:
            left_out.append(f"the unfit prefix {text}")
    addresses: list[object] = []
    for family, version in _FAMILIES.items():
        stated, subnet = interface.pop(family, None), subnets.get(version)
        if stated is None and subnet and rank is not None:
            stated = rank + (subnet.num_addresses > 2)
        if re.fullmatch("-?[0-9]{1,30}", text := str(stated)):
            if subnet and abs(int(text)) < subnet.num_addresses:
                addresses.append(f"{subnet[int(text)]}/{subnet.prefixlen}")
            else:
                left_out.append("places in a prefix that is not stated or too small")
        elif truth(stated) is not None:
            left_out.append("unnumbered interfaces")
        elif stated is not None:
            addresses.append(f"{text}/{subnet.prefixlen}" if subnet and "/" not in text else stated)
    return addresses


def _recognises(source: Source) -> bool:
    """Plain YAML has nodes and links too, but its links have a source or end in a number."""
    if not source.is_yaml:
        return False
    if re.search(r"^(provider|module|defaults|groups|addressing|plugin)[.:]", source.text, re.M):
        return True
    if not isinstance(data := source.document, dict) or "nodes" not in data or "edges" in data:
        return False
    match data.get("links"):
        case [{"source": _} | {"from": _} | {"src": _}, *_]:
            return False
        case [[_, _, third], *_] if finite_number(third) is not None:
            return False
    return "links" in data or "neighbo" not in source.text


FORMAT = Format("netlab", "netlab", read_netlab, _recognises, YAML_EXTENSIONS)
