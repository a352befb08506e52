"""The kernel's news of links that gain or lose their carrier."""

import errno
import socket
import sys
from collections.abc import Iterator

from agents.linux import netlink
from agents.protocols import Router

BUFFER = 4 << 20


class NewsLostError(Exception):
    """The socket has overflowed, so any link may have flapped."""


class LinkEvents:
    """One socket for a whole worker: for each route that it announces, the kernel walks all
    sockets that subscribe to anything, in every namespace."""

    def __init__(self, home: Router | None) -> None:
        """`home` is the router in whose namespace it is made. With None, it hears all routers."""
        self.home = home
        self.socket = netlink.Netlink(netlink.LINK_GROUP).socket
        self.socket.setblocking(False)
        netlink.enlarge_buffer(self.socket, BUFFER)
        if home is None:
            netlink.hear_all_namespaces(self.socket)

    def take(self) -> Iterator[tuple[Router | None, bytes]]:
        """Each link's description, with its router if it has one."""
        while True:
            try:
                data, ids, _, _ = self.socket.recvmsg(1 << 15, socket.CMSG_SPACE(4))
            except BlockingIOError:
                return
            except OSError as error:
                raise NewsLostError if error.errno == errno.ENOBUFS else error from None
            for kind, body in netlink.messages(data):
                if kind == netlink.NEW_LINK:
                    yield int.from_bytes(ids[0][2], sys.byteorder) if ids else self.home, body
