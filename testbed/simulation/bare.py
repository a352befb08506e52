"""The simulator's bare mode: protocols without timers, their queues, and cost changes.
It is six times as fast as with frames, adjacencies and proofs of rest, and agrees with that."""

import random
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from agents.catalogue import Spec
from agents.protocols import INFINITY, Cost, Entry, Link, Route, Router
from agents.router.processing import ProcessingTime
from agents.router.runner import Runner
from testbed.collector.loops import LoopFinder
from testbed.model.network import LATENCY, NetworkState
from testbed.oracle.bellman_ford import solves_bellman
from testbed.simulation.agenda import Agenda

NO_ROUTE = Route(INFINITY, ())


@dataclass
class BareSimulator:
    """Routers learn of the given destinations only. `network` follows the changes."""

    network: NetworkState
    spec: Spec
    destinations: Collection[Router]
    processing_time: ProcessingTime
    seed: str

    def __post_init__(self) -> None:
        network, routers = self.network, range(len(self.network.names))
        self.runners = [Runner(self.spec, router, len(routers), 0) for router in routers]
        self.randoms = [random.Random(f"{self.seed} {router}") for router in routers]
        self.links: list[dict[Router, Link]] = [{} for _ in routers]  # by neighbour
        for (router, neighbour), link in network.working_links().items():
            self.links[router][neighbour] = link
            self.runners[router].link_up(neighbour, link, 0)
        self.loops = LoopFinder(
            self.links, lambda _: self.counts.update(["table_loops"]), lambda _: None
        )
        self.routes = {to: {to: Route(0, ())} for to in self.destinations}
        self.agenda, self.correct = Agenda(), True
        self._settle(routers, INFINITY)

    def set_cost(self, a: Router, b: Router, cost: Cost, limit: float) -> None:
        """Runs until rest, or for `limit` seconds. A network that has not converged is spent."""
        for near, far in ((a, b), (b, a)):
            link = self.links[near][far] = self.links[near][far]._replace(cost=cost)
            self.network.links |= dict.fromkeys(self.network.between[near, far], link)
            self.runners[near].link_change(far, link, 0)
        self._settle((a, b), limit)

    def _settle(self, stirred: Collection[Router], limit: float) -> None:
        """The clock and the counts start afresh."""
        self.busy_until = [0.0] * len(self.runners)
        self.before: dict[tuple[Router, Router], Cost] = {}  # by router and destination
        self.counts = Counter(entries=0, synchronous_updates=0, table_loops=0)
        self.last_at: dict[type, float] = {}  # by class of entry; under Route, of new next hops
        for router in stirred:
            self._flush(router, 0)
        self.agenda.run(limit)
        self.converged = not (self.agenda or any(r.effects.active for r in self.runners))
        # All other routes were right, and nothing that they rest on has changed.
        suspects = {*self.before, *((r, to) for r in stirred for to in self.routes)}
        suspects.update((k, to) for r, to in self.before for k in self.links[r])
        multipath = self.spec.claims.multipath
        self.correct &= all(
            solves_bellman(self.links[r], multipath, r, self.routes[to])
            for r, to in suspects
            if r != to
        )

    def _receive(self, router: Router, sender: Router, message: list[Entry], now: float) -> None:
        self.runners[router].message(sender, message, now)
        self._flush(router, now)

    def _flush(self, router: Router, now: float) -> None:
        effects = self.runners[router].effects
        for to in sorted(effects.rerouted):
            old, new = self.routes[to].get(router, NO_ROUTE), effects.routes.get(to, NO_ROUTE)
            self.routes[to][router] = new
            self.before.setdefault((router, to), old.cost)
            if new.next_hops != old.next_hops:
                self.last_at[Route] = now
                self.loops.change(now, router, to, new.next_hops)
        effects.rerouted.clear()
        while effects.computations:
            self.counts["synchronous_updates"] += effects.computations.pop()[1]
        for k, entries in effects.outbox.items():
            if message := [entry for entry in entries if entry.destination in self.routes]:
                self.counts["entries"] += len(message)
                self.last_at.update(dict.fromkeys(map(type, message), now))
                # All links are equally fast, so messages queue in the order of their sending.
                start = max(now + LATENCY, self.busy_until[k])
                done = self.busy_until[k] = start + self.processing_time(self.randoms[k])
                self.agenda.add(done, self._receive, (k, router, message, done))
        effects.outbox.clear()
