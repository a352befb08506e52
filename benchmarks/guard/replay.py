"""Works out each phase's loops and outages by brute force, from the route changes in the log."""

import copy
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.guard.drawing import DAEMONS, Case
from benchmarks.guard.kernels import has_cycle
from benchmarks.guard.truth import Hop, Step

NO_FAULTS = ("wait", "wait_for", "hold", "release", "deliver", "notice")


class Figures(NamedTuple):
    looping: set[str]  # destinations
    worst_outage_s: float
    mean_outage_s: float
    pairs_without_path: int


def _as_faults(step: Step, case: Case) -> list[Step]:
    """Our agents start their routing by a restart."""
    if step.verb == "start_routing" and case.software not in DAEMONS:
        return [step._replace(verb="fail_node"), step._replace(verb="restore_node")]
    return [step]


class Replay:
    def __init__(self, case: Case) -> None:
        self.truth = copy.deepcopy(case.start)
        steps = (step for steps in case.phases for step in steps if step.verb not in NO_FAULTS)
        self.faults = (fault for step in steps for fault in _as_faults(step, case))
        self.tables: defaultdict[str, dict[str, list[Hop]]] = defaultdict(dict)
        self.closed: set[tuple[str, str]] = set()  # routers, each with a LAN
        self.pairs = self.truth.pairs()
        self.cut_off: set[tuple[str, str]] | None = None  # None until it is worked out anew
        self.time: float | None = None  # None before the routers start
        self._begin_phase()

    def phases(self, log: Path) -> Iterator[Figures]:
        """The log may grow meanwhile; it is read up to the end of one phase at a time."""
        with log.open() as lines:
            yield from self._read(lines)

    def _read(self, lines: Iterable[str]) -> Iterator[Figures]:
        for line in lines:
            if '"event":"frame"' in line or '"event":"probe' in line:
                continue
            event = json.loads(line)
            if event["event"] in ("route", "transit", "fault", "phase"):
                self._pass_time(event["t"])
            if event["event"] == "route":
                self._route(event)
            elif event["event"] == "transit":
                port = event["to"], event["from"]
                (self.closed.add if event["closed"] else self.closed.discard)(port)
                self._look_again()
            elif event["event"] == "fault":
                self._fault(event)
            elif event["event"] == "phase":
                yield self._end_phase()

    def _begin_phase(self) -> None:
        self.seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
        self.had_path: set[tuple[str, str]] = set()
        self.faulted = False
        self.looping = set(filter(self._loops, self.tables))

    def _end_phase(self) -> Figures:
        counted = (
            self.had_path | self.seconds.keys() | {p for p, path in self.pairs.items() if path}
        )
        times, without = self.seconds.values(), sum(not path for path in self.pairs.values())
        mean = sum(times) / max(1, len(counted))
        figures = Figures(self.looping, max(times, default=0), mean, without)
        self._begin_phase()
        return figures

    def _pass_time(self, now: float) -> None:
        if self.time is None or now <= self.time:
            return
        connected = [pair for pair, path in self.pairs.items() if path]
        if self.cut_off is None:
            self.cut_off = {pair for pair in connected if not self._usable(*pair)}
        for pair in self.cut_off:
            self.seconds[pair] += now - self.time
        self.had_path.update(connected if self.faulted else ())
        self.time = now

    def _fault(self, event: dict[str, Any]) -> None:
        if event["verb"] == "start":
            self.time = event["t"]
            return
        self.truth.apply(next(self.faults))
        self.pairs, self.faulted = self.truth.pairs(), True
        self._look_again()

    def _look_again(self, *destinations: str) -> None:
        self.cut_off = None
        self.looping.update(filter(self._loops, set(destinations or self.tables) - self.looping))

    def _loops(self, to: str) -> bool:
        table = self.tables[to].items()
        taken = {at: [hop for hop in hops if self._enters(hop, to)] for at, hops in table}
        return has_cycle(self.truth, to, taken)

    def _enters(self, hop: Hop, route: str) -> bool:
        """A closed port takes only what is meant for its router."""
        return (hop.router, hop.link.ends[1]) not in self.closed or self._ends(hop.router, route)

    def _ends(self, router: str | None, route: str) -> bool:
        return router == route or self.truth.origins.get(route, {}).get(str(router)) == "stub"

    def _route(self, event: dict[str, Any]) -> None:
        router, to, onward = event["router"], event["destination"], event["next_hops"]
        numbers = event.get("links") or [None] * len(onward)
        self.tables[to][router] = [
            Hop(
                self.truth.link(router, via, number or 1),
                hop if hop in self.truth.routers else None,
            )
            for hop, via, number in zip(onward, event.get("via", onward), numbers, strict=True)
        ]
        self._look_again(to)

    def _usable(self, source: str, destination: str) -> bool:
        truth = self.truth
        route = truth.segment_of(destination) if destination in truth.gateways else destination
        if source not in truth.gateways:
            return self._arrives(source, route, ())
        gateway = Hop(truth.links_of(source)[0], truth.gateways[source])
        return truth.segment_of(source) == route or (
            self._enters(gateway, route) and self._arrives(truth.gateways[source], route, ())
        )

    def _arrives(self, router: str, route: str, passed: tuple[str, ...]) -> bool:
        truth, hops = self.truth, self.tables[route].get(router)
        if self._ends(router, route):
            return True
        if not hops or router in passed:
            return False
        return all(
            all(truth.passes(*crossing) for crossing in truth.crossed(router, hop))
            and (
                self._enters(hop, route) and self._arrives(hop.router, route, (*passed, router))
                if hop.router
                else hop.link.other(router) == route
            )
            for hop in hops
        )
