"""All processes of one router's daemon, however they fork.

They share a UTS namespace, which gives them the router's host name. It also marks them: a
process may leave its parent, its group and its session, and is still found by its namespace.
"""

import contextlib
import os
import shlex
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from testbed.emulation import namespaces
from testbed.emulation.clock import Clock
from testbed.emulation.sandbox import SCRATCH
from testbed.emulation.worker import ANSWER_TIMEOUT
from testbed.routers.daemons import fast_clock
from testbed.routers.daemons.log import Log

STARTING = 2.0  # real seconds in which a new process has loaded its libraries

T = TypeVar("T")


class Processes:
    """Launches one router's processes, notices their ends, and signals them all."""

    def __init__(
        self,
        pid: int,
        hostname: str,
        folder: Path,
        environment: Mapping[str, str],
        log: Log,
        clock: Clock,
    ) -> None:
        """`pid` is any process in the router's network."""
        self.pid, self.folder, self.environment, self.log = pid, folder, environment, log
        self.clock = clock
        self.launched: dict[subprocess.Popen[bytes], str] = {}
        self.orphans: dict[int, str] = {}  # left running by one that ended well
        self.jobs: set[subprocess.Popen[bytes]] = set()  # launched ones that are meant to end
        self.lock = threading.Lock()
        self._prefix: list[str] = []
        self._namespace = _in_new_thread(lambda: _name_host(hostname))
        self._mark = os.readlink(f"/proc/self/fd/{self._namespace}")

    def keep_private(self, paths: Sequence[str]) -> None:
        """Let the processes see at each of these paths what lies at that path in the folder."""
        script = ["set -e"]
        if self.clock.speed > 1:
            paths = [*paths, fast_clock.SHARED_MEMORY]
        for path in filter(os.path.exists, paths):
            own = self.folder / path.lstrip("/")
            own.parent.mkdir(parents=True, exist_ok=True)
            if os.path.isdir(path):
                own.mkdir(exist_ok=True)
            else:
                own.touch()
            if SCRATCH.is_relative_to(path):  # the folder itself must stay in sight
                inner = own / SCRATCH.relative_to(path)
                inner.mkdir(parents=True, exist_ok=True)
                script.append(shlex.join(["mount", "-n", "--bind", str(SCRATCH), str(inner)]))
            script.append(shlex.join(["mount", "-nc", "--rbind", str(own), path]))
        if paths:
            script.append('exec "$@"')
            self._prefix = ["unshare", "--mount", "sh", "-c", "\n".join(script), "sh"]

    def launch(self, name: str, command: Sequence[str], *, ends: bool = False) -> None:
        if self.clock.speed > 1:
            command = [*fast_clock.prefix(self.clock), *command]

        def start() -> subprocess.Popen[bytes]:
            namespaces.join_host_name(self._namespace)
            namespaces.join_network(self.pid)
            return subprocess.Popen(
                [*self._prefix, *command],
                cwd=self.folder,
                env=self.environment,
                # A program with a prompt of its own would take the end of its input for "quit".
                stdin=subprocess.DEVNULL if ends else subprocess.PIPE,
                stdout=self.log.inlet,
                stderr=self.log.inlet,
                start_new_session=True,
            )

        process = _in_new_thread(start)
        with self.lock:
            self.launched[process] = name
            if ends:
                self.jobs.add(process)

    def ended(self) -> tuple[str, int] | None:
        """The name and status of a process that has failed, or has left none in its place."""
        self.log.drain()
        with self.lock:
            for process, name in list(self.launched.items()):
                if (status := process.poll()) is None:
                    continue
                if status:
                    return name, status
                del self.launched[process]
                if process in self.jobs:
                    self.jobs.remove(process)
                elif not self._adopt(name):
                    return name, 0
            for pid, name in list(self.orphans.items()):
                if state := os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                    if status := state.si_status * (1 if state.si_code == os.CLD_EXITED else -1):
                        return name, status
                    os.waitpid(pid, 0)
                    del self.orphans[pid]
                    if not self._adopt(name):
                        return name, 0
        return None

    def members(self) -> list[int]:
        found = []
        for entry in filter(str.isdigit, os.listdir("/proc")):
            with contextlib.suppress(OSError):
                if os.readlink(f"/proc/{entry}/ns/uts") == self._mark:
                    found.append(int(entry))
        return found

    def off_the_clock(self) -> str | None:
        """Why one of the processes does not follow the fast clock, if so."""
        suspects = [pid for pid in self.members() if fast_clock.why_unreached(pid)]
        deadline = time.monotonic() + STARTING
        while suspects and time.monotonic() < deadline:
            time.sleep(0.01)
            suspects = list(filter(fast_clock.why_unreached, suspects))
        return fast_clock.why_unreached(suspects[0]) if suspects else None

    def signal(self, number: signal.Signals) -> set[int]:
        """Send a signal to all the processes, and return their ids."""
        reached: set[int] = set()
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while new := set(self.members()) - reached:  # one may have forked meanwhile
            for pid in new:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, number)
            reached |= new
            if number == signal.SIGCONT or time.monotonic() > deadline:
                break
        return reached

    def kill(self) -> None:
        with self.lock:
            killed = self.signal(signal.SIGKILL)
            for process in self.launched:
                process.kill()
                process.communicate()
            for pid in sorted(killed - {process.pid for process in self.launched}):
                with contextlib.suppress(ChildProcessError):
                    os.waitpid(pid, 0)
            self.launched, self.orphans, self.jobs = {}, {}, set()

    def close(self) -> None:
        os.close(self._namespace)

    def _adopt(self, name: str) -> bool:
        """Follow a daemon that has put itself in the background. As the first process of the run,
        we are the parent of every orphan."""
        for pid in set(self.members()) - {process.pid for process in self.launched}:
            with contextlib.suppress(ChildProcessError):
                os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
                self.orphans.setdefault(pid, name)
        return name in self.orphans.values()


def _name_host(hostname: str) -> int:
    namespaces.unshare_host_name()
    socket.sethostname(hostname)
    return os.open("/proc/thread-self/ns/uts", os.O_RDONLY)


def _in_new_thread(work: Callable[[], T]) -> T:
    """Without sudo, a thread that has left the machine's UTS namespace cannot return to it."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()
