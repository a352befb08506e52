"""Counts the frames of software that may speak anything."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from agents.addressing.ip import IPV4, IPV6
from agents.wire.entries import MalformedError
from agents.wire.interface import Reader, Summary
from testbed.backend.traffic import TRAFFIC_PORT
from testbed.emulation import prober

_OUR_PORTS = {port.to_bytes(2, "big") for port in (prober.PORT, TRAFFIC_PORT)}
_KINDS = {1: "icmp", 2: "igmp", 6: "tcp", 17: "udp", 58: "icmp"}
# The types of ICMP message that quote a packet.
_ERRORS = {IPV4.ethertype: {3, 5, 11, 12}, IPV6.ethertype: {1, 2, 3, 4}}


class AnyReader(Reader):
    """What none of the `known` readers takes is control traffic, named after its transport."""

    reads_everything = True

    def __init__(self, known: Sequence[Reader] = ()) -> None:
        self.known = known

    def parse(self, data: bytes) -> tuple[int | None, Any] | None:
        for number, reader in enumerate(self.known):
            with contextlib.suppress(MalformedError):
                if (frame := reader.parse(data)) is not None:
                    return number, frame
        ethertype = int.from_bytes(data[12:14], "big")
        kind, payload = _transport(ethertype, data[14:])
        inner = kind, payload
        if kind == "icmp" and payload and payload[0] in _ERRORS[ethertype]:
            inner = _transport(ethertype, payload[8:])
        if inner[0] in ("tcp", "udp") and _is_ours(inner[0], inner[1]):
            return None
        return None, Summary(kind, len(data), periodic=False, news=False)

    def onlooker(self) -> Callable[[tuple[int | None, Any]], Summary]:
        onlookers = [reader.onlooker() for reader in self.known]
        return lambda found: found[1] if found[0] is None else onlookers[found[0]](found[1])


def _transport(ethertype: int, packet: bytes) -> tuple[str, bytes]:
    if ethertype == IPV4.ethertype and len(packet) >= IPV4.header_size:
        later_fragment = int.from_bytes(packet[6:8], "big") & 0x1FFF
        return _KINDS.get(packet[9], "ip"), b"" if later_fragment else packet[packet[0] % 16 * 4 :]
    if ethertype == IPV6.ethertype and len(packet) >= IPV6.header_size:
        return _KINDS.get(packet[6], "ip"), packet[40:]
    return "arp" if ethertype == 0x0806 else "ethernet", b""


def _is_ours(kind: str, header: bytes) -> bool:
    """True for a probe or traffic. Only TCP answers, so only there does the source port count."""
    return header[2:4] in _OUR_PORTS or (kind == "tcp" and header[:2] in _OUR_PORTS)
