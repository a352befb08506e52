"""Keeps what a protocol prints out of the search, and collects it for the story."""

import contextlib
import io
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TextIO

Progress = Callable[[int], None]


class _Nowhere(io.StringIO):
    def write(self, text: str) -> int:
        return len(text)


@contextlib.contextmanager
def printing_to(out: TextIO, errors: TextIO | None = None) -> Iterator[None]:
    """Only in the main thread: threads that took turns could leave the wrong stream in place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors or out):
        yield


def unheard() -> contextlib.AbstractContextManager[None]:
    """Quick where all is silent already."""
    return contextlib.nullcontext() if type(sys.stdout) is _Nowhere else printing_to(_Nowhere())


@contextlib.contextmanager
def silence(progress: Progress | None = None) -> Iterator[Progress | None]:
    """Gives a `progress` that can still be heard."""
    streams = sys.stdout, sys.stderr

    def aloud(done: int) -> None:
        assert progress
        with printing_to(*streams):
            progress(done)

    with printing_to(_Nowhere()):
        yield aloud if progress else None
