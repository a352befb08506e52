"""Reads the prefixes that scenarios give, and refuses those that overlap."""

from collections.abc import Mapping

from agents.addressing.ip import IP_VERSIONS, IpVersion
from agents.protocols import Prefix
from testbed.model.errors import InputError

Taken = dict[Prefix, str]  # each with what to say of it


def unroutable(ip: IpVersion) -> Taken:
    return dict.fromkeys(ip.unroutable, "which cannot be routed")


def read_prefix(text: object, version: int) -> Prefix:
    if text == "default":
        return IP_VERSIONS[version].prefix(0, 0)
    try:
        prefix = Prefix.parse(str(text))
    except ValueError as error:
        raise InputError(f"{text!r} is no IPv{version} prefix: {error}") from None
    if prefix.version != version:
        raise InputError(f"{text!r} is no IPv{version} prefix, and ip_version is {version}")
    return prefix


def check_overlap(prefix: Prefix, taken: Taken, may_cover: bool = False) -> None:
    for other, whose in taken.items():
        inside, around = other.covers(prefix), prefix.covers(other)
        if inside or (around and not may_cover):
            raise InputError(f"{prefix} overlaps {other}, {whose}")


def parse_stubs(setting: object, version: int) -> dict[Prefix, list[str]]:
    """Each prefix with the names of its routers."""
    if not isinstance(setting, Mapping):
        raise InputError(f'stubs must be like {{"a": ["192.0.2.0/24"]}}, not {setting!r}')
    stubs: dict[Prefix, list[str]] = {}
    for router, texts in setting.items():
        for text in texts if isinstance(texts, list | tuple) else [texts]:
            try:
                stubs.setdefault(read_prefix(text, version), []).append(str(router))
            except InputError as error:
                raise InputError(f"stubs: {error}") from None
    return stubs
