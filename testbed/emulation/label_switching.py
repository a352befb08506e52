"""The fixed nftables rules of label switching, and flows. See agents/linux/kernel_labels.py."""

import contextlib
import socket
from collections.abc import Iterable, Iterator, Sequence

from agents.addressing.ip import IPV4
from agents.linux import netlink
from agents.linux.kernel_labels import MAC_PREFIX, mark_of, read_labelled_route
from agents.protocols import Router
from agents.router.labels import Label, Swap
from testbed.emulation import namespaces, prober
from testbed.emulation.context import Emulation
from testbed.emulation.data_plane import KernelTables
from testbed.emulation.hosts import Host
from testbed.emulation.machine import require_program
from testbed.model.classifier import Marking, Rule
from testbed.model.errors import InputError
from testbed.model.events import Event, LabelChange, LabelTable, ProbeSent


class LabelSwitching(KernelTables):
    def __init__(self, emulation: Emulation) -> None:
        for host in emulation.hosts:
            _prepare(host)
        super().__init__(emulation)

    def read(self, time: float, host: Host, messages: list[netlink.Message]) -> Iterator[Event]:
        for kind, flags, body in messages:
            yield from super().read(time, host, [(kind, flags, body)])
            if kind in (netlink.NEW_ROUTE, netlink.DELETE_ROUTE):
                for key, swap in self._swaps(host, [body]).items():
                    added = kind == netlink.NEW_ROUTE
                    yield LabelChange(time, host.number, *key, swap if added else None)

    def audit(self, routers: Sequence[Router]) -> None:
        super().audit(routers)
        for host in (self.emulation.hosts[router] for router in routers):
            swaps = self._swaps(host, host.netlink.dump_routes(IPV4))
            self.collector.feed(LabelTable(self.emulation.clock(), host.number, swaps))

    def add_rule(self, rule: Rule) -> None:
        host = self.emulation.hosts[rule.source]
        dscp, port = rule.marking
        match = f"ip daddr {host.plan.address_of(rule.flow.destination)}"
        match += "" if dscp is None else f" ip dscp {dscp}"
        ports = [f"meta l4proto {{ tcp, udp }} th {end} {port}" for end in ("sport", "dport")]
        action = f"meta mark set {mark_of(rule.flow.label)}"
        _nft(
            host,
            (f"add rule ip flows output {match} {p} {action}" for p in (ports if port else [""])),
        )

    def send_probe(self, probe: ProbeSent, marking: Marking, ttl: int) -> None:
        """An ordinary packet, which the kernel classifies like any other."""
        host = self.emulation.hosts[probe.source]
        with namespaces.inside(host.pid):
            sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with sock:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, (marking.dscp or 0) << 2)
            try:
                sock.bind((host.address, marking.port or 0))
            except OSError as error:
                raise InputError(f"trace needs UDP port {marking.port}: {error.strerror}") from None
            address = host.plan.address_of(probe.destination), prober.PORT
            with contextlib.suppress(OSError):  # no route: a fate like any other
                sock.sendto(prober.PAYLOAD.pack(probe.number), address)

    def _swaps(self, host: Host, bodies: Iterable[bytes]) -> dict[tuple[Router, Label], Swap]:
        routes = (read_labelled_route(body, host.plan) for body in bodies)
        return {
            (r.destination, r.label): Swap(host.ports[r.interface].next_hops[0], r.next_label)
            for r in routes
            if r and r.interface in host.ports
        }


def _prepare(host: Host) -> None:
    lines = [
        "add table ip flows",
        "add chain ip flows output { type route hook output priority mangle; }",
        "add table netdev labels",
    ]
    for port in host.ports.values():
        chain = f"netdev labels port_{port.interface}"
        lines += [
            f'add chain {chain} {{ type filter hook ingress device "{port.name}" priority 1; }}',
            # The address is not the interface's own, so the kernel must be told to accept it.
            f"add rule {chain} @ll,0,16 0x{MAC_PREFIX.hex()} "
            "meta mark set @ll,16,32 meta pkttype set host",
        ]
    _nft(host, lines)


def _nft(host: Host, lines: Iterable[str]) -> None:
    if complaint := namespaces.run(host.pid, [require_program("nft"), "-f", "-"], list(lines)):
        raise InputError(f"nft cannot set up label switching: {complaint}")
