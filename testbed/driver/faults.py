"""The verbs that change the network: faults, repairs and announcements."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import topologies
from agents.addressing.ports import Node, Port
from agents.catalogue import nearest
from agents.protocols import Link, Prefix, Router
from agents.protocols.values import show_cost, to_cost
from testbed.backend.interface import Backend
from testbed.driver.lead_in import LeadIn
from testbed.driver.steps import chosen_link, settle
from testbed.model.deployment import Ability
from testbed.model.errors import InputError
from testbed.model.events import (
    Change,
    Condition,
    Fault,
    Life,
    LifeChange,
    LinkChange,
    Origin,
    OriginChange,
)
from testbed.model.network import condition_of
from testbed.model.prefixes import read_prefix
from testbed.model.results import Phase
from topologies.ports import link_label
from topologies.roles import role_of

_UNCHANGED: Any = object()
_RESUMES = Life.FROZEN, Life.UP
_UNITS = {"delay": " ms", "jitter": " ms", "bandwidth": " Mbit/s"}


class Faults:
    """The verbs return at once, so they can overlap.

    One that names two nodes acts on all their links, or with `link=2` on the second.
    """

    def __init__(self, backend: Backend, on_progress: Callable[[Fault | Phase], None]) -> None:
        self._backend = backend
        self._network = backend.network
        self._on_progress = on_progress
        self._lead_in = LeadIn(backend)
        self._faults_begun = 0  # and not refused
        # Of links, routers aside. At first, those that are down at the start.
        down = (port for port in self._network.links if not self._network.has_carrier(port))
        self._failures: dict[Port, Condition] = dict.fromkeys(down, Condition.DOWN)
        self._partitioned: set[Port] = set()
        self._mutes: dict[Port, Condition] = {}  # they outlast failures
        self._stopped: set[Router] = set()  # to the network's state they are frozen

    # Links and nodes

    def fail_link(
        self, a: str, b: str, silent: bool = False, *, both: bool = True, link: int | None = None
    ) -> None:
        """A silent failure keeps the carrier. With both=False only frames from a to b vanish."""
        ports = self._directions(a, b, both, link)
        condition = Condition.SILENT if silent or not both else Condition.DOWN
        # Of several links, one that is down does not get its carrier back.
        ports = [p for p in ports if self._failures.get(p) is not Condition.DOWN] or ports
        self._failures |= dict.fromkeys(ports, condition)
        self._partitioned -= set(self._directions(a, b, True, link))
        how = " silently" if condition is Condition.SILENT else ""
        self._fault("fail_link", f"{self._between(a, b, both, link)} fails{how}", ports)

    def restore_link(self, a: str, b: str, *, both: bool = True, link: int | None = None) -> None:
        """Also brings up a link that was down at the start. With both=False the carrier returns,
        but frames from b to a that vanished still do."""
        ports = self._directions(a, b, both, link)
        back = (port.far for port in ports if port.far in self._failures)
        self._failures |= dict.fromkeys(list(back), Condition.SILENT)
        self._restore("restore_link", f"{self._between(a, b, both, link)} is restored", ports)

    def mute(self, a: str, b: str, *, hold: bool = False, link: int | None = None) -> None:
        """Routing frames from a to b vanish, or with `hold` wait for `unmute`. Data still flows."""
        self._backend.setup.deployment.require(Ability.MUTE)
        ports = self._ports(a, b, link)
        for host in (name for name in (a, b) if self._node(name) in self._network.hosts):
            raise InputError(f"mute: {host!r} is a host, which has no use for routing frames")
        self._mutes |= dict.fromkeys(ports, Condition.HELD if hold else Condition.MUTED)
        text = f"{self._between(a, b, False, link)} {'holds' if hold else 'drops'} routing frames"
        self._fault("mute", text, ports)

    def unmute(self, a: str, b: str, *, link: int | None = None) -> None:
        """Frames that were held go on, in order."""
        ports = self._ports(a, b, link)
        self._mutes = {port: how for port, how in self._mutes.items() if port not in ports}
        self._fault("unmute", f"{self._between(a, b, False, link)} passes routing frames", ports)

    def set_cost(
        self, a: str, b: str, cost: float, both: bool = True, *, link: int | None = None
    ) -> None:
        value = to_cost(topologies.link_value("cost", cost) or 0)
        if not both and self._node(a) not in self._network.routers:
            raise InputError(
                f"set_cost: only a router's end of a link has a cost, and {a!r} is none"
            )
        ports = self._directions(a, b, both, link)
        links = {port: self._network.links[port]._replace(cost=value) for port in ports}
        text = f"{self._between(a, b, both, link)} costs {show_cost(value)}"
        self._fault("set_cost", text, links, links=links)

    def set_link(
        self,
        a: str,
        b: str,
        delay: float | str = _UNCHANGED,
        bandwidth: float | str | None = _UNCHANGED,
        loss: float | str = _UNCHANGED,
        *,
        jitter: float | str = _UNCHANGED,
        reorder: float | str = _UNCHANGED,
        both: bool = True,
        link: int | None = None,
    ) -> None:
        """Delay and jitter in ms; bandwidth in Mbit/s, where None or 0 lifts the limit."""
        given = {
            "delay": delay,
            "bandwidth": bandwidth,
            "loss": loss,
            "jitter": jitter,
            "reorder": reorder,
        }
        values: dict[str, Any] = {
            name: topologies.link_value(name, value)
            for name, value in given.items()
            if value is not _UNCHANGED
        }
        if not values:
            raise InputError("set_link needs a delay, bandwidth, loss, jitter or reorder")
        ports = self._directions(a, b, both, link)
        links = {port: self._network.links[port]._replace(**values) for port in ports}
        settings = ", ".join(
            f"no {name} limit" if value is None else f"{name} {value:g}{_UNITS.get(name, '')}"
            for name, value in values.items()
        )
        self._fault(
            "set_link", f"{self._between(a, b, both, link)} has {settings}", links, links=links
        )

    def fail_node(self, router: str) -> None:
        """A router, host or LAN loses its links, and a router all its state."""
        self._set_life("fail_node", router, "fails", Life.DOWN, Life.UP, Life.FROZEN)
        self._stopped.discard(self._node(router))

    def restore_node(self, router: str) -> None:
        self._set_life("restore_node", router, "restarts", Life.UP, Life.DOWN)

    def freeze_node(self, router: str) -> None:
        """The agent stands still, while its kernel forwards by the routes that it has."""
        self._backend.setup.deployment.require(Ability.FREEZE)
        self._router(router)
        self._set_life("freeze_node", router, "freezes", Life.FROZEN, Life.UP)

    def resume_node(self, router: str) -> None:
        if self._node(router) in self._stopped:
            raise InputError(
                f"resume_node: the routing of {router!r} is stopped; use start_routing"
            )
        self._set_life("resume_node", router, "resumes", Life.UP, Life.FROZEN)

    def stop_routing(self, router: str) -> None:
        """The routing process is killed, while the kernel forwards by the routes that it has."""
        deployment, number = self._backend.setup.deployment, self._router(router)
        deployment.require(Ability.FREEZE)
        self._set_life("stop_routing", router, "stops routing", Life.FROZEN, Life.UP)
        if deployment.software[number].restarts_in_place and number not in self._stopped:
            self._backend.stop_process(number)
        self._stopped.add(number)

    def start_routing(self, router: str, *, graceful: bool = False) -> None:
        """With `graceful`, a daemon is told to keep the kernel's routes while it learns anew."""
        if (number := self._router(router)) not in self._stopped:
            raise InputError(f"start_routing: the routing of {router!r} has not been stopped")
        software = self._backend.setup.deployment.software[number]
        if software.restarts_in_place:
            self._set_life("start_routing", router, "starts routing", Life.UP, Life.FROZEN)
            self._stopped.remove(number)
            self._backend.start_process(number, graceful)
        elif graceful:
            raise InputError(f"start_routing: {software.text} knows no graceful restart")
        else:  # it is loop-free only if its neighbours notice at once
            self.fail_node(router)
            self.restore_node(router)

    def partition(self, nodes: Iterable[str]) -> None:
        """Fail every link between these routers and the rest."""
        inside = {self._node(name) for name in ([nodes] if isinstance(nodes, str) else nodes)}
        cut = [p for p in self._network.links if (p.node in inside) != (p.far.node in inside)]
        self._partitioned.update(p for p in cut if self._failures.get(p) is not Condition.DOWN)
        self._failures |= dict.fromkeys(cut, Condition.DOWN)
        names = ", ".join(self._network.names[router] for router in sorted(inside))
        self._fault("partition", f"{names} cut off from the rest", cut)

    def heal(self) -> None:
        """Restore the links that `partition` cut."""
        cut = sorted(self._partitioned, key=lambda port: (port.node, port.far.node, port.index))
        self._restore("heal", "the partition heals", cut)

    # Prefixes

    def announce(
        self, router: str, prefix: str, *, aggregate: bool = False, discard: bool = True
    ) -> None:
        """A stub, whose addresses all answer at the router; or an aggregate, such as "default".
        What no longer prefix takes of an aggregate is dropped there, unless `discard` is off."""
        at, found = self._announcer("announce", router, prefix)
        origin = Origin.STUB
        if aggregate or not found.length:
            origin = Origin.AGGREGATE if discard else Origin.OPEN_AGGREGATE
        elif not discard:
            raise InputError("announce: discard=False is for an aggregate")
        if origin is Origin.OPEN_AGGREGATE:
            software = self._backend.setup.deployment.software[at]
            if refusal := software.refusals.get(Ability.OPEN_AGGREGATE):
                raise InputError(refusal.format(software.text))
        if at in self._network.origins.get(found, ()):
            raise InputError(f"announce: {router} announces {found} already")
        try:
            self._network.check_origin(at, found, origin)
        except InputError as error:
            hint = "; only an aggregate=True may cover others" if origin is Origin.STUB else ""
            moves = "Default addresses give way only to prefixes in the setting stubs"
            raise InputError(f"announce: {error}{hint}. {moves}") from None
        self._fault("announce", f"{router} announces {found}", [], origin=(at, found, origin))

    def withdraw(self, router: str, prefix: str) -> None:
        at, found = self._announcer("withdraw", router, prefix)
        if at not in self._network.origins.get(found, ()):
            raise InputError(f"withdraw: {router} does not announce {found}")
        self._fault("withdraw", f"{router} withdraws {found}", [], origin=(at, found, None))

    def _node(self, name: object) -> Node:
        if str(name) not in self._network.numbers:
            kind = "router, host or LAN" if self._network.segments else "router"
            raise InputError(f"unknown {kind} {name!r}; {nearest(str(name), self._network.names)}")
        return self._network.numbers[str(name)]

    def _router(self, name: object) -> Router:
        if (node := self._node(name)) not in self._network.routers:
            kind = "a LAN" if node in self._network.lans else "a host"
            raise InputError(f"{name!r} is {kind}, and this needs a router")
        return node

    def _endpoint(self, name: object) -> Router:
        """A router that packets can be sent to."""
        self._network.require_address(router := self._router(name))
        return router

    def _announcer(self, verb: str, name: str, prefix: str) -> tuple[Router, Prefix]:
        self._backend.setup.deployment.require_prefixes(verb, changing=True)
        self._backend.setup.deployment.require(Ability.ANNOUNCE)
        if self._network.lives[router := self._router(name)] is Life.FROZEN:
            raise InputError(f"{verb}: router {name!r} is frozen")
        return router, read_prefix(prefix, self._network.ip.number)

    def _ports(self, a: object, b: object, link: int | None) -> list[Port]:
        """Those of `a` on its links to `b`."""
        network, near, far = self._network, self._node(a), self._node(b)
        if not (ports := network.between.get((near, far))):
            others = ", ".join(network.names[to] for at, to in network.between if at == near)
            raise InputError(
                f"no link joins {a!r} and {b!r}; {a!r} has links to {others or 'none'}. "
                "A link that comes up later must be in the topology, with up=False"
            )
        return ports if link is None else [chosen_link(ports, link, a, b)]

    def _directions(self, a: str, b: str, both: bool, link: int | None) -> list[Port]:
        return [
            end for port in self._ports(a, b, link) for end in (port, port.far)[: 2 if both else 1]
        ]

    def _between(self, a: str, b: str, both: bool, link: int | None) -> str:
        label = link_label(link and self._ports(a, b, link)[0].link)
        return f"link {a} {'-' if both else '->'} {b}{label}"

    def _restore(self, verb: str, text: str, ports: list[Port]) -> None:
        for port in ports:
            self._failures.pop(port, None)
            self._partitioned.discard(port)
        self._fault(verb, text, ports)

    def _set_life(self, verb: str, name: str, does: str, life: Life, *before: Life) -> None:
        router, kind = (
            self._node(name),
            role_of(self._backend.setup.graph, str(name)).replace("lan", "LAN"),
        )
        current = self._network.lives[router]
        if current is not life and current not in before:
            raise InputError(f"{verb}: {kind} {name!r} is {current.value}")
        self._fault(
            verb, f"{kind} {name} {does}", self._network.ports[router], lives={router: life}
        )

    def _fault(
        self,
        verb: str,
        text: str,
        ports: Collection[Port],
        links: dict[Port, Link] | None = None,
        lives: dict[Router, Life] | None = None,
        origin: tuple[Router, Prefix, Origin | None] | None = None,
    ) -> None:
        self._backend.check_links(links or {})
        self._faults_begun += 1
        if ports or lives or origin:
            self._lead_in.wait()
        network, now = self._network, self._backend.now()
        self._on_progress(Fault(now, verb, text))
        lives = lives or {}
        changes: list[Change] = [
            LifeChange(now, r, life) for r, life in lives.items() if life is not network.lives[r]
        ]
        for port in dict.fromkeys(end for near in ports for end in (near, near.far)):
            link = (links or network.links).get(port, network.links[port])
            condition = condition_of(link, self._failures.get(port), self._mutes.get(port))
            if self._failures.get(port.far) is Condition.DOWN or Life.DOWN in (
                lives.get(end, network.lives[end]) for end in (port.node, port.far.node)
            ):
                condition = Condition.DOWN
            if (condition, link) != (network.conditions[port], network.links[port]):
                changes.append(LinkChange(now, port, condition, link))
        changes += [OriginChange(now, *origin)] if origin else []
        resumed = [r for r, life in lives.items() if (network.lives[r], life) == _RESUMES]
        self._backend.change(Fault(now, verb, text), changes)
        if resumed:
            self._backend.bring_up_to_date(resumed)
        settle(self._backend)
