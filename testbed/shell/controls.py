"""Drives a network for a person: nothing here waits for rest, so they can act while it settles.

The network runs freely, or it is held and goes on step by step. A step hands over the oldest
message or notice; if there is none, the next timer runs out. Slow motion is a step every so often.
"""

import time
from collections.abc import Callable
from enum import Enum
from typing import Any

from testbed.driver import rest
from testbed.driver.net import Net
from testbed.driver.unrest import warn_of_causes
from testbed.model.errors import InputError
from testbed.model.events import Life, ProbeSent, Purpose
from testbed.model.results import Phase
from testbed.model.settings import check_number
from testbed.oracle.shortest_paths import BeyondReach
from testbed.shell.destinations import destination_named
from testbed.shell.waiting import Alarm, Waiting, WaitingRoom

GAP = 0.7  # seconds between steps in slow motion
TRACE_TIMEOUT = 0.4  # seconds unseen, beyond the slowest hop, before a packet counts as gone
HELD = "it was held by hand, so its times say nothing of the protocol"

# Is told each call that a scenario would make to the same effect, such as "net.fail_link".
Record = Callable[[str, tuple[Any, ...], dict[str, Any]], None]


class Pace(Enum):
    RUN = "run"
    SLOW = "slow"
    HOLD = "hold"


class Controls:
    """What the shell and the live page can do to a network, and the phase that is under way."""

    def __init__(
        self,
        net: Net,
        on_step: Callable[[str], None],
        record: Record = lambda *_: None,
        probing: bool = True,
    ) -> None:
        """With `probing`, probes flow from each fault until rest, unless the network is held."""
        self.net, self.backend = net, net._backend
        self.on_step, self.record, self.probing = on_step, record, probing
        self.pace, self.gap = Pace.HOLD if self.backend.holding else Pace.RUN, GAP
        self.room = WaitingRoom(self.backend)
        self.phase: str | None = None  # its name, from a fault until rest
        self.focus: str | None = None  # the destination that is being watched
        self.steps = 0  # in this phase
        self.repeatable = False  # its steps would do the same in a scenario
        self.converging: rest.Waiting[Phase] | None = None  # begun anew with each act
        self.acted_at = self.look_at = self.step_due = 0.0
        self.probes_flow = False
        self.on_demand = self.backend.setup.deployment.on_demand
        self.asked_after: float | None = None  # the route change after which pairs last asked
        self.backend.set_probing(False)
        self.room.refresh()

    @property
    def simulated(self) -> bool:
        return self.backend.name == "sim"

    def act(self, verb: str, *arguments: Any, name: str | None = None, **options: Any) -> None:
        """Call one of the net's verbs. It begins a phase, or joins the one that is under way."""
        backend, elapsed = self.backend, self.backend.now() - self.acted_at
        self._probe(True)
        try:
            getattr(self.net, verb)(*arguments, **options)
        except BaseException:
            self._probe(self.phase is not None)
            raise
        if self.phase is None:
            with backend.measuring() as collector:
                self.phase, self.steps = name or next(iter(collector.phase.faults), verb), 0
            # What a periodic protocol has under way differs from one run to the next.
            self.repeatable = backend.holding and not backend.setup.deployment.quiet_time
            if self.repeatable:
                self.record("steps = net.hold", (), {})
            if self.net._traffic:
                self.net._traffic.pause(True)
        elif not backend.holding:
            self.record("net.wait", (round(elapsed, 3),), {})
        self.record(f"net.{verb}", arguments, options)
        self._look_anew()

    def set_pace(self, pace: Pace, gap: float | None = None) -> None:
        if gap is not None:
            check_number("the seconds between steps", gap, 0.01, 60)
        if pace is not Pace.RUN and not self.backend.holding:
            self.net.hold()
        elif pace is Pace.RUN and self.backend.holding:
            self._warn_if_held()
            self.net._steps.release()
            self._stop_recording_steps()
        self.pace, self.gap = pace, gap or self.gap
        self._probe(self.phase is not None)
        self._look_anew()

    def step(self, ticket: int | None = None) -> bool:
        """Let the next thing happen, or the one with that ticket. False if there is nothing."""
        if not self.backend.holding:
            self.set_pace(Pace.HOLD)
        self.room.refresh()
        item = self.next() if ticket is None else self._with_ticket(ticket)
        if item is None:
            return False
        if self.phase is None:
            self.phase, self.steps = "steps", 0
        if isinstance(item, Alarm):
            self._expire(item)
        else:
            self._hand_over(item)
        self.steps += 1
        self.on_step(self.describe(item))
        self._look_anew()
        return True

    def next(self) -> Waiting | Alarm | None:
        """Periodic timers never end, so they count only while routes are wrong."""
        if self.room.items:
            return self.room.items[0]
        alarms = self.room.alarms
        if alarms and all(alarm.background for alarm in alarms):
            with self.backend.measuring() as collector:
                wrong = collector.wrong_routes()
            if all(isinstance(route, BeyondReach) for route in wrong):
                return None
        return alarms[0] if alarms else None

    def describe(self, item: Waiting | Alarm) -> str:
        names = self.backend.network.names
        if isinstance(item, Alarm):
            return f"{names[item.router]}'s timer {item.key!r} runs out"
        return item.describe(self.backend.network, self.focus)

    def tick(self) -> None:
        """Call this often. It takes the steps of slow motion, and ends the phase at rest."""
        backend = self.backend
        backend.advance(0)  # raises if a router has crashed
        if self.phase is None:
            return
        if backend.holding:
            if self.next() is None:
                self._end_held()
            elif self.pace is Pace.SLOW and time.monotonic() >= self.step_due:
                self.step()
            return
        if backend.exhausted or backend.now() >= self.look_at:
            self.converging = self.converging or self.net._converging(
                self.phase, None, lambda _: None
            )
            try:
                self.look_at = next(self.converging) + backend.now()
            except StopIteration:
                self._phase_ended()

    def notice_changes(self) -> None:
        """Begin a phase if routes have changed with no fault, as when they time out."""
        with self.backend.measuring() as collector:
            changed = self.phase is None and collector.phase.route_changes
        if changed:
            self.phase, self.steps = "routes change", 0
            self._look_anew()

    def trace(self, source: str, destination: str) -> dict[str, Any]:
        """Send one packet, and return where it was seen and how it ended."""
        backend, start = self.backend, self.net._node(source)
        with backend.measuring() as collector:
            target = destination_named(collector, destination)
        if start in backend.network.lans:
            raise InputError(f"{source} is a LAN; a packet starts at a router or a host")
        if start == target:
            raise InputError(f"{source} is the destination itself")
        if backend.network.lives[start] is Life.DOWN:
            raise InputError(f"{source} is down")
        number, ttl = next(backend.trace_numbers), min(255, max(16, len(backend.network.names)))
        sent = ProbeSent(backend.now(), number, start, target, purpose=Purpose.AIMED, ttl=ttl)
        with backend.measuring():
            backend.send_extra([sent._replace(label=backend.label_of(sent))])
        patience = TRACE_TIMEOUT * backend.speed + backend.network.slowest_hop
        while True:
            backend.advance(0.005)
            with backend.measuring() as collector:
                probe = collector.probes.in_flight.get(number)
                seen = probe.last_seen if probe else sent.time + 3
                if (
                    (probe and probe.delivered)
                    or backend.now() > seen + patience
                    or backend.exhausted
                ):
                    break
        if probe is None:
            raise InputError(
                f"no packet could be sent; longer prefixes may cover all of {destination}"
            )
        if probe.end == "no route" and self.on_demand:
            self.act("ask", source, destination, name=f"{source} asks for {destination}")
        probe.hops.sort(key=lambda hop: -hop.ttl)
        path = [backend.network.names[router] for router in probe.path]
        way = {"path": path, "links": probe.links, "end": probe.end}
        return {"number": number, "destination": destination, **way}

    def _expire(self, alarm: Alarm) -> None:
        if self.simulated:  # its clock can go there at once
            self.backend.advance(max(0.0, alarm.seconds))
        arguments = self.backend.network.names[alarm.router], alarm.key
        self.net._steps.expire(*arguments)
        if self.repeatable:
            self.record("steps.expire", arguments, {})

    def _hand_over(self, item: Waiting) -> None:
        network, hop = self.backend.network, item.hop
        at, other = network.name(hop.port.node), network.name_hop(hop)
        verb, ends = ("notice", (at, other)) if item.notice else ("deliver", (other, at))
        place = network.hops_to(hop.port.node, hop.peer.node).index(hop)
        which = {"link": place + 1} if place else {}
        self.room.remove(item)
        getattr(self.net._steps, verb)(*ends, **which)
        if self.repeatable:
            self.record(f"steps.{verb}", ends, which)

    def _stop_recording_steps(self) -> None:
        if self.repeatable:
            self.record("steps.release", (), {})
        self.repeatable = False

    def _with_ticket(self, ticket: int) -> Waiting | None:
        """A link keeps its order, so this is the first in that item's queue."""
        queue = next((item.hop for item in self.room.items if item.ticket == ticket), None)
        return next((item for item in self.room.items if item.hop is queue), None)

    def _probe(self, wanted: bool) -> None:
        # Probes would ask an on-demand protocol for routes without end.
        on = wanted and self.probing and not (self.backend.holding or self.on_demand)
        if on != self.probes_flow:
            self.backend.set_probing(on)
        self.probes_flow = on

    def _look_anew(self) -> None:
        self.converging = None
        self.acted_at = self.look_at = self.backend.now()
        self.step_due = time.monotonic() + self.gap
        self.room.refresh()

    def _warn_if_held(self) -> None:
        if self.phase is not None:
            with self.backend.measuring() as collector:
                collector.warn(HELD)

    def _end_held(self) -> None:
        self.room.refresh()
        if self.next() is None:
            self._warn_if_held()
            unrest = rest.stuck(rest.statuses(self.backend))
            if unrest:
                warn_of_causes(self.backend)
            elif self.on_demand and self._ask_again():
                return
            self.net._end_phase(self.phase, unrest)
            self._phase_ended()

    def _ask_again(self) -> bool:
        """While all is held, only a step can ask. So each pair that has lost its route takes one,
        as long as that helps. Return whether any did."""
        with self.backend.measuring() as collector:
            latest, wrong = collector.last_route_change, collector.wrong_routes()
        if not wrong or latest == self.asked_after:
            return False
        self.asked_after = latest
        for route in wrong:
            self.act("ask", *map(collector.name, route[:2]))
        return True

    def _phase_ended(self) -> None:
        self.backend.set_probing(False)
        self.record("net.converge", (self.phase,), {})
        self.phase, self.repeatable, self.probes_flow = None, False, False
        self.converging = None
