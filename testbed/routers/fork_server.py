"""The warm parent from which workers are forked, and with which they share most of their memory."""

import contextlib
import gc
import signal
import sys
import threading
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from agents.catalogue.stdio.pipe import Pipe
from agents.linux.agent import Agent
from agents.linux.dilation import Dilation
from agents.linux.storage import Storage
from agents.linux.worker import AgentWorker
from agents.protocols import Router
from agents.wire.interface import wires_for
from testbed.backend.watchdog import TICK, watchdog
from testbed.emulation import namespaces
from testbed.emulation.context import Emulation
from testbed.emulation.worker import fork
from testbed.model.workers import cores

SPIN_SECONDS = 10  # of CPU time in one event
CROWD = 64  # workers


class _Dismissed(BaseException):
    """Not an Exception, so that no handler swallows it."""


def _dismiss(*_: object) -> None:
    raise _Dismissed


class ForkServer:
    def __init__(
        self,
        emulation: Emulation,
        shares: Sequence[Sequence[Router]],
        dilation: Dilation,
        serving: Sequence[memoryview],
    ) -> None:
        self.emulation, self.shares = emulation, shares
        self.dilation, self.serving = dilation, serving
        self.crowded = len(shares) > max(CROWD, cores())
        self.wires = wires_for(emulation.deployment.specs, emulation.network.plan)
        self.storage = defaultdict[Router, Storage](Storage)  # here it outlives any worker

    def serve(self, driver: Connection) -> None:
        """Given a share's number and two pipes, it answers with the new worker's process id."""
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        with contextlib.suppress(AttributeError):  # so that a protocol's prints appear
            sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        hops = self.emulation.network.next_hops
        for wire, hop in {w: h for r, w in self.wires.items() for h in hops[r].values()}.items():
            wire.warm_up(hop)
        gc.freeze()  # or each worker's collector would touch, and so copy, the shared pages
        while True:
            number = driver.recv()
            storage = {router: self.storage[router] for router in self.shares[number]}
            with (
                Connection(recv_handle(driver)) as commands,
                Connection(recv_handle(driver)) as reports,
            ):
                work = partial(self._work, number, storage, commands, reports)
                # Linux shares the cores out by session, and a crowd's would starve the collector.
                driver.send(fork(work, reports.send, session=not self.crowded))

    def _work(
        self, number: int, storage: dict[Router, Storage], commands: Connection, reports: Connection
    ) -> None:
        hosts, network, routers = self.emulation.hosts, self.emulation.network, self.shares[number]
        slowness = self.emulation.settings.processing_time

        def make_agent(router: Router) -> Agent:
            wire, ports = self.wires[router], network.ports[router]
            at_home = partial(namespaces.inside, hosts[router].pid)
            with at_home():
                return Agent(router, wire, ports, self.dilation, storage[router], slowness, at_home)

        if len(routers) == 1:  # what its protocol starts or opens is on its host
            namespaces.join_network(hosts[routers[0]].pid)
            Pipe.on_slow = partial(self.dilation.excuse, routers[0])
        # Tables hold no cycles, and a search for some stops all the worker's agents.
        gc.set_threshold(700 + 10 * len(routers) * len(network.routers))
        worker = AgentWorker(routers, make_agent, self.dilation, self.serving[number], self.crowded)
        try:
            with contextlib.suppress(_Dismissed), watchdog(round(SPIN_SECONDS / TICK)):
                if len(routers) > 1:
                    signal.signal(signal.SIGTERM, _dismiss)
                worker.run(commands, reports)
        finally:  # side by side, their sockets close in a fraction of the time
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            for agent in worker.agents.values():
                agent.close()
            for thread in set(threading.enumerate()) - {threading.current_thread()}:
                thread.join(1)
