"""Writes pcapng with one named interface for each direction of each link."""

import struct
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from testbed.model import files

_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_ETHERNET = 1
_NAME, _RESOLUTION = 2, 9
_PACKET_HEADER = struct.Struct("<7I")


class CaptureFile:
    def __init__(self, path: Path, interfaces: Iterable[str]) -> None:
        self.file = files.GrowingFile(path, "xb")
        self._block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        self.interfaces = 0
        for name in interfaces:
            self.add_interface(name)

    def add_interface(self, name: str) -> int:
        options = _option(_NAME, name.encode(errors="replace")) + _option(_RESOLUTION, b"\x09")
        self._block(_INTERFACE, struct.pack("<HHI", _ETHERNET, 0, 0) + options + bytes(4))
        self.interfaces += 1
        return self.interfaces - 1

    def write(self, nanoseconds: int, interface: int, data: bytes) -> None:
        """In one piece, not through `_block`: this runs for every frame."""
        high, low, size = nanoseconds >> 32, nanoseconds & 0xFFFF_FFFF, len(data)
        length, end = _length_and_end(size)
        header = _PACKET_HEADER.pack(_PACKET, length, interface, high, low, size, size)
        self.file.write(header + data + end)

    def _block(self, kind: int, body: bytes) -> None:
        length = (len(body) + 12).to_bytes(4, "little")
        self.file.write(kind.to_bytes(4, "little") + length + body + length)


@cache
def _length_and_end(size: int) -> tuple[int, bytes]:
    """Of the block for a frame of this size."""
    length = 32 + size + -size % 4
    return length, bytes(-size % 4) + length.to_bytes(4, "little")


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)
