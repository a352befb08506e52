"""Whose fault a loop is. A protocol promises loop freedom only while its assumptions hold.

A restarted Babel router, say, has forgotten its feasibility distances, and may take a route that
leads back through itself. A faultless implementation would too. So this follows what the scenario
has done since the network was last at peace, and each loop is *excused* or *breaks the claim*.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

from agents.addressing.ports import Port
from agents.protocols import Prefix, Router
from testbed.collector.loops import Loop
from testbed.model.deployment import Assumption, Software
from testbed.model.events import Change, Condition, Life, LifeChange, LinkChange, Origin
from testbed.model.network import NetworkState

MEMORY = 5  # quiet times after which no route from before a fault is left; Babel's last 3.5
CHAIN = 3  # frozen routers, of which a silent link may stand for one, that leases do not cover


class Assumptions:
    """Its records give, for each thing that happened, when it last held: now, if infinite."""

    def __init__(self, network: NetworkState, software: Sequence[Software]) -> None:
        self.network = network
        self.claimed = bool(software) and all(its.claims.loop_free for its in software)
        self.assumed = {assumption for its in software for assumption in its.assumptions}
        self.longest_lapse = min((its.longest_lapse for its in software), default=math.inf)
        self.memory = MEMORY * max((its.quiet_time for its in software), default=0.0)
        self.restarts: dict[Router, float] = {}
        self.origins: dict[tuple[Prefix, Router, Origin], float] = {
            (prefix, router, origin): math.inf
            for prefix, owners in network.origins.items()
            for router, origin in owners.items()
        }
        # A lapse is a time for which a router is frozen, or a link keeps news back.
        self.lapses: defaultdict[Router | Port, list[list[float]]] = defaultdict(list)
        self.lan_exits: dict[Port, float] = {}
        self.excused: dict[Router, str] = {}  # by destination; stale routes outlive one loop

    def before(self, change: Change) -> None:
        """Call this before the network applies the change."""
        network, time = self.network, change.time
        if isinstance(change, LifeChange):
            self._lapse(change.router, time, change.life is Life.FROZEN)
            if network.lives[change.router] is Life.DOWN:
                self.restarts[change.router] = time
        elif isinstance(change, LinkChange):
            unheard = change.condition not in (Condition.UP, Condition.DOWN)
            matters = self.assumed & {Assumption.BOTH_ENDS_NOTICE, Assumption.FEW_FROZEN}
            self._lapse(
                change.port, time, change.condition is Condition.HELD or unheard * bool(matters)
            )
            if change.condition is Condition.DOWN and change.port.attached:
                self.lan_exits[change.port] = time
        elif change.origin:
            self.origins[change.prefix, change.router, change.origin] = math.inf
        else:
            origin = network.origins[change.prefix][change.router]
            self.origins[change.prefix, change.router, origin] = time

    def restarted(self, time: float, router: Router) -> None:
        """Its routing process, with its links up."""
        self.restarts[router] = time

    def at_peace(self, now: float) -> None:
        """The network has come to rest on right routes."""
        since = now - self.memory
        self.restarts = {key: time for key, time in self.restarts.items() if time > since}
        self.origins = {key: time for key, time in self.origins.items() if time > since}
        self.lan_exits = {key: time for key, time in self.lan_exits.items() if time > since}
        for spans in self.lapses.values():
            spans[:] = [span for span in spans if span[1] > since]
        self.excused.clear()

    def excuse(self, loop: Loop) -> str | None:
        """Call this as the loop begins."""
        if reason := self.excused.get(loop.destination) or self._reason(loop):
            self.excused[loop.destination] = reason
        return reason

    def _reason(self, loop: Loop) -> str | None:
        network, assumed = self.network, self.assumed
        to = network.plan.prefix_of(loop.destination)
        origins = defaultdict[Prefix, set[Router]](set)  # of the routes that its packets may take
        for prefix, router, origin in self.origins:
            if prefix.covers(to):
                origins[prefix].add(router)
                if origin is Origin.OPEN_AGGREGATE:
                    return f"{network.names[router]} announces {prefix} with no discard route"
                if prefix != to and Assumption.NO_AGGREGATES in assumed:
                    return f"its packets may also go by {prefix}, a shorter prefix"
        for prefix, segment in network.segments.items():
            if prefix.covers(to):
                origins[prefix].update(segment.ports.keys() & network.routers)
        if Assumption.ONE_ORIGIN in assumed:
            for prefix in (prefix for prefix, routers in origins.items() if len(routers) > 1):
                return f"several routers announce {network.name(prefix)}"
        if Assumption.KEEPS_STATE in assumed:
            # A restarted origin may have a new identity, and then counts as a second one.
            involved = loop.routers.union([loop.destination], *origins.values())
            for router in sorted(involved & self.restarts.keys() & set(network.routers)):
                return f"{network.names[router]} has restarted, and lost its state"
        return self._lapses(loop.start)

    def _lapses(self, now: float) -> str | None:
        network, lapsed = self.network, [key for key, spans in self.lapses.items() if spans]
        for key in lapsed:
            if any(min(now, end) - start > self.longest_lapse for start, end in self.lapses[key]):
                what = (
                    f"link {network.name_link(key)}" if isinstance(key, Port) else network.name(key)
                )
                return f"{what} has passed on no news for over {self.longest_lapse:g} s"
        if Assumption.BOTH_ENDS_NOTICE in self.assumed:
            for port in self.lan_exits:
                return f"only one end could notice that link {network.name_link(port)} failed"
        frozen = sum(not isinstance(key, Port) for key in lapsed)
        if Assumption.FEW_FROZEN in self.assumed and frozen + (frozen < len(lapsed)) >= CHAIN:
            return "several routers were frozen, and their kernels went on forwarding"
        return None

    def _lapse(self, key: Router | Port, time: float, on: object) -> None:
        spans = self.lapses[key]
        lasting = bool(spans) and spans[-1][1] == math.inf
        if on and not lasting:
            spans.append([time, math.inf])
        elif lasting and not on:
            spans[-1][1] = time
