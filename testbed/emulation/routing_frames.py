"""Tells the frames that a muted link keeps back from those that it carries as ever."""

from collections.abc import Collection

from agents.wire.entries import MalformedError
from agents.wire.interface import Reader

_ARP, _IPV4, _IPV6 = b"\x08\x06", b"\x08\x00", b"\x86\xdd"
_ICMP, _ICMP6 = b"\x01", b"\x3a"


def is_routing(readers: Collection[Reader], frame: bytes) -> bool:
    """True for what counts as overhead, but for what the kernel needs to carry data, and ping."""
    ethertype = frame[12:14]
    if ethertype == _ARP or (ethertype, frame[23:24]) == (_IPV4, _ICMP):
        return False
    if (ethertype, frame[20:21]) == (_IPV6, _ICMP6):
        return False
    try:
        return any(reader.parse(frame) is not None for reader in readers)
    except MalformedError:
        return True
