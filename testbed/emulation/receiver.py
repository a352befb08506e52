"""Reads many datagrams from a socket in one system call, which Python's own calls cannot.

The sniffer and the route watcher read millions.
"""

import ctypes
import errno
import mmap
import os
import socket
import struct
from ctypes import c_int, c_size_t, c_uint, c_void_p

SLOTS = 64

_ADDRESS_SIZE = 24
_recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg


class _Piece(ctypes.Structure):  # struct iovec
    _fields_ = (("start", c_void_p), ("size", c_size_t))


class _Header(ctypes.Structure):  # struct msghdr
    _fields_ = (
        ("address", c_void_p),
        ("address_size", c_uint),
        ("pieces", c_void_p),
        ("count", c_size_t),
        ("control", c_void_p),
        ("control_size", c_size_t),
        ("flags", c_int),
    )


class _Message(ctypes.Structure):  # struct mmsghdr
    _fields_ = (("header", _Header), ("size", c_uint))


class Receiver:
    """Its buffers serve any number of sockets of one kind, which it never waits for."""

    def __init__(self, longest: int, address: str, control: str) -> None:
        """A datagram is cut off after `longest` bytes. The others are formats of `struct`, for
        the start of its sender's address and for its one control message."""
        room = socket.CMSG_SPACE(struct.calcsize(control))
        padding = room - socket.CMSG_LEN(struct.calcsize(control))
        rest = _ADDRESS_SIZE - struct.calcsize(address)
        self.layout = struct.Struct(f"@{address}{rest}x{socket.CMSG_LEN(0)}x{control}{padding}x")
        self.longest, self.data = longest, mmap.mmap(-1, SLOTS * longest, mmap.MAP_PRIVATE)
        self.details = ctypes.create_string_buffer(SLOTS * self.layout.size)
        self.pieces, self.messages = (_Piece * SLOTS)(), (_Message * SLOTS)()
        data = ctypes.addressof(ctypes.c_char.from_buffer(self.data))
        for slot in range(SLOTS):
            self.pieces[slot] = _Piece(data + slot * longest, longest)
            start = ctypes.addressof(self.details) + slot * self.layout.size
            piece, message = ctypes.addressof(self.pieces[slot]), start + _ADDRESS_SIZE
            self.messages[slot].header = _Header(start, _ADDRESS_SIZE, piece, 1, message, room)
        self.blank = bytes(self.messages)
        words = memoryview(self.messages).cast("B").cast("I")
        self.sizes = words[_Message.size.offset // 4 :: ctypes.sizeof(_Message) // 4]

    def read(self, sock: socket.socket) -> list[tuple[bytes, tuple[int, ...]]]:
        """Up to SLOTS datagrams, each with the fields of its address and its control message.
        Those of a missing message are -1."""
        ctypes.memmove(self.messages, self.blank, len(self.blank))
        ctypes.memset(self.details, 0xFF, len(self.details))
        count = _recvmmsg(sock.fileno(), self.messages, SLOTS, socket.MSG_DONTWAIT, None)
        if count < 0:
            if (error := ctypes.get_errno()) == errno.EAGAIN:
                return []
            raise OSError(error, os.strerror(error))
        data, starts = self.data, range(0, count * self.longest, self.longest)
        slots = zip(starts, self.sizes, self.layout.iter_unpack(self.details), strict=False)
        return [(data[start : start + size], fields) for start, size, fields in slots]
