"""Reads the text of an `ip` attribute."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Iterable
from dataclasses import dataclass

from topologies.errors import Omissions
from topologies.roles import Prefix

VERSIONS = (4, 6)
_RESERVED = [
    ipaddress.ip_network(prefix)
    for prefix in (
        *("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3"),
        *("::/96", "::ffff:0:0/96", "fe80::/10", "ff00::/8"),
    )
]


@dataclass(frozen=True)
class Address:
    ip: ipaddress.IPv4Address | ipaddress.IPv6Address
    subnet: Prefix | None = None  # unknown for an address without a length

    def __str__(self) -> str:
        return f"{self.ip}/{self.subnet.prefixlen}" if self.subnet else str(self.ip)

    @property
    def is_reserved(self) -> bool:
        return any(self.ip in reserved for reserved in _RESERVED)


def parse_address(word: str) -> Address | None:
    try:
        interface = ipaddress.ip_interface(word)
    except ValueError:
        return None
    if "%" in word:  # an IPv6 zone
        return None
    return Address(interface.ip, interface.network if "/" in word else None)


def read_addresses(stated: Iterable[object], owner: object, omissions: Omissions) -> list[Address]:
    """At most one of each IP version, IPv4 first. Each item may hold several, or repeat one."""
    found: list[Address] = []
    for item in stated:
        text = " ".join(str(item).replace(",", " ").replace(";", " ").split())
        words = re.sub(r" ?/ ?| (?=255\.)", "/", text).split()  # a netmask may follow
        addresses = list(filter(None, map(parse_address, words)))
        if not addresses or len(addresses) < len(words):
            omissions.add("ip", owner, item, "it is no address such as 10.1.0.1/24 or fd00::1/64")
            continue
        for address in addresses:
            if address.is_reserved:
                omissions.add("ip", owner, str(address), "it is loopback, link-local or reserved")
            else:
                found.append(address)
    with_length = {address.ip for address in found if address.subnet}
    distinct = dict.fromkeys(a for a in found if a.subnet or a.ip not in with_length)
    kept = []
    for version in VERSIONS:
        own = [address for address in distinct if address.ip.version == version]
        if len(own) > 1:
            omissions.add("ip", owner, as_text(own), f"it can have only one IPv{version} address")
        else:
            kept += own
    return kept


def as_text(addresses: Iterable[object]) -> str:
    return " ".join(map(str, addresses))


def holds_reserved(subnet: Prefix) -> bool:
    return any(other.version == subnet.version and subnet.overlaps(other) for other in _RESERVED)
