"""A router's answer to load, without I/O: it measures its links, sets costs and splits traffic.

Each period has four beats. On every beat each neighbour gets a report with a time stamp, and with
the delay of its own latest report; all routers read one clock. Besides that,

    beat 0 turns the counters and delays into costs, and the protocol does the rest;
    beat 1 adds the router's distances to the reports, if the split needs them;
    beat 2 revises the splits.

The protocol alone chooses the next hops, so no split can make a loop.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from agents.addressing.ip import IpVersion
from agents.addressing.ports import NextHop, NextHops, Port
from agents.protocols import Cost, Link, Router
from agents.protocols.values import to_cost, to_decimal
from agents.router.metrics import DelayCurve, Metric, Reading
from agents.router.splitting import Split

BEATS = 4
NOTICEABLE = 0.005  # a cost that moves by a smaller fraction is not worth a routing update
MOST_COST = 1e9
REPORT_BYTES, DISTANCE_BYTES = 34, 6  # on the wire, with all headers but IP's
_STUBS = 1 << 16  # destinations from here on are prefixes, and are split evenly

Counters = Callable[[], Mapping[Port, float]]
"""The bytes sent so far on each port."""

Routes = Mapping[Router, tuple[Cost, NextHops]]


class Policy(NamedTuple):
    metric: Metric | None  # None keeps the configured costs
    split: str
    period: float
    damping: float  # the old cost's weight in the new one
    slopes: Sequence[float]  # of each of this router's ports
    paused: bool = False  # costs and splits stand still


class Report(NamedTuple):
    sent_at: float
    echo: float  # ms that the receiver's latest report took; NaN if there is none to tell of
    distances: Mapping[Router, float]

    def size(self, ip: IpVersion) -> int:
        return ip.header_size + REPORT_BYTES + DISTANCE_BYTES * len(self.distances)


class Adapted(NamedTuple):
    """What the router's host must do, besides installing routes and sending frames."""

    weights: dict[Router, dict[NextHop, int]]  # of each new route
    costs: list[tuple[Port, Cost | None]]  # None is the configured cost again
    reports: list[tuple[Port, Report]]


def read_link(link: Link, slope: float, load: float, delay: float | None) -> Reading:
    """Until a delay has been measured, that of the idle link stands in."""
    delay = DelayCurve(link.delay, slope, link.bandwidth)(0) if delay is None else delay
    return Reading(load, delay, to_decimal(link.cost), link.delay, link.bandwidth, link.loss, slope)


def price(metric: Metric, reading: Reading) -> float:
    cost = metric(reading)
    if isinstance(cost, bool) or not isinstance(cost, int | float) or not cost > 0:
        raise ValueError(f"the metric must return a positive number, not {cost!r}, for {reading}")
    return min(float(cost), MOST_COST)


class Adapter:
    def __init__(
        self, me: Router, links: Mapping[Port, Link], policy: Policy, ip: IpVersion
    ) -> None:
        """`links` stay the caller's, who changes them as the scenario does."""
        self.me, self.configured, self.ip = me, links, ip
        self.policy = policy
        self.due_at = math.inf
        self.counted: tuple[float, Mapping[Port, float]] | None = None
        self.to_echo: dict[Port, float] = {}
        self.echoes: defaultdict[Port, list[float]] = defaultdict(list)
        self.delays: dict[Port, float] = {}
        self.smoothed: dict[Port, float] = {}
        self.costs: dict[Port, Cost] = {}  # as the protocol was told
        self.heard: dict[Port, Mapping[Router, float]] = {}
        self.splits: defaultdict[Router, Split] = defaultdict(Split)
        self.reweighted: set[Router] = set()
        self.pending = Adapted({}, [], [])

    def link(self, port: Port) -> Link:
        """A port's link, at the cost that was measured."""
        link = self.configured[port]
        return link._replace(cost=self.costs.get(port, link.cost))

    def follow(self, policy: Policy, now: float) -> None:
        if policy.metric != self.policy.metric:  # its costs may be on quite another scale
            self.smoothed.clear()
        if policy.metric is None:
            self.pending.costs.extend((port, None) for port in self.costs)
            self.costs.clear()
        if policy.split != self.policy.split:
            self.reweighted.update(self.splits)
            self.splits.clear()
        if self.due_at == math.inf:  # nothing was counted meanwhile
            self.counted = None
        self.policy = policy
        self._schedule(now)

    def hear(self, port: Port, report: Report, arrived_at: float) -> None:
        link = self.configured[port]
        if not report.distances:  # a long report would measure its own length
            self.to_echo[port] = (arrived_at - report.sent_at) * 1000
        else:
            self.heard[port] = report.distances
        if not math.isnan(report.echo) and not self.policy.paused:
            # A data frame would take longer to send.
            curve = DelayCurve(link.delay, bandwidth=link.bandwidth)
            longer = curve.sending() - curve.sending(self.ip.header_size + REPORT_BYTES)
            self.echoes[port].append(report.echo + longer)

    def beat(
        self,
        now: float,
        ports: Collection[Port],
        routes: Routes,
        sent: Counters,
    ) -> None:
        policy = self.policy
        beat = round(self.due_at / policy.period * BEATS) % BEATS
        self._schedule(now)
        distances = {}
        if beat == 0:
            self._measure(now, sent())
        elif beat == 1 and policy.split != "even":
            distances = {to: to_decimal(cost) for to, (cost, _) in routes.items() if to < _STUBS}
            distances[self.me] = 0.0
        elif beat == 2 and policy.split != "even" and not policy.paused:
            self._resplit(routes)
        for port in ports:
            report = Report(now, self.to_echo.pop(port, math.nan), distances)
            self.pending.reports.append((port, report))

    def flush(self, changes: list[tuple[Router, NextHops]], routes: Routes) -> Adapted:
        """Adds the routes whose weights alone have changed to `changes`."""
        adapted, self.pending = self.pending, Adapted({}, [], [])
        unchanged = self.reweighted.intersection(routes).difference(to for to, _ in changes)
        changes += ((to, routes[to][1]) for to in sorted(unchanged))
        self.reweighted.clear()
        adapted.weights.update((to, self.splits[to].weights(hops)) for to, hops in changes)
        return adapted

    def _schedule(self, now: float) -> None:
        """On a common grid, so that neighbours' beats agree."""
        policy = self.policy
        step = policy.period / BEATS
        idle = policy.metric is None and policy.split == "even"
        self.due_at = math.inf if idle else (math.floor(now / step + 1e-6) + 1) * step

    def _measure(self, now: float, sent: Mapping[Port, float]) -> None:
        policy, before = self.policy, self.counted
        if before and now - before[0] < policy.period / 2:  # the last beat was late
            return
        self.counted = now, sent
        self.delays |= {n: statistics.median(echoes) for n, echoes in self.echoes.items()}
        self.echoes.clear()
        if before is None or policy.metric is None or policy.paused:
            return
        for port, link in self.configured.items():
            load = (sent[port] - before[1][port]) * 8e-6 / (now - before[0])
            slope, delay = policy.slopes[port.index], self.delays.get(port)
            fresh = price(policy.metric, read_link(link, slope, load, delay))
            old = self.smoothed.get(port, fresh)
            self.smoothed[port] = policy.damping * old + (1 - policy.damping) * fresh
            cost, told = max(1, to_cost(self.smoothed[port])), self.costs.get(port, 0)
            if abs(cost - told) > NOTICEABLE * told:
                self.costs[port] = cost
                self.pending.costs.append((port, cost))

    def _resplit(self, routes: Routes) -> None:
        revise = Split.shift if self.policy.split == "adaptive" else Split.by_cost
        costs = {port: to_decimal(self.link(port).cost) for port in self.configured}
        for destination, (_, hops) in routes.items():
            known = (hop for hop in hops if destination in self.heard.get(hop.port, ()))
            if offers := {
                hop: costs[hop.port] + self.heard[hop.port][destination] for hop in known
            }:
                split = self.splits[destination]
                before = split.weights(hops)
                revise(split, offers)
                if len(hops) > 1 and split.weights(hops) != before:
                    self.reweighted.add(destination)
