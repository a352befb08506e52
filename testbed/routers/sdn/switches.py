"""The switches and their controller, in the place of the agents."""

import contextlib
import os
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Network, collapse_addresses
from multiprocessing.connection import Pipe

from agents.addressing.ports import Neighbour, Port
from agents.protocols import Router
from agents.router.stack import Boot, Status
from testbed.emulation.context import Emulation
from testbed.emulation.control_plane import ControlPlane
from testbed.emulation.data_plane import DataPlane
from testbed.emulation.worker import Child, fork
from testbed.model.errors import InputError
from testbed.model.events import Event
from testbed.routers.sdn.datapath import uses_kernel
from testbed.routers.sdn.layout import ManagementAddresses
from testbed.routers.sdn.messages import Connect, Disconnect, GetStatuses, SetLinks
from testbed.routers.sdn.observer import FlowTables, Observer, routes_in
from testbed.routers.sdn.planner import Planner
from testbed.routers.sdn.switch import Switch, silence_ipv6
from testbed.routers.sdn.view import View


class Switches(ControlPlane):
    def __init__(self, emulation: Emulation, routers: Sequence[Router]) -> None:
        super().__init__(emulation, routers)
        options = [software.options for software in emulation.deployment.software]
        if len({(its.order, its.datapath) for its in options}) > 1:
            raise InputError("sdn has one controller: routers may differ in delay only")
        kernel = uses_kernel(options[0].datapath)
        network = emulation.network
        addresses = (IPv4Network(network.address(router)) for router in network.endpoints)
        routed = list(collapse_addresses(addresses))
        self.management = management = ManagementAddresses(network)
        self.switches = [
            Switch(h, network.names[h.number], management, routed, kernel) for h in emulation.hosts
        ]
        delays = [its.delay / 1000 for its in options]
        view = View(network.links, delays, emulation.settings.hello_interval)
        planner = Planner(network.endpoints, options[0].order == "ordered")
        (commands, their_commands), (reports, their_reports) = Pipe(), Pipe()
        self.controller = Child("the controller", commands, reports)
        self.reading = threading.Lock()  # the monitor's thread reads the reports

        def control() -> None:
            from testbed.routers.sdn.controller import Controller

            with open("/proc/self/comm", "w") as name:
                name.write("controller")  # for ps
            controller = Controller(
                network, management, view, planner, their_reports, emulation.clock
            )
            controller.run(their_commands)

        with their_commands, their_reports:
            fork(control, their_reports.send)
        silence_ipv6()
        _in_parallel(Switch.install, self.switches)
        self.controller.answer(self._reports)

    def data_plane(self) -> DataPlane:
        return OpenFlowTables(self.emulation, self.switches, self.management)

    def prepare(self, routers: Sequence[Router]) -> None:
        _in_parallel(Switch.power_on, [self.switches[router] for router in routers])

    def start(self, boot: Boot) -> None:
        self.set_links({boot.me: self.emulation.network.ports[boot.me]})
        self.controller.send(Connect(boot.me))

    @contextlib.contextmanager
    def stopping(self, router: Router) -> Iterator[None]:
        self.controller.send(Disconnect(router))
        self.switches[router].power_off()
        yield

    def set_links(self, altered: Mapping[Router, Sequence[Port]]) -> None:
        links = self.emulation.network.links
        ports = (port for its in altered.values() for port in its)
        self.controller.send(SetLinks({(port.node, port.index): links[port] for port in ports}))

    def statuses(self, working: Mapping[Router, Collection[Neighbour]]) -> list[Status]:
        self.controller.send(GetStatuses(working))
        return list(self.controller.answer(self._reports))

    def take(self) -> list[Event]:
        for switch in self.switches:
            switch.check()
            switch.drain()
        return self._reports()

    def _reports(self) -> list[Event]:
        with self.reading:
            return list(self.controller.read_reports())


class OpenFlowTables(DataPlane):
    def __init__(
        self, emulation: Emulation, switches: Sequence[Switch], management: ManagementAddresses
    ) -> None:
        super().__init__(emulation)
        self.switches = switches
        self.mechanisms = ["ovs-kernel" if switches[0].kernel else "ovs-user"]
        self.listener = self.observer = Observer(emulation.network, management)
        self.flows = FlowTables(len(switches), self.collector.feed)

    def feed(self, events: Iterable[Event]) -> None:
        for event in events:
            self.flows.feed(event)

    def audit(self, routers: Sequence[Router]) -> None:
        if self.observer.troubles:
            self.observer.troubles = 0
            self.collector.warn("a switch paused its flow reports; loops may be missing")
        for router in routers:
            listed = routes_in(self.switches[router].list_flows(), router, self.emulation.network)
            actual = {to: hops for to, hops in listed if hops}
            if actual != self.flows.tables[router]:
                self.collector.warn("flows changed with no notification; loops may be missing")
                self.flows.adopt(self.emulation.clock(), router, actual)


def _in_parallel(step: Callable[[Switch], None], switches: list[Switch]) -> None:
    with ThreadPoolExecutor(4 * (os.cpu_count() or 1)) as pool:
        list(pool.map(step, switches))
