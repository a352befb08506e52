"""The frame that the agents exchange under EtherType 0x88B5."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from agents.protocols import Entry

ETHERTYPE = 0x88B5  # IEEE 802: local experimental
VERSION = 1

HELLO, ACK, DATA, DATAGRAM = range(4)
KINDS = {HELLO: "hello", ACK: "ack", DATA: "data", DATAGRAM: "datagram"}

MORE = 1  # the message goes on in the next frame
ASK = 2  # please answer at once
PERIODIC = 4  # the entries are no news, or were none if this is their acknowledgement
BUNDLE = 8  # it belongs to the adjacency that parallel links share
FLAGS = ["more", "ask", "periodic", "bundle"]

# The checksum is a CRC-32 of all that follows it.
HEADER_FIELDS = {"checksum": "I", "version": "B", "kind": "B", "flags": "B"} | dict.fromkeys(
    ["session", "session_echo", "stamp", "stamp_echo", "sequence", "acknowledged"], "I"
)
HEADER = struct.Struct("!" + "".join(HEADER_FIELDS.values()))
ETHERNET_HEADER = 14
MTU = 1500
CAPACITY = MTU - HEADER.size


class Frame(NamedTuple):
    kind: int
    flags: int
    session: int  # the sender's; it rises with every restart and every lost adjacency
    session_echo: int  # the receiver's, as far as the sender knows
    stamp: int  # the sender's clock, in ms
    stamp_echo: int  # the last stamp that the sender heard
    sequence: int  # of a DATA frame, from 1
    acknowledged: int  # all DATA frames up to this one have arrived
    entries: Sequence[Entry] = ()
    payload: bytes = b""  # the entries, packed


class Piece(NamedTuple):
    """As much of a message as fits in one frame."""

    entries: Sequence[Entry]
    payload: bytes
    more: bool
    periodic: bool = False
