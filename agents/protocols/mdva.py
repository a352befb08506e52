"""MDVA: loop-free multipath routing with distance vectors.

While distances fall it is Bellman-Ford. A router whose distance rises turns active: it queries
all neighbours, and raises its feasible distance only when all have replied. That keeps the
loop-free invariant (LFI) at every instant:

    (1) a router's feasible distance is at most what any neighbour believes its distance to be;
    (2) its successors are the neighbours that it believes to be below its feasible distance.

Source: Vutukury and Garcia-Luna-Aceves, "MDVA: A Distance-Vector Multipath Routing Protocol",
figure 1, whose line numbers the comments give. docs/departures.md lists the repairs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from agents.protocols import INFINITY, Claims, Cost, Protocol, Router
from agents.protocols.diffusion import Diffusion
from agents.protocols.values import show_cost


class Update(NamedTuple):
    destination: Router
    distance: Cost


class Query(NamedTuple):
    destination: Router
    distance: Cost


class Reply(NamedTuple):
    destination: Router
    distance: Cost


@dataclass(slots=True)
class State:
    """What a router knows of one destination."""

    destination: Router
    heard: dict[Router, Cost] = field(default_factory=dict)  # D_jk
    feasible_distance: Cost = INFINITY  # FD
    reported_distance: Cost = INFINITY  # RD
    successors: list[Router] = field(default_factory=list)  # S
    diffusion: Diffusion | None = None  # while active; `owed` is the paper's WN


class Mdva(Protocol):
    """Multipath distance vectors with diffusing computations"""

    messages = (Update, Query, Reply)
    prefixes_as_neighbours = stubs_share_a_neighbour = True
    claims = Claims(loop_free=True, multipath=True, no_counting=True)
    symmetric = independent_destinations = True

    def on_start(self) -> None:
        self.table: dict[Router, State] = {}

    def on_link_up(self, neighbour: Router) -> None:
        self.send(neighbour, Update(self.me, 0))
        for state in self.table.values():
            if state.reported_distance < INFINITY:
                self.send(neighbour, Update(state.destination, state.reported_distance))

    def on_link_down(self, neighbour: Router) -> None:
        for state in self.table.values():
            state.heard.pop(neighbour, None)
            if state.diffusion:
                self.forget(state.diffusion, neighbour)
            self.process(state)

    def on_link_change(self, neighbour: Router) -> None:
        for state in self.table.values():
            self.process(state)

    def on_entry(self, neighbour: Router, entry: Update | Query | Reply) -> None:
        if entry.destination != self.me:
            self.learn(neighbour, entry)
        elif isinstance(entry, Query):  # line 3
            self.send(neighbour, Reply(self.me, 0))

    def learn(self, neighbour: Router, entry: Update | Query | Reply) -> None:
        state = self.table.get(entry.destination)
        if state is None:
            state = self.table[entry.destination] = State(entry.destination)
        state.heard[neighbour] = entry.distance
        useless = entry.distance >= state.feasible_distance and neighbour not in state.successors
        if useless and type(entry) is Update and not state.diffusion:
            return  # the neighbour was no nearer, and is no nearer: nothing would change
        if state.diffusion and isinstance(entry, Reply):
            state.diffusion.awaited.discard(neighbour)
        self.process(state, neighbour if isinstance(entry, Query) else None)

    def forget(self, diffusion: Diffusion, neighbour: Router) -> None:
        diffusion.forget(neighbour)

    def process(self, state: State, querier: Router | None = None) -> None:
        distance = self.distance_through(state, state.heard)
        if not (state.diffusion and state.diffusion.awaited):  # line 7
            self.decide(state, distance, querier)
        elif querier is not None:  # lines 27 to 30
            if querier in state.successors and (
                self.distance_through(state, state.successors) > state.reported_distance
            ):
                state.diffusion.owed.add(querier)
            else:
                self.send(querier, Reply(state.destination, state.reported_distance))
        state.successors = self.feasible_neighbours(state)
        self.set_route(state.destination, distance, state.successors)

    def decide(self, state: State, distance: Cost, querier: Router | None) -> None:
        """With no reply outstanding: query if the distance has risen, else be passive."""
        owed = state.diffusion.owed if state.diffusion else set()
        if querier is not None:
            owed.add(querier)
        if distance > state.reported_distance and self.neighbours:
            state.feasible_distance = state.reported_distance
            self.turn_active(state, owed)
        else:
            state.feasible_distance = distance
            self.turn_passive(state, distance, owed)

    def turn_active(self, state: State, owed: set[Router]) -> None:  # lines 10 to 15
        state.diffusion = Diffusion(set(self.neighbours), owed)
        state.reported_distance = self.distance_through(state, state.successors)
        self.begin_computation(state.destination)
        self.broadcast(Query(state.destination, state.reported_distance))

    def turn_passive(self, state: State, distance: Cost, owed: set[Router]) -> None:  # 17 to 24
        if state.diffusion:
            state.diffusion = None
            self.end_computation(state.destination)
        changed = distance != state.reported_distance
        state.reported_distance = distance
        if changed or owed:
            update = Update(state.destination, distance)
            for neighbour in self.neighbours:
                if neighbour in owed:
                    self.send(neighbour, Reply(state.destination, distance))
                elif changed:
                    self.send(neighbour, update)

    def distance_through(self, state: State, neighbours: Iterable[Router]) -> Cost:
        """D over all neighbours, SD over the successors."""
        heard, costs, best = state.heard, self.neighbours, INFINITY
        for neighbour in neighbours:
            if neighbour in heard and heard[neighbour] + costs[neighbour] < best:
                best = heard[neighbour] + costs[neighbour]
        return best

    def feasible_neighbours(self, state: State) -> list[Router]:
        """LFI condition (2), line 33."""
        return [k for k, distance in state.heard.items() if distance < state.feasible_distance]

    def invariant(self, peer: "Mdva") -> str | None:
        me, neighbour, theirs, routes = self.me, peer.me, peer.table, self.effects.routes
        for destination, state in self.table.items():
            feasible = state.feasible_distance
            believed = theirs[destination].heard.get(me) if destination in theirs else None
            if believed is not None and feasible > believed:
                return (
                    f"LFI (1) for destination {destination}: the feasible distance is "
                    f"{show_cost(feasible)}, but the neighbour believes {show_cost(believed)}"
                )
            is_successor = destination in routes and neighbour in routes[destination].next_hops
            if is_successor and state.heard.get(neighbour, INFINITY) >= feasible:
                return f"LFI (2) for destination {destination}: a successor is not feasible"
        return None
