"""Label switching in a kernel without MPLS, by policy routing.

A label travels in the last four bytes of the destination MAC address, so IP headers stay as they
are. At the receiver one fixed nftables rule copies it to the packet's mark, and a policy rule picks
the routing table of that number. There the route's gateway is the next label, written as an
address in 240.0.0.0/4, and a permanent neighbour entry turns it into the next MAC address.
"""

import errno
import os
import socket
import struct
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from agents.addressing.ip import IPV4
from agents.addressing.plan import AddressPlan
from agents.linux import netlink
from agents.linux.kernel import preferred_source
from agents.linux.netlink import ROUTE, attribute
from agents.protocols import Prefix, Router
from agents.router.labels import LABELS, UNLABELLED, Label, LabelChanges, Swap

MAC_PREFIX = b"\x06\x00"
_CLASS_E = 0xF000_0000
_MARK, _MASK, _ON_LINK = 10, 16, 4
_LOOK_UP_FIRST, _REFUSE_NEXT = 100, 101  # priorities of rules
_HARMLESS = (errno.EEXIST, errno.ENOENT, errno.ESRCH)  # it is so already


class LabelledRoute(NamedTuple):
    destination: Router
    label: Label
    interface: int
    next_label: Label


class KernelLabels:
    def __init__(self, me: Router, plan: AddressPlan) -> None:
        self.netlink = netlink.Netlink()
        self.plan, self.source = plan, preferred_source(plan, me)
        self.installed: dict[tuple[Router, Label], Swap] = {}
        # How many routes need each rule, and each neighbour entry.
        self.labels: Counter[Label] = Counter()
        self.swaps: Counter[Swap] = Counter()
        # A label without a route must not fall through to the main table, or it could loop.
        self._run(
            _rule(netlink.NEW_RULE, netlink.UNREACHABLE, _REFUSE_NEXT, mark, attribute(_MASK, mark))
            for mark in _both_ways(_CLASS_E)
        )

    def install(self, changes: LabelChanges) -> None:
        self._run(request for change in changes for request in self._requests(*change))

    def _run(self, given: Iterable[netlink.Message]) -> None:
        requests = list(given)
        for position, error in self.netlink.attempt(requests).items():
            kind, _, body = requests[position]
            if kind == netlink.NEW_ROUTE and error in (errno.ENETDOWN, errno.ENETUNREACH):
                # The link has just failed, and the old route must go all the same.
                self._run([(netlink.DELETE_ROUTE, 0, body[:_ROUTE_KEY_SIZE])])
            elif error not in _HARMLESS:
                raise OSError(error, f"cannot install a label: {os.strerror(error)}")

    def _requests(
        self, destination: Router, label: Label, swap: Swap | None
    ) -> list[netlink.Message]:
        old = self.installed.pop((destination, label), None)
        key = _route_key(self.plan.prefix_of(destination), label)
        requests = [(netlink.DELETE_ROUTE, 0, key)]
        if swap:
            self.installed[destination, label] = swap
            self.swaps[swap] += 1
            via = attribute(netlink.INTERFACE, swap.hop.port.interface)
            via += attribute(netlink.GATEWAY, _packed(swap.label))
            requests = [
                (netlink.NEW_NEIGHBOUR, netlink.WRITE, self._neighbour(swap)),
                (netlink.NEW_ROUTE, netlink.WRITE, key + self.source + via),
            ]
        if old:
            self.swaps[old] -= 1
            if not self.swaps[old]:
                del self.swaps[old]
                requests.append((netlink.DELETE_NEIGHBOUR, 0, self._neighbour(old)))
        if label != UNLABELLED and bool(swap) != bool(old):
            self.labels[label] += 1 if swap else -1
            if not self.labels[label]:
                del self.labels[label]
                requests += _lookup_rules(netlink.DELETE_RULE, label)
            elif swap and self.labels[label] == 1:
                requests += _lookup_rules(netlink.NEW_RULE, label)
        return requests

    def _neighbour(self, swap: Swap) -> bytes:
        address = _packed(swap.label)
        return netlink.neighbour(IPV4, swap.hop.port.interface, address, MAC_PREFIX + address)


def mark_of(label: Label) -> int:
    """Also the number of its routing table."""
    return _CLASS_E | label


def label_in(frame: bytes) -> Label:
    labelled = frame.startswith(MAC_PREFIX)
    return int.from_bytes(frame[2:6], "big") & LABELS if labelled else UNLABELLED


def read_labelled_route(body: bytes, plan: AddressPlan) -> LabelledRoute | None:
    found = netlink.attributes(body, ROUTE.size)
    gateway = int.from_bytes(found.get(netlink.GATEWAY, b""), "big")
    if body[0] != socket.AF_INET or gateway < _CLASS_E:
        return None
    destination = plan.router_at(found.get(netlink.DESTINATION, b""))
    (table,), (interface,) = (
        struct.unpack("=I", found[kind]) for kind in (netlink.TABLE, netlink.INTERFACE)
    )
    label = UNLABELLED if table == netlink.MAIN_TABLE else table & LABELS
    if destination is None:
        return None
    return LabelledRoute(destination, label, interface, gateway & LABELS)


def _packed(label: Label) -> bytes:
    return mark_of(label).to_bytes(4, "big")


def _both_ways(mark: int) -> list[int]:
    """nft may copy bytes from a frame to the mark as they are, or convert their order."""
    return [mark, int.from_bytes(mark.to_bytes(4, "big"), "little")]


def _route_key(destination: Prefix, label: Label) -> bytes:
    table = netlink.MAIN_TABLE if label == UNLABELLED else mark_of(label)
    return netlink.route(IPV4, destination, 0, flags=_ON_LINK) + attribute(netlink.TABLE, table)


def _lookup_rules(kind: int, label: Label) -> list[netlink.Message]:
    table = attribute(netlink.TABLE, mark_of(label))
    return [
        _rule(kind, netlink.LOOK_UP, _LOOK_UP_FIRST, m, table) for m in _both_ways(mark_of(label))
    ]


def _rule(kind: int, action: int, priority: int, mark: int, more: bytes) -> netlink.Message:
    header = ROUTE.pack(socket.AF_INET, 0, 0, 0, 0, 0, 0, action, 0)
    flags = netlink.CREATE | netlink.EXCLUSIVE if kind == netlink.NEW_RULE else 0
    return (
        kind,
        flags,
        header + attribute(netlink.PRIORITY, priority) + attribute(_MARK, mark) + more,
    )


_ROUTE_KEY_SIZE = len(_route_key(IPV4.prefix(0), UNLABELLED))
