"""What the files of lab tools have in common: machines of unstated role, and shared segments."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from topologies.draft import Draft
from topologies.errors import some
from topologies.roles import HOST, LAN, ROUTER

Members = Sequence[tuple[str, Mapping[str, Any]]]  # a segment's nodes, each with its port's values

ROUTING_SOFTWARE = re.compile(
    r"frr|quagga|zebra|bird|bgp|ospf|\bripd|babel|holo|vyos|openwrt|routeros|xrd|srlinux|ceos|sonic",
    re.I,
)
_ROUTER_NAME = re.compile(
    r"router|rtr|spine|leaf|core|(^|[\d_-])(r|rt|rr|pe|ce|gw)[_-]?(\d|$)", re.I
)
_HOST_NAME = re.compile(r"pc|host|client|server|srv|web|dns|user|laptop|(^|[\d_-])h[_-]?\d", re.I)


def role_by_name(name: str) -> str | None:
    return HOST if _HOST_NAME.search(name) else ROUTER if _ROUTER_NAME.search(name) else None


def note_hosts(draft: Draft) -> None:
    """For files that do not say which machines route."""
    roles = {node.label: node.role for node in draft.nodes.values()}
    if ROUTER in roles.values() and (hosts := [n for n, role in roles.items() if role == HOST]):
        draft.note(f"took {some(hosts, 8)} for hosts; the option routers makes routers of them")


def needs_lan(draft: Draft, members: Sequence[str], *, numbered: bool) -> bool:
    """Two members make a link, unless one is a host and the segment has a prefix."""
    return len(members) != 2 or (numbered and any(draft.nodes[m].role == HOST for m in members))


def add_link(draft: Draft, members: Members) -> None:
    for (source, values), (target, _) in (members, members[::-1]):
        draft.add_link(source, target, values, one_way=True)


def add_lan(draft: Draft, name: str, members: Members, prefix: str = "") -> None:
    key = (LAN, len(draft.nodes))
    draft.add_node(key, name, attributes={"prefix": prefix}, role=LAN)
    for node, values in members:
        draft.add_link(node, key, values)
