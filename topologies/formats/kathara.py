"""The lab.conf of Kathará and Netkit, with the addresses in the .startup files beside it."""

import contextlib
import re
from dataclasses import dataclass, field
from typing import Any

from topologies.addresses import parse_address
from topologies.draft import Draft
from topologies.errors import TopologyError, check_items, check_size, located, shown
from topologies.formats.labs import (
    ROUTING_SOFTWARE,
    add_lan,
    add_link,
    needs_lan,
    note_hosts,
    role_by_name,
)
from topologies.formats.source import Format, Source
from topologies.formats.text import numbered_lines, read_text, tidy
from topologies.roles import HOST, ROUTER, Prefix

_SETTING = re.compile(
    r"""([\w.-]+)\s*\[\s*(\w+)\s*\]\s*=\s*(?:"([^"]*)"|'([^']*)'|([^"'#]*))\s*(#.*)?"""
)
_ADDRESS = r"(?P<address>[\da-fA-F]*[.:][^\s;&|]+)"
_DEVICE = r"(?P<device>eth\d+|lo)(?::\w+)?(?![\w.:-])"  # an alias such as lo:1 is the same device
_ASSIGNMENTS = (
    rf"ip (?:-[46] )?a\w* add {_ADDRESS} (?:\S+ ){{0,4}}?dev {_DEVICE}",
    rf"ip (?:-[46] )?a\w* add dev {_DEVICE} {_ADDRESS}",
    rf"ifconfig {_DEVICE} (?:inet6? )?(?:add )?{_ADDRESS}(?: netmask (?P<mask>\S+))?",
)
_DEFAULT_ROUTE = re.compile(r"add (?:default|0\.0\.0\.0/0|::/0) (?:dev \S+ )?(?:via|gw) (\S+)")


@dataclass
class Machine:
    domains: dict[int, str] = field(default_factory=dict)  # by the number of the interface
    image: str = ""
    startup: str = ""
    addresses: dict[str, list[str]] = field(default_factory=dict)  # by the name of the device


def read_kathara(source: Source) -> Draft:
    draft, left_out = Draft(devices=True, keeps_parallel=True), list[str]()
    machines = _machines(source.text, left_out)
    domains: dict[str, dict[str, dict[str, Any]]] = {}  # each one's machines, with their ports
    for name, machine in machines.items():
        _read_startup(source, name, machine, left_out)
        role = _role(name, machine)
        own = {"ip": machine.addresses.get("lo")} if role == ROUTER else {}
        draft.add_node(name, role=role, attributes=own)
        if route := _DEFAULT_ROUTE.search(machine.startup):
            draft.nodes[name].default_route = route[1]
        for number, domain in machine.domains.items():
            device = f"eth{number}"
            port = {"source_interface": device, "source_ip": machine.addresses.get(device, [])}
            if domains.setdefault(domain, {}).setdefault(name, port) is not port:
                left_out.append("a machine's further interfaces on one domain")
    note_hosts(draft)
    earlier: set[Prefix] = set()
    for domain, ports in domains.items():
        addresses = (parse_address(text) for port in ports.values() for text in port["source_ip"])
        subnets = {address.subnet for address in addresses if address and address.subnet}
        agreed = len(subnets) == len({subnet.version for subnet in subnets})
        numbered = agreed and not subnets <= earlier  # it has a prefix of its own
        earlier |= subnets
        if needs_lan(draft, list(ports), numbered=numbered):
            add_lan(draft, domain, list(ports.items()))
        else:
            add_link(draft, list(ports.items()))
    if any(machine.startup for machine in machines.values()):
        left_out.append("all of the .startup files but addresses and gateways")
    draft.leave_out(left_out)
    return draft


def _machines(text: str, left_out: list[str]) -> dict[str, Machine]:
    machines: dict[str, Machine] = {}
    for count, (number, line) in enumerate(numbered_lines(text)):
        check_items(count)
        check_size(routers=len(machines))
        line = " ".join(tidy(line).split())
        if re.match(r"#|LAB_\w+ ?=|machines ?=", line):
            continue
        if not (match := _SETTING.fullmatch(line)):
            raise TopologyError(f'line {number}: expected machine[0]="domain", not {shown(line)}')
        machine, key = machines.setdefault(match[1], Machine()), match[2]
        value = (match[3] or match[4] or match[5] or "").strip()
        if not re.fullmatch("[0-9]{1,6}", key):
            machine.image = value if key == "image" else machine.image
            left_out.append(key)
        elif value.startswith("tap,"):
            left_out.append("tap interfaces")
        elif not (domain := value.partition("/")[0]):  # a MAC address may follow
            raise TopologyError(f"line {number}: the collision domain has no name")
        elif machine.domains.setdefault(int(key), domain) != domain:
            raise TopologyError(f"line {number}: {match[1]}[{key}] is in two collision domains")
    return machines


def _read_startup(source: Source, name: str, machine: Machine, left_out: list[str]) -> None:
    path = source.path.with_name(f"{name[:200]}.startup")
    with contextlib.suppress(OSError), located(path.name):
        if path.is_file() and path.stat().st_size > 2:
            lines = read_text(path, "latin-1", []).split("\n")
            machine.startup = "\n".join(" ".join(line.partition("#")[0].split()) for line in lines)
    matches = (match for pattern in _ASSIGNMENTS for match in re.finditer(pattern, machine.startup))
    for match in sorted(matches, key=lambda match: match.start()):
        mask = match.groupdict().get("mask")
        text = f"{match['address']}/{mask}" if mask else match["address"]
        address, earlier = parse_address(text), machine.addresses.get(match["device"], [])
        if address and address.is_reserved:
            left_out.append("loopback and link-local addresses")
        elif any((":" in other) == (":" in text) for other in earlier):
            left_out.append("an interface's further addresses")
        else:
            machine.addresses[match["device"]] = [*earlier, text]


def _role(name: str, machine: Machine) -> str:
    """The file does not say. A machine on one domain is a host if its name or its route says so."""
    if len(set(machine.domains.values())) != 1 or ROUTING_SOFTWARE.search(machine.startup):
        return ROUTER
    return role_by_name(name) or (HOST if _DEFAULT_ROUTE.search(machine.startup) else ROUTER)


def _recognises(source: Source) -> bool:
    return source.path.name == "lab.conf" or source.opens_with(
        r"LAB_[A-Z]+=|machines=|[\w.-]+\[\w+\] *="
    )


FORMAT = Format("kathara", "Kathará's lab.conf", read_kathara, _recognises, companions="*.startup")
