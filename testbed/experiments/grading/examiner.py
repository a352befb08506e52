"""Runs the tests for one submission, in a process made for that, and reports each at once."""

import contextlib
import os
import resource
import signal
import sys
import traceback
from collections.abc import Collection, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from agents.catalogue.lifetime import die_with_parent
from agents.catalogue.user_files import blame
from testbed.checker import Verdict
from testbed.checker.api import save
from testbed.model import files
from testbed.model.errors import RunError, is_bad_input

PACKAGE = Path(__file__).resolve().parents[2]
LARGEST_FILE = 256 << 20  # bytes
LONGEST_FEEDBACK = 20_000  # characters for one test


class Submission(NamedTuple):
    name: str  # as it was given
    protocol: str  # for the tests, valid in any folder
    feedback: Path  # a folder


class Collected(NamedTuple):
    tests: list[str]
    error: str = ""


class Begun(NamedTuple):
    test: str


class Mark(NamedTuple):
    test: str
    passed: bool | None  # None if it was skipped
    feedback: str = ""


class Reporter:
    """A plugin for pytest."""

    def __init__(self, parent: Connection, folder: Path, marked: Collection[str]) -> None:
        self.parent, self.folder, self.marked = parent, folder, marked
        self.error = ""
        self.mark = Mark("", True)

    def pytest_exception_interact(self, node: Any, call: pytest.CallInfo[Any]) -> None:
        if call.when == "collect" and call.excinfo:
            error = call.excinfo.value  # pytest wraps one that arose in an import
            self.error = _explain(error.__cause__ or error, str(node.path))[:LONGEST_FEEDBACK]

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        self.parent.send(Collected(list(map(_name, items)), self.error))
        items[:] = [item for item in items if _name(item) not in self.marked]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.mark = Mark(nodeid.partition("::")[2], True)
        self.parent.send(Begun(self.mark.test))

    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo[Any]) -> None:
        if call.excinfo and self.mark.passed:
            error = call.excinfo.value
            if isinstance(error, pytest.skip.Exception):
                self.mark = Mark(_name(item), None, str(error))
            else:
                text = _explain(error, str(item.path))[:LONGEST_FEEDBACK]
                self.mark = Mark(_name(item), False, "\n".join([text, *self._save(item, error)]))

    def pytest_runtest_logfinish(self) -> None:
        self.parent.send(self.mark)

    def _save(self, item: pytest.Item, error: BaseException) -> Iterator[str]:
        """The counterexample of a verdict that the failed test has in a variable."""
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        values = [v for f in frames if "_pytest" not in f.f_code.co_filename for v in _locals(f)]
        for verdict in [v for v in values if isinstance(v, Verdict) and v._story][-1:]:
            with contextlib.suppress(ValueError):  # a class that no scenario can name
                path = save(verdict, files.unique_folder(self.folder, _name(item))).counterexample
                if path:
                    where = path.relative_to(self.folder)
                    yield f"\nReplay it: python -m testbed run {where} --backend sim"


def examine(
    submission: Submission, tests: Path, marked: Collection[str], memory: int, parent: Connection
) -> None:
    """Leaves out the tests that are `marked`. `memory` is in bytes."""
    os.setsid()  # by which the supervisor finds all that is started here
    die_with_parent()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):
        os.dup2(nothing, descriptor)
    _limit(resource.RLIMIT_DATA, _data_size() + memory)
    _limit(resource.RLIMIT_FSIZE, LARGEST_FILE)
    _limit(resource.RLIMIT_CORE, 0)
    sys.dont_write_bytecode = True
    os.environ |= {"SUBMISSION": submission.protocol, "FEEDBACK": str(submission.feedback)}
    arguments = [str(tests), "-p", "no:cacheprovider", "--capture=no", "--tb=short", "--maxfail=0"]
    if tests.is_relative_to(PACKAGE):  # ours need no settings or plugins that happen to lie about
        os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
        arguments += ["-c", os.devnull, f"--rootdir={tests.parent}", "--noconftest"]
        arguments += ["--import-mode=importlib"]
    pytest.main(arguments, [Reporter(parent, submission.feedback, marked)])


def _name(item: pytest.Item) -> str:
    return item.nodeid.partition("::")[2]


def _locals(frame: Any) -> list[object]:
    return list(frame.f_locals.values())


def _explain(error: BaseException, tests: str) -> str:
    if isinstance(error, MemoryError):
        return "It ran out of memory."
    if isinstance(error, RunError) or (isinstance(error, Exception) and is_bad_input(error)):
        return str(error)
    if isinstance(error, AssertionError) and not str(error).startswith("assert "):
        # pytest has indented the test's message, and added the expression.
        message = str(error).partition("\nassert ")[0].replace("\n  ", "\n")
        return message or blame(error, tests)
    return blame(error, tests)


def _limit(kind: int, most: int) -> None:
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))


def _data_size() -> int:
    return int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
