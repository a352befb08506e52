"""A router on a Mininet host: it joins a router's stack to sockets, kernel and clock."""

import math
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

from agents.addressing.ip import IPV4, IPV6
from agents.addressing.ports import Port
from agents.linux import netlink, udp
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
from agents.router.processing import ProcessingTime, boot_stack
from agents.router.remarks import Remark
from agents.router.stack import Boot, Stack
from agents.wire.entries import MalformedError
from agents.wire.interface import Wire

if TYPE_CHECKING:
    from agents.linux.meter import Meter
    from agents.router.adaptation import Adapted

FRAMES_PER_TURN = 64  # answers to them are sent together, yet hellos are never long delayed
RECEIVE_BUFFER = 4 << 20


class Note(NamedTuple):
    """What the kernel cannot hold, and the collector therefore hears from the agent."""

    time: float
    router: Router
    distances: list[tuple[Router, Cost]]
    computations: list[tuple[Router, bool]]
    vectors: VectorChanges
    costs: Sequence[tuple[int, Cost | None]] = ()  # measured, by the port's index
    remarks: Sequence[Remark] = ()


class Agent:
    """Its sockets stay in its host's namespace, wherever the worker that gives it turns is."""

    stack: Stack  # once it has started
    installing: Callable[[], AbstractContextManager[None]] = nullcontext  # around writing routes

    def __init__(
        self,
        me: Router,
        wire: Wire,
        ports: Sequence[Port],
        dilation: Dilation,
        storage: Storage,
        slowness: ProcessingTime | None,
        at_home: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """Make it inside its host's namespace. `at_home` visits that again."""
        self.wire, self.storage, self.slowness, self.at_home = wire, storage, slowness, at_home
        self.me, self.dilation, self.clock = me, dilation, dilation.now
        self.deadline = -math.inf  # when its stack next has something to do by itself
        self.behind = False  # packets wait that did not fit into its last turn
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
        self.link_events: list[bytes | None] = []  # its worker adds them; None stands for lost ones
        # Bound to no interface, so that it outlives any of them going down.
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(wire.ethertype))
        self.socket.setblocking(False)
        netlink.enlarge_buffer(self.socket, RECEIVE_BUFFER)
        self.claimed_port = None
        if wire.udp_port:
            ip = IPV4 if wire.ethertype == IPV4.ethertype else IPV6
            self.claimed_port = udp.claim(wire.udp_port, self.socket, ip, [p.name for p in ports])
        self.notes: list[Note] = []
        self.new_sockets = [self.socket]  # for which its worker is to wake it
        self.meter: Meter | None = None
        self.unrouted = None
        if wire.spec.claims.on_demand:
            self.unrouted = Unrouted(me, ports, wire.plan, self.kernel.netlink)
            self.new_sockets.append(self.unrouted.socket)

    def start(self, boot: Boot) -> None:
        boot, ports = boot._replace(stable=self.storage.load()), list(self.ports.values())
        self.stack = boot_stack(self.wire, ports, boot, self.slowness, self.clock())
        self.read_all_carriers()

    def take_turn(self, now: float) -> None:
        """Take in all that waits, and then answer it together."""
        stack = self.stack
        if self.meter:
            for heard in self.meter.receive():
                if stack.adapter:
                    stack.adapter.hear(*heard)
        if now >= self.deadline:
            stack.tick(now)
        if self.link_events:
            self.read_carrier_changes()
        self.behind = self.read_frames()
        if self.unrouted:
            for destination, sender in self.unrouted.take():
                stack.no_route(destination, sender, self.clock())
            self.behind |= self.unrouted.behind
        self.flush()

    def answer(self, command: Command[object]) -> object:
        try:
            answer = command.apply(self.stack, self.clock())
        except NothingHeldError as error:
            answer = error
        self.flush()
        return answer

    def close(self) -> None:
        """Closing a packet socket takes some 10 ms, for which no other agent should wait."""
        packets = [self.socket, *([self.unrouted.socket] if self.unrouted else [])]
        for sock in packets:
            threading.Thread(target=sock.close).start()
        if self.claimed_port:
            self.claimed_port.close()
        if self.meter:
            self.meter.socket.close()

    def flush(self) -> None:
        stack, me = self.stack, self.me
        output = stack.flush(self.clock())
        self.deadline = stack.deadline()
        if output.distances or output.computations or output.vectors or output.remarks:
            news = output.distances, output.computations, output.vectors
            self.notes.append(Note(self.dilation.real(), me, *news, (), output.remarks))
        self.storage.save(stack.runner.effects.stable)
        # Routes before words, or a loop-free protocol loops in the kernel.
        if barriers := output.backstops or output.ports:
            self.barriers.change(output, up=True)
        if self.labels:
            self.labels.install(output.labels)
        elif output.routes:
            weights = output.adapted.weights if output.adapted else None
            with self.installing():
                self.kernel.install(output.routes, weights)
        if barriers:
            self.barriers.change(output, up=False)
        for hop, frame in output.frames:
            data = self.wire.build(frame, hop)
            try:
                self.socket.sendto(data, (hop.port.name, self.wire.ethertype))
            except OSError:  # the link is down or full: the frame is lost
                continue
        if output.adapted:
            self.follow_load(output.adapted)

    def follow_load(self, adapted: "Adapted") -> None:
        if self.meter is None:
            from agents.linux.meter import Meter

            with self.at_home():
                self.meter = Meter(self.ports.values(), self.wire.plan.ip, self.kernel.netlink)
            self.new_sockets.append(self.meter.socket)
            self.stack.counters = self.meter.sent_bytes
        for port, report in adapted.reports:
            self.meter.send(port, report)
        if adapted.costs:
            costs = [(port.index, cost) for port, cost in adapted.costs]
            self.notes.append(Note(self.dilation.real(), self.me, [], [], [], costs))

    def read_frames(self) -> bool:
        """Return whether more may be waiting."""
        stack = self.stack
        for _ in range(FRAMES_PER_TURN):
            try:
                data, (interface, _, kind, _, _) = self.socket.recvfrom(1 << 16)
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

    def read_carrier_changes(self) -> None:
        events, self.link_events, stack = self.link_events, [], self.stack
        for body in events:
            if body is None:  # news was lost, so any link may have flapped
                for port in stack.ports:
                    stack.set_carrier(port, False, self.clock())
                self.read_all_carriers()
                return
            for port, present in self.carriers([body]):
                stack.set_carrier(port, present, self.clock())

    def read_all_carriers(self) -> None:
        carriers = dict(self.carriers(self.kernel.netlink.dump_links()))
        self.stack.read_ports(carriers, self.clock())

    def carriers(self, bodies: list[bytes]) -> Iterator[tuple[Port, bool]]:
        for _, _, interface, flags, _ in map(netlink.LINK.unpack_from, bodies):
            if interface in self.ports:
                yield self.ports[interface], bool(flags & netlink.IFF_LOWER_UP)
