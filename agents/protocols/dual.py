"""DUAL: loop-free shortest paths by diffusing computations, as in EIGRP.

A router changes its successor alone only if a best neighbour meets the source node condition:
it reports less than the feasible distance. Otherwise the router turns active: it queries all
neighbours, and freezes its successor, feasible distance and reported distance until all have
replied. Four active states remember what else happened meanwhile. At every instant, a router's
feasible distance is at most what any neighbour believes its distance to be.

Source: Savage et al., RFC 7868, section 3, whose transition numbers the comments give.
docs/departures.md lists the differences.
"""

from dataclasses import dataclass, field
from enum import IntEnum

from agents.protocols import INFINITY, Claims, Cost, Protocol, Router
from agents.protocols.diffusion import Diffusion
from agents.protocols.mdva import Query, Reply, Update
from agents.protocols.values import show_cost


class Origin(IntEnum):
    """The query origin flag, oij. After a rise, the replies answer an outdated query."""

    LOCAL_THEN_RISE = 0
    LOCAL = 1
    SUCCESSOR_THEN_RISE = 2
    SUCCESSOR = 3


AFTER_RISE = {
    Origin.LOCAL: Origin.LOCAL_THEN_RISE,  # (9)
    Origin.SUCCESSOR: Origin.SUCCESSOR_THEN_RISE,  # (10)
}
AFTER_NEW_QUERY = {
    Origin.LOCAL_THEN_RISE: Origin.LOCAL,  # (11)
    Origin.SUCCESSOR_THEN_RISE: Origin.SUCCESSOR,  # (12)
}


@dataclass(slots=True)
class State:
    """What a router knows of one destination."""

    destination: Router
    heard: dict[Router, Cost] = field(default_factory=dict)  # each neighbour's RD
    successor: Router | None = None
    distance: Cost = INFINITY  # through the successor
    feasible_distance: Cost = INFINITY  # FD
    reported_distance: Cost = INFINITY  # RD
    origin: Origin | None = None  # None while passive
    diffusion: Diffusion = field(default_factory=Diffusion)  # `awaited` is the flags rijk


class Dual(Protocol):
    """The diffusing update algorithm of EIGRP"""

    messages = (Update, Query, Reply)
    prefixes_as_neighbours = stubs_share_a_neighbour = True
    claims = Claims(loop_free=True, no_counting=True)
    independent_destinations = True

    def on_start(self) -> None:
        self.table: dict[Router, State] = {}

    def on_link_up(self, neighbour: Router) -> None:
        reported = {self.me: 0} | {d: state.reported_distance for d, state in self.table.items()}
        for destination, distance in reported.items():
            if distance < INFINITY:
                self.send(neighbour, Update(destination, distance))

    def on_link_down(self, neighbour: Router) -> None:
        for state in self.table.values():
            state.heard.pop(neighbour, None)
            state.diffusion.forget(neighbour)  # (8)
            if state.successor == neighbour:
                state.successor = None
            self.process(state)

    def on_link_change(self, neighbour: Router) -> None:
        for state in self.table.values():
            self.process(state)

    def on_entry(self, neighbour: Router, entry: Update | Query | Reply) -> None:
        querier = neighbour if isinstance(entry, Query) else None
        if entry.destination == self.me:
            if querier is not None:
                self.send(querier, Reply(self.me, 0))
            return
        if entry.destination not in self.table:
            self.table[entry.destination] = State(entry.destination)
        state = self.table[entry.destination]
        state.heard[neighbour] = entry.distance
        if isinstance(entry, Reply):
            state.diffusion.awaited.discard(neighbour)  # (8)
        self.process(state, querier)

    def process(self, state: State, querier: Router | None = None) -> None:
        before, state.distance = state.distance, self.distance_through(state, state.successor)
        from_successor = querier is not None and querier == state.successor
        if querier is not None:
            state.diffusion.owed.add(querier)
        if state.origin is None:
            if not self.try_passive(state):  # (1), (2)
                self.query(state, Origin.SUCCESSOR if from_successor else Origin.LOCAL)  # (3), (4)
        elif from_successor:
            state.origin = Origin.SUCCESSOR_THEN_RISE  # (5)
        elif state.distance > before:
            self.note_rise(state, state.origin)
        if querier is not None and not from_successor and state.origin is not None:  # (6)
            state.diffusion.owed.remove(querier)
            self.send(querier, Reply(state.destination, state.reported_distance))
        while state.origin is not None and not state.diffusion.awaited:
            self.conclude(state, state.origin)
        if state.successor is None or state.distance == INFINITY:
            self.withdraw_route(state.destination)
        else:
            self.set_route(state.destination, state.distance, [state.successor])

    def note_rise(self, state: State, origin: Origin) -> None:
        state.origin = AFTER_RISE.get(origin, origin)

    def conclude(self, state: State, origin: Origin) -> None:
        """The last reply is in."""
        if origin not in AFTER_NEW_QUERY:  # (13), (15): all neighbours know the worst
            state.feasible_distance = INFINITY
        if not self.try_passive(state):  # (14), (16)
            self.query(state, AFTER_NEW_QUERY[origin])

    def query(self, state: State, origin: Origin) -> None:
        state.origin = origin
        state.reported_distance = state.distance
        state.diffusion.awaited = set(self.neighbours)
        if self.neighbours:
            self.begin_computation(state.destination)
        self.broadcast(Query(state.destination, state.distance))

    def try_passive(self, state: State) -> bool:
        """Take a best neighbour that is feasible. With no path before or now, none is needed."""
        distances = {k: heard + self.neighbours[k] for k, heard in state.heard.items()}
        best = min(distances.values(), default=INFINITY)
        choices = [k for k in distances if distances[k] == best and self.feasible(state, k)]
        if not choices and state.feasible_distance < INFINITY:
            return False
        if state.successor not in choices:
            state.successor = min(choices, default=None)
        state.origin = None
        state.distance = best
        state.feasible_distance = min(state.feasible_distance, best)
        self.end_computation(state.destination)
        self.report(state)
        return True

    def report(self, state: State) -> None:
        owed = state.diffusion.owed
        if state.distance != state.reported_distance:
            state.reported_distance = state.distance
            for neighbour in sorted(self.neighbours.keys() - owed):
                self.send(neighbour, Update(state.destination, state.distance))
        for neighbour in sorted(owed):
            self.send(neighbour, Reply(state.destination, state.distance))
        owed.clear()

    def feasible(self, state: State, neighbour: Router) -> bool:
        """The source node condition."""
        return state.heard[neighbour] < state.feasible_distance

    def distance_through(self, state: State, neighbour: Router | None) -> Cost:
        if neighbour is None:
            return INFINITY
        return state.heard[neighbour] + self.neighbours[neighbour]

    def invariant(self, peer: "Dual") -> str | None:
        for destination, theirs in peer.table.items():
            believed = theirs.heard.get(self.me, INFINITY)
            ours = self.table.get(destination)
            if ours and ours.feasible_distance > believed:
                return (
                    f"for destination {destination}, the feasible distance of "
                    f"{show_cost(ours.feasible_distance)} is above the {show_cost(believed)} "
                    "that the neighbour last heard"
                )
        return None
