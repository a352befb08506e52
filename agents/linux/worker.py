"""A process that serves a list of agents. A list of one is a process a router.

Waking a process costs more than most of an agent's turns. A worker instead goes from one agent to
the next, first come first served, and each finds all frames that have gathered for it meanwhile.
Between any two turns it takes the driver's orders.
"""

import heapq
import math
import os
import pickle
import select
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Sequence
from enum import Enum, auto
from multiprocessing.connection import Connection

from agents.linux import priority
from agents.linux.agent import Agent, Note
from agents.linux.carriers import LinkEvents, NewsLostError
from agents.linux.dilation import Dilation
from agents.protocols import Router
from agents.router.commands import Command
from agents.router.stack import Boot

NOTE_INTERVAL = 0.25
NOTE_BATCH = 2000  # distances and computations in a report, so that one fits the pipe
NOBODY = -1


class Order(Enum):
    OPEN = auto()  # make a new agent, which waits for its `Boot`
    FREEZE = auto()
    RESUME = auto()


Request = Sequence[tuple[Router, Order | Command[object]]] | Boot
"""A list of orders is answered by a list. A `Boot` is not answered."""


class AgentWorker:
    def __init__(
        self,
        routers: Sequence[Router],
        make_agent: Callable[[Router], Agent],
        dilation: Dilation,
        serving: memoryview,
        crowded: bool,
    ) -> None:
        """`serving[0]` is shared, and tells the driver whose turn has crashed or hangs.

        `crowded`: there are far more workers than cores, so each is to wake seldom, and to keep its
        core while it writes routes. That more than halves a cold start of 300 processes.
        """
        self.crowded = crowded
        if crowded:
            priority.wait_in_turn()
        self.make_agent, self.dilation, self.serving = make_agent, dilation, serving
        self.agents: dict[Router, Agent] = {}
        self.running: dict[Router, Agent] = {}  # started, and not frozen
        self.ready: OrderedDict[Router, None] = OrderedDict()  # in the order of their turns
        self.deadlines: list[tuple[float, Router]] = []  # a heap
        self.wake_at = dict.fromkeys(routers, math.inf)  # its other entries there are outdated
        self.link_events = LinkEvents(routers[0] if len(routers) == 1 else None)
        self.epoll = select.epoll()
        self.epoll.register(self.link_events.socket, select.EPOLLIN)
        self.owners: dict[int, Router] = {}  # of the agents' sockets, by descriptor
        self.reports = Reports()

    def run(self, commands: Connection, reports: Connection) -> None:
        """Serve until the driver hangs up."""
        poll, dilation, ready, owners = self.epoll.poll, self.dilation, self.ready, self.owners
        self.epoll.register(commands, select.EPOLLIN)
        while True:
            for descriptor, _ in poll(0 if ready else self._idle_time()):
                if descriptor in owners:
                    ready[owners[descriptor]] = None
                    continue
                # A command is answered only after all that happened before it.
                self._read_link_events()
                if descriptor == commands.fileno():
                    self._obey(commands, reports)
            if self.crowded and ready:
                os.sched_yield()  # the others may have more to tell, and one answer serves all
            now = dilation.now()
            if self.deadlines and self.deadlines[0][0] <= now:
                self._wake(now)
            if ready and (agent := self.running.get(ready.popitem(last=False)[0])):
                self._serve(agent, now)
            if self.reports.due_at < math.inf and self.reports.due_at <= (real := dilation.real()):
                self.reports.send_what_fits(reports, real)

    def _idle_time(self) -> float:
        dilation, deadline = self.dilation, self.deadlines[0][0] if self.deadlines else math.inf
        wait = min(dilation.until(deadline), self.reports.due_at - dilation.real())
        return max(0, min(wait / dilation.speed, 60))

    def _wake(self, now: float) -> None:
        while self.deadlines and self.deadlines[0][0] <= now:
            deadline, router = heapq.heappop(self.deadlines)
            if self.wake_at[router] == deadline:
                self.wake_at[router] = math.inf
                self.ready[router] = None

    def _serve(self, agent: Agent, now: float, command: Command[object] | None = None) -> object:
        router = self.serving[0] = agent.me
        agent.take_turn(now)
        answer = command and agent.answer(command)
        self.serving[0] = NOBODY
        if agent.notes:
            self.reports.add(agent.notes)
            agent.notes = []
        if agent.new_sockets:
            self._listen_to(agent)
        if agent.behind:
            self.ready[router] = None
            return answer
        deadline = agent.deadline
        self.dilation.due_at[router] = max(deadline, self.dilation.latest)
        if deadline < self.wake_at[router]:
            self.wake_at[router] = deadline
            heapq.heappush(self.deadlines, (deadline, router))
        return answer

    def _listen_to(self, agent: Agent) -> None:
        for sock in agent.new_sockets:
            self.owners[sock.fileno()] = agent.me
            self.epoll.register(sock, select.EPOLLIN | select.EPOLLET)  # `ready` remembers
        agent.new_sockets = []

    def _read_link_events(self) -> None:
        try:
            for router, body in self.link_events.take():
                if router in self.agents:
                    self.agents[router].link_events.append(body)
                    self.ready[router] = None
        except NewsLostError:
            for router, agent in self.agents.items():
                agent.link_events.append(None)
                self.ready[router] = None

    def _obey(self, commands: Connection, reports: Connection) -> None:
        request: Request = commands.recv()
        if isinstance(request, Boot):
            self.serving[0] = request.me
            self.agents[request.me].start(request)
            self._carry_out(request.me, Order.RESUME)
            return
        answers = [self._carry_out(router, order) for router, order in request]
        self.reports.send_all(reports)
        commands.send(answers)

    def _carry_out(self, router: Router, order: Order | Command[object]) -> object:
        self.serving[0] = router
        if isinstance(order, Command):
            return self._serve(self.running[router], self.dilation.now(), order)
        if order is Order.OPEN:
            self._dismiss(router)
            self.agents[router] = self.make_agent(router)
            if self.crowded:
                self.agents[router].installing = priority.uninterrupted
        elif order is Order.FREEZE:  # its sockets keep what arrives
            self.running.pop(router, None)
        else:
            self.running[router], self.ready[router] = self.agents[router], None
        self.serving[0] = NOBODY
        return None

    def _dismiss(self, router: Router) -> None:
        if agent := self.agents.pop(router, None):
            for descriptor in [d for d, owner in self.owners.items() if owner == router]:
                self.epoll.unregister(descriptor)
                del self.owners[descriptor]
            agent.close()


class Reports:
    """The agents' notes, on their way to the collector. It reads none during a burst, and the
    worker must not wait for it."""

    def __init__(self) -> None:
        self.due_at = math.inf
        self.fresh: list[Note] = []
        self.items = 0  # in those
        self.packed: deque[bytes] = deque()

    def add(self, notes: Collection[Note]) -> None:
        for note in notes:
            self.due_at = min(self.due_at, note.time + NOTE_INTERVAL)
            self.fresh.append(note)
            self.items += 1 + len(note.distances) + len(note.computations) + len(note.vectors)
            if self.items > NOTE_BATCH:
                self._pack()

    def send_what_fits(self, pipe: Connection, now: float) -> None:
        self._pack()
        room = select.poll()
        room.register(pipe, select.POLLOUT)
        while self.packed and room.poll(0):
            pipe.send_bytes(self.packed.popleft())
        self.due_at = now + NOTE_INTERVAL if self.packed else math.inf

    def send_all(self, pipe: Connection) -> None:
        """The driver reads them while it waits for an answer."""
        self._pack()
        while self.packed:
            pipe.send_bytes(self.packed.popleft())
        self.due_at = math.inf

    def _pack(self) -> None:
        if self.fresh:
            self.packed.append(pickle.dumps(list(map(tuple, self.fresh))))
            self.fresh, self.items = [], 0
