"""What a fault does to the routers. Both backends carry this out, each by its own means.

A router that stops loses all but its stable storage; `Runner` says how it starts again. A frozen
one is told nothing, so on resuming it learns the values of all its links. A port notices its own
carrier, and nothing else: a silent failure has no consequence here.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from agents.addressing.ports import Port
from agents.protocols import Link, Router
from agents.router.commands import SetLinks
from testbed.model.events import Change, Condition, Life, LifeChange, LinkChange, OriginChange
from testbed.model.network import NetworkState


class Transition(Enum):
    STOP = auto()
    START = auto()
    FREEZE = auto()
    RESUME = auto()


class Consequences(NamedTuple):
    transitions: dict[Router, Transition]
    carriers: dict[Port, bool]  # that come or go, at any node
    altered: dict[Router, list[Port]]  # of running routers, which are to be told the new values
    announcements: list[OriginChange]  # that running routers are to be told


def consequences(network: NetworkState, changes: Sequence[Change], inward: bool) -> Consequences:
    """Call this before the changes are applied. With `inward`, a router is also told of the links
    that lead to it, since some software states a link's cost at the receiving end."""
    lives = {c.router: c.life for c in changes if isinstance(c, LifeChange)}
    transitions = {
        router: _transition(network.lives[router], life)
        for router, life in lives.items()
        if router in network.routers
    }
    links = [change for change in changes if isinstance(change, LinkChange)]
    carriers = {change.port: change.condition is not Condition.DOWN for change in links}
    ports = [change.port for change in links if change.link != network.links[change.port]]
    ports += [other for port in ports if inward for other in port.segment.ports.values()]
    for router, transition in transitions.items():
        ports += network.ports[router] if transition is Transition.RESUME else ()

    def runs(node: Router) -> bool:
        return node in network.routers and lives.get(node, network.lives[node]) is Life.UP

    altered: dict[Router, list[Port]] = {}
    for port in dict.fromkeys(ports):
        if runs(port.node):
            altered.setdefault(port.node, []).append(port)
    return Consequences(
        transitions,
        {port: on for port, on in carriers.items() if on != network.has_carrier(port)},
        altered,
        [change for change in changes if isinstance(change, OriginChange) and runs(change.router)],
    )


def link_news(links: dict[Port, Link], ports: Sequence[Port], inward: bool) -> SetLinks:
    """The command that tells one of our routers the present values of these ports' links."""
    hops = (hop for port in ports if inward for hop in port.next_hops)
    return SetLinks(
        {port.index: links[port] for port in ports}, {h.neighbour: links[h.peer] for h in hops}
    )


def _transition(before: Life, after: Life) -> Transition:
    if after is Life.UP:
        return Transition.START if before is Life.DOWN else Transition.RESUME
    return Transition.STOP if after is Life.DOWN else Transition.FREEZE
