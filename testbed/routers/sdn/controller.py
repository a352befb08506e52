"""The controller's process: one loop around the os-ken application, view and planner."""

import logging
import queue
import sched
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from functools import partial
from multiprocessing.connection import Connection

from agents.addressing.ports import Neighbour, NextHop
from agents.protocols import Cost, Router
from agents.router.stack import Status
from testbed.model.events import DistanceChange
from testbed.model.layout import Layout
from testbed.routers.sdn.app import Session, launch
from testbed.routers.sdn.layout import ManagementAddresses
from testbed.routers.sdn.messages import (
    BarrierReply,
    Command,
    Connect,
    Disconnect,
    GetStatuses,
    News,
    PortStatus,
    ProbeHeard,
    SessionChange,
    SetLinks,
)
from testbed.routers.sdn.planner import Changes, Planner
from testbed.routers.sdn.view import TICKS, View

RECONNECT_INTERVAL = 0.5  # seconds

Task = Callable[[], object]


class Controller:
    """os-ken's threads and the driver only put tasks in the inbox; all state is this thread's."""

    def __init__(
        self,
        network: Layout,
        management: ManagementAddresses,
        view: View,
        planner: Planner,
        reports: Connection,
        clock: Callable[[], float],
    ) -> None:
        self.network, self.view, self.planner = network, view, planner
        self.reports, self.clock = reports, clock
        self.inbox: queue.SimpleQueue[Task] = queue.SimpleQueue()
        self.agenda = sched.scheduler(time.monotonic, lambda _: None)
        self.sessions: dict[Router, Session] = {}
        self.awaited: dict[Session, deque[Changes]] = {}  # one barrier each
        self.never_seen = set(network.routers)
        self.costs: Mapping[NextHop, Cost] | None = None  # that the planner aims at
        self.plans = 0
        self.news_under_way = 0  # held back by a channel's delay
        logging.getLogger().addHandler(_Alarm(self.inbox))
        self.app = launch(self._hear, network.plan, management)

    def run(self, driver: Connection) -> None:
        threading.Thread(target=self._listen, args=(driver,), daemon=True).start()
        self._tick()
        self._reconnect()
        driver.send("ready")
        while True:
            self.agenda.run(blocking=False)
            self._plan()
            pause = max(0.0, self.agenda.queue[0].time - time.monotonic())
            try:
                self.inbox.get(timeout=pause)()
                while True:  # all news so far goes into one plan
                    self.inbox.get_nowait()()
            except queue.Empty:
                pass

    # From the driver

    def obey(self, command: Command, driver: Connection) -> None:
        match command:
            case Connect(switch):
                self.app.connect(switch)
            case Disconnect(switch):
                self.app.connections.pop(switch, None)
            case SetLinks(links):
                ports = self.network.ports
                self.view.links |= {ports[at][index]: link for (at, index), link in links.items()}
            case GetStatuses(working):
                driver.send(self.statuses(working))

    def statuses(self, working: Mapping[Router, Collection[Neighbour]]) -> list[Status]:
        self._plan()
        believed: dict[Router, set[Neighbour]] = {switch: set() for switch in self.sessions}
        for hop in self.view.costs():
            believed[hop.port.node].add(hop.neighbour)
        busy = any([self.news_under_way, self.planner.unfinished, *self.awaited.values()])
        return [
            Status(believed.get(switch) == set(neighbours), busy, 0, self.plans, 0)
            for switch, neighbours in working.items()
        ]

    # From the switches

    def learn(self, session: Session, news: News) -> None:
        hops = self.network.next_hops[session.switch]  # the bridge's own port has none
        match news:
            case SessionChange(up=True):
                self.on_connect(session)
            case _ if session not in self.awaited:
                pass  # it is an old one
            case SessionChange():
                self.on_disconnect(session)
            case PortStatus(neighbour, up) if neighbour in hops:
                self.view.set_port(hops[neighbour], up)
            case ProbeHeard(neighbour) if neighbour in hops:
                self.view.hear(hops[neighbour].back)
            case BarrierReply():
                self.planner.confirm(session.switch, self.awaited[session].popleft())

    def on_connect(self, session: Session) -> None:
        if old := self.sessions.get(session.switch):
            self.on_disconnect(old)
        self.sessions[session.switch] = session
        self.awaited[session] = deque()
        self.never_seen.discard(session.switch)

    def on_disconnect(self, session: Session) -> None:
        del self.sessions[session.switch], self.awaited[session]
        self.view.drop_switch(session.switch)
        self.planner.forget(session.switch)
        self.costs = None

    def _plan(self) -> None:
        if self.never_seen:  # or a cold start's cost would depend on who connects first
            return
        if (costs := self.view.costs()) != self.costs:
            self.costs, self.plans = costs, self.plans + 1
            news, now = self.planner.aim(costs), self.clock()
            self.reports.send([DistanceChange(now, *change) for change in news])
        for switch, changes in self.planner.take_due().items():
            session = self.sessions[switch]
            self.awaited[session].append(changes)
            self._delay(session, partial(_send, session, changes))

    def _tick(self) -> None:
        for hop in self.view.tick():
            session = self.sessions[hop.port.node]
            self._delay(session, partial(session.probe, hop))
        self.agenda.enter(self.view.interval / TICKS, 0, self._tick)

    def _reconnect(self) -> None:
        """A switch hangs up on a controller that is slow to greet it, or to answer its echo."""
        for switch, connection in list(self.app.connections.items()):
            if connection.closed:
                self.app.connect(switch, again=True)
        self.agenda.enter(RECONNECT_INTERVAL, 0, self._reconnect)

    def _delay(self, session: Session, task: Task) -> None:
        self.agenda.enter(self.view.delays[session.switch], 0, task)

    def _hear(self, session: Session, *messages: News) -> None:
        news = not isinstance(messages[0], ProbeHeard)

        def set_off() -> None:
            self.news_under_way += news
            self._delay(session, arrive)

        def arrive() -> None:
            self.news_under_way -= news
            for message in messages:
                self.learn(session, message)

        self.inbox.put(set_off)

    def _listen(self, driver: Connection) -> None:
        while True:
            self.inbox.put(partial(self.obey, driver.recv(), driver))


def _send(session: Session, changes: Changes) -> None:
    for destination, hop in changes.items():
        session.set_route(destination, hop)
    session.barrier()


class _Alarm(logging.Handler):
    """os-ken logs an exception in one of its threads and goes on; that must end the run."""

    def __init__(self, inbox: "queue.SimpleQueue[Task]") -> None:
        super().__init__(logging.ERROR)
        self.inbox = inbox

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)

        def fail() -> None:
            raise RuntimeError(f"os-ken logged an error:\n{text}")

        self.inbox.put(fail)
