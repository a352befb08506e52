"""Sends the probes as real UDP packets, and notes which arrive."""

import contextlib
import math
import select
import socket
import struct
from collections import deque
from collections.abc import Collection, Sequence
from functools import cache
from multiprocessing.connection import Connection
from typing import NamedTuple

from agents.protocols import Router
from testbed.backend.probing import ProbePlan
from testbed.emulation import namespaces
from testbed.emulation.clock import Clock
from testbed.emulation.hosts import Host
from testbed.emulation.worker import Worker, fine_epoll
from testbed.model.events import ProbeArrived, ProbeSent

PORT = 34997  # 0x88B5
PAYLOAD = struct.Struct("!I")  # the probe's number
EXTRA_GAP = 0.0002  # real seconds between probes out of turn, where a queue could overflow
MOST_UNREAD = 3.0  # real seconds of probes; with more, a slow collector would never catch up

Addressed = tuple[ProbeSent, str]


class Take(NamedTuple):
    lap: int | None  # a new one starts the turns anew; None stops them
    failed: Collection[Router]


class Extras(NamedTuple):
    probes: Sequence[Addressed]
    paced: bool


class Prober:
    def __init__(self, hosts: list[Host], plan: ProbePlan, clock: Clock) -> None:
        self.hosts, self.plan, self.clock = hosts, plan, clock
        self.ports: dict[tuple[Router, int], int] = {}  # of each source's variants
        self.paused = False  # the turns have waited for the collector
        self.events: list[ProbeSent | ProbeArrived] = []
        # Bound to no address, since any of a stub's may be a probe's.
        self.sockets = [self._open(host, PORT) for host in hosts]
        self.worker = Worker("prober", self._serve)
        for sock in self.sockets:
            sock.close()

    def take(self, lap: int | None, failed: Collection[Router]) -> list[ProbeSent | ProbeArrived]:
        """What happened since the last call."""
        events, paused = self.worker.call(Take(lap, failed))
        self.paused |= paused
        return [kind._make(fields) for kind, fields in events]

    def send(self, probes: list[Addressed], paced: bool) -> None:
        """Out of turn. `take` tells when each has left."""
        self.worker.call(Extras(probes, paced))

    def _open(self, host: Host, port: int) -> socket.socket:
        with namespaces.inside(host.pid):
            sock = socket.socket(host.ip.family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            sock.bind(("", port))
        except OSError:
            if port == PORT:
                raise
            sock.bind(("", 0))  # traffic or a program has taken a variant's port since its last use
        return sock

    def _serve(self, driver: Connection) -> None:
        epoll, wait = fine_epoll()
        epoll.register(driver, select.EPOLLIN)
        receivers = {sock.fileno(): router for router, sock in enumerate(self.sockets)}
        for descriptor in receivers:
            epoll.register(descriptor, select.EPOLLIN)
        speed = self.clock.speed
        extras: deque[Addressed] = deque()
        order, extra_at, taken_at, gap = Take(None, ()), 0.0, 0.0, 0.0
        held: float | None = None  # when the turn was due that waits for the collector
        while True:
            due_at = min(self.plan.due_at, extra_at) if extras else self.plan.due_at
            ready = wait((due_at - self.clock()) / speed)
            for descriptor in receivers.keys() & ready:
                self._receive(receivers[descriptor])
            if driver.fileno() in ready:
                request: Take | Extras = driver.recv()
                if isinstance(request, Take):
                    self.plan.due_at = self.plan.due_at if held is None else held
                    if request.lap != order.lap:
                        self.plan.switch(request.lap is not None, self.clock())
                    plain = [(type(event), tuple(event)) for event in self.events]  # pickled sooner
                    driver.send((plain, held is not None))
                    order, self.events, held, taken_at = request, [], None, self.clock()
                else:
                    extras += request.probes
                    gap = EXTRA_GAP * speed if request.paced else 0
                    driver.send(None)
            now = self.clock()
            if now >= max(self.plan.due_at, taken_at + MOST_UNREAD * speed):
                held, self.plan.due_at = self.plan.due_at, math.inf
            if now >= self.plan.due_at and (probe := self.plan.take(now, order.failed)):
                self._send(probe, self.hosts[probe.destination].address)
            if extras and now >= extra_at:
                extra_at = now + gap
                probe, address = extras.popleft()
                self._send(ProbeSent(self.clock(), *probe[1:]), address)

    def _send(self, probe: ProbeSent, address: str) -> None:
        self.events.append(probe)
        host = self.hosts[probe.source]
        options = _options(host, probe.ttl or self.plan.ttl)
        message = [PAYLOAD.pack(probe.number)], options, 0, (address, PORT)
        # No route is a fate like any other.
        with contextlib.suppress(OSError):
            if not probe.variant:
                self.sockets[probe.source].sendmsg(*message)
                return
            key = probe.source, probe.variant  # the kernel chooses a branch by the ports
            with self._open(host, self.ports.get(key, 0)) as sock:
                self.ports[key] = sock.getsockname()[1]
                sock.sendmsg(*message)

    def _receive(self, router: Router) -> None:
        with contextlib.suppress(BlockingIOError):
            for _ in range(1000):
                if len(data := self.sockets[router].recv(64)) == PAYLOAD.size:
                    (number,) = PAYLOAD.unpack(data)
                    self.events.append(ProbeArrived(self.clock(), number, router))


@cache
def _options(host: Host, ttl: int) -> list[tuple[int, int, bytes]]:
    """The packet's TTL, and the node's own address as its source, if it has one."""
    ip = host.ip
    source = struct.pack(ip.source_format, ip.pack(host.address) if host.address else b"")
    options = {ip.ttl_option: struct.pack("=i", ttl), ip.source_option: source}
    return [(ip.socket_level, *option) for option in options.items()]
