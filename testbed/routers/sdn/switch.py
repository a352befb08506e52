"""One router as an Open vSwitch bridge, with a database and a daemon of its own."""

import contextlib
import os
import shlex
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from ipaddress import IPv4Network
from pathlib import Path

from agents.linux.netlink import enlarge_buffer
from testbed.emulation import namespaces
from testbed.emulation.hosts import Host
from testbed.emulation.machine import has_ipv6
from testbed.emulation.sandbox import SCRATCH
from testbed.emulation.worker import ANSWER_TIMEOUT
from testbed.model.errors import InputError, RunError
from testbed.routers.sdn import layout, link_probes, openflow

BRIDGE = "switch"
LOG_LINES = 20
_DATAPATHS = ("ovs-netdev", "ovs-system")  # each makes an interface of its name
# All bridges share one address, so no hop rewrites a frame, and no link's own end accepts it.
_BRIDGE_MAC = "02:01:00:00:00:00"
_CONTROLLER_MAC, _SWITCH_MAC = "02:01:00:00:00:01", "02:01:00:00:00:02"
_NO_GATEWAY = "169.254.0.1"
# Send each message at once, and once: loss probes would double a busy machine's messages.
_PROMPT_TCP = {"tcp_autocorking": "0", "tcp_early_retrans": "0"}


class Switch:
    """The Open vSwitch of one router: its processes, its interfaces and its flow monitor."""

    def __init__(
        self,
        host: Host,
        name: str,
        management: layout.ManagementAddresses,
        routed: Sequence[IPv4Network],
        kernel: bool,
    ) -> None:
        """`routed` covers the routers' addresses. The kernel sends those packets to the bridge."""
        self.host, self.name, self.routed, self.kernel = host, name, routed, kernel
        self.controller_address = management.controller
        self.management_address = management.switches[host.number]
        self.management_interface = f"r{host.number}-control"
        self.macvlans = {
            port: f"r{host.number}-port{place}" for place, port in enumerate(host.ports.values())
        }
        needed = {BRIDGE, *_DATAPATHS, self.management_interface, *self.macvlans.values()}
        for port in self.macvlans:
            if port.name in needed:
                raise InputError(
                    f"sdn needs the interface name {port.name!r} for the switch of router {name}; "
                    "give that port another"
                )
        self.folder = SCRATCH / f"switch{host.number}"
        self.variables = {f"OVS_{kind}DIR": str(self.folder) for kind in ("RUN", "LOG", "DB")}
        self.variables |= {"OVS_SYSCONFDIR": str(self.folder), "OVS_SYSLOG_METHOD": "null"}
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.stopped: subprocess.Popen[bytes] | None = None
        self.monitor: socket.socket | None = None

    def install(self) -> None:
        """Wire it up and fill its database."""
        self.folder.mkdir()
        self._wire()
        self.host.node.cmd(shlex.join(["export", *self._assignments()]))  # for ovs-ofctl in net.cmd
        self._run("ovsdb-tool create")
        self._start("ovsdb-server", f"--remote=punix:{self.folder}/db.sock")
        self._wait_until(lambda: self._connect_locally("db.sock").close())
        self._run("ovs-vsctl --no-wait init -- " + " -- ".join(self._configuration()))

    def power_on(self) -> None:
        if self.stopped:
            self.stopped.wait()
        self._start("ovs-vswitchd", *([] if self.kernel else ["--disable-system"]))
        # Locally first, since each refused TCP connection would take room in the sniffer's buffer.
        self._wait_until(lambda: self._connect_locally(f"{BRIDGE}.mgmt").close())
        self._wait_until(self._open_monitor)
        self._run(f"ovs-ofctl -O OpenFlow13 add-flows {BRIDGE} -", self._fixed_flows())
        # One gateway for all, or each destination would take a place in the neighbour table,
        # which holds 1,024 for the whole machine.
        source = self.host.address or self.management_address
        way = f"via {_NO_GATEWAY} dev {BRIDGE} onlink src {source}"
        routes = (f"route replace {prefix} {way}" for prefix in self.routed)
        self._run("ip -batch -", [f"link set {BRIDGE} arp off up", *routes])

    def power_off(self) -> None:
        self.stopped = self.daemons.pop("ovs-vswitchd")
        self.stopped.kill()  # waiting for the kernel to tidy up would delay the fault
        if self.monitor:
            self.monitor.close()
            self.monitor = None

    def check(self) -> None:
        for program, daemon in list(self.daemons.items()):
            if (status := daemon.poll()) is not None:
                how = f"was killed by signal {-status}" if status < 0 else f"gave status {status}"
                raise RunError(f"{program} of router {self.name} {how}{self._log(program)}")

    def drain(self) -> None:
        """The sniffer reads the monitor's reports; this only makes room for more."""
        with contextlib.suppress(OSError):
            while self.monitor and self.monitor.recv(1 << 16):
                pass

    def list_flows(self) -> list[bytes]:
        try:
            with self._connect_locally(f"{BRIDGE}.mgmt") as connection:
                return _request_flows(connection)
        except OSError as error:
            raise self._silence(error) from None

    def _wire(self) -> None:
        host, address = self.host, self.management_address
        near, far = self.management_interface, f"s{host.number}"
        outside = [
            f"link add name {far} address {_CONTROLLER_MAC} gso_max_segs 1 type veth "
            f"peer name {near} address {_SWITCH_MAC} gso_max_segs 1 netns {host.pid}",
            f"address add {self.controller_address} dev {far}",
            *_control_link(far, address, _SWITCH_MAC),
        ]
        self._run("ip -batch -", outside, pid=os.getpid())
        inside = [
            f"address add {address} dev {near}",
            *_control_link(near, self.controller_address, _CONTROLLER_MAC),
        ]
        # The user-space datapath would read a link before nftables loses its frames, so each
        # port is a macvlan on top of the link.
        for port, macvlan in self.macvlans.items():
            inside += [
                f"address flush dev {port.name}",
                f"link add name {macvlan} link {port.name} up type macvlan mode passthru",
            ]
        self._run("ip -batch -", inside)
        # The kernel gets a copy of what the ports receive, and this makes it drop that.
        settings = {f"conf/{macvlan}/rp_filter": "1" for macvlan in self.macvlans.values()}
        _tune(host.pid, settings | _PROMPT_TCP)
        _tune(os.getpid(), _PROMPT_TCP)

    def _configuration(self) -> list[str]:
        target = f"ptcp:{{}}:{self.management_address}"
        listen = f"create Controller connection_mode=out-of-band target='\"{target}\"'"
        return [
            # With no cached flows, a packet always meets the table as it is at that moment.
            "set Open_vSwitch . other_config:flow-limit=0 "
            "other_config:n-handler-threads=1 other_config:n-revalidator-threads=1",
            f"--id=@controller {listen.format(layout.OPENFLOW_PORT)} type=primary",
            f"--id=@monitor {listen.format(layout.MONITOR_PORT)} inactivity_probe=0",
            f"add-br {BRIDGE}",
            f"set Bridge {BRIDGE} datapath_type={'system' if self.kernel else 'netdev'} "
            "fail_mode=secure protocols=OpenFlow10,OpenFlow13 controller=@controller,@monitor "
            f"other_config:disable-in-band=true other_config:hwaddr={_BRIDGE_MAC} "
            f"other_config:datapath-id={self.host.number + 1:016x}",
            *(
                f"add-port {BRIDGE} {macvlan} -- "
                f"set Interface {macvlan} ofport_request={layout.port_number(port.next_hops[0])}"
                for port, macvlan in self.macvlans.items()
            ),
        ]

    def _fixed_flows(self) -> list[str]:
        """What any router does, whatever its routes."""
        own, onward = self.host.address, f"goto_table:{layout.ROUTE_TABLE}"
        return [
            f"priority=5,dl_type={link_probes.ETHERTYPE},actions=CONTROLLER",
            f"priority=4,ip,in_port=LOCAL,actions={onward}",
            *([f"priority=3,ip,nw_dst={own},actions=LOCAL"] if own else []),
            "priority=2,ip,nw_ttl=1,actions=LOCAL",  # the kernel answers "time exceeded"
            # OpenFlow would drop a packet that goes back where it came from, and hide the loop.
            f"priority=1,ip,actions=dec_ttl,load:0->NXM_OF_IN_PORT[],{onward}",
        ]

    def _open_monitor(self) -> None:
        address = self.management_address, layout.MONITOR_PORT
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(socket.create_connection(address, ANSWER_TIMEOUT))
            enlarge_buffer(connection, 4 << 20)
            _request_flows(connection)
            on_failure.pop_all()
        connection.setblocking(False)
        self.monitor = connection

    def _connect_locally(self, name: str) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(ANSWER_TIMEOUT)
        try:
            connection.connect(str(self.folder / name))
        except OSError:
            connection.close()
            raise
        return connection

    def _wait_until(self, attempt: Callable[[], None]) -> None:
        began = time.monotonic()
        while True:
            try:
                return attempt()
            except OSError as error:
                self.check()
                if (waited := time.monotonic() - began) > ANSWER_TIMEOUT:
                    raise self._silence(error) from None
            time.sleep(0.01 + waited / 10)  # on a slow machine, asking would slow the daemon

    def _silence(self, error: OSError) -> RunError:
        self.check()
        log = "".join(map(self._log, self.daemons))
        return RunError(f"the switch of router {self.name} does not answer ({error}){log}")

    def _log(self, program: str) -> str:
        lines = (self.folder / f"{program}.log").read_text(errors="replace").splitlines()
        return "\n  ".join([f"\n{program}'s log ends:", *lines[-LOG_LINES:]])

    def _start(self, program: str, *arguments: str) -> None:
        with open(self.folder / f"{program}.log", "ab") as log, namespaces.inside(self.host.pid):
            self.daemons[program] = subprocess.Popen(
                [program, "--pidfile", "--overwrite-pidfile", "-vconsole:info", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=os.environ | self.variables,
                start_new_session=True,
            )

    def _run(self, command: str, lines: Sequence[str] = (), pid: int | None = None) -> None:
        words = shlex.split(command)
        in_environment = ["env", *self._assignments(), *words]
        if complaint := namespaces.run(pid or self.host.pid, in_environment, lines):
            raise RunError(f"{words[0]} cannot set up router {self.name}: {complaint}")

    def _assignments(self) -> list[str]:
        """The environment variables by which Open vSwitch's tools find this switch."""
        return [f"{name}={value}" for name, value in self.variables.items()]


def silence_ipv6() -> None:
    """In the run's own namespace, before the control links are made. Hosts have done so."""
    if has_ipv6():
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")


def _tune(pid: int, settings: dict[str, str]) -> None:
    with namespaces.inside(pid):
        for name, value in settings.items():
            Path("/proc/sys/net/ipv4", name).write_text(value)


def _control_link(interface: str, peer: str, peer_mac: str) -> list[str]:
    return [
        f"link set {interface} up",
        f"neighbour add {peer} lladdr {peer_mac} dev {interface} nud permanent",
        # Neither slow start nor pacing may hold back a monitor's report.
        f"route add {peer} dev {interface} initcwnd 1000 initrwnd 1000 congctl reno",
    ]


def _request_flows(connection: socket.socket) -> list[bytes]:
    connection.sendall(openflow.monitor_request())
    messages: list[bytes] = []
    rest = b""
    while not any(map(openflow.ends_listing, messages)):
        data = connection.recv(1 << 16)
        if not data or any(map(openflow.is_trouble, messages)):
            raise ConnectionError("it refused to list its flows")
        whole, rest = openflow.split(rest + data)
        messages += whole
    return messages
