"""Runs a function as the first process of new network, mount and PID namespaces.

When that process ends, the kernel ends all the others and removes their interfaces. It ends
when its parent does, so even SIGKILL leaves nothing behind. No packet can get out.

    caller -> go-between (makes the namespaces) -> first process (does the work)
"""

import contextlib
import errno
import os
import resource
import signal
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from agents.catalogue.lifetime import die_with_parent
from testbed.emulation import namespaces
from testbed.model import interrupts
from testbed.model.errors import InputError, RunError

SCRATCH = Path("/run/lock")  # exists everywhere; a private, empty file system covers it
SYSTEM_PATH = "/usr/local/sbin:/usr/sbin:/sbin"
# A terminal sends SIGINT to all three processes, `kill` only to the caller. The caller passes it
# on under another number, so that the shell, where Ctrl-C stops only a command, can ignore it.
PASSED_INTERRUPT = signal.SIGURG  # ignored by default, so the shell's programs inherit nothing
_PASSED_ON = {signal.SIGINT: PASSED_INTERRUPT, signal.SIGTERM: signal.SIGTERM}
_SIGNALS = {*interrupts.SIGNALS, PASSED_INTERRUPT}
BASE_FILES = 2048  # descriptors for any run, and for the programs that a user starts in it

Send = Callable[[Any], None]


class SandboxError(InputError):
    """The system does not allow the namespaces."""


def run_sandboxed(work: Callable[[Send], None], receive: Send) -> None:
    """`receive` is called here with all that `work` sends; its errors are raised here too."""
    ours, theirs = Pipe()
    sys.stdout.flush()
    sys.stderr.flush()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    child = os.fork()
    if child == 0:
        ours.close()
        _go_between(work, theirs)
    theirs.close()
    outcome: BaseException | None = RunError("the emulation's process died")
    passed = dict(_PASSED_ON)
    if signal.getsignal(signal.SIGHUP) is interrupts.interrupt:  # not under nohup
        passed[signal.SIGHUP] = signal.SIGTERM
    with ours, interrupts.held():  # for a signal that comes too late to be passed on
        try:
            with _passing_signals(child, passed), contextlib.suppress(EOFError, ConnectionError):
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                while True:
                    final, value = ours.recv()
                    if final:
                        outcome = value
                        break
                    receive(value)
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        finally:
            os.waitpid(child, 0)
        if isinstance(outcome, KeyboardInterrupt):
            interrupts.note_received()
        if outcome:
            raise outcome


def allow_files(more: int) -> None:
    """Raise this process's limit on descriptors, and so that of those that it starts later.

    Never simply to the hard limit: Mininet and the daemons walk through all possible descriptors,
    and some containers allow 2^30.
    """
    _limit_files(resource.getrlimit(resource.RLIMIT_NOFILE)[0] + more)


def _limit_files(wanted: int) -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, max(wanted, hard)))
    except ValueError:  # not allowed; but callers ask generously, so it may yet do
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


@contextlib.contextmanager
def _passing_signals(pid: int, as_numbers: dict[signal.Signals, signal.Signals]) -> Iterator[None]:
    def pass_on(number: int, _: object) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, as_numbers[signal.Signals(number)])

    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, pass_on) for number in as_numbers if on_main_thread}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _go_between(work: Callable[[Send], None], caller: Connection) -> NoReturn:
    try:
        namespaces.unshare()
        die_with_parent()  # after unshare, since a change of user clears it
        first = os.fork()
        if first == 0:
            _first_process(work, caller)
        caller.close()
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        with _passing_signals(first, {number: number for number in _PASSED_ON.values()}):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
            os.waitpid(first, 0)
    except OSError as error:
        caller.send((True, SandboxError(error.strerror)))
    finally:
        os._exit(0)


def _first_process(work: Callable[[Send], None], caller: Connection) -> NoReturn:
    outcome: BaseException | None = None
    try:
        die_with_parent()
        if caller.poll():  # hung up: the caller died before that took effect
            os._exit(0)
        _furnish()
        with interrupts.handled(lambda: _leave(caller, KeyboardInterrupt())):
            _heed_signals()
            try:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
                work(lambda value: _send(caller, value))
            finally:
                signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    except (InputError, RunError, KeyboardInterrupt, BrokenPipeError) as error:
        outcome = error
    except BaseException as error:
        if isinstance(error, OSError) and error.errno == errno.EMFILE:
            limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
            outcome = InputError(
                f"this network needs more than {limit} open files; raise the hard limit "
                "(ulimit -Hn, or nofile in /etc/security/limits.conf)"
            )
        else:
            outcome = RunError(traceback.format_exc())
    finally:
        _leave(caller, outcome)


def _send(caller: Connection, value: object) -> None:
    with interrupts.held():  # half a message would garble all that follow
        caller.send((False, value))


def _leave(caller: Connection, outcome: BaseException | None) -> NoReturn:
    try:
        caller.send((True, outcome))
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(0)


def _furnish() -> None:
    try:
        namespaces.mount("none", "/", flags=namespaces.RECURSIVE | namespaces.PRIVATE)
        namespaces.mount("proc", "/proc", "proc", namespaces.NO_SUID_DEV_EXEC)
        namespaces.mount("sysfs", "/sys", "sysfs", namespaces.NO_SUID_DEV_EXEC)
        namespaces.mount("tmpfs", str(SCRATCH), "tmpfs")
    except OSError as error:
        raise SandboxError(error.strerror) from None
    _limit_files(BASE_FILES)
    os.environ["PATH"] = f"{os.environ.get('PATH', os.defpath)}:{SYSTEM_PATH}"


def _heed_signals() -> None:
    heard: Counter[int] = Counter()

    def once_a_press(number: int, _: object) -> None:
        """Ctrl-C comes both from the terminal and from the caller."""
        presses = max(heard.values(), default=0)
        heard[number] += 1
        if heard[number] > presses:
            interrupts.interrupt()

    interrupts.heed(signal.SIGINT, once_a_press)
    interrupts.heed(PASSED_INTERRUPT, once_a_press)
    interrupts.heed(signal.SIGTERM)
    interrupts.heed(signal.SIGHUP, lambda *_: None)  # the caller decides, and sends SIGTERM
