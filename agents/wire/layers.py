"""The agents' frames as Scapy layers, made from a protocol's message definitions."""

import zlib
from operator import itemgetter
from typing import Any

import agents.wire.tidy_scapy  # noqa: F401

# isort: split
from scapy.fields import ByteEnumField, ByteField, Field, FlagsField, IntField, XIntField
from scapy.packet import Packet

from agents.wire import frames
from agents.wire.entries import EntryCodec


class EntriesField(Field[Any, bytes]):
    """All entries in one field: a PacketListField is over 100 times slower for 100 entries.

    Its value is a list of the protocol's entries, or their packed bytes.
    """

    __slots__ = ["codec"]

    def __init__(self, name: str, codec: EntryCodec) -> None:
        super().__init__(name, b"")
        self.codec = codec

    def addfield(self, pkt: Packet, s: bytes, val: Any) -> bytes:
        return s + (val if isinstance(val, bytes) else self.codec.pack_all(val))

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, Any]:
        return b"", tuple(self.codec.unpack_all(s))


def layer_for(title: str, codec: EntryCodec) -> type[Packet]:
    """The layer that follows `Ether(type=0x88B5)` when this protocol runs."""

    class Layer(Packet):
        name = title
        fields_desc = [  # noqa: RUF012 (Scapy's convention)
            XIntField("checksum", None),
            ByteField("version", frames.VERSION),
            ByteEnumField("kind", frames.HELLO, frames.KINDS),
            FlagsField("flags", 0, 8, frames.FLAGS),
            *(IntField(name, 0) for name, _ in list(frames.HEADER_FIELDS.items())[4:]),
            EntriesField("entries", codec),
        ]

        def self_build(self) -> bytes:
            """All of the header in one step. Field by field, it took a tenth of an agent's time."""
            checksum, *header, entries = values_of(self.default_fields | self.fields)
            start = frames.HEADER.pack(checksum or 0, *map(int, header))
            return self.fields_desc[-1].addfield(self, start, entries)

        def __bytes__(self) -> bytes:
            if not self.payload:
                return self.post_build(self.self_build(), b"")
            # Scapy's own would first look through each field for ranges to expand.
            self.explicit = 1
            return self.build()

        def post_build(self, pkt: bytes, pay: bytes) -> bytes:
            if self.fields.get("checksum") is None:
                pkt = zlib.crc32(pkt[4:]).to_bytes(4, "big") + pkt[4:]
            return pkt + pay

    values_of = itemgetter(*(field.name for field in Layer.fields_desc))
    return Layer
