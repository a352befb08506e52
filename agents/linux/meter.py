"""An agent's instruments: its interfaces' counters, and the socket for neighbours' reports."""

import contextlib
import itertools
import socket
import struct
import time
from collections.abc import Collection, Iterable, Iterator

from agents.addressing.ip import IpVersion
from agents.addressing.ports import Port
from agents.linux import netlink
from agents.router.adaptation import Report

PORT = 34998
_HEADER, _DISTANCE = struct.Struct("!df"), struct.Struct("!Hf")
_TIMESPEC = struct.Struct("@ll")
_SO_TIMESTAMPNS, _SO_MEMINFO = 35, 55
_DROPS = struct.Struct("=32xI")  # SK_MEMINFO_DROPS
_STATISTICS, _SENT_BYTES = 23, struct.Struct("=24xQ")  # IFLA_STATS64 and its tx_bytes
_PER_TURN = 256


def sent_bytes(kernel: netlink.Netlink, ports: Iterable[Port]) -> dict[Port, int]:
    """A frame counts when it leaves the relay's queue."""
    sent, port_at = {}, {port.interface: port for port in ports}
    for body in kernel.dump_links():
        if (interface := netlink.LINK.unpack_from(body)[2]) in port_at:
            statistics = netlink.attributes(body, netlink.LINK.size)[_STATISTICS]
            (sent[port_at[interface]],) = _SENT_BYTES.unpack_from(statistics)
    return sent


def stamping_socket(ip: IpVersion, address: str, port: int) -> socket.socket:
    sock = socket.socket(ip.family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    netlink.enlarge_buffer(sock, 4 << 20)
    sock.bind((address, port))
    return sock


def arrivals(sock: socket.socket) -> Iterator[tuple[bytes, str, float]]:
    """Data, sender and the kernel's time of arrival, which a busy reader cannot make later."""
    with contextlib.suppress(BlockingIOError):
        for _ in range(_PER_TURN):
            data, ancillary, _, (sender, *_) = sock.recvmsg(1 << 16, 64)
            seconds, nanoseconds = _TIMESPEC.unpack(ancillary[0][2])
            yield data, sender, seconds + nanoseconds / 1e9


def overflows(sock: socket.socket) -> int:
    """The datagrams that have found the socket's buffer full."""
    return int(_DROPS.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0])


class Meter:
    """Its times are the wall clock's, as the kernel's stamps are."""

    def __init__(self, ports: Collection[Port], ip: IpVersion, kernel: netlink.Netlink) -> None:
        self.kernel = kernel
        self.ports = {port.far.address: port for port in ports}
        self.socket = stamping_socket(ip, "", PORT)

    def sent_bytes(self) -> dict[Port, int]:
        return sent_bytes(self.kernel, self.ports.values())

    def send(self, port: Port, report: Report) -> None:
        distances = b"".join(itertools.starmap(_DISTANCE.pack, report.distances.items()))
        with contextlib.suppress(OSError):  # the link is down
            data = _HEADER.pack(time.time(), report.echo) + distances
            self.socket.sendto(data, (port.far.address, PORT))

    def receive(self) -> Iterator[tuple[Port, Report, float]]:
        for data, sender, arrived_at in arrivals(self.socket):
            with contextlib.suppress(KeyError, struct.error):  # not a neighbour's report
                distances = dict(_DISTANCE.iter_unpack(data[_HEADER.size :]))
                sent_at, echo = _HEADER.unpack_from(data)
                yield self.ports[sender], Report(sent_at, echo, distances), arrived_at
