"""The rules and the links for protocols that forward by labels."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

from agents.protocols import UNIT, Algebra, Hop, Link, Protocol, Router, Weight
from agents.protocols.algebra import show_weight
from agents.protocols.values import show_cost, to_cost
from testbed.checker.cases import Failure, Links
from testbed.oracle.pareto import wrong_vectors
from testbed.oracle.shortest_paths import WrongRoute
from testbed.oracle.walks import follow_label, loop_in

Routers = Mapping[Router, Protocol]
Usable = Sequence[set[Router]]
"""For each router, the neighbours that it can forward to."""

# Simplest first. Losses are small, so that a counterexample still replays on lossy links.
VALUES: dict[str, tuple[float | None, ...]] = {
    "cost": tuple(cost * UNIT for cost in (1, 2, 3, 5, 8, 20)),
    "delay": (1.0, 2.0, 0.0, 3.0, 5.0, 8.0, 20.0),
    "bandwidth": (None, 10.0, 1.0, 5.0, 2.0),
    "loss": (0.0, 0.01, 0.02, 0.05),
    "jitter": (0.0, 1.0, 2.0),
}


def with_value(link: Link, name: str, value: float | None) -> Link:
    return Link._make((link._asdict() | {name: value}).values())


def attributes_read(algebra: Algebra | None) -> tuple[str, ...]:
    """The values of a link that make a difference to the algebra; none without one."""
    if algebra is None:
        return ()

    def weights(name: str) -> set[Weight]:
        return {algebra.extend(with_value(Link(), name, v), algebra.zero) for v in VALUES[name]}

    return tuple(name for name in VALUES if len(weights(name)) > 1)


def links_with(attributes: Sequence[str], numbers: Iterable[float]) -> list[Link]:
    """Every combination of these numbers. For loss they are percentages."""
    links = []
    for chosen in itertools.product(numbers, repeat=len(attributes)):
        link = Link()
        for name, number in zip(attributes, chosen, strict=True):
            link = with_value(link, name, _scaled(name, number))
        links.append(link)
    return links


def _scaled(name: str, number: float) -> float:
    if name == "loss":
        return min(number / 100, 0.5)
    return to_cost(number) if name == "cost" else float(number)


def simpler_qualities(link: Link) -> Iterator[Link]:
    for name, values in VALUES.items():
        value = getattr(link, name)
        if name != "cost" and value in values and value != getattr(Link(), name):
            yield from (with_value(link, name, v) for v in values[: values.index(value)])


def show_link(link: Link) -> str:
    """Its cost, or if it has other values, all that are not the default: delay=2+bandwidth=10."""
    if link == Link(link.cost):
        return show_cost(link.cost)
    return "+".join(f"{name}={value}" for name, value in differences(link, Link()).items())


def differences(link: Link, other: Link) -> dict[str, str]:
    """The values in which the first differs, as a scenario writes them."""
    changed = ((n, v) for n, v in link._asdict().items() if v != getattr(other, n))
    return {
        n: "None" if v is None else show_cost(v if n == "cost" else v * UNIT) for n, v in changed
    }


def find_labelled_loop(
    routers: Routers, usable: Usable, destinations: Iterable[Router]
) -> Failure | None:
    """A walk that meets a router twice. That need not be the router that just changed."""
    for destination in destinations:
        tables = _tables(routers, usable, destination)
        switch = partial(_switch, tables)
        for router, hops in tables.items():
            for label, hop in hops.items():
                if hop.router != destination and (
                    cycle := loop_in(path := follow_label(switch, router, label))
                ):
                    message = (
                        f"packets for {destination} with label {show_weight(label)} loop: "
                        + " -> ".join(map(str, path))
                    )
                    return Failure("loop", message, destination, tuple(cycle))
    return None


def wrong_paths(
    algebra: Algebra, routers: Routers, usable: Usable, links: Links, optimal: bool
) -> Iterator[WrongRoute]:
    tables = [_tables(routers, usable, destination) for destination in range(len(usable))]

    def follow(router: Router, destination: Router, label: Weight | None) -> list[Router]:
        default = next(iter(routers[router].effects.paths[destination].hops))
        return follow_label(partial(_switch, tables[destination]), router, label or default)

    vectors = {
        router: {to: paths.weights for to, paths in protocol.effects.paths.items()}
        for router, protocol in routers.items()
    }
    return wrong_vectors(algebra, links, vectors, follow, optimal)


def show_paths(protocol: Protocol, usable: set[Router], destination: Router) -> str:
    """Its dominant weights with their next hops, or nothing if it has none."""
    paths = protocol.effects.paths.get(destination)
    hops = [(weight, paths.hops[weight].router) for weight in paths.weights] if paths else []
    return ", ".join(f"through {hop} at {show_weight(w)}" for w, hop in hops if hop in usable)


def _tables(
    routers: Routers, usable: Usable, destination: Router
) -> dict[Router, dict[Weight, Hop]]:
    return {
        router: {label: hop for label, hop in paths.hops.items() if hop.router in usable[router]}
        for router, protocol in routers.items()
        if (paths := protocol.effects.paths.get(destination))
    }


def _switch(
    tables: Mapping[Router, Mapping[Weight, Hop]], place: tuple[Router, Weight]
) -> Hop | None:
    router, label = place
    return tables[router].get(label) if router in tables else None
