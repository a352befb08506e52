"""A router's forwarding table: its protocol's routes, by next hops that can take packets."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from agents.addressing.plan import AddressPlan
from agents.addressing.ports import Neighbour, NextHop, NextHops, Port
from agents.protocols import INFINITY, Cost, Prefix, Route, Router
from agents.router.labels import LabelChanges, LabelTable, VectorChanges
from agents.router.remarks import Remark
from agents.router.runner import Runner
from agents.router.stub_group import NUMBERS

if TYPE_CHECKING:
    from agents.router.adaptation import Adapted

_NO_ROUTE = Route(INFINITY, ())
_NOT_INSTALLED: tuple[Cost, NextHops] = INFINITY, ()


class Output(NamedTuple):
    """What a router's host must do after some events: first the routes, then the frames."""

    routes: list[tuple[Router, NextHops]]  # by destination; no next hops withdraw it
    frames: list[tuple[NextHop, Any]]
    distances: list[tuple[Router, Cost]]
    computations: list[tuple[Router, bool]]  # destination, whether it begins
    labels: LabelChanges  # if there are any, the kernel needs these and not the routes
    vectors: VectorChanges
    remarks: Sequence[Remark] = ()
    adapted: "Adapted | None" = None
    # Whatever drops packets comes before the routes, and goes after them.
    backstops: Sequence[tuple[Router, bool]] = ()  # destination, whether it is to stand
    ports: Sequence[tuple[Port, bool]] = ()  # whether each is to be closed to transit


class ForwardingTable:
    """Here a protocol's numbered neighbours become next hops."""

    def __init__(
        self,
        plan: AddressPlan,
        ports: Sequence[Port],
        next_hops: Mapping[Neighbour, NextHop],
        labels: LabelTable | None,
    ) -> None:
        self.plan, self.labels = plan, labels
        self.next_hops = dict(next_hops)  # that each neighbour's packets take
        self.lans = {port.segment.subnet: (port.attached,) for port in ports if port.attached}
        self.installed: dict[Router, tuple[Cost, NextHops]] = {}
        self.usable: set[Router] = set()  # the neighbours that packets may be sent to
        self.relinked: set[Router] = set()  # those whose routes are to be written anew
        self._resolved: dict[tuple[Router, ...], NextHops] = {}  # many routes share one tuple

    def move(self, neighbour: Neighbour, hop: NextHop) -> None:
        """Send a neighbour's packets by this next hop from now on."""
        if hop is not self.next_hops[neighbour]:
            self.next_hops[neighbour] = hop
            self.relinked.add(neighbour)
            self._resolved.clear()

    def resolve(self, neighbours: tuple[Router, ...]) -> NextHops:
        hops = tuple([self.next_hops[Neighbour(neighbour)] for neighbour in neighbours])
        return self._resolved.setdefault(neighbours, hops)

    def update(self, runner: Runner, usable: set[Router], output: Output) -> None:
        """Follow the protocol's routes, and add the changes to `output`."""
        effects, relinked = runner.effects, self.relinked
        relinked |= usable ^ self.usable
        self.usable = usable
        if relinked:
            routes = effects.routes.items()
            effects.rerouted.update(d for d, r in routes if not relinked.isdisjoint(r.next_hops))
        if effects.rerouted:
            self._update_routes(runner, output)
        if self.labels:
            hops: dict[Router, NextHop] = {n: h for n, h in self.next_hops.items() if n in usable}
            stale = effects.rerouted.union(effects.paths if relinked else ())
            for destination in sorted(stale - self.plan.unaddressed):
                paths = effects.paths.get(destination)
                output.labels.extend(self.labels.switch(destination, paths, hops, relinked))
                output.vectors.extend(self.labels.note(destination, paths))
        effects.rerouted.clear()
        relinked.clear()

    def _update_routes(self, runner: Runner, output: Output) -> None:
        routes, installed, resolved = runner.effects.routes, self.installed, self._resolved
        usable, relinked = self.usable, self.relinked
        for destination in sorted(runner.effects.rerouted - self.plan.unaddressed):
            cost, chosen = routes.get(destination, _NO_ROUTE)
            if usable.issuperset(chosen):
                hops = resolved.get(chosen) or self.resolve(chosen)
            elif type(destination) is Prefix and (destination in chosen or chosen[-1] in NUMBERS):
                # What the router can deliver itself is not shared out over other next hops.
                chosen, hops = (destination,), self.lans.get(destination, ())
            else:
                chosen = tuple([neighbour for neighbour in chosen if neighbour in usable])
                cost, hops = cost if chosen else INFINITY, self.resolve(chosen)
            old_cost, old_hops = installed.pop(destination, _NOT_INSTALLED)
            if chosen:
                installed[destination] = cost, hops
            # A flap makes the kernel drop the routes over that link, so they are written anew.
            if hops != old_hops or (relinked and not relinked.isdisjoint(chosen)):
                output.routes.append((destination, hops))
            if cost != old_cost:
                if type(destination) is Prefix:
                    cost -= runner.surcharge(destination)
                output.distances.append((destination, cost))
        self._address_strangers(output.routes)
        self._address_strangers(output.distances)

    def _address_strangers(self, changes: list[tuple[Router, Any]]) -> None:
        """A number that no router has stands for its address, as it does to the kernel."""
        plan = self.plan
        if changes and (changes[0][0] < 0 or changes[-1][0] >= plan.routers):  # they are sorted
            changes[:] = sorted(
                (to if 0 <= to < plan.routers else plan.prefix_of(to), value)
                for to, value in changes
            )
