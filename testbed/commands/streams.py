"""Standard streams whose failure never stops a command: what cannot be written is dropped."""

import errno
import io
import os
import sys
from typing import Any

_READER_GONE = (errno.EPIPE, errno.ECONNRESET)


class _Output(io.TextIOWrapper):
    failure: OSError | None = None

    def write(self, text: str) -> int:
        try:
            return super().write(text)
        except OSError as error:
            self._abandon(error)
            return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError as error:
            self._abandon(error)

    def _abandon(self, error: OSError) -> None:
        self.failure = error
        _point_nowhere(self.fileno())  # also for what is buffered, and for child processes


def protect() -> None:
    """Call this before any file is opened, or it might take the number of a closed stream."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        stream: Any = getattr(sys, name)
        if stream is None:
            _point_nowhere(descriptor)
            mode = "w" if descriptor else "r"
            stream = open(descriptor, mode, errors="replace", closefd=False)  # noqa: SIM115
            setattr(sys, f"__{name}__", stream)
        if descriptor:
            settings = ("encoding", "errors", "line_buffering", "write_through")
            stream = _Output(stream.buffer, **{key: getattr(stream, key) for key in settings})
        setattr(sys, name, stream)


def lost_output() -> str | None:
    """Flush, and say why the standard output is incomplete, unless its reader wanted no more."""
    sys.stdout.flush()
    failure = sys.stdout.failure if isinstance(sys.stdout, _Output) else None
    if failure is None or failure.errno in _READER_GONE:
        return None
    return f"cannot write to the standard output: {failure.strerror}"


def _point_nowhere(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
    os.set_inheritable(descriptor, True)
