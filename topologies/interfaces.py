"""Checks the names that a source gives to interfaces, and leaves out the unfit."""

import re
from collections import defaultdict

from topologies.errors import Omissions
from topologies.segments import Direction, Segment

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}")
# The testbed's own, the kernel's words, and what a tunnel module puts into every namespace.
_RESERVED = re.compile(
    r"no-route(-end)?|r\d+-tap\d+|lo|all|default|bonding_masters"
    r"|(tunl|sit|gre|gretap|erspan|ip_vti|ip6_vti|ip6tnl|ip6gre)0"
)


def settle_interfaces(segments: list[Segment], omissions: Omissions) -> None:
    """Turn the list of what was stated as each port's `interface` into one name, or none."""
    named: dict[tuple[str, str], list[Direction]] = defaultdict(list)
    for port in (port for segment in segments for port in segment.ports):
        if not (stated := port.attributes.pop("interface", None)):
            continue
        name, *others = names = list(dict.fromkeys(str(item).strip() for item in stated))
        if others:
            omissions.add("interface", port, names, "a port has one name")
        elif isinstance(stated[0], bool) or not _NAME.fullmatch(name):
            cause = "a name is a letter or digit, then up to 14 more or any of _ . -"
            omissions.add("interface", port, stated[0], cause)
        elif _RESERVED.fullmatch(name):
            omissions.add("interface", port, name, "Linux or the testbed uses that name")
        else:
            named[port.source, name].append(port)
    for (_, name), ports in named.items():
        for port in ports:
            if len(ports) == 1:
                port.attributes["interface"] = name
            else:
                omissions.add("interface", port, name, "two ports of one node have that name")
