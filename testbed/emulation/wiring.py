"""Builds the Mininet network: a namespace for each node, joined by veth pairs.

A LAN's namespace holds a Linux bridge. So its links are like any other, and can be made slow or
lossy in either direction.
"""

import contextlib
import re
import termios
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from agents.addressing.ip import IPV6
from agents.addressing.ports import Port
from agents.linux import netlink
from agents.linux.netlink import Netlink, attribute
from testbed.emulation import namespaces
from testbed.emulation.hosts import Host
from testbed.emulation.machine import has_ipv6
from testbed.emulation.multipath import Hashing
from testbed.emulation.sandbox import SCRATCH, allow_files
from testbed.model.errors import InputError
from testbed.model.network import NetworkState
from testbed.model.workers import cores

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # Mininet's source is older than today's Python
    from mininet.link import Link
    from mininet.net import Mininet
    from mininet.node import Host as MininetHost

BRIDGE = 999  # its interface index
# Descriptors that the run and its workers hold: terminals, pipes, sockets and taps.
_FILES_PER_HOST, _FILES_PER_PORT = 12, 2
_ADDRESS, _MASTER, _PID, _MAX_SEGMENTS = 1, 10, 19, 40
_SNOOPING = 23
_LOCAL_MODES = 3  # among a terminal's attributes


class _Node(MininetHost):  # type: ignore[misc]
    """Its shell starts sooner than Mininet's: it runs no stty, and mnexec does not try to close
    each possible descriptor."""

    def startShell(self, mnopts: str | None = None) -> None:
        self.cmd = self._turn_off_echo  # for the one command that Mininet gives a new shell
        super().startShell("-d")
        del self.cmd

    def _turn_off_echo(self, command: str) -> None:
        modes = termios.tcgetattr(self.slave)
        modes[_LOCAL_MODES] &= ~termios.ECHO
        termios.tcsetattr(self.slave, termios.TCSANOW, modes)
        super().cmd(command.replace("stty -echo;", ""))

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        return super()._popen(cmd, **params | {"close_fds": True})

    def IP(self, intf: object = None) -> str:
        """The router's own address, so that Mininet's pingall and iperf use the routes."""
        return str(self.params["ip"])


class _Network(Mininet):  # type: ignore[misc]
    """Mininet pings all its `hosts`, so a router with no address is a node but none of those."""

    listed: list[str]  # the routers and hosts

    def __iter__(self) -> Iterator[str]:
        return iter(self.listed)

    def __len__(self) -> int:
        return len(self.listed)


class _ExistingPair(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *args: object, **kwargs: object) -> None:
        """`_join` has made it."""


def aliases(names: list[str]) -> list[str]:
    """Names that Mininet's prompt and /etc/hosts can take: letters, digits and underscores."""
    simple = [re.sub(r"\W", "_", name, flags=re.ASCII)[:60] for name in names]
    taken = {name for name, alias in zip(names, simple, strict=True) if name == alias}
    for index, name in enumerate(names):
        if simple[index] != name:
            while simple[index] in taken:
                simple[index] += "_"
            taken.add(simple[index])
    return simple


def build_network(network: NetworkState) -> tuple[Any, list[Host]]:
    """Returns Mininet's own view, and the namespaces by node."""
    if network.ip is IPV6 and not has_ipv6():
        raise InputError("ip_version is 6, but this kernel has IPv6 turned off")
    names = aliases(network.names)
    _publish_names(names[: network.hosts.stop], network)
    allow_files(_FILES_PER_HOST * len(names) + _FILES_PER_PORT * len(network.links))
    Mininet.inited = True  # its own set-up would write the whole machine's sysctls
    mininet = _Network(controller=None, host=_Node, link=_ExistingPair, build=False)

    def add_host(node: int) -> Host:
        return Host(node, mininet.addHost(names[node], ip=network.address(node)), network)

    pool = ThreadPoolExecutor(2 * cores())  # most of the time goes to shells and the kernel
    try:
        hosts = list(pool.map(add_host, range(len(names))))
        hashing = Hashing([host.pid for host in hosts[: network.hosts.stop]])
        ends = ((hop.port.node, hop.peer.node) for its in network.next_hops for hop in its.values())
        prepared = pool.submit(hashing.prepare, ((a, b) for a, b in ends if a < b))
        _connect(mininet, hosts, network)
        prepared.result()
    finally:
        pool.shutdown(cancel_futures=True)
    mininet.listed = names[: network.hosts.stop]
    mininet.hosts[:] = [host.node for host in hosts[: network.hosts.stop] if host.address]
    return mininet, hosts


def _connect(mininet: Any, hosts: list[Host], network: NetworkState) -> None:
    outside = Netlink()
    for router in network.routers:  # the number by which route notifications name their origin
        body = bytes(4) + attribute(1, router) + attribute(2, hosts[router].pid)
        outside.run((netlink.NEW_NAMESPACE_ID, 0, body))
    for lan in network.lans:
        _add_bridge(hosts[lan])
    for port in network.ends_of_links:
        _join(outside, network, hosts, port)
        nodes, far = (hosts[port.node].node, hosts[port.far.node].node), port.far.name
        mininet.addLink(*nodes, addr1=None, addr2=None, up=None, intfName1=port.name, intfName2=far)
    for prefix, origins in network.origins.items():
        for router, origin in origins.items():
            hosts[router].set_origin(prefix, origin, True)


def _publish_names(names: list[str], network: NetworkState) -> None:
    lines = (
        f"{network.address(node)} {name}\n"
        for node, name in enumerate(names)
        if network.address(node)
    )
    path = SCRATCH / "hosts"
    path.write_text("127.0.0.1 localhost\n" + "".join(lines))
    with contextlib.suppress(FileNotFoundError):
        namespaces.mount(str(path), "/etc/hosts", flags=namespaces.BIND)


def _add_bridge(lan: Host) -> None:
    """It floods every multicast, since our agents join no group."""
    kind = attribute(1, b"bridge") + attribute(2, attribute(_SNOOPING, b"\0"))
    link = netlink.LINK.pack(0, 0, BRIDGE, netlink.IFF_UP, netlink.IFF_UP)
    body = link + attribute(netlink.NAME, b"lan\0") + attribute(netlink.LINK_INFO, kind)
    lan.netlink.run((netlink.NEW_LINK, netlink.CREATE, body))


def _join(outside: Netlink, network: NetworkState, hosts: list[Host], near: Port) -> None:
    ends = (
        netlink.LINK.pack(0, 0, port.interface, 0, 0)
        + attribute(netlink.NAME, port.name.encode() + b"\0")
        + attribute(_ADDRESS, port.mac)
        + attribute(_PID, hosts[port.node].pid)
        + attribute(_MAX_SEGMENTS, 1)  # else a lossy link would lose 64 kB of TCP as one frame
        for port in (near, near.far)
    )
    outside.run((netlink.NEW_LINK, netlink.CREATE, netlink.veth_pair(*ends)))
    for port in (near, near.far):
        host = hosts[port.node]
        if port.node in network.lans:
            joins = netlink.LINK.pack(0, 0, port.interface, 0, 0) + attribute(_MASTER, BRIDGE)
            host.netlink.run((netlink.NEW_LINK, 0, joins))
        else:
            host.add_address(port)
        host.set_port(port, network.has_carrier(port))
