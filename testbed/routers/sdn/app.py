"""The os-ken (Ryu) application: all that the controller says and hears in OpenFlow 1.3."""

import socket
from typing import Any, Protocol

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.controller import Datapath
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from agents.addressing.plan import AddressPlan
from agents.addressing.ports import NextHop
from agents.protocols import Router
from testbed.routers.sdn import layout, openflow
from testbed.routers.sdn.link_probes import link_probe
from testbed.routers.sdn.messages import BarrierReply, News, PortStatus, ProbeHeard, SessionChange

_PATIENCE = 60.0  # seconds


class Session:
    """One connection to a switch. A switch that restarts gets a new one."""

    def __init__(self, datapath: Any, plan: AddressPlan) -> None:
        self.datapath, self.plan = datapath, plan
        self.switch: Router = datapath.id - 1

    def set_route(self, destination: Router, hop: NextHop | None) -> None:
        address = self.plan.address_of(destination)
        match = parser.OFPMatch(eth_type=self.plan.ip.ethertype, ipv4_dst=address)
        if hop is None:
            change = {
                "command": ofp.OFPFC_DELETE_STRICT,
                "out_port": ofp.OFPP_ANY,
                "out_group": ofp.OFPG_ANY,
            }
        else:  # adding replaces the old flow in one step
            output = parser.OFPActionOutput(layout.port_number(hop))
            apply = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])
            change = {"command": ofp.OFPFC_ADD, "instructions": [apply]}
        self.datapath.send_msg(
            parser.OFPFlowMod(self.datapath, table_id=layout.ROUTE_TABLE, match=match, **change)
        )

    def clear_routes(self) -> None:
        everything = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        self.datapath.send_msg(
            parser.OFPFlowMod(
                self.datapath, table_id=layout.ROUTE_TABLE, command=ofp.OFPFC_DELETE, **everything
            )
        )

    def barrier(self) -> None:
        self.datapath.send_msg(parser.OFPBarrierRequest(self.datapath))

    def probe(self, hop: NextHop) -> None:
        message = parser.OFPPacketOut(
            self.datapath,
            buffer_id=ofp.OFP_NO_BUFFER,
            in_port=ofp.OFPP_CONTROLLER,
            actions=[parser.OFPActionOutput(layout.port_number(hop))],
            data=link_probe(hop),
        )
        self.datapath.send_msg(message)


class Listener(Protocol):
    def __call__(self, session: Session, *messages: News) -> None: ...


class _Connection(socket.socket):
    datapath: Any = None
    again = False  # the switch may have flows from an earlier connection
    closed = False
    skip_hello = True

    def greet(self, address: tuple[str, int]) -> None:
        """At once: a switch waits for one second only, and os-ken's threads may take longer."""
        self.settimeout(_PATIENCE)
        self.connect(address)
        super().sendall(openflow.HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_HELLO, 8, 0))

    def sendall(self, data: Any, flags: int = 0, /) -> None:
        if not self.skip_hello:
            super().sendall(data, flags)
        self.skip_hello = False

    def close(self) -> None:
        """By itself, os-ken 5 reports a lost connection only when it next has something to send."""
        super().close()
        if self.datapath:
            self.datapath.set_state(DEAD_DISPATCHER)
        self.closed = True


class RoutingApp(OSKenApp):  # type: ignore[misc]
    """Hands what it hears to `tell`."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(
        self, tell: Listener, plan: AddressPlan, management: layout.ManagementAddresses
    ) -> None:
        super().__init__()
        self.tell, self.plan, self.management = tell, plan, management
        self.sessions: dict[Any, Session] = {}
        self.connections: dict[Router, _Connection] = {}  # the latest to each running switch

    def connect(self, switch: Router, again: bool = False) -> None:
        address = self.management.switches[switch], layout.OPENFLOW_PORT
        connection = self.connections[switch] = _Connection()
        connection.again = again
        try:
            connection.greet(address)
        except OSError:
            connection.close()  # and so it is tried again
        else:
            connection.datapath = Datapath(connection, address)
            hub.spawn(connection.datapath.serve)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def on_state(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == MAIN_DISPATCHER:
            session = self.sessions[datapath] = Session(datapath, self.plan)
            if datapath.socket.again:
                session.clear_routes()
            self.tell(session, SessionChange(True), *map(_port_news, list(datapath.ports.values())))
        elif datapath in self.sessions:
            self.tell(self.sessions.pop(datapath), SessionChange(False))

    @set_ev_cls(  # type: ignore[untyped-decorator]
        [
            ofp_event.EventOFPPortStatus,
            ofp_event.EventOFPPacketIn,
            ofp_event.EventOFPBarrierReply,
            ofp_event.EventOFPErrorMsg,
        ],
        MAIN_DISPATCHER,
    )
    def on_message(self, event: Any) -> None:
        message = event.msg
        session = self.sessions[message.datapath]
        if isinstance(message, parser.OFPPortStatus):
            self.tell(session, _port_news(message.desc, message.reason != ofp.OFPPR_DELETE))
        elif isinstance(message, parser.OFPPacketIn):
            self.tell(session, ProbeHeard(layout.neighbour_at(message.match["in_port"])))
        elif isinstance(message, parser.OFPBarrierReply):
            self.tell(session, BarrierReply())
        else:
            raise RuntimeError(f"switch {session.switch} refused a message: {message}")


def _port_news(port: Any, present: bool = True) -> PortStatus:
    down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
    return PortStatus(layout.neighbour_at(port.port_no), present and not down)


def launch(tell: Listener, plan: AddressPlan, management: layout.ManagementAddresses) -> RoutingApp:
    cfg.CONF.set_override("socket_timeout", _PATIENCE)
    manager = AppManager.get_instance()
    handshakes = manager.instantiate(manager.load_app("os_ken.controller.ofp_handler"))
    OSKenApp.start(handshakes)  # its own start would listen, but the controller does the calling
    app: RoutingApp = manager.instantiate(RoutingApp, tell, plan, management)
    app.start()
    return app
