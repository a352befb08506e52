"""The LLDP frames that the controller sends across each link, to find silent failures."""

import struct
from collections.abc import Callable

from agents.addressing.ports import NextHop
from agents.wire.interface import Reader, Summary

ETHERTYPE = 0x88CC
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_CHASSIS, _PORT, _LIFETIME = 1, 2, 3
_LOCALLY_ASSIGNED = b"\x07"


def link_probe(hop: NextHop) -> bytes:
    fields = {
        _CHASSIS: _LOCALLY_ASSIGNED + b"%d" % hop.port.node,
        _PORT: _LOCALLY_ASSIGNED + b"%d" % hop.neighbour,
        _LIFETIME: struct.pack("!H", 120),
        0: b"",
    }
    header = _NEAREST_BRIDGE + hop.port.mac + struct.pack("!H", ETHERTYPE)
    body = b"".join(struct.pack("!H", kind << 9 | len(v)) + v for kind, v in fields.items())
    return header + body


class LinkProbeReader(Reader):
    def parse(self, data: bytes) -> bytes | None:
        return data if int.from_bytes(data[12:14], "big") == ETHERTYPE else None

    def onlooker(self) -> Callable[[bytes], Summary]:
        return lambda frame: Summary("lldp", len(frame), periodic=True, news=False)
