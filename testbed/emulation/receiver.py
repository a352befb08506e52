"""Reads many frames from a packet socket in one system call, with their times and interfaces.

Python's `recvmsg` takes twice as long for each, since it asks the kernel for the interface's name.
"""

import ctypes
import errno
import os
import socket
import struct
from collections.abc import Iterator
from ctypes import c_int, c_size_t, c_uint, c_void_p

SLOTS, LONGEST = 64, 1 << 14

_ADDRESS_SIZE, _STAMP_SIZE = 24, socket.CMSG_SPACE(struct.calcsize("@ll"))
# What the kernel says of one frame: the interface, from its address; then seconds and nanoseconds.
_DETAILS = struct.Struct(f"@4xi{_ADDRESS_SIZE - 8}x{socket.CMSG_LEN(0)}xll")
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
    """For sockets that do not block, and have SO_TIMESTAMPNS."""

    def __init__(self) -> None:
        self.frames = ctypes.create_string_buffer(SLOTS * LONGEST)
        self.details = ctypes.create_string_buffer(SLOTS * _DETAILS.size)
        self.pieces, self.messages = (_Piece * SLOTS)(), (_Message * SLOTS)()
        for slot in range(SLOTS):
            self.pieces[slot] = _Piece(ctypes.addressof(self.frames) + slot * LONGEST, LONGEST)
            address = ctypes.addressof(self.details) + slot * _DETAILS.size
            piece, stamp = ctypes.addressof(self.pieces[slot]), address + _ADDRESS_SIZE
            self.messages[slot].header = _Header(address, 8, piece, 1, stamp, _STAMP_SIZE)
        self.view, self.blank = memoryview(self.frames).cast("B"), bytes(self.messages)
        words = memoryview(self.messages).cast("B").cast("I")
        self.sizes = words[_Message.size.offset // 4 :: ctypes.sizeof(_Message) // 4]

    def read(self, sock: socket.socket) -> list[tuple[int, int, bytes]]:
        """Up to SLOTS frames, each after its time in nanoseconds and its interface's index."""
        ctypes.memmove(self.messages, self.blank, len(self.blank))
        count = _recvmmsg(sock.fileno(), self.messages, SLOTS, 0, None)
        if count < 0:
            if (error := ctypes.get_errno()) == errno.EAGAIN:
                return []
            raise OSError(error, os.strerror(error))
        view, starts = self.view, range(0, count * LONGEST, LONGEST)
        details: Iterator[tuple[int, int, int]] = _DETAILS.iter_unpack(self.details)
        return [
            (seconds * 1_000_000_000 + nanoseconds, index, view[start : start + size].tobytes())
            for start, size, (index, seconds, nanoseconds) in zip(
                starts, self.sizes, details, strict=False
            )
        ]
