"""Ordering a protocol's events by hand, as the checker's counterexamples do."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from agents.addressing.ports import NextHop
from agents.protocols import Router, TimerKey
from agents.router import commands
from agents.router.commands import Command
from agents.router.gate import NothingHeldError
from testbed.backend.interface import Backend
from testbed.driver.rest import until_links_settle, wait
from testbed.model.deployment import Ability
from testbed.model.errors import InputError, RunError
from testbed.model.events import Life, ProbeSent
from testbed.oracle.walks import walk
from topologies.errors import counted

T = TypeVar("T")


class Steps:
    """Returned by `net.hold()`. Each call returns when its frames have arrived and are held."""

    def __init__(
        self,
        backend: Backend,
        router: Callable[[object], Router],
    ) -> None:
        self._backend = backend
        self._router = router

    def deliver(self, sender: str, receiver: str, position: int = 0, *, link: int = 1) -> None:
        """Let the receiver handle a held message; position 0 is the oldest."""
        self._move("deliver", commands.Deliver, self._hop(receiver, sender, link), position)

    def discard(self, sender: str, receiver: str, position: int = 0, *, link: int = 1) -> None:
        self._move("discard", commands.Discard, self._hop(receiver, sender, link), position)

    def duplicate(self, sender: str, receiver: str, position: int = 0, *, link: int = 1) -> None:
        self._move("duplicate", commands.Duplicate, self._hop(receiver, sender, link), position)

    def notice(self, router: str, neighbour: str, *, link: int = 1) -> None:
        """Let the router learn of the link's next change; messages held ahead of it are lost."""
        hop = self._hop(router, neighbour, link)
        self._await_lease(hop)
        self._step("notice", hop.port.node, commands.NoticeLink(hop.neighbour), **self._names(hop))

    def expire(self, router: str, timer: TimerKey) -> None:
        self._step("expire", self._router(router), commands.Expire(timer))

    def release(self) -> None:
        """Hand over all that is held, and let the network run freely again."""
        self._switch("release", commands.Release(), holding=False)

    def _hop(self, a: str, b: str, link: int) -> NextHop:
        """Two routers' parallel links count first, and then the LANs on which they meet."""
        network, router, other = self._backend.network, self._router(a), self._router(b)
        if not (hops := network.hops_to(router, other)):
            others = dict.fromkeys(map(network.name_hop, network.next_hops[router].values()))
            listed = ", ".join(others) or "none"
            raise InputError(f"no link joins {a!r} and {b!r}; {a!r} has links to {listed}")
        return chosen_link(hops, link, a, b)

    def _names(self, hop: NextHop) -> dict[str, Any]:
        names = {"neighbour": self._backend.network.name_hop(hop)}
        return {**names, "link": hop.port.link} if hop.port.link else names

    def _await_lease(self, hop: NextHop) -> None:
        """A neighbour that has left a LAN cannot be noticed before it is missed."""
        backend, router = self._backend, hop.port.node
        if backend.keeps_leases and router in backend.network.running:
            working = [each.neighbour for each in backend.network.working_hops(router)]
            if hop.neighbour in backend.statuses({router: working})[0].unsettled:
                backend.keeps_leases = False
                settle(backend)
                backend.keeps_leases = True

    def _hold(self, keep_leases: bool = False) -> None:
        self._backend.setup.deployment.require(Ability.HOLD)
        self._switch("hold", commands.Hold(), holding=True)
        self._backend.keeps_leases = keep_leases
        settle(self._backend)

    def _ask(self, source: Router, destination: Router) -> None:
        backend, names = self._backend, self._backend.network.names
        if source == destination:
            raise InputError(f"ask: {names[source]} needs no route to itself")
        if backend.network.lives[source] is Life.DOWN:
            raise InputError(f"ask at {names[source]}: that router is not running")
        with backend.measuring() as collector:
            collector.remarks.asked.setdefault((source, destination), backend.now())

        def step(router: Router) -> Sequence[Router] | None:
            backend.catch_up(router)
            with backend.measuring() as collector:
                hops = collector.forwarding.routes(router).get(destination, ())
            return None if router == destination else [hop.peer.node for hop in hops[:1]]

        # While all is held, a router hears of a dropped packet only by a step.
        for router in walk(step, source).drops if backend.holding else ():
            ask = commands.Ask(destination, source)
            self._step("ask", router, ask, destination=names[destination])
            return
        with backend.measuring():
            probe = ProbeSent(backend.now(), next(backend.trace_numbers), source, destination)
            backend.send_extra([probe._replace(label=backend.label_of(probe))])

    def _switch(self, verb: str, command: Command[None], holding: bool) -> None:
        self._log(verb)
        self._backend.holding, self._backend.keeps_leases = holding, False
        self._backend.tell(dict.fromkeys(self._backend.network.running, command))

    def _move(
        self, verb: str, kind: type[commands.HeldMessage], hop: NextHop, position: int
    ) -> None:
        command = kind(hop.neighbour, position)
        self._step(verb, hop.port.node, command, **self._names(hop), position=position)

    def _step(self, verb: str, router: Router, command: Command[None], **fields: Any) -> None:
        name = self._backend.network.names[router]
        if self._backend.network.lives[router] is not Life.UP:
            raise InputError(f"{verb} at {name}: that router is not running")
        self._log(verb, router=name, **fields)
        try:
            self._backend.tell({router: command})
        except NothingHeldError as error:
            raise InputError(f"{verb} at {name}: {error}") from None
        settle(self._backend)

    def _log(self, verb: str, **fields: Any) -> None:
        """The report learns from this when a held message was handled."""
        with self._backend.measuring() as collector:
            if collector.log:
                collector.log.write(self._backend.now(), "step", verb=verb, **fields)


def chosen_link(choices: Sequence[T], link: object, a: object, b: object) -> T:
    """The one that a verb's `link=` names."""
    if isinstance(link, Integral) and not isinstance(link, bool) and 1 <= int(link) <= len(choices):
        return choices[int(link) - 1]
    raise InputError(
        f"{a!r} and {b!r} have {counted(len(choices), 'link')}, counted from 1, "
        f"so link={link!r} names none"
    )


def settle(backend: Backend) -> None:
    if backend.holding and not wait(backend, until_links_settle(backend)):
        raise RunError("the links did not settle while events were held")
