"""Hears the route changes of all routers from the kernel, in the order in which they happened."""

import errno
import mmap
import select
from itertools import groupby
from multiprocessing.connection import Connection
from operator import itemgetter

from agents.addressing.ip import IpVersion
from agents.linux import netlink, priority
from agents.protocols import Router
from testbed.emulation.clock import Clock
from testbed.emulation.receiver import Receiver
from testbed.emulation.worker import Worker

BUFFER = 256 << 20
# Waking for each route would cost more than writing it. So once a burst has had many, the watcher
# naps between readings: for a share of the burst's length so far, and for so many seconds at most.
MANY, NAP_SHARE, LONGEST_NAP = 50, 0.02, 0.001
BURST_GAP = 0.005  # seconds without a notification that end a burst
_ORIGIN = itemgetter(1)

Heard = tuple[float, Router, bytes]
"""Successive notifications from one router, and when they were read."""


class RouteWatcher:
    """Notifications carry no time, so a process of high priority does nothing but stamp them."""

    def __init__(self, clock: Clock, ip: IpVersion, rules: bool) -> None:
        self.clock = clock
        self.overflows = 0
        self.heard_at = memoryview(mmap.mmap(-1, 8)).cast("d")  # shared, so that looking is free
        self.heard = memoryview(mmap.mmap(-1, 8)).cast("q")
        groups = netlink.LINK_GROUP | netlink.NEXT_HOP_GROUP | ip.route_group | ip.address_group
        groups |= ip.rule_group if rules else 0
        self.socket = netlink.Netlink(groups).socket
        netlink.hear_all_namespaces(self.socket)
        netlink.enlarge_buffer(self.socket, BUFFER)
        self.receiver = Receiver(1 << 15, "", "i")  # with the id of each one's namespace
        self.worker = Worker("route watcher", self._serve)

    def take(self) -> tuple[list[Heard], int]:
        """What it has heard since the last call, and the overflows so far."""
        answer: tuple[list[Heard], int] = self.worker.call()
        return answer

    def _serve(self, driver: Connection) -> None:
        priority.promote(0, priority.MEASURING)
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        poller.register(driver, select.POLLIN)
        stamped: list[Heard] = []
        began, count = 0.0, 0  # of the burst
        while True:
            asked = driver.fileno() in dict(poller.poll())
            if (now := self.clock()) > self.heard_at[0] + BURST_GAP:
                began, count = now, 0
            if new := self._drain(stamped):
                count += new
                self.heard[0] += new
                self.heard_at[0] = stamped[-1][0]
            if asked:
                driver.recv()
                driver.send((stamped, self.overflows))
                stamped = []
            elif count > MANY:
                self.clock.sleep(min(NAP_SHARE * (now - began), LONGEST_NAP))

    def _drain(self, stamped: list[Heard]) -> int:
        """Return how many notifications it has added."""
        count = 0
        while True:
            try:
                batch = self.receiver.read(self.socket)
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                self.overflows += 1
                continue
            if not batch:  # a short one may have ended at an overflow
                return count
            now = self.clock()
            for (router,), run in groupby(batch, _ORIGIN):
                if router >= 0:  # else it is of the run's own namespace
                    notifications = [data for data, _ in run]
                    stamped.append((now, router, b"".join(notifications)))
                    count += len(notifications)
