"""What a router's processes write, kept in a file of bounded size."""

import contextlib
import fcntl
import os
import threading
from pathlib import Path

from testbed.model import files

LIMIT = 1 << 20  # bytes; beyond it the start and the end are kept, a quarter of it each
LINES, LINE_LENGTH = 30, 300  # quoted in an error
_KEPT = LIMIT // 4
_MEMORY_DUMP = "core_handler: "  # FRR 8's, after a crash; it would push the cause out of the quote


class Log:
    """A router's log, through its restarts. The monitor's thread and the driver's both read it."""

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, files.create(path, "xb")
        self.outlet, self.inlet = os.pipe()
        os.set_blocking(self.outlet, False)
        with contextlib.suppress(OSError):  # so that a talkative program need not wait for us
            fcntl.fcntl(self.inlet, fcntl.F_SETPIPE_SZ, _KEPT)
        self.end = b""
        self.written = 0
        self.lock = threading.Lock()

    def drain(self) -> None:
        with self.lock, files.writing(self.path), contextlib.suppress(BlockingIOError):
            more = os.read(self.outlet, _KEPT)
            self.end = (self.end + more)[-_KEPT:]
            self.written += len(more)
            if self.file.tell() + len(more) > LIMIT:
                self.file.seek(_KEPT)
                self.file.truncate()
                more = b"\n[%d bytes left out]\n" % (self.written - 2 * _KEPT) + self.end
            self.file.write(more)
            self.file.flush()

    def last_lines(self) -> list[str]:
        self.drain()
        lines = self.end.decode(errors="replace").splitlines()
        return [line[:LINE_LENGTH] for line in lines if not line.startswith(_MEMORY_DUMP)][-LINES:]
