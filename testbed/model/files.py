"""Output files and folders: never over existing work, and owned by whoever called sudo."""

import contextlib
import itertools
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from testbed.model.errors import InputError, WriteError


def hand_over(path: Path) -> None:
    """Give a file that was just made to the user who called sudo."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if os.geteuid() == 0 and user.isdigit() and group.isdigit():
        with contextlib.suppress(OSError):  # some file systems have no owners
            os.chown(path, int(user), int(group), follow_symlinks=False)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's errors, which may name no file or a draft, into one that names `path`."""
    try:
        yield
    except (FileExistsError, WriteError):
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror, str(path)) from None


def create(path: Path, mode: str = "x") -> IO[Any]:
    with writing(path):
        return _open(path, mode)


@contextlib.contextmanager
def whole(path: Path, mode: str = "x") -> Iterator[IO[Any]]:
    """A file that appears, or replaces one of our own, only once all of it is written."""
    draft = path.with_name(f".{path.name[:50]}.{os.getpid()}")
    with writing(path):
        try:
            draft.unlink(missing_ok=True)
            with _open(draft, mode) as file:
                yield file
            draft.replace(path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


def write_text(path: Path, text: str) -> None:
    with whole(path) as file:
        file.write(text)


def overwrite(path: Path, text: str) -> None:
    """For a disk with no room for a draft. If the text does not fit, the file stays as it was."""
    data = text.encode()
    with writing(path), path.open("r+b") as file:
        size = os.fstat(file.fileno()).st_size
        if len(data) > size:
            try:
                os.posix_fallocate(file.fileno(), size, len(data) - size)
            except OSError:
                file.truncate(size)
                raise
        file.write(data)
        file.truncate()


class GrowingFile:
    """A log or a capture. It ends at the first write that fails; `flush` and `close` say so.

    `write` does not, because its callers are deep in a run, where a protocol would get the blame.
    """

    def __init__(self, path: Path, mode: str = "x") -> None:
        self.path, self.stream = path, create(path, mode)
        self.failure: OSError | None = None

    def write(self, data: str | bytes) -> None:
        if self.failure is None:
            try:
                self.stream.write(data)
            except OSError as error:
                self.failure = error

    def flush(self) -> None:
        self._check(self.stream.flush)

    def close(self) -> None:
        self._check(self.stream.close)

    def _check(self, step: Callable[[], None]) -> None:
        try:
            step()
        except OSError as error:
            self.failure = self.failure or error
        if self.failure:
            raise WriteError(self.failure.errno, self.failure.strerror, str(self.path))


def _open(path: Path, mode: str) -> IO[Any]:
    text: Any = {} if "b" in mode else {"encoding": "utf-8", "errors": "backslashreplace"}
    file = path.open(mode, **text)
    hand_over(path)
    return file


def make_folder(path: Path) -> Path:
    if not path.parent.exists():
        with contextlib.suppress(FileExistsError):  # another run was quicker
            make_folder(path.parent)
    with writing(path):
        path.mkdir()
    hand_over(path)
    return path


def output_folder(chosen: str | Path | None, title: str) -> Path:
    """The folder that the user chose, if it is new or empty; else a new one under runs/."""
    try:
        if chosen is None:
            return unique_folder(Path("runs"), f"{title}-{time.strftime('%Y%m%d-%H%M%S')}")
        path = Path(chosen)
        if not os.path.lexists(path):
            return make_folder(path)
        if not path.is_dir() or any(path.iterdir()):
            raise InputError(f"{path} already exists and is never overwritten; name another --out")
        return path
    except OSError as error:
        raise InputError(f"cannot make the folder {error.filename}: {error.strerror}") from None


def unique_folder(parent: Path, text: str) -> Path:
    """A new folder named after any text."""
    name = re.sub(r"[^\w.=-]+", "_", text, flags=re.ASCII).strip("._")[-80:] or "run"
    for suffix in itertools.chain([""], (f"-{n}" for n in range(2, 10_000))):
        with contextlib.suppress(FileExistsError):
            return make_folder(parent / (name + suffix))
    raise InputError(f"{parent} holds too many folders called {name}")
