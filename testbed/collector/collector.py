"""Adds the events up, phase by phase."""

import math
from collections import Counter
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import networkx as nx

from agents.protocols import Claims, Router
from agents.protocols.values import show_cost
from testbed.collector.aiming import Aim
from testbed.collector.forwarding import Context, Forwarding
from testbed.collector.log import EventLog
from testbed.collector.loops import Loop
from testbed.collector.probes import Probe, ProbeTracker
from testbed.collector.remarks import RemarkBook
from testbed.collector.stretch import measure_stretch
from testbed.model import events
from testbed.model.events import Condition, Event, Letter, Life, Purpose
from testbed.model.network import NetworkState
from testbed.model.results import Capture, Phase
from testbed.oracle.shortest_paths import BeyondReach, WrongRoute

EXAMPLES = 20  # of loops and wrong routes in a phase's result; the log has all loops
PROBE_LINGER = 1.0  # seconds unseen, beyond the slowest hop, before a probe counts as gone
PATIENCE_BY_HAND = 10.0  # seconds; somebody sits at the shell
_BY_HAND = (
    "a daemon was configured by hand, so routes must only deliver, "
    f"and get at most {PATIENCE_BY_HAND:g} s without news to do so"
)


class Collector:
    """Turns the events into each phase's figures and verdict. It trusts no router."""

    def __init__(
        self,
        graph: "nx.DiGraph[str]",
        network: NetworkState,
        claims: Callable[[Router], Claims],
        log_path: Path | None = None,
        forwarding: Callable[[Context], Forwarding] = Forwarding,
        **header: Any,
    ) -> None:
        self.network = network  # its own, in step with the other events
        self.names, self.claims = self.network.names, claims
        self.log = EventLog(log_path, self.network) if log_path else None
        hooks = (
            self.warn,
            self._route_changed,
            self._path_changed,
            self._loop_begins,
            self._loop_ends,
        )
        self.forwarding = forwarding(Context(self.network, claims, self.log, *hooks))
        self.name = self.network.name
        self.probes = ProbeTracker(self.forwarding.can_forward, self.network.route_for)
        self.active_since: dict[tuple[Router, Router], float] = {}
        self.aim = Aim(())
        self.refutations: list[str] = []  # what packets have shown to be wrong, at rest
        self.most_patience = math.inf  # seconds without news for which wrong routes are waited for
        self.capture = Capture()
        self.remarks = RemarkBook(network, self.log, self.warn)
        self.phase = Phase()
        self.first_fault: float | None = None
        self.last_fault = self.last_news = self.last_route_change = 0.0
        self.next_sweep = PROBE_LINGER  # the first probe after it has earlier ones judged
        self.latest_news: events.FrameSent | None = None
        self.latest_change: tuple[float, Router, Router] | None = None  # time, router, destination
        self._handlers: dict[type, Callable[[Any], None]] = {
            **self.forwarding.handlers,
            events.Fault: self._fault,
            events.LinkChange: self._link,
            events.LifeChange: self._life,
            events.OriginChange: self._origin,
            events.Computation: self._computation,
            events.Remarked: self.remarks.add,
            events.ConfiguredByHand: self._configured_by_hand,
            events.FrameSent: self._frame,
            events.ProbeSent: self._probe_sent,
            events.ProbeHop: self._probe_hop,
            events.ProbeArrived: self.probes.arrived,
            events.ProbeRun: self._probe_run,
        }
        if self.log:
            self.log.heading(graph, header | self.forwarding.header)
            for port, link in network.links.items():
                if not network.has_carrier(port):
                    self.log.link(events.LinkChange(0, port, Condition.DOWN, link))
        for prefix, origins in self.network.origins.items():
            for router, origin in origins.items():
                self._log_origin(events.OriginChange(0, router, prefix, origin))

    def feed(self, event: Event) -> None:
        self._handlers[type(event)](event)

    @property
    def last_activity(self) -> float:
        return max(self.last_fault, self.last_news, self.last_route_change)

    def wrong_routes(self) -> list[WrongRoute]:
        """A router that works on demand answers only for the routes that it was asked for."""
        return [
            route
            for route in self.forwarding.wrong_routes()
            if self.network.plan.is_routed(route.destination)
            and (not self.claims(route.router).on_demand or route[:2] in self.remarks.asked)
        ]

    def warn(self, text: str) -> None:
        if text not in self.phase.warnings:
            self.phase.warnings.append(text)

    def refute(self, text: str) -> None:
        """Make the phase not correct for this reason, whatever its tables say."""
        self.refutations.append(text)

    def close_phase(self, name: str, now: float, unrest: str | None) -> Phase:
        """`unrest` says why the network did not come to rest, if it did not."""
        phase = self.phase
        self._finish_probes(math.inf)
        for loop in self.forwarding.loops.standing():
            self._record_loop(loop, now)
        for key, since in self.active_since.items():
            phase.active_s += now - since
            self.active_since[key] = now
        phase.name, phase.end_s = name, round(now, 6)
        phase.converged, phase.problems = not unrest, [unrest] if unrest else []
        self._judge(phase)
        network = self.network
        stranded = (h for h in network.hosts if not network.has_gateway(h))
        phase.hosts_without_gateway = [
            self.names[h] for h in stranded if network.lives[h] is Life.UP
        ]
        if not unrest:
            origin = phase.start_s if self.first_fault is None else self.first_fault
            phase.forwarding_s = round(max(0.0, self.last_route_change - origin), 6)
            phase.convergence_s = round(max(phase.forwarding_s, self.last_news - origin), 6)
        phase.active_s, phase.loop_s = round(phase.active_s, 6), round(phase.loop_s, 6)
        if self.log:
            self.log.write(now, "phase", name=name, start=phase.start_s)
            self.log.file.flush()
        self.phase = Phase(
            start_s=phase.end_s, table_loops=len(list(self.forwarding.loops.standing()))
        )
        if self.most_patience < math.inf:
            self.warn(_BY_HAND)
        self.first_fault, self.refutations = None, []
        self.aim = Aim(self.forwarding.loops.standing())
        return phase

    def close(self) -> None:
        if self.log:
            self.log.file.close()

    def _judge(self, phase: Phase) -> None:
        wrong, name = self.wrong_routes(), self.name
        promises = [self.claims(router) for router in self.network.running]
        if any(not claims.optimal and not claims.algebra for claims in promises):
            measure_stretch(self.forwarding, phase)
        limits = Counter(
            self.claims(route.router).reach for route in wrong if isinstance(route, BeyondReach)
        )
        problems = [
            f"the protocol reaches cost {show_cost(reach)} at most, so {count:,} longer "
            f"route{' is' if count == 1 else 's are'} missing"
            for reach, count in limits.items()
        ]
        problems += self.refutations[:EXAMPLES]
        problems += (
            f"{name(r.router)} to {name(r.destination)}: {r.problem}" for r in wrong[:EXAMPLES]
        )
        for loop in islice(self.forwarding.loops.standing(), EXAMPLES):
            way = f"for {name(loop.destination)}: {' > '.join(map(name, loop.order()))}"
            unseen = f"the tables have a cycle {way}, but no probe went round it"
            problems.append(unseen if self.aim.missed(loop) else f"a loop stands {way}")
        phase.correct, phase.wrong_routes = not problems, len(wrong)
        phase.problems += problems

    def _fault(self, fault: events.Fault) -> None:
        if self.first_fault is None:
            self.first_fault = fault.time
        self.last_fault = fault.time
        self.phase.faults.append(fault.text)
        if self.log:
            self.log.write(fault.time, "fault", verb=fault.verb, text=fault.text)

    def _link(self, change: events.LinkChange) -> None:
        time, port, condition, _ = change
        self.network.apply(change)
        if self.log:
            self.log.link(change)
        if port.node in self.network.lans:
            self.forwarding.lan_port_changed(time, port.far)
        elif condition is Condition.DOWN and port.node in self.network.routers:
            self.forwarding.link_down(time, port)

    def _life(self, change: events.LifeChange) -> None:
        time, router, life = change
        self.network.apply(change)
        if self.log:
            self.log.write(time, "router", router=self.names[router], state=life.value)
        if life is Life.DOWN and router in self.network.routers:
            self.forwarding.router_down(time, router)
            for key in [key for key in self.active_since if key[0] == router]:
                self._computation(events.Computation(time, *key, begins=False))

    def _origin(self, change: events.OriginChange) -> None:
        self.network.apply(change)
        self._log_origin(change)
        self.forwarding.origin_changed(change.time, change.router, change.prefix)

    def _log_origin(self, change: events.OriginChange) -> None:
        if self.log:
            time, router, prefix, origin = change
            fields = {"router": self.names[router], "prefix": str(prefix)}
            self.log.write(time, "prefix", **fields, origin=origin and origin.value)

    def _configured_by_hand(self, _: events.ConfiguredByHand) -> None:
        """The topology no longer says which routes are best, nor our timers how soon they come."""
        self.forwarding.require_shortest, self.most_patience = False, PATIENCE_BY_HAND
        self.forwarding.unpriced = self.network.routers
        self.warn(_BY_HAND)

    def _route_changed(self, time: float) -> None:
        self.phase.route_changes += 1
        self.last_route_change = time

    def _path_changed(self, time: float, router: Router, destination: Router) -> None:
        self.probes.note_change(time, router, destination)
        self.latest_change = time, router, destination

    def _computation(self, event: events.Computation) -> None:
        time, router, destination, begins = event
        self.phase.active_s += max(0.0, time - self.active_since.pop((router, destination), time))
        if begins:
            self.phase.synchronous_updates += 1
            self.active_since[router, destination] = time
        if self.log:
            self.log.pair(time, "active", router, destination, f'"active":{str(begins).lower()}')

    def _frame(self, frame: events.FrameSent) -> None:
        phase, (kind, size, periodic, news, entries) = self.phase, frame.summary
        self.capture.control_packets += 1
        self.capture.control_bytes += size
        if not (totals := phase.messages.get(kind)):
            totals = phase.messages[kind] = {"packets": 0, "bytes": 0}
        totals["packets"] += 1
        totals["bytes"] += size
        if periodic:
            phase.hello_packets += 1
            phase.hello_bytes += size
        else:
            phase.control_packets += 1
            phase.control_bytes += size
            classes = list(map(type, entries))
            for cls in dict.fromkeys(classes):
                name = cls.__name__.lower()
                phase.entries[name] = phase.entries.get(name, 0) + classes.count(cls)
        if news:
            self.last_news, self.latest_news = frame.time, frame
        if self.log:
            self.log.frame(frame)

    def _loop_begins(self, loop: Loop) -> None:
        self.phase.table_loops += 1
        self.aim.add(loop)
        self.probes.remember(loop)

    def _loop_ends(self, loop: Loop) -> None:
        self.aim.remove(loop)
        self._record_loop(loop, loop.end or 0.0)

    def _record_loop(self, loop: Loop, until: float) -> None:
        self.phase.loop_s += until - max(loop.start, self.phase.start_s)
        record: dict[str, Any] = {
            "destination": self.name(loop.destination),
            "routers": [self.names[router] for router in loop.order()],
            "start_s": round(loop.start, 6),
            "duration_s": round(until - loop.start, 6),
            "ended": loop.end is not None,
        }
        if len(self.phase.loops) < EXAMPLES:
            self.phase.loops.append(record)
        if self.log:
            self.log.write(until, "loop", **record)

    def _probe_sent(self, sent: events.ProbeSent) -> None:
        self.probes.sent(sent, self.network.connects(sent.source, sent.destination))
        if sent.time > self.next_sweep and sent.purpose is Purpose.TURN:
            self.next_sweep = sent.time + PROBE_LINGER
            self._finish_probes(sent.time - PROBE_LINGER - self.network.slowest_hop)

    def _probe_hop(self, hop: events.ProbeHop) -> None:
        self.probes.hop(hop)
        if hop.number in self.aim.targets:
            probe = self.probes.in_flight.get(hop.number)
            if probe and probe.came_round:
                self.aim.came_round(hop.number)

    def _probe_run(self, run: events.ProbeRun) -> None:
        phase = self.phase
        letters = Letter.DELIVERED, Letter.LOST, Letter.NO_PATH
        delivered, lost, no_path = map(run.fates.count, letters)
        for fate, count in ("delivered", delivered), ("dropped", lost + no_path):
            if count:
                phase.fates[fate] = phase.fates.get(fate, 0) + count
        phase.probes_sent += delivered + lost + no_path
        phase.probes_delivered += delivered
        phase.probes_lost += lost
        if self.log:
            fields = {"number": run.number, "interval_s": run.interval, "fates": run.fates}
            self.log.write(run.time, "probe_run", **fields)

    def _finish_probes(self, unseen_since: float) -> None:
        phase, circling = self.phase, None
        for probe in self.probes.take_unseen_since(unseen_since):
            fate, purpose = self.probes.fate(probe), probe.sent.purpose
            if purpose is Purpose.TURN:
                phase.fates[fate] = phase.fates.get(fate, 0) + 1
                phase.probes_sent += 1
                phase.probes_delivered += probe.delivered
                phase.probes_lost += probe.reachable and not probe.delivered
                phase.looped_packets += fate == "looped"
                phase.revisits += fate == "revisited"
            elif purpose is Purpose.AIMED:
                phase.aimed_probes += 1
                phase.aimed_looped += fate == "looped"
            else:
                phase.confirming_probes += 1
                circling = circling or (probe if fate == "looped" else None)
            # A probe in turn is the better example, since it came there by itself.
            first_in_turn = purpose is Purpose.TURN and phase.looped_packets == 1
            if fate == "looped" and (first_in_turn or not phase.looped_probe):
                phase.looped_probe = self._describe(probe, fate)
            if self.log and (purpose is Purpose.TURN or fate != "delivered"):
                kind = "probe" if purpose is Purpose.TURN else f"{purpose.value}_probe"
                self.log.write(probe.sent.time, kind, **self._describe(probe, fate))
        if circling:
            path = circling.path
            way = path[: next(i for i, router in enumerate(path) if router in path[:i]) + 1]
            self.refute(
                f"packets for {self.name(circling.sent.destination)} loop, though the tables "
                f"lead there: {' > '.join(map(self.name, way))}"
            )

    def _describe(self, probe: Probe, fate: str) -> dict[str, Any]:
        return {
            "number": probe.sent.number,
            "destination": self.name(probe.sent.destination),
            "path": [self.names[router] for router in probe.path],
            "fate": fate,
            "end": probe.end,
            "reachable": probe.reachable,
        } | ({"links": probe.links} if self.network.has_parallel_links and any(probe.links) else {})
