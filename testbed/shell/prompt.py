"""Mininet's prompt, fitted to a sealed network, to routers with any name, and to a pipe."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from typing import Any, NoReturn

from mininet.cli import CLI

from testbed.model.errors import InputError, RunError
from testbed.report.terminal import say
from topologies import TopologyError

PIPED_COMMAND_LIMIT = 60.0  # seconds; on a pipe nobody can press Ctrl-C
# What follows these may be a program's name, so it cannot show that a router is meant.
_ALWAYS_COMMANDS = ("exit", "quit", "EOF", "help", "py", "px", "sh", "source", "time")
# These take abbreviated words, as in `ip a s`, which are no routers' names.
_WITH_SUBCOMMANDS = ("ip", "tc", "bridge")
_RESHAPING = ("add", "del", "build", "start", "stop", "configHosts", "run")


class Leaving(SystemExit):
    """Ends the session, which Mininet's own calls of `exit` must not."""


class _FixedNetwork:
    """The `net` of `py`. Routers and the collector could not follow a change of shape."""

    def __init__(self, mininet: Any) -> None:
        self._mininet = mininet

    def __getattr__(self, name: str) -> Any:
        if name.startswith(_RESHAPING) and hasattr(self._mininet, name):
            raise InputError(
                f"net.{name} is not available: the topology is fixed when the shell starts. "
                "`link` and `router` fail and restore its parts."
            )
        return getattr(self._mininet, name)

    def __getitem__(self, name: str) -> Any:
        return self._mininet[name]

    def __iter__(self) -> Any:
        return iter(self._mininet)

    def __len__(self) -> int:
        return len(self._mininet)


def _leave(*_: object) -> NoReturn:
    raise Leaving


class Prompt(CLI):  # type: ignore[misc]
    def __init__(self, mininet: Any, routers: dict[str, str]) -> None:
        """Returns when the user leaves. `routers` has each name by what the prompt calls it."""
        self.routers = routers
        if not sys.stdin.isatty():
            self.prompt, self.use_rawinput = "", False
        for name in routers:
            if hasattr(self, f"do_{name}"):
                say(f"{name} is also a command; `on {name} COMMAND` always means the router")
        super().__init__(mininet, stdin=sys.stdin)

    def do_iperf(self, line: str) -> None:
        """Measure TCP's rate for 5 s between two routers, or the first and the last.
        Usage: iperf [A B]"""
        self._iperf(self._words(line, "iperf [A B]", 0, 2))

    def do_iperfudp(self, line: str) -> None:
        """Send UDP for 5 s between two routers, or at 10M between the first and the last.
        Usage: iperfudp [RATE A B]"""
        rate, *ends = self._words(line, "iperfudp [RATE A B]", 0, 3) or ["10M"]
        self._iperf(ends, rate)

    def do_on(self, line: str) -> None:
        """Run a command on a router, also on one that is named like a command of this prompt.
        Usage: on A COMMAND"""
        if not line.strip():
            raise InputError("usage: on A COMMAND")
        self.default(line)

    def do_xterm(self, line: str, term: str = "xterm") -> None:
        """Open a terminal window on each of these routers.
        Usage: xterm A [B ...]"""
        for word in self._words(line, "xterm A [B ...]", *range(1, 100)):
            self._on_display(word, ["xterm", "-title", word, "-e", "env", "TERM=ansi", "bash"])

    def do_x(self, line: str) -> None:
        """Start a program with a window, such as wireshark, on a router.
        Usage: x A PROGRAM"""
        word, *command = self._words(line, "x A PROGRAM", *range(2, 100))
        self._on_display(word, command)

    def do_source(self, line: str) -> None:
        """Read commands from a file.
        Usage: source FILE"""
        (path,) = self._words(line, "source FILE", 1)
        try:
            with open(path, encoding="utf-8-sig", errors="replace") as file:
                commands = file.read().splitlines()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        for command in commands:
            self.postcmd(self.onecmd(self.precmd(command)), command)

    @classmethod
    def initReadline(cls) -> None:
        """Mininet would keep a history file in the user's home."""

    def getLocals(self) -> Any:
        self.locals |= {"net": _FixedNetwork(self.mn), "exit": _leave, "quit": _leave}
        return super().getLocals()

    def precmd(self, line: str) -> str:
        if not self.use_rawinput and line.strip() and line != "EOF":
            say(f"mininet> {line}")
        return str(super().precmd(line))

    def onecmd(self, line: str) -> Any:
        try:
            if self._is_for_router(*[*line.split(), "", ""][:2]):
                return self.default(line)
            return super().onecmd(line)
        except (InputError, TopologyError) as error:
            say(f"*** {error}", "red")
        except (Leaving, RunError, BrokenPipeError):
            raise
        except SystemExit:  # Mininet has said why
            say("*** the command gave up", "red")
        except Exception as error:
            say(f"*** {type(error).__name__}: {error}", "red")
        return False

    def _is_for_router(self, first: str, second: str) -> bool:
        """With a router called link, `link ping a` is for it, and `link a b down` is not."""
        if not self._alias(first) or first in _ALWAYS_COMMANDS:
            return False
        if not hasattr(self, f"do_{first}"):
            return True
        return not self._alias(second) and bool(shutil.which(second))

    def default(self, line: str) -> None:
        first, _, command = line.strip().partition(" ")
        alias = self._alias(first)
        if alias is None:
            raise InputError(f"unknown command or router: {first}; try help")
        if not command.strip():
            raise InputError(f"usage: {first} COMMAND")
        words = self._with_addresses(command.strip().split(" "), alias)
        if words[0] == "ping" and not self.isatty() and not any(w[:2] == "-c" for w in words):
            words.insert(1, "-c3")
        _check_command(" ".join(words))
        self._before_command(alias)
        self.mn[alias].sendCmd(" ".join(words))
        self.waitForNode(self.mn[alias])

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            super().waitForNode(node)
            os.system("stty icanon")
            return
        # Mininet would feed the commands that follow to the running program.
        deadline = time.monotonic() + PIPED_COMMAND_LIMIT
        while node.waiting:
            if time.monotonic() > deadline + 5:
                raise Leaving(f"a command on {node.name} does not end")
            if time.monotonic() > deadline:
                node.sendInt()
            print(node.monitor(timeoutms=1000).replace("\r\n", "\n"), end="", flush=True)

    def _on_display(self, word: str, command: list[str]) -> None:
        """Mininet's own would run xhost, which opens the user's display to root for good."""
        if (alias := self._alias(word)) is None:
            raise InputError(f"unknown router {word!r}")
        if not os.environ.get("DISPLAY", "").startswith((":", "unix:")):
            raise InputError(f"a window needs a DISPLAY on this machine; try `{word} COMMAND`")
        if not shutil.which(command[0]):
            raise InputError(f"{command[0]} is not installed")
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.suppress(subprocess.TimeoutExpired):
            if self.mn[alias].popen(command, **quiet).wait(0.5):
                raise InputError(
                    f"{command[0]} could not start; if the display refuses root, "
                    "`xhost +si:localuser:root` in another terminal lets it in"
                )

    def _iperf(self, ends: list[str], udp_rate: str | None = None) -> None:
        """Mininet's own waits for ever for a line that iperf no longer prints."""
        aliases = [self._alias(end) for end in ends] or [host.name for host in self.mn.hosts]
        if None in aliases:
            raise InputError(f"unknown router {ends[aliases.index(None)]!r}")
        if not shutil.which("iperf"):
            raise InputError("iperf is missing: sudo apt-get install iperf")
        client, server = self.mn[aliases[0]], self.mn[aliases[-1]]
        if client not in self.mn.hosts or server not in self.mn.hosts:
            raise InputError("iperf runs between routers or hosts that have an address")
        udp = ["-u", "-b", udp_rate] if udp_rate else []
        iperf = ["iperf", "-V"] if ":" in server.IP() else ["iperf"]
        with server.popen([*iperf, "-s", "-B", server.IP(), *udp[:1]]) as listener:
            try:
                listener.stdout.readline()  # it listens, or has given up
                client.sendCmd(shlex.join([*iperf, "-t", "5", "-c", server.IP(), *udp]))
                self.waitForNode(client)
            finally:
                listener.kill()

    def _with_addresses(self, words: list[str], asking: str) -> list[str]:
        """A number after a flag is the flag's value, unless ping would then lack a target."""
        changed = list(words)
        for index, word in list(enumerate(words))[1:]:
            lacks_target = words[0] in ("ping", "traceroute") and changed == words
            is_value = word.isdigit() and words[index - 1].startswith("-")
            before = [w for w in words[:index] if not w.startswith("-")]
            if any(w in _WITH_SUBCOMMANDS for w in before[-2:]):
                continue
            if (other := self._alias(word)) and (
                not is_value or (lacks_target and index == len(words) - 1)
            ):
                changed[index] = self._address(other, asking)
        return changed

    def _before_command(self, alias: str) -> None:
        """A command is about to run on that node."""

    def _address(self, alias: str, asking: str) -> str:
        return str(self.mn[alias].IP())

    def _alias(self, word: str) -> str | None:
        own = (alias for alias, name in self.routers.items() if name == word)
        return word if word in self.routers else next(own, None)

    def _router(self, word: str) -> str:
        return self.routers.get(word, word)

    def _words(self, line: str, usage: str, *counts: int) -> list[str]:
        with contextlib.suppress(ValueError):
            if len(words := shlex.split(line)) in counts:
                return words
        raise InputError(f"usage: {usage}")


def _check_command(command: str) -> None:
    """A router's shell holds its namespace: it must neither end nor wait for a closing quote."""
    if re.search(r"(^|[;&|])\s*(exit|logout|exec)(\s|;|$)", re.sub(r"'.*?'|\".*?\"", "", command)):
        raise InputError("that would end the router's shell; `router A down` fails a router")
    check = subprocess.run(["bash", "-nc", command], capture_output=True, text=True)
    if check.returncode:
        raise InputError(check.stderr.splitlines()[0].rpartition(": ")[2])
