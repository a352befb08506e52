"""containerlab's topology files."""

import re
from typing import Any

from topologies.draft import Draft
from topologies.errors import TopologyError, located, shown
from topologies.formats.columns import ENDS
from topologies.formats.documents import YAML_EXTENSIONS, flattened, mapping, name_of, sequence
from topologies.formats.labs import ROUTING_SOFTWARE, note_hosts, role_by_name
from topologies.formats.source import Format, Source
from topologies.roles import HOST, LAN, ROUTER
from topologies.values import LINK_KEYS, as_list

_OUTSIDE = ("host", "mgmt-net", "macvlan")  # ends that are not in the lab
_LINK_SETTINGS = ("endpoints", "type", "vars", "labels", "ipv4", "ipv6")


def read_containerlab(source: Source) -> Draft:
    data, draft = mapping(source.document, "the file"), Draft(devices=True, keeps_parallel=True)
    topology = mapping(data.get("topology"), "topology")
    left_out = [key for key in data if key not in ("name", "topology")]
    for name, own in mapping(topology.get("nodes"), "nodes").items():
        with located(f"node {shown(name)}"):
            node = _inherited(mapping(own, "it"), topology)
            labels = mapping(node.get("labels"), "labels")
            # A label such as role: spine is the author's own, and says nothing to us.
            stated = {"role": labels["role"]} if labels.get("role") in (ROUTER, HOST, LAN) else {}
            draft.add_node(name_of(name), role=_role(name, node), attributes=stated)
            left_out += [key for key in node if key not in ("kind", "group")]
    note_hosts(draft)
    for index, entry in enumerate(sequence(topology.get("links"), "links")):
        with located(f"entry {index + 1} of the links"):
            link = mapping(entry, "it")
            endpoints = [_endpoint(end) for end in sequence(link.get("endpoints"), "endpoints")]
            ends = [name_of(endpoint.get("node")) for endpoint in endpoints]
            if "endpoint" in link or any(e in _OUTSIDE and e not in draft.nodes for e in ends):
                left_out.append("links that leave the lab")
            elif len(ends) != 2:
                raise TopologyError(f"a link has two endpoints, not {len(ends)}")
            else:
                draft.add_link(ends[0], ends[1], {**_values(link), **_ports(link, endpoints)})
                left_out += [k for k in link if k not in _LINK_SETTINGS]
    draft.leave_out(left_out)
    return draft


def _inherited(node: dict[str, Any], topology: dict[str, Any]) -> dict[str, Any]:
    """A node's own settings outrank its group's, its kind's and the defaults, in that order."""
    defaults = mapping(topology.get("defaults"), "defaults")
    groups, kinds = (mapping(topology.get(key), key) for key in ("groups", "kinds"))
    node = {**mapping(groups.get(str(node.get("group"))), "a group"), **node}
    kind = str(node.get("kind", defaults.get("kind")))
    return {**defaults, **mapping(kinds.get(kind), "a kind"), **node}


def _role(name: str, node: dict[str, Any]) -> str:
    """Most kinds are network operating systems. A plain container can be anything."""
    kind = node.get("kind", "linux")
    if kind in ("bridge", "ovs-bridge"):
        return LAN
    if kind not in ("linux", "ext-container", "host"):
        return ROUTER
    software = f"{node.get('image')} {node.get('binds')}"
    return role_by_name(name) or (ROUTER if ROUTING_SOFTWARE.search(software) else HOST)


def _endpoint(endpoint: object) -> dict[str, Any]:
    """The brief form is "node:interface"."""
    if isinstance(endpoint, dict):
        return endpoint
    node, _, interface = name_of(endpoint).partition(":")
    return {"node": node, "interface": interface}


def _ports(link: dict[str, Any], endpoints: list[dict[str, Any]]) -> dict[str, Any]:
    """Addresses stand in an endpoint, or in the link's lists, in the order of the endpoints."""
    ports: dict[str, Any] = {}
    for index, (end, endpoint) in enumerate(zip(ENDS, endpoints, strict=True)):
        addresses = ports[f"{end}_ip"] = []
        for family in ("ipv4", "ipv6"):
            listed = link[family] if isinstance(link.get(family), list) else [link.get(family)]
            addresses += [endpoint.get(family), *listed[index : index + 1]]
        ports[f"{end}_interface"] = endpoint.get("interface")
    return {key: value for key, value in ports.items() if as_list(value)}


def _values(link: dict[str, Any]) -> dict[str, Any]:
    """containerlab has no link values of its own, so people keep them in vars or labels."""
    values = {**mapping(link.get("labels"), "labels"), **mapping(link.get("vars"), "vars")}
    return flattened({**values, **{key: link.pop(key) for key in LINK_KEYS if key in link}})


def _recognises(source: Source) -> bool:
    if not source.is_yaml:
        return False
    nested = re.search(r"^[ \t]+nodes:", source.text, re.M)
    return ".clab." in source.path.name or bool(
        nested and re.search("^topology:", source.text, re.M)
    )


FORMAT = Format("containerlab", "containerlab", read_containerlab, _recognises, YAML_EXTENSIONS)
