"""What a protocol is held to: after every event, and at rest."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from agents.catalogue import Spec
from agents.protocols import INFINITY, UNIT, Claims, Cost, Prefix, Protocol, Route, Router
from agents.protocols.values import show_cost
from testbed.checker.cases import Failure, Links
from testbed.checker.claims import required
from testbed.checker.labelled import Routers, Usable, wrong_paths
from testbed.checker.statics import Statics
from testbed.oracle.shortest_paths import wrong_routes
from testbed.oracle.walks import walk

EVENTS_PER_LINK = 5000
RISES_THAT_COUNT = 3

Origins = Collection[tuple[Router, Prefix]]
"""Who announces what. Packets end there, whatever that router's routes say."""


class Rules(NamedTuple):
    spec: Spec
    claims: Claims
    invariant: bool
    events_per_link: int = EVENTS_PER_LINK  # after the last fault, before a run is endless
    follows_prefixes: bool = False  # the protocol can
    prefixes: bool = False  # the search announces and withdraws them in every run
    statics: Statics | None = None  # see `with_statics`


def rules_for(spec: Spec, added: Iterable[str], events_per_link: int = EVENTS_PER_LINK) -> Rules:
    has_invariant = spec.protocol.invariant is not Protocol.invariant
    follows = spec.follows_prefixes
    return Rules(spec, required(spec, added), has_invariant, events_per_link, follows)


def why_no_lans(spec: Spec) -> str:
    """Why the checker cannot give the protocol a LAN or an aggregate, if it cannot."""
    if not spec.follows_prefixes:
        return "it cannot follow prefixes that come and go"
    if spec.protocol.wire != Protocol.wire:
        return "the checker models them only for the testbed's own frames"
    return ""


def find_loop(
    routers: Routers,
    usable: Usable,
    start: Router,
    destinations: Iterable[Router],
    origins: Origins = (),
) -> Failure | None:
    """A cycle of next hops through `start`. A new cycle passes the router that just changed."""

    def step(router: Router) -> list[Router]:
        route = routers[router].effects.routes.get(destination)
        if not route or (origins and (router, destination) in origins):
            return []
        return [hop for hop in route.next_hops if hop != destination and hop in usable[router]]

    for destination in destinations:
        if step(start) and (cycle := walk(step, start).cycle):
            return loop_failure(destination, cycle)
    return None


def loop_failure(destination: Router, cycle: Sequence[Router]) -> Failure:
    way = " -> ".join(map(str, [*cycle, cycle[0]]))
    return Failure("loop", f"packets for {destination} loop: {way}", destination, (*cycle,))


def broken_invariant(routers: Routers, usable: Usable, router: Router) -> Failure | None:
    """Ask both ends of each of this router's sessions that is up at both."""
    own = routers[router]
    for neighbour in usable[router]:
        if router in usable[neighbour]:
            peer = routers[neighbour]
            if problem := own.invariant(peer):
                return _invariant_failure(router, neighbour, problem)
            if problem := peer.invariant(own):
                return _invariant_failure(neighbour, router, problem)
    return None


def _invariant_failure(router: Router, neighbour: Router, problem: str) -> Failure:
    message = f"the invariant of {router} towards {neighbour} is broken: {problem}"
    return Failure("invariant", message, None, (router, neighbour))


def fault_at_rest(
    routers: Routers,
    usable: Usable,
    links: Links,
    claims: Claims,
    judged: Callable[[Router, Router], bool],
    origins: Origins,
    attached: Mapping[tuple[Router, Prefix], Cost],
) -> Failure | None:
    """`judged` says which routes count, by router and destination. `attached` has the routers on
    a LAN, each with its cost to it."""
    for router, protocol in routers.items():
        if protocol.effects.active:
            destination = min(protocol.effects.active, key=subject_order)
            message = f"all is quiet, but {router} is still active for destination {destination}"
            return Failure("stuck", message, destination, (router,))
    tables = {router: installed(protocol, usable[router]) for router, protocol in routers.items()}
    for router, lan in attached:
        tables[router] = installed(routers[router], usable[router] | {lan})
    owned = {  # at the cost that the runner gives them
        (router, prefix): UNIT if routers[router].prefixes_as_neighbours else 0
        for router, prefix in origins
        if router in routers
    }
    if claims.algebra:
        wrong = wrong_paths(claims.algebra, routers, usable, links, claims.optimal)
    else:
        wrong = wrong_routes(links, tables, lambda _: claims, attached=attached, owned=owned)
    for router, destination, problem in wrong:
        if not judged(router, destination):
            continue
        message = f"at rest, for destination {destination}, router {router} has {problem}"
        route = routers[router].route(destination)
        if route and (dead := set(route.next_hops) - usable[router] - {lan for _, lan in attached}):
            message += f"; its next hop {min(dead)} is no working neighbour"
        return Failure("wrong-route", message, destination, (router,))
    return None


def subject_order(subject: object) -> tuple[bool, Any]:
    """Notes and computations are about destinations, or whatever else the protocol passes."""
    return (False, subject) if isinstance(subject, int) else (True, str(subject))


def installed(protocol: Protocol, usable: set[Router]) -> dict[Router, Route]:
    """The forwarding table: the protocol's routes, less dead next hops."""
    table = {}
    for destination, route in protocol.effects.routes.items():
        if usable.issuperset(route.next_hops):
            table[destination] = route
        elif hops := tuple(hop for hop in route.next_hops if hop in usable):
            table[destination] = route._replace(next_hops=hops)
    return table


class Counting:
    """Notices a cost that keeps rising, with no new fault, beyond that of any loop-free path.

    One or two such values prove nothing: a router may briefly build on a stale distance that
    came from itself, and drop it again. Nor do several, while one stale distance arrives by ever
    longer ways. So the last must exceed what such a distance and a loop-free path add up to.
    """

    def __init__(self, routers: int) -> None:
        self.dearest: list[Cost] = [0] * routers  # of each router's links, ever
        self.longest_path: Cost = 0
        self.last_hop: Cost = 0  # to a prefix, once there is one
        self.stale: Cost = 0  # the highest cost from before the last fault that may be about
        self.rises: dict[tuple[Router, Router], tuple[Cost, ...]] = {}

    def allow(self, router: Router, cost: Cost) -> None:
        self.dearest[router] = max(self.dearest[router], cost)
        self.longest_path = sum(self.dearest) - min(self.dearest) + self.last_hop

    def restart(self, at_rest: Iterable[Protocol] | None = None) -> None:
        """At a fault. Only routers that were at rest show all the costs that are about."""
        costs = [self.longest_path, self.stale, *(seen[-1] for seen in self.rises.values())]
        if at_rest is not None:
            costs = [route.cost for each in at_rest for route in each.effects.routes.values()]
        self.stale, self.rises = max(costs, default=0), {}

    def observe(self, router: Router, destination: Router, cost: Cost) -> Failure | None:
        """Takes the costs above `longest_path`."""
        seen = self.rises.get((router, destination), ())
        explicable = self.longest_path + self.stale
        reported = len(seen) == RISES_THAT_COUNT and seen[-1] > explicable
        if cost == INFINITY or reported or (seen and cost <= seen[-1]):
            return None
        seen = self.rises[router, destination] = (*seen, cost)[-RISES_THAT_COUNT:]
        if len(seen) < RISES_THAT_COUNT or cost <= explicable:
            return None
        message = (
            f"{router} counts to infinity for destination {destination}: "
            f"{', '.join(map(show_cost, seen))}, "
            f"though no path ever cost more than {show_cost(self.longest_path)}"
        )
        return Failure("counting", message, destination, (router,))
