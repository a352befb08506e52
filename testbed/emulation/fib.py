"""A copy of one kernel's main routing table, kept up by its notifications. It does no I/O.

For each prefix it says which route the kernel would use. That takes some of the kernel's own
rules, since it tells of no route that a link takes with it, and of no next hop that dies or
revives with its link. The longest prefix is the collector's business.
"""

import errno
import struct
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from agents.addressing.ip import IpVersion
from agents.linux import netlink
from agents.linux.netlink import NEXT_HOP, ROUTE
from agents.protocols.values import Prefix

_VIA, _OBJECT = 18, 30
_ATTRIBUTES_AT, _DESTINATION_AT = ROUTE.size, ROUTE.size + 8  # the first one names the table
_REMEMBERED = 1 << 16
# Of a nexthop object:
_OBJECT_HEADER, _MEMBER = 8, struct.Struct("=I4x")
_OBJECT_ID, _OBJECT_GROUP, _OBJECT_INTERFACE, _OBJECT_GATEWAY = 1, 2, 5, 6


class Hop(NamedTuple):
    interface: int
    gateway: bytes  # empty if the destination is on the link
    weight: int = 1


Choice = tuple[Hop, ...] | None
"""No hops refuse the packet, as a blackhole does. None leaves it to a shorter prefix."""


class Entry(NamedTuple):
    """One of the routes to a prefix."""

    metric: int
    kind: int
    origin: int
    hops: tuple[Hop, ...]
    object: int  # the number of the nexthop object that has its hops, or 0


Entries = tuple[Entry, ...]
"""A prefix's, in the order in which they are tried. Many prefixes share one tuple."""


class NextHopObject(NamedTuple):
    hops: tuple[Hop, ...]  # with no members either, it is a blackhole
    members: tuple[int, ...]


class Fib:
    def __init__(self, ip: IpVersion) -> None:
        self.ip = ip
        self.entries: dict[Prefix, Entries] = {}
        self.objects: dict[int, NextHopObject] = {}
        self.down: set[int] = set()  # interfaces
        self.cut = _DESTINATION_AT + 4 + ip.size

    @classmethod
    def read(cls, kernel: netlink.Netlink, ip: IpVersion) -> "Fib":
        fib = cls(ip)
        for body in kernel.dump_links():
            fib._link(body)
        if has_objects(kernel):
            for body in kernel.dump(netlink.GET_NEXT_HOP, bytes(_OBJECT_HEADER)):
                fib._object(body, added=True)
        entries, alone = fib.entries, dict[int, Entries]()
        for prefix, entry in filter(None, map(fib._parse, kernel.dump_routes(ip))):
            its = alone.get(id(entry)) or alone.setdefault(id(entry), (entry,))
            entries[prefix] = entries[prefix] + its if prefix in entries else its
        return fib

    def choice(self, prefix: Prefix) -> Choice:
        for entry in self.entries.get(prefix, ()):
            hops = self._hops_of(entry.object) if entry.object else entry.hops
            if not hops or (entry.kind != netlink.UNICAST and not entry.object):
                return ()
            if alive := tuple([hop for hop in hops if hop.interface not in self.down]):
                return alive
        return None

    def refuses(self, prefix: Prefix) -> bool:
        """Whether a route that drops packets is left, once all next hops have died."""
        entries = self.entries.get(prefix, ())
        return any(entry.kind != netlink.UNICAST and not entry.object for entry in entries)

    def follow(self, kind: int, flags: int, body: bytes) -> Iterable[Prefix]:
        """Take in a notification, and return the prefixes whose choice it may have changed."""
        if kind in (netlink.NEW_ROUTE, netlink.DELETE_ROUTE):
            if (route := self._parse(body)) is None:
                return ()
            prefix, entry = route
            before = self.entries.get(prefix, ())
            if entries := _changed(self.ip.gathers_routes, before, entry, kind, flags):
                self.entries[prefix] = entries
            elif before:
                del self.entries[prefix]
            return (prefix,)
        prefixes = list(self.entries)
        if kind == netlink.NEW_LINK:
            return prefixes if self._link(body) else ()
        if kind in (netlink.NEW_NEXT_HOP, netlink.DELETE_NEXT_HOP):
            self._object(body, added=kind == netlink.NEW_NEXT_HOP)
            return prefixes
        return ()

    def _link(self, body: bytes) -> bool:
        """Take in the news of an interface, and return whether any route may have changed."""
        family, _, interface, flags, _ = netlink.LINK.unpack_from(body)
        if family:  # a bridge's or IPv6's own news of it
            return False
        before = len(self.down), len(self.objects)
        (self.down.discard if flags & netlink.IFF_UP else self.down.add)(interface)
        if not flags & netlink.IFF_LOWER_UP:  # objects go with the carrier, and do not return
            self._forget(
                [n for n, its in self.objects.items() if its.hops and its.hops[0][0] == interface]
            )
        return before != (len(self.down), len(self.objects))

    def _object(self, body: bytes, added: bool) -> None:
        found = netlink.attributes(body, _OBJECT_HEADER)
        number = _number(found[_OBJECT_ID])
        if not added:
            self._forget([number])
            return
        hop = Hop(_number(found.get(_OBJECT_INTERFACE, b"")), found.get(_OBJECT_GATEWAY, b""))
        members = tuple(n for (n,) in _MEMBER.iter_unpack(found.get(_OBJECT_GROUP, b"")))
        self.objects[number] = NextHopObject((hop,) if hop.interface else (), members)

    def _forget(self, numbers: list[int]) -> None:
        """Drop these objects, the groups that this empties, and all routes that lead nowhere."""
        for number in numbers:
            self.objects.pop(number, None)
        for number, (_, members) in list(self.objects.items()):
            if left := tuple(member for member in members if member in self.objects):
                self.objects[number] = NextHopObject((), left)
            elif members:
                del self.objects[number]
        for prefix, entries in list(self.entries.items()):
            if not (surviving := tuple(filter(self._survives, entries))):
                del self.entries[prefix]
            elif surviving != entries:
                self.entries[prefix] = surviving

    def _survives(self, entry: Entry) -> bool:
        if entry.object:
            return entry.object in self.objects
        return not entry.hops or any(hop.interface not in self.down for hop in entry.hops)

    def _hops_of(self, number: int) -> tuple[Hop, ...]:
        hops, members = self.objects.get(number, ((), ()))
        return hops or tuple(hop for member in members for hop in self._hops_of(member))

    def _parse(self, body: bytes) -> tuple[Prefix, Entry] | None:
        """The kernel puts the table and the destination first. Cut there, a message is two pieces
        that both recur: a prefix at every router, and a router's next hops for many prefixes."""
        cut = self.cut
        if (prefix := _prefix_in(body[:cut])) is None:
            return _parse(self.ip.family, self.ip.size, body)
        entry = _entry_in(self.ip.family, body[:_ATTRIBUTES_AT] + body[cut:])
        return entry and (prefix, entry)


def _parse(family: int, size: int, body: bytes) -> tuple[Prefix, Entry] | None:
    packed = netlink.attributes(body, ROUTE.size).get(netlink.DESTINATION) or bytes(size)
    entry = _entry_in(family, body)
    return entry and (Prefix.of(packed, body[1]), entry)


@lru_cache(_REMEMBERED)
def _prefix_in(start: bytes) -> Prefix | None:
    """None unless this start of a message ends with its destination."""
    packed = start[_DESTINATION_AT + 4 :]
    found = start[_DESTINATION_AT:] == netlink.attribute(netlink.DESTINATION, packed)
    return Prefix.of(packed, start[1]) if found else None


@lru_cache(_REMEMBERED)
def _entry_in(wanted_family: int, body: bytes) -> Entry | None:
    family, _, source, tos, table, origin, _, kind, _ = ROUTE.unpack_from(body)
    if family != wanted_family or table != netlink.MAIN_TABLE or source or tos:
        return None
    found = netlink.attributes(body, ROUTE.size)
    number = _number(found.get(_OBJECT, b""))
    hops = tuple(_hops(found)) if kind == netlink.UNICAST and not number else ()
    return Entry(_number(found.get(netlink.METRIC, b"")), kind, origin, hops, number)


@lru_cache(_REMEMBERED)
def _changed(gathers: bool, before: Entries, entry: Entry, kind: int, flags: int) -> Entries:
    """`gathers`: routes of one metric become the next hops of one, as under IPv6."""
    entries = list(before)
    if kind == netlink.NEW_ROUTE:
        _add(gathers, entries, entry, flags)
    else:
        _delete(gathers, entries, entry)
    return tuple(entries)


def _add(gathers: bool, entries: list[Entry], new: Entry, flags: int) -> None:
    rivals = [i for i, entry in enumerate(entries) if entry.metric == new.metric]
    if new.object and any(entries[i].object == new.object for i in rivals):
        return  # a changed object repeats the routes that use it
    if gathers:
        alike = [i for i in rivals if _gathers(entries[i]) == _gathers(new)]
        if alike and _gathers(new) and not flags & netlink.REPLACE:
            hops = dict.fromkeys((*entries[alike[0]].hops, *new.hops))
            entries[alike[0]] = new._replace(hops=tuple(hops))
            return
        rivals = alike or rivals
    if rivals and flags & netlink.REPLACE:
        entries[rivals[0]] = new
    else:
        last = flags & netlink.APPEND or gathers
        entries.insert(len(entries) if last else 0, new)
        entries.sort(key=lambda entry: entry.metric)


def _delete(gathers: bool, entries: list[Entry], gone: Entry) -> None:
    for index, entry in enumerate(entries):
        if gathers and _gathers(entry) and entry.metric == gone.metric:
            named = {hop[:2] for hop in gone.hops} if _gathers(gone) else set()
            if left := tuple(hop for hop in entry.hops if hop[:2] not in named):
                entries[index] = entry._replace(hops=left)
                continue
        elif entry != gone and not (
            gone.object and (entry.metric, entry.object) == (gone.metric, gone.object)
        ):
            continue
        del entries[index]
        return


def has_objects(kernel: netlink.Netlink) -> bool:
    """Linux has had them since 5.3."""
    errors = kernel.attempt([(netlink.GET_NEXT_HOP, 0, bytes(_OBJECT_HEADER))])
    return errors.get(0) != errno.EOPNOTSUPP


def _hops(found: dict[int, bytes]) -> Iterator[Hop]:
    if netlink.INTERFACE in found:
        yield Hop(_number(found[netlink.INTERFACE]), _gateway(found))
    offset, data = 0, found.get(netlink.MULTIPATH, b"")
    while offset < len(data):
        length, _, weight, interface = NEXT_HOP.unpack_from(data, offset)
        its = netlink.attributes(data[offset : offset + length], NEXT_HOP.size)
        yield Hop(interface, _gateway(its), weight + 1)
        offset += length


def _gateway(found: dict[int, bytes]) -> bytes:
    """One of the other IP version comes after its family."""
    return found.get(netlink.GATEWAY) or found.get(_VIA, b"")[2:]


def _gathers(entry: Entry) -> bool:
    return bool(entry.hops and entry.hops[0].gateway)


def _number(data: bytes) -> int:
    return int.from_bytes(data, sys.byteorder)
