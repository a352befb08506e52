"""Packs a protocol's entries by their annotations, so that no author writes packing code.

An entry is one byte, its class's place in `messages`, and then its fields in network order.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import starmap
from operator import itemgetter
from typing import Any

from agents.catalogue.layouts import (
    COST,
    OPTIONAL_ROUTER,
    ROUTER,
    Layout,
    Record,
    Repeated,
    Scalar,
    records_of,
)
from agents.protocols.interface import Entry
from agents.protocols.values import INFINITY, Prefix

NO_ROUTER = 0xFFFF
PREFIX_MARKS = {4: 0xFFFD, 6: 0xFFFE}  # in a router's place; the length and the address follow
ADDRESS_SIZES = {PREFIX_MARKS[4]: 4, PREFIX_MARKS[6]: 16}
INFINITE_COST = 0xFFFF_FFFF_FFFF_FFFF
_INFINITE, _INFINITE_BYTES = {INFINITE_COST: INFINITY}, b"\xff" * 8
_FEW = 3  # entries, which are quicker to pack one by one
_LENGTH = struct.Struct("!H")


class MalformedError(ValueError):
    """Received bytes are no valid frame."""


class UnsendableError(ValueError):
    """A protocol sent something that its messages cannot express."""


class _PrefixFoundError(Exception):
    pass


class Skimmed(Sequence[Entry]):
    """Valid entries that are unpacked only if somebody looks. The collector mostly counts them."""

    def __init__(self, counts: dict[type, int], unpack: Callable[[], list[Entry]]) -> None:
        self.counts, self.unpack = counts, unpack

    @cached_property
    def entries(self) -> list[Entry]:
        return self.unpack()

    def __len__(self) -> int:
        return sum(self.counts.values())

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]


def count_by_class(entries: Sequence[Entry]) -> dict[type, int]:
    if isinstance(entries, Skimmed):
        return entries.counts
    classes = list(map(type, entries))
    return {cls: classes.count(cls) for cls in dict.fromkeys(classes)}


class EntryCodec:
    def __init__(self, messages: Sequence[type], routers: int) -> None:
        self.prefixes = False  # none has been seen, so entries have fixed sizes
        self.routers = routers
        self.records = records_of(messages)
        self._codes = {cls: code for code, cls in enumerate(messages)}
        # Entries without nesting, the usual kind, take one struct call.
        self._flat = [_flat_struct(record) for record in self.records]
        self._checked = [
            [
                (i, f)
                for i, f in enumerate(r.fields.values())
                if f in (ROUTER, OPTIONAL_ROUTER, COST)
            ]
            for r in self.records
        ]
        self._fields = [flat and struct.Struct("!x" + flat.format[2:]) for flat in self._flat]
        self._router_fields = [
            [itemgetter(i) for i, scalar in its if scalar is not COST] for its in self._checked
        ]
        self._classes = list(messages)
        layouts = [list(record.fields.values()) for record in self.records]
        self._alike = [{c for c, its in enumerate(layouts) if its == own} for own in layouts]

    def pack(self, entry: Entry) -> bytes:
        code = self._codes.get(type(entry))
        if code is None:
            raise UnsendableError(f"sent {entry!r}, whose class is not in `messages`")
        if flat := self._flat[code]:
            values = entry
            if INFINITY in entry:
                values = list(entry)
                for index, scalar in self._checked[code]:
                    if scalar is COST and values[index] == INFINITY:
                        values[index] = INFINITE_COST
            try:
                return flat.pack(code, *values)
            except struct.error:
                pass  # None, a prefix, or a mistake
        try:
            return bytes([code]) + _pack(self.records[code], entry)
        except (struct.error, TypeError, ValueError) as error:
            raise UnsendableError(f"cannot send {entry!r}: {error}") from None

    def pack_all(self, entries: Iterable[Entry]) -> bytes:
        return b"".join(map(self.pack, entries))

    def pack_each(self, entries: Sequence[Entry]) -> list[bytes]:
        """Like `pack` for each, and three times as fast for flat entries of one class."""
        classes = set(map(type, entries)) if len(entries) > _FEW else set()
        code = self._codes.get(classes.pop()) if len(classes) == 1 else None
        if code is not None and (flat := self._flat[code]):
            try:
                return list(starmap(partial(flat.pack, code), entries))
            except struct.error:
                pass  # INFINITY, None, or a mistake
        return list(map(self.pack, entries))

    def unpack_all(self, data: bytes) -> list[Entry]:
        if not self.prefixes and (entries := self._unpack_rows(data)):
            return entries
        entries, offset = [], 0
        try:
            while offset < len(data):
                code = data[offset]
                if (flat := self._flat[code]) and not self.prefixes:
                    _, *values = flat.unpack_from(data, offset)
                    for index, scalar in self._checked[code]:
                        values[index] = self._from_wire(scalar, values[index])
                    entry, offset = self.records[code].cls._make(values), offset + flat.size
                else:
                    entry, offset = self._unpack(self.records[code], data, offset + 1)
                entries.append(entry)
        except _PrefixFoundError:
            self.prefixes = True
            return self.unpack_all(data)
        except (IndexError, struct.error):
            raise MalformedError("an entry is cut short or of an unknown type") from None
        return entries

    def skim(self, data: bytes) -> Sequence[Entry]:
        """Like `unpack_all`, for a reader that may never look at them."""
        if self.prefixes or not (codes := self._rows(data)[0]):
            return self.unpack_all(data)
        counts = {self._classes[code]: codes.count(code) for code in dict.fromkeys(codes)}
        return Skimmed(counts, partial(self.unpack_all, data))

    def _rows(self, data: bytes) -> tuple[bytes, list[tuple[Any, ...]]]:
        """The entries' types and fields, if all have one flat layout and name only routers."""
        if not data or data[0] >= len(self._flat) or not (fields := self._fields[data[0]]):
            return b"", []
        codes = data[:: fields.size]
        if len(data) % fields.size or not self._alike[data[0]].issuperset(codes):
            return b"", []
        rows = list(fields.iter_unpack(data))
        for router_of in self._router_fields[data[0]]:
            if max(map(router_of, rows)) >= self.routers:
                return b"", []  # a prefix, no router, or a mistake
        return codes, rows

    def _unpack_rows(self, data: bytes) -> list[Entry]:
        """All at once, which is several times faster."""
        codes, rows = self._rows(data)
        if rows and _INFINITE_BYTES in data:
            columns = list(zip(*rows, strict=True))
            for index, scalar in self._checked[codes[0]]:
                if scalar is COST:
                    columns[index] = tuple(map(_INFINITE.get, columns[index], columns[index]))
            rows = list(zip(*columns, strict=True))
        return list(map(tuple.__new__, map(self._classes.__getitem__, codes), rows))

    def _unpack(self, layout: Layout, data: bytes, offset: int) -> tuple[Any, int]:
        if isinstance(layout, Scalar):
            (value,) = struct.unpack_from("!" + layout.code, data, offset)
            if layout in (ROUTER, OPTIONAL_ROUTER) and value in ADDRESS_SIZES:
                length, packed = struct.unpack_from(f"!2xB{ADDRESS_SIZES[value]}s", data, offset)
                return _prefix(packed, length), offset + 3 + len(packed)
            return self._from_wire(layout, value), offset + struct.calcsize("!" + layout.code)
        if isinstance(layout, Repeated):
            parts = [layout.item] * _LENGTH.unpack_from(data, offset)[0]
            offset += _LENGTH.size
        else:
            parts = list(layout.fields.values())
        values = []
        for part in parts:
            value, offset = self._unpack(part, data, offset)
            values.append(value)
        return (layout.cls._make(values) if isinstance(layout, Record) else tuple(values)), offset

    def _from_wire(self, layout: Layout, value: Any) -> Any:
        if layout is COST:
            return INFINITY if value == INFINITE_COST else value
        if layout is OPTIONAL_ROUTER and value == NO_ROUTER:
            return None
        if (layout is ROUTER or layout is OPTIONAL_ROUTER) and value >= self.routers:
            if value in ADDRESS_SIZES:
                raise _PrefixFoundError
            raise MalformedError(f"there is no router {value}")
        return value


def _prefix(packed: bytes, length: int) -> Prefix:
    spare = 8 * len(packed) - length
    if spare < 0 or int.from_bytes(packed, "big") % (1 << spare):
        raise MalformedError("a prefix does not fit its length")
    return Prefix.of(packed, length)


def _flat_struct(record: Record) -> struct.Struct | None:
    codes = [field.code for field in record.fields.values() if isinstance(field, Scalar)]
    return struct.Struct("!B" + "".join(codes)) if len(codes) == len(record.fields) else None


def _pack(layout: Layout, value: Any) -> bytes:
    if isinstance(layout, Record):
        return b"".join(_pack(*pair) for pair in zip(layout.fields.values(), value, strict=True))
    if isinstance(layout, Repeated):
        return _LENGTH.pack(len(value)) + b"".join(_pack(layout.item, item) for item in value)
    if layout is COST:
        if value != INFINITY and value != int(value):
            raise ValueError("a Cost is a whole number of millionths")
        value = INFINITE_COST if value == INFINITY else int(value)
    elif isinstance(value, Prefix) and layout in (ROUTER, OPTIONAL_ROUTER):
        return struct.pack("!HB", PREFIX_MARKS[value.version], value.length) + value.packed
    elif layout is OPTIONAL_ROUTER and value is None:
        value = NO_ROUTER
    return struct.pack("!" + layout.code, value)
