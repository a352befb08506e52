"""Lets an agent speak a UDP protocol through its packet socket."""

import contextlib
import ctypes
import socket
import struct
from collections.abc import Iterable
from pathlib import Path

from agents.addressing.ip import IpVersion

Step = tuple[int, int, int, int]
"""Of classic BPF: operation, steps skipped if true, steps skipped if false, operand."""

WORD, HALF, BYTE, HALF_AFTER_HEADER, EQUALS, GIVE = 0x20, 0x28, 0x30, 0x48, 0x15, 0x06
DROP = (GIVE, 0, 0, 0)
_SO_ATTACH_FILTER = 26


def claim(
    port: int, packets: socket.socket, ip: IpVersion, interfaces: Iterable[str]
) -> socket.socket | None:
    """Narrow `packets` to this port, so that forwarded traffic never wakes the agent.

    The socket returned reads nothing. While it is open, the kernel sends no "port unreachable".
    """
    attach_filter(
        packets,
        (BYTE, 0, 0, 14 + ip.protocol_at),
        (EQUALS, 0, 4, socket.IPPROTO_UDP),
        ip.load_header_size,
        (HALF_AFTER_HEADER, 0, 0, 16),
        (EQUALS, 0, 1, port),
        (GIVE, 0, 0, 1 << 16),
        DROP,
    )
    # A daemon needs the kernel to answer for the link-local address, to send unicast. Where the
    # kernel has no IPv6, no such daemon runs, and agents reach each other all the same.
    with contextlib.suppress(*[OSError] * ip.optional):
        if ip.optional:
            allow_link_local(interfaces)
        placeholder = socket.socket(ip.family, socket.SOCK_DGRAM)
        attach_filter(placeholder, DROP)
        placeholder.bind(("", port))
        return placeholder
    return None


def allow_link_local(interfaces: Iterable[str]) -> None:
    """Give them IPv6 addresses that can be used at once, without a search for duplicates."""
    settings = Path("/proc/sys/net/ipv6/conf")
    (settings / "all" / "accept_dad").write_text("0")
    for name in interfaces:
        for setting in ("accept_dad", "router_solicitations", "disable_ipv6"):
            (settings / name / setting).write_text("0")


def attach_filter(sock: socket.socket, *steps: Step) -> None:
    program = ctypes.create_string_buffer(b"".join(struct.pack("=HBBI", *step) for step in steps))
    where = struct.pack("@HP", len(steps), ctypes.addressof(program))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, where)
