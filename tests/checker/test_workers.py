"""No process of a search outlives it."""

import contextlib
import os
import select
import signal
import subprocess
import sys

import pytest

from testbed.checker.parallel import in_order
from testbed.model.errors import RunError

PATIENCE = 60  # seconds; only a failing test waits for so long

SPINS = """
import os, signal
from agents.protocols.mdva import Mdva

class Spins(Mdva):
    def on_link_up(self, neighbour):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)  # no watchdog ends it
        os.write(1, b"%d\\n" % os.getpid())
        while True:
            pass
"""
PROGRAM = """#!/bin/sh
exec 3> /proc/$PPID/fd/1
echo $$ >&3; echo $$ >&3
while :; do :; done
"""
COMMAND = "from testbed.commands.main import main; main()"
ELSEWHERE = "from agents.catalogue import lifetime; lifetime._libc = None; "


def leaves_a_process(arguments, number, start=""):
    """Signals the command once two ids were written. Its output ends with its last process."""
    command = [sys.executable, "-c", start + COMMAND, "check", *arguments]
    with subprocess.Popen(command, bufsize=0, stdout=subprocess.PIPE) as search:
        spinning = {int(search.stdout.readline()) for _ in range(2)}
        assert search.pid not in spinning
        search.send_signal(number)
        while select.select([search.stdout], [], [], PATIENCE)[0]:
            if not search.stdout.read(1000):
                return False
        for pid in search.pid, *spinning:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return True


@pytest.mark.parametrize(
    ("number", "flags", "start"),
    [
        (signal.SIGKILL, [], ""),
        (signal.SIGTERM, ["--exhaustive"], ""),
        (signal.SIGINT, [], ""),
        (signal.SIGKILL, [], ELSEWHERE),
    ],
    ids=["kill", "term", "interrupt", "not on Linux"],
)
def test_workers_that_spin_die_with_the_search(number, flags, start, tmp_path):
    (file := tmp_path / "spins.py").write_text(SPINS)
    assert not leaves_a_process([file, "--jobs", "2", *flags], number, start)


def test_a_program_that_spins_dies_with_the_search(tmp_path):
    (file := tmp_path / "spins").write_text(PROGRAM)
    file.chmod(0o700)
    assert not leaves_a_process([f"stdio:{file}"], signal.SIGKILL)


def test_results_and_errors_come_in_order():
    assert list(in_order(abs, range(0, -100, -1), 3)) == list(range(100))
    results = in_order(lambda number: 6 // number, [1, 2, 0, 3], 2)
    assert [next(results), next(results)] == [6, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_worker_that_dies_is_reported():
    with pytest.raises(RunError, match="a process of the search died"):
        list(in_order(os._exit, [1], 2))
