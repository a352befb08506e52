"""A case is a scenario as data: a network, its routers' software, and calls of `net`."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import networkx as nx

from agents.addressing.ports import NextHops
from agents.protocols import Router
from testbed.driver.net import Net
from testbed.model.deployment import Choice
from topologies.roles import ROUTER, with_role

CONVERGE, WAIT, WAIT_FOR = "converge", "wait", "wait_for"


class Step(NamedTuple):
    """A call of a verb. The arguments of `wait_for` are a router, a destination and next hops."""

    number: int  # it stays while the steps around it are taken away
    verb: str
    arguments: tuple[Any, ...] = ()
    options: Mapping[str, Any] = {}

    @property
    def is_fault(self) -> bool:
        return self.verb not in (CONVERGE, WAIT, WAIT_FOR)

    def take(self, net: Net) -> None:
        if self.verb == WAIT_FOR:
            router, destination, hops = self.arguments
            net.wait_for(lambda: net.next_hops(router, destination) == hops, **self.options)
        else:
            getattr(net, self.verb)(*self.arguments, **self.options)


def waiting_for(number: int, router: str, destination: str, hops: list[str], pause: float) -> Step:
    return Step(number, WAIT_FOR, (router, destination, hops), {"timeout": round(5 * pause, 3)})


class Case(NamedTuple):
    """It begins when the cold start has ended, and ends with a wait for rest."""

    graph: "nx.DiGraph[str]"
    software: Mapping[str, Choice]  # by router
    settings: Mapping[str, Any]  # those that differ from the defaults
    steps: tuple[Step, ...] = ()

    @property
    def routers(self) -> list[str]:
        return with_role(self.graph, ROUTER)

    @property
    def protocol(self) -> Choice | dict[str, Choice]:
        """As a scenario names it."""
        first, *others = dict.fromkeys(self.software.values())
        return dict(self.software) if others else first

    def with_steps(self, steps: Iterable[Step]) -> "Case":
        return self._replace(steps=tuple(steps))


class Record:
    """Takes steps on a network, and keeps them with their times."""

    def __init__(self, net: Net) -> None:
        self.net = net
        self.steps: list[Step] = []
        self.times: list[float] = []
        self.tables: list[dict[Router, dict[Router, NextHops]]] = []  # as each step began

    def note(self, verb: str, *arguments: Any, **options: Any) -> Step:
        self.steps.append(Step(len(self.steps), verb, arguments, options))
        with self.net._backend.measuring() as collector:
            self.tables.append({to: dict(its) for to, its in collector.forwarding.tables.items()})
        self.times.append(self.net._backend.now())
        return self.steps[-1]

    def take(self, verb: str, *arguments: Any, **options: Any) -> None:
        """It is noted first, since the software may crash at it."""
        self.note(verb, *arguments, **options).take(self.net)

    def forget_last(self) -> None:
        del self.steps[-1], self.times[-1], self.tables[-1]

    def next_hops(self, destination: str) -> list[dict[str, list[str]]]:
        """Each router's, as each step began."""
        network = self.net._backend.network
        return [
            {
                network.names[router]: list(
                    dict.fromkeys(map(network.name_hop, table.get(router, ())))
                )
                for router in network.routers
            }
            for tables in self.tables
            for table in [
                next((t for to, t in tables.items() if network.name(to) == destination), {})
            ]
        ]

    def until(self, time: float) -> list[Step]:
        """Up to the last fault that had begun by then."""
        begun = (step for step in self.steps if step.is_fault and self.times[step.number] <= time)
        return self.steps[: max((step.number + 1 for step in begun), default=0)]


def links_between(graph: "nx.DiGraph[str]", a: str, b: str) -> list[dict[str, Any]]:
    """The attributes of each link from a to b."""
    return [graph[a][b], *graph[a][b].get("parallel", ())]
