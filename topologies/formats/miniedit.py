"""What Mininet's editor, MiniEdit, saves."""

from topologies.devices import SWITCH
from topologies.draft import Draft
from topologies.errors import located
from topologies.formats.documents import mapping, name_of, sequence
from topologies.formats.source import Format, Source
from topologies.graphs import TCLINK_KEYS, find_position, from_tclink
from topologies.roles import HOST, ROUTER

_USED_KEYS = ("hostname", "nodeNum", "switchType", *TCLINK_KEYS)


def read_miniedit(source: Source) -> Draft:
    data, draft = mapping(source.document, "the file"), Draft(devices=True)
    settings = {"controllers": data.get("controllers")}
    addresses = {}
    for group, role, letter in (("hosts", HOST, "h"), ("switches", SWITCH, "s")):
        for index, entry in enumerate(sequence(data.get(group), f'"{group}"')):
            with located(f"entry {index + 1} of the {group}"):
                node = mapping(entry, "it")
                options = mapping(node.get("opts"), '"opts"')
                name = name_of(options.get("hostname") or f"{letter}{node.get('number')}")
                at = find_position(node)[0]
                is_router = options.get("switchType") == "legacyRouter"
                # The canvas's y runs downwards.
                draft.add_node(
                    name, None, at and (at[0], -at[1]), role=ROUTER if is_router else role
                )
                if source.keeps_hosts and role == HOST:
                    addresses[name] = options.pop("ip", None)
                    draft.nodes[name].default_route = str(options.pop("defaultRoute", None) or "")
                settings.update((k, v) for k, v in options.items() if v not in ("0", "", []))
    for index, entry in enumerate(sequence(data.get("links"), '"links"')):
        with located(f"entry {index + 1} of the links"):
            link = mapping(entry, "it")
            settings.update(options := mapping(link.get("opts"), '"opts"'))
            ends = name_of(link.get("src")), name_of(link.get("dest"))
            # A host's address is that of its first link.
            ports = {
                "source_ip": addresses.pop(ends[0], None),
                "target_ip": addresses.pop(ends[1], None),
            }
            draft.add_link(*ends, {**from_tclink(options, draft), **ports})
    draft.leave_out(key for key, value in settings.items() if value and key not in _USED_KEYS)
    return draft


def _recognises(source: Source) -> bool:
    if not source.is_document or not isinstance(data := source.document, dict):
        return False
    return {"hosts", "switches"} <= data.keys() and '"opts"' in source.text


FORMAT = Format("miniedit", "MiniEdit", read_miniedit, _recognises, (".mn", ".json"))
