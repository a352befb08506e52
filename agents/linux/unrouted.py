"""Lets an agent see the packets for which its kernel has no route.

The kernel looks in its table "default" after the main one has failed. There, routes lead all
routers' addresses into a veth pair that ends at the agent. The packets go no further.
"""

import contextlib
import errno
import os
import socket
import struct
from collections.abc import Sequence
from pathlib import Path

from agents.addressing.plan import AddressPlan
from agents.addressing.ports import Port
from agents.linux import netlink
from agents.linux.kernel import preferred_source
from agents.linux.netlink import DEFAULT_TABLE, Netlink, attribute
from agents.protocols import Router

ENTRANCE, EXIT = "no-route", "no-route-end"
PACKETS_PER_TURN = 64
_NO_ARP, _AFTER_MAIN, _LINK_SCOPE = 0x80, 32767, 253


class Unrouted:
    def __init__(
        self, me: Router, ports: Sequence[Port], plan: AddressPlan, kernel: Netlink
    ) -> None:
        self.plan, ip = plan, plan.ip
        self.addresses = struct.Struct(f"!{ip.source_at}x{ip.size}s{ip.size}s")
        ends = (bytes(netlink.LINK.size) + _named(name) for name in (ENTRANCE, EXIT))
        _create(kernel, netlink.NEW_LINK, netlink.veth_pair(*ends))
        if ip.optional:
            Path("/proc/sys/net/ipv6/conf", ENTRANCE, "disable_ipv6").write_text("0")
        if not ip.has_default_table:
            rule = netlink.ROUTE.pack(ip.family, 0, 0, 0, DEFAULT_TABLE, 0, 0, netlink.LOOK_UP, 0)
            _create(kernel, netlink.NEW_RULE, rule + attribute(netlink.PRIORITY, _AFTER_MAIN))
        flags = netlink.IFF_UP | _NO_ARP
        for index in map(socket.if_nametoindex, (EXIT, ENTRANCE)):
            kernel.run((netlink.NEW_LINK, 0, netlink.LINK.pack(0, 0, index, flags, flags)))
        way = attribute(netlink.INTERFACE, socket.if_nametoindex(ENTRANCE))
        way += preferred_source(plan, me)
        usual = ip.routers.ranges[0]
        addresses = [plan.prefix_of(r) for r in range(plan.routers) if plan.is_routed(r)]
        others = (p for p in addresses if not usual.covers(p))
        routes = [netlink.route(ip, p, DEFAULT_TABLE, scope=_LINK_SCOPE) for p in (usual, *others)]
        # The kernel's route to a link's subnet would take the packets for an address inside it.
        routes += [
            netlink.route(ip, p, scope=_LINK_SCOPE) + attribute(netlink.METRIC, netlink.LAST_RESORT)
            for p in addresses
            if any(port.segment.subnet.covers(p) for port in ports) and p != plan.prefix_of(me)
        ]
        kernel.run(*((netlink.NEW_ROUTE, netlink.WRITE, route + way) for route in routes))
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.socket.bind((EXIT, ip.ethertype))
        self.behind = False  # more may wait than `take` has read

    def take(self) -> list[tuple[Router, Router]]:
        """The destinations and sources of the packets that wait, each pair once."""
        pairs, self.behind = {}, False
        with contextlib.suppress(BlockingIOError):
            for _ in range(PACKETS_PER_TURN):
                header = self.socket.recv(self.addresses.size).ljust(self.addresses.size, b"\0")
                source, to = map(self.plan.router_at, self.addresses.unpack(header))
                if source is not None and to is not None:
                    pairs[to, source] = True
            self.behind = True
        return list(pairs)


def _named(name: str) -> bytes:
    return attribute(netlink.NAME, name.encode() + b"\0")


def _create(kernel: Netlink, kind: int, body: bytes) -> None:
    for error in kernel.attempt([(kind, netlink.CREATE | netlink.EXCLUSIVE, body)]).values():
        if error != errno.EEXIST:  # from before a restart
            raise OSError(error, f"cannot catch packets without a route: {os.strerror(error)}")
