"""Gives each node of a draft its role, from what its source says and what the user asks.

An emulator's file knows devices, not roles: a switch may stand for a LAN or, as in most of
Mininet's examples, for a router.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from fnmatch import fnmatchcase

import networkx as nx

from topologies.draft import Draft
from topologies.errors import TopologyError, counted, shown, some, suggestion
from topologies.roles import HOST, LAN, ROLES, ROUTER

SWITCH = "switch"


def assign_roles(draft: Draft, hosts: str | None = None, routers: Iterable[str] = ()) -> None:
    """`hosts` is "keep", "routers", or None for the source's own way. `routers` are patterns."""
    if hosts not in (None, "keep", "routers"):
        raise TopologyError(f"hosts must be keep or routers, not {shown(hosts)}")
    _read_stated_roles(draft)
    for pattern in routers:
        named = [n for n in draft.nodes.values() if _matches(n.label, pattern)]
        if not named:
            advice = suggestion(pattern, (node.label for node in draft.nodes.values()))
            raise TopologyError(f"routers: no node is named {shown(pattern)}{advice}")
        for node in named:
            node.role = ROUTER
    if hosts == "routers":
        for key in _having(draft, HOST, SWITCH):
            draft.nodes[key].role = ROUTER
    elif draft.devices and hosts == "keep":
        _keep_hosts(draft, insist=True)
    elif draft.devices and draft.keeps_hosts and _having(draft, ROUTER):
        _keep_hosts(draft, insist=False)
    elif draft.devices and (others := _having(draft, HOST, SWITCH)):
        _make_routers(
            draft,
            others,
            "every host and switch became a router ({}); the option hosts=keep keeps hosts as "
            "hosts and makes switches LANs, and routers=A+B says which nodes route",
        )
    if draft.devices:
        _join_switches(draft)  # a file's own bridges are LANs, whatever becomes of its hosts
    else:
        _note_unused(draft)


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _having(draft: Draft, *roles: str) -> list[Hashable]:
    return [key for key, node in draft.nodes.items() if node.role in roles]


def _names(draft: Draft, keys: Iterable[Hashable]) -> str:
    return some(draft.nodes[key].label for key in keys)


def _make_routers(draft: Draft, keys: list[Hashable], notice: str) -> None:
    for key in keys:
        draft.nodes[key].role = ROUTER
    if keys:
        draft.note(notice.format(_names(draft, keys)))


def _wiring(draft: Draft) -> nx.Graph[Hashable]:
    graph: nx.Graph[Hashable] = nx.Graph()
    graph.add_nodes_from(draft.nodes)
    graph.add_edges_from((k.source, k.target) for k in draft.links if k.source != k.target)
    return graph


def _read_stated_roles(draft: Draft) -> None:
    foreign = []
    for node in draft.nodes.values():
        if (stated := node.stated.get("role")) is not None:
            word = str(stated).strip().lower()
            if word in ROLES:
                node.role = word
            else:
                foreign.append(shown(stated))
    if not foreign:
        return
    draft.note(
        f"a role is router, host or lan; nodes with another were read as routers: {some(foreign)}"
    )
    # Beside "spine" and "leaf", "host" is the file's own word, and need not follow our rules.
    if not _having(draft, LAN) and not draft.devices:
        wiring = _wiring(draft)
        unfit = [
            key
            for key in _having(draft, HOST)
            if [draft.nodes[other].role for other in wiring[key]] != [ROUTER]
        ]
        _make_routers(draft, unfit, "hosts without exactly one link to a router became routers: {}")


def _note_unused(draft: Draft) -> None:
    for attribute, role, noun in (("prefix", LAN, "a LAN"), ("gateway", HOST, "a host")):
        keys = [k for k, n in draft.nodes.items() if attribute in n.stated and n.role != role]
        if keys:
            draft.note(f"ignored the {attribute} of {_names(draft, keys)}: only {noun} has one")


def _keep_hosts(draft: Draft, *, insist: bool) -> None:
    _join_switches(draft)
    wiring = _wiring(draft)
    several = [key for key in _having(draft, HOST) if len(wiring[key]) > 1]
    _make_routers(draft, several, "hosts with several links became routers: {}")
    routers = set(_having(draft, ROUTER))
    if insist and not routers:
        raise TopologyError(
            "the network has no router once its hosts are kept and its switches are LANs; "
            "name some with the option routers, such as routers=s1+s2 or routers=s*"
        )
    if not insist:
        served = routers | {k for k in _having(draft, LAN) if not routers.isdisjoint(wiring[k])}
        stranded = [key for key in _having(draft, HOST) if served.isdisjoint(wiring[key])]
        _make_routers(
            draft, stranded, "hosts with no router to be their gateway became routers: {}"
        )


def _join_switches(draft: Draft) -> None:
    """Switches that are linked to each other are one LAN, under the name of the first."""
    switches = _having(draft, SWITCH, LAN)
    order = {key: index for index, key in enumerate(switches)}
    lan_of: dict[Hashable, Hashable] = {}
    joined = []
    for group in nx.connected_components(_wiring(draft).subgraph(switches)):
        first, *others = sorted(group, key=order.__getitem__)
        lan_of.update(dict.fromkeys(group, first))
        if others:
            joined.append((order[first], "+".join(draft.nodes[k].label for k in (first, *others))))
        lan = draft.nodes[first]
        lan.role = LAN
        for key in others:
            lan.stated = {**draft.nodes.pop(key).stated, **lan.stated}
    draft.links = [k for k in draft.links if k.source not in lan_of or k.target not in lan_of]
    for link in draft.links:
        link.source = lan_of.get(link.source, link.source)
        link.target = lan_of.get(link.target, link.target)
        for end, key in (("source", link.source), ("target", link.target)):
            if key in lan_of:  # a LAN has no ports, whatever its switch called them
                link.given.pop(f"{end}_interface", None)
    if joined:
        draft.note(
            f"made {counted(len(joined), 'LAN')} of switches that are linked, under the first "
            f"one's name and without the links between them: {some(n for _, n in sorted(joined))}"
        )
