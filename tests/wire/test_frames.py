import os
import zlib
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.catalogue import resolve
from agents.protocols import INFINITY, Byte, Cost, Prefix, Protocol, Router
from agents.protocols.mdva import Mdva, Query, Update
from agents.wire import frames
from agents.wire.entries import EntryCodec, MalformedError, UnsendableError, count_by_class
from agents.wire.frames import Frame
from agents.wire.interface import wire_for
from tests.helpers import first_hop, network_of

fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 200)),
    derandomize=True,
    deadline=None,
    database=None,
)


class Flat(NamedTuple):
    destination: Router
    distance: Cost
    before: Router | None
    flag: bool


class Step(NamedTuple):
    router: Router
    share: float


class Nested(NamedTuple):
    number: int
    small: Byte
    path: tuple[Step, ...]


class Speaker(Protocol):
    messages = (Flat, Nested)


WIRE = wire_for(resolve(Speaker), network_of("line/10").plan)
HOP = first_hop()
routers = st.integers(0, 9)
entries = st.one_of(
    st.builds(
        Flat, routers, st.integers(0, 2**60) | st.just(INFINITY), routers | st.none(), st.booleans()
    ),
    st.builds(
        Nested,
        st.integers(-(2**31), 2**31 - 1),
        st.integers(0, 255),
        st.lists(st.builds(Step, routers, st.floats(allow_nan=False)), max_size=5).map(tuple),
    ),
)


def data_frame(content, sequence=1):
    return Frame(frames.DATA, 0, 1, 2, 3, 4, sequence, 6, content, WIRE.codec.pack_all(content))


def sealed(body):
    """A frame with a right checksum, so that the fuzzer gets past it."""
    return bytes(12) + b"\x88\xb5" + zlib.crc32(body).to_bytes(4, "big") + body


@fuzz
@given(st.lists(entries, min_size=1, max_size=10))
def test_frames_survive_the_wire(content):
    frame = data_frame(content)
    data = WIRE.build(frame, HOP)
    parsed = WIRE.parse(data)
    assert parsed == frame
    assert list(map(type, parsed.entries)) == list(map(type, content))
    assert WIRE.onlooker()(frame).size == len(data)


def test_the_scapy_layer_dissects_and_crafts_frames():
    content = [Flat(1, INFINITY, None, True), Nested(-5, 7, (Step(2, 0.5),))]
    layer = WIRE.layer(WIRE.build(data_frame(content), HOP)[14:])
    assert (layer.kind, layer.sequence, list(layer.entries)) == (frames.DATA, 1, content)
    crafted = bytes(WIRE.layer(kind="datagram", entries=content))
    assert WIRE.parse(bytes(12) + b"\x88\xb5" + crafted).entries == content


@fuzz
@given(st.binary(max_size=80), st.sampled_from([frames.HELLO, frames.DATA, 9]))
def test_any_bytes_are_a_frame_or_malformed(payload, kind):
    for data in (sealed(payload), sealed(bytes([1, kind]) + bytes(25) + payload)):
        try:
            frame = WIRE.parse(data)
        except MalformedError:
            continue
        assert all(e.destination < 10 for e in frame.entries if isinstance(e, Flat))


def test_every_damaged_byte_and_every_cut_is_noticed():
    data = WIRE.build(data_frame([Flat(1, 2, 3, False)]), HOP)
    for position in range(14, len(data)):
        flipped = data[:position] + bytes([data[position] ^ 4]) + data[position + 1 :]
        for damaged in (flipped, data[:position]):
            with pytest.raises(MalformedError):
                WIRE.parse(damaged)


def test_a_router_that_does_not_exist_is_malformed():
    with pytest.raises(MalformedError, match="no router 10"):
        WIRE.parse(WIRE.build(data_frame([Flat(10, 1, None, False)]), HOP))


def test_a_long_message_is_cut_between_entries_into_full_frames():
    content = [Flat(n % 10, n, None, False) for n in range(300)]
    pieces = WIRE.split(content)
    assert [entry for piece in pieces for entry in piece.entries] == content
    assert [piece.more for piece in pieces] == [True, True, False]
    assert frames.CAPACITY - 14 < len(pieces[0].payload) <= frames.CAPACITY


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        (Flat(1, 0.5, None, False), "whole number"),
        (Flat(1, -1, None, False), "cannot send"),
        (Step(1, 1), "not in `messages`"),
        (Nested(0, 0, (Step(1, 1),) * 200), "2008 bytes"),
    ],
)
def test_what_cannot_be_sent_is_named(entry, complaint):
    with pytest.raises(UnsendableError, match=complaint):
        WIRE.split([entry])


def test_a_field_of_an_unknown_type_is_refused():
    class Chat(NamedTuple):
        text: str

    with pytest.raises(ValueError, match="type str cannot be sent"):
        EntryCodec([Chat], 2)


def test_an_onlooker_tells_a_retransmission_from_news():
    look, content = WIRE.onlooker(), [Nested(1, 1, ()), Flat(1, 1, 1, True)]
    seen = [look(data_frame(content, sequence)) for sequence in (1, 2, 1)]
    assert [(summary.kind, summary.news) for summary in seen] == [
        ("flat+nested", True),
        ("flat+nested", True),
        ("retransmission", False),
    ]


def test_a_hello_is_what_the_scapy_layer_would_build():
    hello = frames.Frame(frames.HELLO, frames.ASK, 1, 2, 3, 4, 5, 6)
    fields = dict(zip(hello._fields, hello[:-2], strict=False))
    assert WIRE.build(hello, HOP)[14:] == bytes(WIRE.layer(**fields))


@pytest.mark.parametrize("last", [3, Prefix.parse("192.0.2.0/24"), Prefix.parse("2001:db8::/32")])
def test_entries_of_one_layout_keep_their_classes_and_values(last):
    sent = [Update(0, 5), Query(9, INFINITY), Update(last, INFINITY)] * 11
    codec = EntryCodec(Mdva.messages, 10)
    received = codec.unpack_all(codec.pack_all(sent))
    assert [(type(e), type(e.destination), e) for e in received] == [
        (type(e), type(e.destination), e) for e in sent
    ]
    small = EntryCodec(Mdva.messages, 9)
    with pytest.raises(MalformedError, match="no router 9"):
        small.unpack_all(codec.pack_all(sent))


def test_skimming_counts_and_refuses_as_unpacking_does():
    codec, entries = EntryCodec(Mdva.messages, 4), [Update(1, 5), Query(2, INFINITY), Update(3, 0)]
    skimmed = codec.skim(codec.pack_all(entries))
    assert count_by_class(skimmed) == count_by_class(entries) == {Update: 2, Query: 1}
    assert list(skimmed) == entries and len(skimmed) == 3
    for data in (codec.pack_all([*entries, Update(4, 0)]), codec.pack_all(entries)[:-1]):
        with pytest.raises(MalformedError):
            codec.skim(data)
