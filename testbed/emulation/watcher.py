"""Hears the route changes of all routers from the kernel, in the order in which they happened."""

import errno
import mmap
import select
import socket
import struct
from collections.abc import Callable
from multiprocessing.connection import Connection

from agents.addressing.ip import IpVersion
from agents.linux import netlink, priority
from agents.protocols import Router
from testbed.emulation.worker import Worker

_SOL_NETLINK, _LISTEN_ALL_NAMESPACES = 270, 8
BUFFER = 256 << 20


class RouteWatcher:
    """Notifications carry no time, so a process of high priority does nothing but stamp them."""

    def __init__(self, clock: Callable[[], float], ip: IpVersion, rules: bool) -> None:
        self.clock = clock
        self.overflows = 0
        self.heard_at = memoryview(mmap.mmap(-1, 8)).cast("d")  # shared, so that looking is free
        self.heard = memoryview(mmap.mmap(-1, 8)).cast("q")
        groups = netlink.LINK_GROUP | netlink.NEXT_HOP_GROUP | ip.route_group | ip.address_group
        groups |= ip.rule_group if rules else 0
        self.socket = netlink.Netlink(groups).socket
        self.socket.setsockopt(_SOL_NETLINK, _LISTEN_ALL_NAMESPACES, 1)
        self.socket.setblocking(False)
        netlink.enlarge_buffer(self.socket, BUFFER)
        self.worker = Worker("route watcher", self._serve)

    def take(self) -> tuple[list[tuple[float, Router, netlink.Message]], int]:
        """Each notification's time and origin; and the overflows so far."""
        stamped, overflows = self.worker.call()
        return [
            (time, struct.unpack("=i", origin)[0], message)
            for time, origin, data in stamped
            for message in netlink.flagged_messages(data)
        ], overflows

    def _serve(self, driver: Connection) -> None:
        priority.promote()
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        poller.register(driver, select.POLLIN)
        stamped: list[tuple[float, bytes, bytes]] = []
        while True:
            asked = driver.fileno() in dict(poller.poll())
            before = len(stamped)
            self._drain(stamped)
            self.heard[0] += len(stamped) - before
            if stamped:
                self.heard_at[0] = stamped[-1][0]
            if asked:
                driver.recv()
                driver.send((stamped, self.overflows))
                stamped = []

    def _drain(self, stamped: list[tuple[float, bytes, bytes]]) -> None:
        while True:
            try:
                data, origins, _, _ = self.socket.recvmsg(1 << 15, socket.CMSG_SPACE(4))
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                self.overflows += 1
            else:
                if origins:
                    stamped.append((self.clock(), origins[0][2], data))
