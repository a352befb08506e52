"""Mininet's command line, with commands that break the network and set its pace."""

import contextlib
import re
import readline
import signal
import sys
from typing import Any

from mininet.log import lg, setLogLevel

from testbed.driver.net import Net
from testbed.emulation.emulator import Emulator
from testbed.emulation.sandbox import PASSED_INTERRUPT
from testbed.model import interrupts
from testbed.model.errors import InputError
from testbed.model.events import Life
from testbed.model.settings import check_number
from testbed.report.terminal import say
from testbed.shell.background import Background, in_turn
from testbed.shell.controls import GAP, Pace
from testbed.shell.prompt import Leaving
from testbed.shell.views import Views

HELD_SHOWN = 30
LINK_STATES = ("up", "down", "silent")
LINK_SETTINGS = ("delay", "loss", "bandwidth", "jitter", "reorder")
_COST_USAGE = "cost A B [link=N] [COST]"
_LINK_USAGE = "link A B [link=N] up|down|silent, or link A B delay=10ms loss=1% bandwidth=5"


def open_shell(net: Net, emulator: Emulator) -> None:
    setLogLevel("output")
    for handler in lg.handlers:
        handler.setStream(sys.stdout)
    before = {
        signal.SIGINT: signal.signal(signal.SIGINT, signal.default_int_handler),
        # With a handler, another thread might take the SIGINT beside it, and the prompt sleep on.
        PASSED_INTERRUPT: signal.signal(PASSED_INTERRUPT, signal.SIG_DFL),
        signal.SIGTERM: signal.signal(signal.SIGTERM, _leave),
    }
    try:
        RoutingShell(net, emulator)
    except Leaving as leaving:
        raise leaving.__cause__ or leaving from None
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _leave(*_: object) -> None:
    """The prompt would take the interrupt for Ctrl-C, which ends only a command."""
    try:
        interrupts.interrupt()
    except KeyboardInterrupt as interrupt:
        raise Leaving(0) from interrupt


class RoutingShell(Views):
    def __init__(self, net: Net, emulator: Emulator) -> None:
        self.net, self.emulator, self.background = net, emulator, Background(net)
        routers = {host.node.name: emulator.network.names[host.number] for host in emulator.hosts}
        held = emulator.holding
        with self.background.running():
            super().__init__(emulator.mininet, routers)
        if not held:  # a scenario goes on as it was
            self.background.controls.set_pace(Pace.RUN)
        if net._traffic:
            net._traffic.pause(False)
        emulator.set_probing(True)

    # Faults

    def do_link(self, line: str) -> None:
        """Fail or restore a link, or set its delay, loss, bandwidth (in Mbit/s; 0 for no limit),
        jitter or reorder. Like all faults it waits for the routes to settle, unless & follows.
        It acts on all the links between A and B, or with link=2 on the second.
        Usage: link A B [link=N] up|down|silent [&]
               link A B [link=N] delay=10ms loss=1% bandwidth=5 [&]"""
        a, b, *rest = self._fault_words(line, _LINK_USAGE, *range(3, 14))
        ends, name = (self._router(a), self._router(b)), " ".join(["link", a, b, *rest])
        rest, which = _which_link(rest)
        if rest == ["up"]:
            self._fault(line, name, "restore_link", *ends, **which)
        elif rest in (["down"], ["silent"]):
            self._fault(line, name, "fail_link", *ends, silent=rest == ["silent"], **which)
        else:
            self._fault(line, name, "set_link", *ends, **_link_settings(rest), **which)

    def do_router(self, line: str) -> None:
        """Fail or restart a router, a host or a LAN.
        Usage: router A up|down [&]"""
        a, state = self._fault_words(line, "router A up|down", 2)
        if state not in ("up", "down"):
            raise InputError("usage: router A up|down")
        verb = "restore_node" if state == "up" else "fail_node"
        self._fault(line, f"router {a} {state}", verb, self._router(a))

    def do_cost(self, line: str) -> None:
        """Show a link's cost, or set it in both directions.
        Usage: cost A B [link=N] [COST [&]]"""
        a, b, *rest = self._fault_words(line, _COST_USAGE, 2, 3, 4)
        a, b, (cost, which) = self._router(a), self._router(b), _which_link(rest)
        if cost[1:]:
            raise InputError(f"usage: {_COST_USAGE}")
        if cost:
            self._fault(line, " ".join(["cost", a, b, *rest]), "set_cost", a, b, cost[0], **which)
            return
        with self.background.turn():
            for port in self.net._directions(a, b, True, which.get("link")):
                ends = self.emulator.network.ends(port)
                now = self.net.cost(ends["from"], ends["to"], link=port.link)
                say(f"{self.emulator.network.name_link(port, '->')}: {now:.12g}")

    def do_announce(self, line: str) -> None:
        """Let a router announce a prefix: a stub, whose addresses all answer there, or an
        aggregate. An open aggregate has no discard route. The prefix may be `default`.
        Usage: announce A PREFIX [aggregate|open] [&]"""
        usage = "announce A PREFIX [aggregate|open]"
        a, prefix, *kind = self._fault_words(line, usage, 2, 3)
        if kind not in ([], ["aggregate"], ["open"]):
            raise InputError(f"usage: {usage}")
        options = {"aggregate": bool(kind), "discard": kind != ["open"]}
        self._fault(line, f"announce {a} {prefix}", "announce", self._router(a), prefix, **options)

    def do_withdraw(self, line: str) -> None:
        """End a router's announcement of a prefix.
        Usage: withdraw A PREFIX [&]"""
        a, prefix = self._fault_words(line, "withdraw A PREFIX", 2)
        self._fault(line, f"withdraw {a} {prefix}", "withdraw", self._router(a), prefix)

    @in_turn
    def do_flow(self, line: str) -> None:
        """Send the packets between two routers, or those with one DSCP, along the path that
        meets a need, such as "least delay with at least 5 Mbit/s".
        Usage: flow A B "NEED" [DSCP]"""
        a, b, need, *rest = self._words(line, 'flow A B "NEED" [DSCP]', 3, 4)
        dscp: Any = next((int(word) if word.isdecimal() else word for word in rest), None)
        flow = self.net.flow(self._router(a), self._router(b), need, dscp=dscp)
        if flow.weight:
            say(f"{' > '.join(flow.trace())}  ({', '.join(f'{v:.12g}' for v in flow.weight)})")

    # Pace

    def do_wait(self, line: str) -> None:
        """Wait for the routes to settle, or for so many seconds. Ctrl-C ends only the wait.
        Usage: wait [SECONDS]"""
        seconds = self._number(line, "wait [SECONDS]", 0, 1e6)
        with self.background.turn() as controls:
            if seconds is None and controls.pace is Pace.HOLD and controls.next():
                raise InputError("the network is held; try step, slow or release")
        self.background.wait(seconds)

    def do_hold(self, line: str) -> None:
        """Hold back all messages, link notices and timers. Packets are still forwarded.
        Usage: hold"""
        self._words(line, "hold", 0)
        with self.background.turn() as controls:
            controls.set_pace(Pace.HOLD)
        say("Held. Faults now return at once; go on with step, slow or release.")

    def do_slow(self, line: str) -> None:
        """Slow motion: a step every so many seconds, while you go on typing.
        Usage: slow [SECONDS]"""
        gap = self._number(line, "slow [SECONDS]", 0.01, 60) or GAP
        with self.background.turn() as controls:
            controls.set_pace(Pace.SLOW, gap)
            say(f"A step every {gap:g} s. Faults now return at once; hold or release ends this.")

    def do_step(self, line: str) -> None:
        """Hold, and hand over the oldest message or notice, or else let the next timer run out.
        Usage: step [COUNT]"""
        count = self._number(line, "step [COUNT]", 1, 1e6) or 1
        if count % 1:
            raise InputError("usage: step [COUNT], with a whole number")
        for _ in range(int(count)):
            with self.background.turn() as controls:
                if controls.pace is not Pace.HOLD:
                    controls.set_pace(Pace.HOLD)
                if not controls.step():
                    say("Nothing is held.")
                controls.tick()
                if controls.phase is None:
                    return

    def do_held(self, line: str) -> None:
        """Show what the next steps will hand over.
        Usage: held"""
        with self.background.turn() as controls:
            controls.room.refresh()
            items: list[Any] = controls.room.items or list(filter(None, [controls.next()]))
            lines = list(map(controls.describe, items[:HELD_SHOWN])) or ["Nothing is held."]
        say("\n".join(lines + [f"and {len(items) - HELD_SHOWN:,} more"] * bool(items[HELD_SHOWN:])))

    def do_release(self, line: str) -> None:
        """End hold or slow motion, and wait for the routes to settle.
        Usage: release [&]"""
        self._fault_words(line, "release", 0)
        with self.background.turn() as controls:
            controls.set_pace(Pace.RUN)
        self._settle(line)

    # The prompt

    def precmd(self, line: str) -> str:
        self.background.footer = None
        return super().precmd(line)

    def preloop(self) -> None:
        self.background.footer = self._typed

    def postcmd(self, stop: Any, line: str) -> Any:
        if not stop:
            self._follow_links(line.strip())
            self.preloop()
        return stop

    def completenames(self, text: str, *rest: object) -> list[str]:
        return [*super().completenames(text, *rest), *self.completedefault(text)]

    def completedefault(self, text: str, line: str = "", *_: object) -> list[str]:
        link = [*LINK_STATES, *(f"{name}=" for name in LINK_SETTINGS)]
        states = {("link", 3): link, ("router", 2): ["up", "down"]}
        before = line.split()[: -1 if text else None]
        choices = states.get((before[0], len(before))) if before else None
        return [word for word in choices or self.routers if word.startswith(text)]

    def _address(self, alias: str, asking: str) -> str:
        """A LAN answers in the person of its first member, other than the one who asks."""
        network = self.emulator.network
        node, own = (network.numbers[self.routers[each]] for each in (alias, asking))
        if node not in network.lans:
            if not network.address(node):
                network.require_address(node)
            return network.address(node)
        members = network.segments[network.prefixes[node]].ports
        return members[min(members, key=lambda member: member == own)].address

    def _before_command(self, alias: str) -> None:
        with self.background.turn():
            self.emulator.before_command(self.emulator.network.numbers[self.routers[alias]])

    def _typed(self) -> str:
        return str(self.prompt) + readline.get_line_buffer()

    def _follow_links(self, line: str) -> None:
        """Make faults of what `ip link set` has done, so that routes are judged by real links."""
        network = self.emulator.network
        with self.background.turn() as controls:
            changed = {
                min(port, port.far, key=lambda end: end.node): up
                for host in self.emulator.hosts
                for port, up in host.ports_up().items()
                if up != network.has_carrier(port)
                and Life.DOWN not in (network.lives[port.node], network.lives[port.far.node])
            }
            if not changed:
                return
            say("A link was changed by hand, so this phase is not timed from its start.", "yellow")
            for port, up in changed.items():
                verb = "restore_link" if up else "fail_link"
                ends = network.names[port.node], network.names[port.far.node]
                controls.act(verb, *ends, name=line, link=port.link)
        self._settle("")

    def _fault_words(self, line: str, usage: str, *counts: int) -> list[str]:
        return self._words(line.rstrip().removesuffix("&"), usage, *counts)

    def _fault(self, line: str, name: str, verb: str, *arguments: Any, **options: Any) -> None:
        with self.background.turn() as controls:
            controls.act(verb, *arguments, name=name, **options)
        self._settle(line)

    def _settle(self, line: str) -> None:
        if self.background.controls.pace is Pace.RUN and not line.rstrip().endswith("&"):
            self.background.wait()

    def _number(self, line: str, usage: str, least: float, most: float) -> float | None:
        for word in self._words(line, usage, 0, 1):
            value: Any = word
            with contextlib.suppress(ValueError):
                value = float(word)
            check_number(f"the number after {usage.split()[0]}", value, least, most)
            return float(value)
        return None


def _which_link(words: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The other words, and the option for a verb if one of them is link=N."""
    numbers = [word.removeprefix("link=") for word in words if word.startswith("link=")]
    if numbers[1:]:
        raise InputError("link= may stand only once; without it, all the links are meant")
    which = [("link", int(number) if number.isdecimal() else number) for number in numbers]
    return [word for word in words if not word.startswith("link=")], dict(which)


def _link_settings(words: list[str]) -> dict[str, str]:
    """As NAME=VALUE or NAME VALUE; `bw` is Mininet's word."""
    parts = ["bandwidth" if part == "bw" else part for part in re.split("[= ]+", " ".join(words))]
    if not words or len(parts) % 2 or not set(parts[::2]) <= set(LINK_SETTINGS):
        raise InputError(f"usage: {_LINK_USAGE}")
    return dict(zip(parts[::2], parts[1::2], strict=True))
