"""Starts our agents, talks to them, and notices when one dies."""

import contextlib
import gc
import math
import os
import select
import signal
import sys
import threading
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any

from agents.addressing.ports import Neighbour, Port
from agents.linux import priority
from agents.linux.agent import Agent
from agents.linux.dilation import Dilation
from agents.linux.storage import Storage
from agents.protocols import Prefix, Router
from agents.router.commands import Announce, Answer, Command, GetStatus
from agents.router.processing import boot_stack
from agents.router.stack import Boot, Status
from agents.wire.interface import wires_for
from testbed.backend.consequences import link_news
from testbed.emulation import namespaces
from testbed.emulation.context import Emulation
from testbed.emulation.control_plane import ControlPlane
from testbed.emulation.data_plane import DataPlane
from testbed.emulation.hosts import Host
from testbed.emulation.label_switching import LabelSwitching
from testbed.emulation.worker import ANSWER_TIMEOUT, Child, Worker, fork
from testbed.model.events import (
    Computation,
    CostChange,
    DistanceChanges,
    Event,
    Life,
    Origin,
    Remarked,
    VectorChange,
)

# Linux shares the cores out by session. Hundreds would starve the collector, so on larger
# networks the agents stay in the fork server's. They also wake less often, and write their routes
# with priority.
CROWD = 64
SLACK, LEAST_SLACK = 0.25, 0.05  # how late an agent may be: in hello intervals, and in seconds


class AgentProcesses(ControlPlane):
    """Agents are forked from one warm parent, the fork server, and share its memory."""

    def __init__(self, emulation: Emulation, routers: Sequence[Router]) -> None:
        super().__init__(emulation, routers)
        self.wires = wires_for(emulation.deployment.specs, emulation.network.plan)
        self.crowded = len(emulation.network.routers) > CROWD
        if self.crowded and not any(link.loss for link in emulation.network.links.values()):
            for stretched in filter(None, [wire.relax() for wire in self.wires.values()]):
                emulation.collector.warn(f"on more than {CROWD} routers, {stretched}")
        self.agents: dict[Router, Child] = {}
        self.pids: dict[Router, int] = {}
        self.stopped_at: dict[Router, float] = {}  # by the agents' clock
        self.reporters: dict[int, Router] = {}
        self.epoll = select.epoll()
        self.reading = threading.Lock()  # the monitor's thread reads the reports
        self.storage: defaultdict[Router, Storage] = defaultdict(Storage)  # the fork server's
        clock = emulation.clock
        self.dilation = Dilation(len(emulation.network.routers), clock, clock.speed)
        Worker("clock regulator", self._regulate)
        self.server = Worker("fork server", self._serve)

    @property
    def dilation_s(self) -> float:
        return self.dilation.lost

    def data_plane(self) -> DataPlane:
        return (
            LabelSwitching(self.emulation)
            if self.emulation.deployment.algebra
            else super().data_plane()
        )

    def prepare(self, routers: Sequence[Router]) -> None:
        for router in routers:
            (commands, their_commands), (reports, their_reports) = Pipe(), Pipe()
            self.server.connection.send(router)
            for theirs in (their_commands, their_reports):
                with theirs:
                    send_handle(self.server.connection, theirs.fileno(), self.server.pid)
            with self.reading:
                name = f"the agent of router {self.emulation.network.names[router]}"
                self.agents[router] = Child(name, commands, reports)
                self.pids[router] = self.server.answer()
                self.reporters[reports.fileno()] = router
                self.epoll.register(reports, select.EPOLLIN)
        for router in routers:
            self._answer(router)  # its sockets are open

    def start(self, boot: Boot) -> None:
        self.dilation.due_at[boot.me], self.dilation.running[boot.me] = self.dilation.now(), True
        self.agents[boot.me].send(boot._replace(stopped_at=self.stopped_at.get(boot.me, -math.inf)))

    @contextlib.contextmanager
    def stopping(self, router: Router) -> Iterator[None]:
        self.freeze(router, True)  # dying takes some 15 ms, which would count as convergence
        self.stopped_at[router] = self.dilation.now()
        yield
        with self.reading:
            agent = self.agents.pop(router)
            self.epoll.unregister(agent.reports)
            del self.reporters[agent.reports.fileno()]
        with agent.commands, agent.reports, contextlib.suppress(ProcessLookupError):
            os.kill(self.pids.pop(router), signal.SIGKILL)
            agent.commands.poll(ANSWER_TIMEOUT)  # it hangs up when it is gone

    def freeze(self, router: Router, frozen: bool) -> None:
        self.dilation.running[router] = not frozen
        os.kill(self.pids[router], signal.SIGSTOP if frozen else signal.SIGCONT)

    def announce(self, router: Router, prefix: Prefix, on: bool) -> None:
        origin = self.emulation.network.origins[prefix].get(router)
        self.tell({router: Announce(prefix, on, origin is Origin.OPEN_AGGREGATE)})

    def before_link_up(self, router: Router) -> None:
        if (
            self.emulation.network.lives[router] is Life.FROZEN
        ):  # it cannot know that the link was gone
            self.emulation.hosts[router].drop_dead_hops()

    def set_links(self, altered: Mapping[Router, Sequence[Port]]) -> None:
        network = self.emulation.network
        mixed = len(self.routers) < len(network.routers)  # only other software reads inward costs
        self.tell({r: link_news(network.links, ports, mixed) for r, ports in altered.items()})

    def statuses(self, working: Mapping[Router, Collection[Neighbour]]) -> list[Status]:
        return self._ask({router: GetStatus(up) for router, up in working.items()})

    def tell(self, commands: Mapping[Router, Command[Answer]]) -> dict[Router, Answer]:
        return dict(zip(commands, self._ask(commands), strict=True))

    def take(self) -> list[Event]:
        events: list[Event] = []
        with self.reading:
            for descriptor, _ in self.epoll.poll(0, len(self.emulation.hosts)):
                at = self.reporters[descriptor]
                for note in self.agents[at].read_reports():
                    if note.distances:
                        events.append(DistanceChanges(note.time, at, note.distances))
                    events += (Computation(note.time, at, *new) for new in note.computations)
                    events += (VectorChange(note.time, at, *new) for new in note.vectors)
                    ports = self.emulation.network.ports[at]
                    events += (CostChange(note.time, ports[i], cost) for i, cost in note.costs)
                    events += (Remarked(note.time, at, new) for new in note.remarks)
        return events

    def _ask(self, commands: Mapping[Router, Command[Answer]]) -> list[Answer]:
        for router, command in commands.items():
            self.agents[router].send(command)
        answers = [self._answer(router) for router in commands]
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return answers

    def _answer(self, router: Router) -> Any:
        return self.agents[router].answer(self.take, "; is a handler in a loop?")

    def _regulate(self, _: Connection) -> None:
        priority.promote(0, priority.MEASURING)
        asked = max(software.hello_interval for software in self.emulation.deployment.kinds)
        slack = max(LEAST_SLACK, SLACK * (asked or self.emulation.settings.hello_interval))
        clock = self.emulation.clock
        last = clock()
        while True:
            clock.sleep(min(slack / 2, 1))
            before, last = last, clock()
            self.dilation.regulate(last - before, slack)

    # In the fork server and its children

    def _serve(self, driver: Connection) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        with contextlib.suppress(AttributeError):  # so that a protocol's prints appear
            sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        hops = self.emulation.network.next_hops
        for wire, hop in {w: h for r, w in self.wires.items() for h in hops[r].values()}.items():
            wire.warm_up(hop)
        gc.freeze()  # or each agent's collector would touch, and so copy, the shared pages
        while True:
            router = driver.recv()
            with (
                Connection(recv_handle(driver)) as commands,
                Connection(recv_handle(driver)) as reports,
            ):
                driver.send(self._fork_agent(self.emulation.hosts[router], commands, reports))

    def _fork_agent(self, host: Host, commands: Connection, reports: Connection) -> int:
        crowded, clock = self.crowded, self.dilation
        storage = self.storage[host.number]

        def live() -> None:
            namespaces.join_network(host.pid)
            if crowded:
                priority.wait_in_turn()
            wire, ports = self.wires[host.number], self.emulation.network.ports[host.number]
            agent = Agent(host.number, wire, ports, clock, crowded, storage)
            commands.send("ready")
            boot = commands.recv()._replace(stable=storage.load())
            slowness = self.emulation.settings.processing_time
            stack = boot_stack(wire, ports, boot, slowness, clock.now())
            agent.run(stack, commands, reports)

        return fork(live, reports.send, session=not crowded)
