"""The process that sends and receives all demands' packets, inside the routers' namespaces."""

import contextlib
import heapq
import math
import os
import random
import select
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection

from agents.addressing.ip import IP_VERSIONS
from agents.linux.meter import arrivals, overflows, stamping_socket
from agents.protocols import Router
from agents.router.metrics import FRAME_BYTES
from testbed.backend.impairment import LOAD_WINDOW
from testbed.backend.traffic import CONNECTIONS, TRAFFIC_PORT, Stream, Tally
from testbed.emulation import namespaces
from testbed.emulation.sandbox import allow_files
from testbed.emulation.worker import fine_epoll

FEWEST_PORTS, MOST_PORTS = 16, 256
MOST_BEHIND = 0.05  # seconds of packets that are sent late; older ones are left out
PER_TURN = 64  # packets; fewer than a turn reads, or catching up would overflow the receivers
SEGMENT_FRAME = 1514  # bytes of a full frame of TCP
_ETHERNET, _UDP, _TCP = 14, 8, 32  # bytes of their headers; TCP's has time stamps
_HEADER = struct.Struct("!HId")  # source, lap, time of sending


@dataclass
class Sender:
    stream: Stream
    interval: float
    sockets: list[socket.socket]
    turn: int = 0
    unconnected: set[socket.socket] = field(default_factory=set)


@dataclass
class Lap:
    """All that was sent between two cuts."""

    tallies: defaultdict[Stream, Tally] = field(default_factory=lambda: defaultdict(Tally))
    longest_delay: float = 0.0  # seconds
    left_out: float = 0.0  # Mbit that were not sent, because this process fell behind
    overflowed: int = 0  # packets that arrived, but that this process was too late to read


class Generator:
    def __init__(self, nodes: Sequence[tuple[int, str]], version: int, seed: int) -> None:
        self.ip = IP_VERSIONS[version]
        below = _ETHERNET + self.ip.header_size
        self.padding = bytes(FRAME_BYTES - below - _UDP - _HEADER.size)
        self.segment = SEGMENT_FRAME - below - _TCP
        self.pids, self.addresses = zip(*nodes, strict=True)
        self.random = random.Random(seed)
        self.epoll, self.wait = fine_epoll()
        self.readers: dict[int, Callable[[], None]] = {}
        self.ports: defaultdict[Router, list[socket.socket]] = defaultdict(list)
        self.receivers: dict[Router, socket.socket] = {}
        self.overflowed = 0
        self.senders: dict[Stream, Sender] = {}
        self.due: list[tuple[float, Stream]] = []
        self.sources = {address: node for node, address in enumerate(self.addresses)}
        self.lap = 0
        self.laps = {0: Lap()}

    def serve(self, driver: Connection) -> None:
        with contextlib.suppress(PermissionError):
            os.nice(-10)

        def answer() -> None:
            request: Callable[[Generator], object] = driver.recv()
            driver.send(request(self))

        self._watch(driver.fileno(), answer)
        while True:
            for descriptor in self.wait(
                self.due[0][0] - time.monotonic() if self.due else math.inf
            ):
                self.readers[descriptor]()
            self._send_due()

    def offer(self, rates: Mapping[Stream, float]) -> None:
        for stream in self.senders.keys() - rates.keys():
            for sock in self.senders.pop(stream).sockets if stream.tcp else ():
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                sock.close()  # and what it has not sent is dropped
        old, self.senders = self.senders, {}
        for stream, rate in rates.items():
            self._listen(stream.destination)
            interval = _megabits(stream) / rate
            if stream in old and stream.tcp:
                self.senders[stream] = old[stream]
                old[stream].interval = interval
            elif stream.tcp:
                sockets = [
                    self._open(stream.source, socket.SOCK_STREAM) for _ in range(CONNECTIONS)
                ]
                self.senders[stream] = Sender(stream, interval, sockets, unconnected=set(sockets))
            else:
                self.senders[stream] = Sender(stream, interval, self._ports(stream, interval))
        now = time.monotonic()
        self.due = sorted(
            (now + self.random.random() * sender.interval, stream)
            for stream, sender in self.senders.items()
        )

    def cut(self) -> int:
        """Begin a new lap, and return the number of the old one."""
        old, self.lap = self.lap, self.lap + 1
        before, self.overflowed = self.overflowed, sum(map(overflows, self.receivers.values()))
        self.laps[old].overflowed = self.overflowed - before
        self.laps = {old: self.laps[old], self.lap: Lap()}
        return old

    def read(self, number: int) -> Lap:
        return self.laps[number]

    def _watch(self, descriptor: int, reader: Callable[[], None]) -> None:
        self.readers[descriptor] = reader
        self.epoll.register(descriptor, select.EPOLLIN)

    def _open(self, router: Router, kind: int, port: int = 0) -> socket.socket:
        allow_files(2)  # one for the other end
        with namespaces.inside(self.pids[router]):
            sock = socket.socket(self.ip.family, kind | socket.SOCK_NONBLOCK)
        sock.bind((self.addresses[router], port))
        if kind == socket.SOCK_STREAM:  # no backlog, which would later be sent above the rate
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 2 * self.segment)
        return sock

    def _ports(self, stream: Stream, interval: float) -> list[socket.socket]:
        """The kernel hashes on ports, so a split is as fine as their number."""
        count = min(MOST_PORTS, max(FEWEST_PORTS, round(LOAD_WINDOW / interval)))
        ports = self.ports[stream.source]
        ports += [self._open(stream.source, socket.SOCK_DGRAM) for _ in range(count - len(ports))]
        return ports[:count]

    def _listen(self, router: Router) -> None:
        if router not in self.receivers:
            with namespaces.inside(self.pids[router]):
                sock = stamping_socket(self.ip, self.addresses[router], TRAFFIC_PORT)
            self.receivers[router] = sock
            self._watch(sock.fileno(), partial(self._read_udp, router, sock))
            server = self._open(router, socket.SOCK_STREAM, TRAFFIC_PORT)
            server.listen(1024)
            self._watch(server.fileno(), partial(self._accept, router, server))

    def _send_due(self) -> None:
        now, lap = time.monotonic(), self.laps[self.lap]
        for _ in range(PER_TURN):
            if not self.due or self.due[0][0] > now:
                return
            due, stream = self.due[0]
            sender = self.senders[stream]
            missed = max(0, int((time.monotonic() - due - MOST_BEHIND) / sender.interval))
            lap.left_out += missed * _megabits(stream)
            heapq.heapreplace(self.due, (due + (missed + 1) * sender.interval, stream))
            lap.tallies[stream].offered += _megabits(stream)
            sender.turn += 1
            with contextlib.suppress(OSError):  # no route, or TCP is holding back
                self._send(sender, sender.sockets[sender.turn % len(sender.sockets)])

    def _send(self, sender: Sender, sock: socket.socket) -> None:
        source, destination, tcp = sender.stream
        address = self.addresses[destination], TRAFFIC_PORT
        if not tcp:
            sock.sendto(_HEADER.pack(source, self.lap, time.time()) + self.padding, address)
            return
        if sock in sender.unconnected:
            sock.connect(address)  # raises until the handshake is over
            sender.unconnected.remove(sock)
        sock.send(bytes(self.segment))

    def _read_udp(self, router: Router, sock: socket.socket) -> None:
        for data, _, arrived_at in arrivals(sock):
            if len(data) != _HEADER.size + len(self.padding):
                continue
            source, number, sent_at = _HEADER.unpack_from(data)
            if lap := self.laps.get(number):
                stream, delay = Stream(source, router, tcp=False), arrived_at - sent_at
                lap.tallies[stream].delivered += _megabits(stream)
                lap.tallies[stream].delay += _megabits(stream) * delay * 1000
                lap.longest_delay = max(lap.longest_delay, delay)

    def _accept(self, router: Router, server: socket.socket) -> None:
        with contextlib.suppress(OSError, KeyError):
            sock, (address, *_) = server.accept()
            stream = Stream(self.sources[address], router, tcp=True)
            self._watch(sock.fileno(), partial(self._read_tcp, stream, sock))

    def _read_tcp(self, stream: Stream, sock: socket.socket) -> None:
        try:
            size = len(sock.recv(1 << 18, socket.MSG_DONTWAIT))
        except BlockingIOError:
            return
        except OSError:
            size = 0
        if size:
            self.laps[self.lap].tallies[stream].delivered += size / self.segment * _megabits(stream)
        else:
            del self.readers[sock.fileno()]
            sock.close()


def _megabits(stream: Stream) -> float:
    """Of one of its frames."""
    return (SEGMENT_FRAME if stream.tcp else FRAME_BYTES) * 8e-6
