"""One protocol's network, in a process of its own: it obeys orders, and tells what has changed."""

import contextlib
import time
from collections import deque
from multiprocessing.connection import Connection
from typing import Any

from testbed.driver.net import Net
from testbed.live import script, snapshot
from testbed.live.orders import FAULTS, OPTIONS, Order
from testbed.model.deployment import Ability
from testbed.model.errors import InputError
from testbed.model.prefixes import read_prefix
from testbed.shell.controls import Controls, Pace
from topologies import TopologyError

TICK = 0.05  # seconds
IDLE_TICK = 0.5
LULL = 1.0  # after so many seconds without news, the simulator's clock hurries
HURRY = 20
NEWS_KEPT = 200


def operate(net: Net, server: Connection) -> None:
    """Returns when the server has gone."""
    with contextlib.suppress(EOFError, ConnectionError):
        LiveNetwork(net, server).run()


class LiveNetwork:
    def __init__(self, net: Net, server: Connection) -> None:
        self.server = server
        self.news: deque[tuple[str, str]] = deque(maxlen=NEWS_KEPT)  # a style, and the text
        self.controls = Controls(
            net, lambda text: self.news.append(("step", text)), self._record, False
        )
        self.destination: str | None = None
        self.router: str | None = None
        self.packet: dict[str, Any] | None = None
        self.obeyed = self.act = 0  # all orders, and those that begin an act of the script
        self.phases = len(net.phases)
        self.told: snapshot.State | None = None
        self.refusal = None
        try:
            self.controls.backend.setup.deployment.require(Ability.HOLD)
        except InputError:
            self.refusal = f"{net.protocol} is not run by our agents, so it cannot be paused"

    def run(self) -> None:
        controls = self.controls
        while True:
            self._tell()
            if self.server.poll(IDLE_TICK if controls.phase is None else TICK):
                self._obey(self.server.recv())
            elif controls.simulated and controls.phase is not None and controls.pace is Pace.RUN:
                self._simulate()
            controls.notice_changes()
            controls.tick()

    def _simulate(self) -> None:
        backend, until = self.controls.backend, time.monotonic() + TICK
        for _ in range(HURRY):
            backend.advance(TICK)
            if backend.now() < backend.collector.last_activity + LULL or time.monotonic() > until:
                return

    def _obey(self, order: Order) -> None:
        controls, verb = self.controls, order["do"]
        self.obeyed += 1
        self.act += verb in FAULTS
        if verb != "look" or order["destination"] != self.destination:
            self.packet = None
        try:
            if verb in FAULTS:
                arguments = [order[name] for name in FAULTS[verb] if name not in OPTIONS]
                given = (name for name in OPTIONS if order.get(name) is not None)
                options = {name: order[name] for name in given if order[name] is not False}
                controls.act(verb, *arguments, name=None, **options)
                with controls.backend.measuring() as collector:
                    self.news.append(("fault", collector.phase.faults[-1]))
                    if verb == "announce":  # to see it spread
                        self.destination = str(
                            read_prefix(order["prefix"], controls.net.ip_version)
                        )
            elif verb == "look":
                self.destination, self.router = order["destination"], order["router"]
            elif verb == "send":
                self.packet = controls.trace(order["source"], order["destination"])
                self.news.append(("packet", snapshot.describe_packet(self.packet)))
            elif self.refusal:
                return
            elif verb == "pace":
                controls.set_pace(Pace(order["pace"]), order["gap"])
            else:
                controls.set_pace(Pace.HOLD)
                controls.step(order.get("ticket"))
        except (InputError, TopologyError) as error:
            self.news.append(("error", str(error)))

    def _record(self, call: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
        self.server.send(script.Line(self.act, script.spell(call, arguments, options)))

    def _tell(self) -> None:
        for phase in self.controls.net.phases[self.phases :]:
            self.news += snapshot.ending(phase)
        self.phases = len(self.controls.net.phases)
        state = snapshot.take(self.controls, self.destination, self.router)
        self.destination = self.destination or state["destination"]
        state |= {"news": list(self.news), "packet": self.packet}
        state |= {"obeyed": self.obeyed, "refusal": self.refusal}
        if state != self.told:
            self.server.send(state)
            self.told = state
