"""Starts the workers that serve our agents, talks to them, and notices when one dies."""

import contextlib
import math
import mmap
import os
import select
import signal
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import send_handle
from typing import Any

from agents.addressing.ports import Neighbour, Port
from agents.linux import priority
from agents.linux.agent import Note
from agents.linux.dilation import Dilation
from agents.linux.worker import NOBODY, Order
from agents.protocols import Prefix, Router
from agents.router.commands import Announce, Answer, Command, GetStatus
from agents.router.stack import Boot, Status
from testbed.backend.consequences import link_news
from testbed.emulation.context import Emulation
from testbed.emulation.control_plane import ControlPlane
from testbed.emulation.data_plane import DataPlane
from testbed.emulation.label_switching import LabelSwitching
from testbed.emulation.worker import ANSWER_TIMEOUT, Child, Worker
from testbed.model.errors import RunError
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
from testbed.model.workers import share_out
from testbed.routers.fork_server import ForkServer

SLACK, LEAST_SLACK = 0.25, 0.05  # how late an agent may be: in hello intervals, and in seconds
LONGEST_EXIT = 2.0  # seconds that the workers get to close their sockets


class WorkerProcess(Child):
    """The driver's end of one worker. In errors it goes by the agent whose turn it was."""

    def __init__(
        self, pipes: Sequence[Connection], pid: int, names: Mapping[Router, str], serving: Any
    ) -> None:
        super().__init__(f"the worker of {len(names)} routers", *pipes)
        self.pid, self.names, self.serving = pid, names, serving

    @property
    def subject(self) -> str:
        router = next(iter(self.names)) if len(self.names) == 1 else self.serving[0]
        return self.name if router == NOBODY else f"the agent of router {self.names[router]}"


class AgentProcesses(ControlPlane):
    """Runs our own protocols: each router's agent in the worker that `share_out` gives it."""

    def __init__(self, emulation: Emulation, routers: Sequence[Router]) -> None:
        super().__init__(emulation, routers)
        self.shares = share_out(emulation.deployment, emulation.settings.agent_workers)
        self.share_of = {r: number for number, share in enumerate(self.shares) for r in share}
        self.workers: dict[int, WorkerProcess] = {}  # by the number of their share
        self.stopped_at: dict[Router, float] = {}  # by the agents' clock
        self.reporters: dict[int, WorkerProcess] = {}
        self.epoll = select.epoll()
        self.reading = threading.Lock()  # the monitor's thread reads the reports too
        self.notes: list[Note] = []  # as plain tuples, which are quicker to pickle
        clock = emulation.clock
        self.dilation = Dilation(len(emulation.network.routers), clock, clock.speed)
        cells = memoryview(mmap.mmap(-1, 8 * len(self.shares))).cast("q")
        self.serving = [cells[number : number + 1] for number in range(len(self.shares))]
        Worker("clock regulator", self._regulate)
        server = ForkServer(emulation, self.shares, self.dilation, self.serving)
        self.server = Worker("fork server", server.serve)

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
        for number in sorted({self.share_of[router] for router in routers} - self.workers.keys()):
            self._fork(number)
        self._ask(dict.fromkeys(routers, Order.OPEN))

    def start(self, boot: Boot) -> None:
        self.dilation.due_at[boot.me], self.dilation.running[boot.me] = self.dilation.now(), True
        boot = boot._replace(stopped_at=self.stopped_at.get(boot.me, -math.inf))
        self.workers[self.share_of[boot.me]].send(boot)

    @contextlib.contextmanager
    def stopping(self, router: Router) -> Iterator[None]:
        """In a shared worker, the agent lies frozen until a new one takes its place."""
        self.freeze(router, True)  # dying takes some 15 ms, which would count as convergence
        self.stopped_at[router] = self.dilation.now()
        self._read_reports()
        with self.reading:  # its last words may be dated after the fault that ends it
            self.notes = [note for note in self.notes if Note(*note).router != router]
        yield
        if len(self.shares[number := self.share_of[router]]) > 1:
            return
        with self.reading:
            worker = self.workers.pop(number)
            self.epoll.unregister(worker.reports)
            del self.reporters[worker.reports.fileno()]
        with worker.commands, worker.reports, contextlib.suppress(ProcessLookupError):
            os.kill(worker.pid, signal.SIGKILL)
            worker.commands.poll(ANSWER_TIMEOUT)  # it hangs up when it is gone

    def freeze(self, router: Router, frozen: bool) -> None:
        self.dilation.running[router] = not frozen
        self._ask({router: Order.FREEZE if frozen else Order.RESUME})

    def dismiss(self) -> None:
        """Shared workers end by themselves. The kernel would close their sockets one by one."""
        for worker in self._shared():
            with contextlib.suppress(ProcessLookupError):
                os.kill(worker.pid, signal.SIGTERM)

    def close(self) -> None:
        self.dismiss()
        hang_up, deadline = select.poll(), time.monotonic() + LONGEST_EXIT
        for worker in self._shared():
            hang_up.register(worker.commands, 0)
            hang_up.poll(1000 * max(0, deadline - time.monotonic()))
            hang_up.unregister(worker.commands)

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
        return list(self._ask({r: GetStatus(up) for r, up in working.items()}).values())

    def tell(self, commands: Mapping[Router, Command[Answer]]) -> dict[Router, Answer]:
        return self._ask(commands)

    def take(self) -> Iterator[Event]:
        self._read_reports()
        with self.reading:
            notes, self.notes = self.notes, []
        ports = self.emulation.network.ports
        for at, router, distances, computations, vectors, costs, remarks in notes:
            if distances:
                yield DistanceChanges(at, router, distances)
            yield from (Computation(at, router, *new) for new in computations)
            yield from (VectorChange(at, router, *new) for new in vectors)
            yield from (CostChange(at, ports[router][index], cost) for index, cost in costs)
            yield from (Remarked(at, router, new) for new in remarks)

    def _shared(self) -> list[WorkerProcess]:
        return [worker for worker in self.workers.values() if len(worker.names) > 1]

    def _fork(self, number: int) -> None:
        (commands, their_commands), (reports, their_reports) = Pipe(), Pipe()
        self.serving[number][0] = NOBODY
        self.server.connection.send(number)
        for theirs in (their_commands, their_reports):
            with theirs:
                send_handle(self.server.connection, theirs.fileno(), self.server.pid)
        names = {router: self.emulation.network.names[router] for router in self.shares[number]}
        pid = self.server.answer()
        worker = WorkerProcess((commands, reports), pid, names, self.serving[number])
        with self.reading:
            self.workers[number] = self.reporters[reports.fileno()] = worker
            self.epoll.register(reports, select.EPOLLIN)

    def _read_reports(self) -> None:
        with self.reading:
            for descriptor, _ in self.epoll.poll(0, len(self.shares)):
                self.notes += self.reporters[descriptor].read_reports()

    def _ask(self, orders: Mapping[Router, Order | Command[Any]]) -> dict[Router, Any]:
        requests: dict[WorkerProcess, list[tuple[Router, Order | Command[Any]]]] = {}
        for router, order in orders.items():
            requests.setdefault(self.workers[self.share_of[router]], []).append((router, order))
        for worker, request in requests.items():
            worker.send(request)
        answers = {
            router: answer
            for worker, request in requests.items()
            for (router, _), answer in zip(request, self._answer(worker), strict=True)
        }
        for answer in answers.values():
            if isinstance(answer, Exception):
                raise answer
        return {router: answers[router] for router in orders}

    def _answer(self, worker: WorkerProcess) -> Any:
        """A worker first hands in its notes, which may be more than its pipe holds."""
        poller, deadline = select.poll(), time.monotonic() + ANSWER_TIMEOUT
        for source in (worker.commands, self.epoll):
            poller.register(source, select.POLLIN)
        while (left := deadline - time.monotonic()) > 0:
            if worker.commands.fileno() in dict(poller.poll(1000 * left)):
                return worker.answer(self._read_reports)
            self._read_reports()
        raise RunError(f"{worker.subject} does not answer; does a handler wait for something?")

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
