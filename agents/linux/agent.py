"""The process on a Mininet host: it joins a router's stack to sockets, kernel and clock."""

import contextlib
import errno
import math
import os
import select
import socket
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, NamedTuple

from agents.addressing.ip import IPV4, IPV6
from agents.addressing.ports import Port
from agents.linux import netlink, priority, udp
from agents.linux.barriers import Barriers
from agents.linux.dilation import Dilation
from agents.linux.kernel import KernelRoutes
from agents.linux.kernel_labels import KernelLabels
from agents.linux.storage import Storage
from agents.linux.unrouted import Unrouted
from agents.protocols import Cost, Router
from agents.router.commands import Command
from agents.router.gate import NothingHeldError
from agents.router.labels import VectorChanges
from agents.router.remarks import Remark
from agents.router.stack import Stack
from agents.wire.entries import MalformedError
from agents.wire.interface import Wire

if TYPE_CHECKING:
    from agents.linux.meter import Meter
    from agents.router.adaptation import Adapted

FRAMES_PER_TURN = 64  # answers to them are sent together, yet hellos are never long delayed
NOTE_INTERVAL = 0.25
RECEIVE_BUFFER = 4 << 20


class Note(NamedTuple):
    """What the kernel cannot hold, and the collector therefore hears from the agent."""

    time: float
    distances: list[tuple[Router, Cost]]
    computations: list[tuple[Router, bool]]
    vectors: VectorChanges
    costs: Sequence[tuple[int, Cost | None]] = ()  # measured, by the port's index
    remarks: Sequence[Remark] = ()


class Agent:
    def __init__(
        self,
        me: Router,
        wire: Wire,
        ports: Sequence[Port],
        dilation: Dilation,
        crowded: bool,
        storage: Storage,
    ) -> None:
        self.storage = storage
        self.crowded = crowded
        self.installing = priority.uninterrupted if crowded else contextlib.nullcontext
        self.wire = wire
        self.me, self.dilation, self.clock = me, dilation, dilation.now
        self.behind = False  # frames wait that did not fit into its last turn
        self.ports = {port.interface: port for port in ports}
        # On a link, whoever sends is the neighbour. On a LAN its MAC address tells who it is.
        hops = [hop for port in ports for hop in port.next_hops]
        self.on_links = {hop.port.name: hop for hop in hops if not hop.port.attached}
        self.on_lans = {hop.peer.mac: hop for hop in hops if hop.port.attached}
        self.kernel = KernelRoutes(me, wire.plan)
        self.barriers = Barriers(wire.plan, self.kernel.netlink)
        if wire.spec.needs_backstops:
            self.barriers.remove_all(ports)
        self.labels = KernelLabels(me, wire.plan) if wire.spec.claims.algebra else None
        self.link_events = netlink.Netlink(netlink.LINK_GROUP)
        netlink.enlarge_buffer(self.link_events.socket, RECEIVE_BUFFER)
        # Bound to no interface, so that it outlives any of them going down.
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(wire.ethertype))
        self.socket.setblocking(False)
        netlink.enlarge_buffer(self.socket, RECEIVE_BUFFER)
        if wire.udp_port:
            ip = IPV4 if wire.ethertype == IPV4.ethertype else IPV6
            self.claimed_port = udp.claim(wire.udp_port, self.socket, ip, [p.name for p in ports])
        self.notes: list[Note] = []
        self.poller = select.poll()
        self.meter: Meter | None = None
        self.unrouted = None
        if wire.spec.claims.on_demand:
            self.unrouted = Unrouted(me, ports, wire.plan, self.kernel.netlink)
            self.poller.register(self.unrouted.socket, select.POLLIN)

    def run(self, stack: Stack, commands: Connection, reports: Connection) -> None:
        """Serve until the driver hangs up."""
        poller, dilation = self.poller, self.dilation
        for source in (self.socket, self.link_events.socket, commands):
            poller.register(source, select.POLLIN)
        self.read_all_carriers(stack)
        while True:
            self.flush(stack)
            report_at = self.notes[0].time + NOTE_INTERVAL if self.notes else math.inf
            deadline, wait = stack.deadline(), 0.0
            if not self.behind:
                dilation.due_at[self.me] = max(deadline, self.clock())
                wait = min(dilation.until(deadline), report_at - dilation.real())
            ready = dict(poller.poll(max(0, min(wait / dilation.speed, 60)) * 1000))
            if self.crowded and self.socket.fileno() in ready:
                os.sched_yield()  # the others may have more to tell, and one answer serves all
            if self.meter and stack.adapter and self.meter.socket.fileno() in ready:
                for heard in self.meter.receive():
                    stack.adapter.hear(*heard)
            stack.tick(self.clock())
            # A command is answered only after all that happened before it.
            asked = commands.fileno() in ready
            if asked or self.link_events.socket.fileno() in ready:
                self.read_carrier_changes(stack)
            self.behind = (asked or self.socket.fileno() in ready) and self.read_frames(stack)
            for destination, sender in self.unrouted.take() if self.unrouted else ():
                stack.no_route(destination, sender, self.clock())
            if asked:
                self.answer(stack, commands, reports)
            elif dilation.real() >= report_at:
                self.report(reports)

    def answer(self, stack: Stack, commands: Connection, reports: Connection) -> None:
        command: Command[object] = commands.recv()
        self.flush(stack)
        try:
            answer = command.apply(stack, self.clock())
        except NothingHeldError as error:
            answer = error
        self.flush(stack)
        self.report(reports)
        commands.send(answer)

    def report(self, reports: Connection) -> None:
        if self.notes:
            reports.send(self.notes)
            self.notes = []

    def flush(self, stack: Stack) -> None:
        now, output = self.dilation.real(), stack.flush(self.clock())
        self.storage.save(stack.runner.effects.stable)
        # Routes before words, or a loop-free protocol loops in the kernel.
        self.barriers.change(output, up=True)
        if self.labels:
            self.labels.install(output.labels)
        elif output.routes:
            weights = output.adapted.weights if output.adapted else None
            with self.installing():
                self.kernel.install(output.routes, weights)
        self.barriers.change(output, up=False)
        for hop, frame in output.frames:
            data = self.wire.build(frame, hop)
            with contextlib.suppress(OSError):  # the link is down or full: the frame is lost
                self.socket.sendto(data, (hop.port.name, self.wire.ethertype))
        if output.distances or output.computations or output.vectors:
            self.notes.append(Note(now, output.distances, output.computations, output.vectors))
        if output.remarks:
            self.notes.append(Note(now, [], [], [], remarks=output.remarks))
        if output.adapted:
            self.follow_load(stack, output.adapted, now)

    def follow_load(self, stack: Stack, adapted: "Adapted", now: float) -> None:
        if self.meter is None:
            from agents.linux.meter import Meter

            self.meter = Meter(self.ports.values(), self.wire.plan.ip, self.kernel.netlink)
            self.poller.register(self.meter.socket, select.POLLIN)
            stack.counters = self.meter.sent_bytes
        for port, report in adapted.reports:
            self.meter.send(port, report)
        if adapted.costs:
            self.notes.append(Note(now, [], [], [], [(p.index, c) for p, c in adapted.costs]))

    def read_frames(self, stack: Stack) -> bool:
        """Return whether more may be waiting."""
        for _ in range(FRAMES_PER_TURN):
            try:
                data, (interface, _, kind, *_) = self.socket.recvfrom(1 << 16)
                # A bridge floods a frame whose receiver it has forgotten.
                sender = data[6:12] if kind != socket.PACKET_OTHERHOST else b"?"
                if not (hop := self.on_links.get(interface) or self.on_lans.get(sender)):
                    continue
                frame = self.wire.accept(data, hop)
            except BlockingIOError:
                return False
            except MalformedError:
                stack.malformed += 1
                continue
            if frame is not None:
                stack.receive(hop, frame, self.clock())
        return True

    def read_carrier_changes(self, stack: Stack) -> None:
        try:
            for kind, body in self.link_events.waiting():
                if kind == netlink.NEW_LINK:
                    for port, present in self.carriers([body]):
                        stack.set_carrier(port, present, self.clock())
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            for port in stack.ports:  # news was lost, so any link may have flapped
                stack.set_carrier(port, False, self.clock())
            self.read_all_carriers(stack)

    def read_all_carriers(self, stack: Stack) -> None:
        stack.read_ports(dict(self.carriers(self.kernel.netlink.dump_links())), self.clock())

    def carriers(self, bodies: list[bytes]) -> Iterator[tuple[Port, bool]]:
        for _, _, interface, flags, _ in map(netlink.LINK.unpack_from, bodies):
            if interface in self.ports:
                yield self.ports[interface], bool(flags & netlink.IFF_LOWER_UP)
