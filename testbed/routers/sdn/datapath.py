"""Chooses between Open vSwitch's datapath in the kernel and the one in user space."""

import os
import socket

from agents.linux import netlink
from testbed.emulation.machine import TUN, tun_remedy
from testbed.model.errors import InputError

_GENERIC, _CONTROL, _GET_FAMILY, _NAME = 16, 16, 3, 2


def uses_kernel(datapath: str) -> bool:
    if datapath != "user" and kernel_has("ovs_datapath"):
        return True
    if datapath == "kernel":
        raise InputError("this kernel has no openvswitch module; use sdn:datapath=user")
    try:
        os.close(os.open(TUN, os.O_RDWR))
    except OSError as error:
        raise InputError(
            f"Open vSwitch's user-space datapath needs to read and write {TUN} "
            f"({error.strerror}); {tun_remedy(error)}"
        ) from None
    return False


def kernel_has(family: str) -> bool:
    """Ask for a generic netlink family. The kernel loads its module, if there is one."""
    body = bytes([_GET_FAMILY, 1, 0, 0]) + netlink.attribute(_NAME, family.encode() + b"\0")
    header = netlink.HEADER.pack(netlink.HEADER.size + len(body), _CONTROL, netlink.REQUEST, 0, 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _GENERIC) as sock:
        sock.send(header + body)
        kind, _ = next(netlink.messages(sock.recv(1 << 16)))
    return kind != netlink.ERROR
