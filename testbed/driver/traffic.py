"""The driver's side of traffic: behind `net.traffic`, `net.adapt` and `net.measure`."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from agents.addressing.ports import Port
from agents.catalogue import nearest
from agents.catalogue.options import parse_options, split_options
from agents.protocols import INFINITY, Cost
from agents.protocols.values import to_cost
from agents.router.adaptation import Policy, price, read_link
from agents.router.commands import Adapt
from agents.router.metrics import METRICS, Metric, Reading
from agents.router.splitting import SPLITS
from testbed.backend.impairment import full_queue
from testbed.backend.interface import Backend
from testbed.backend.traffic import Stream, Totals, TrafficEngine
from testbed.driver.confirmation import too_far
from testbed.driver.traffic_figures import add_figures
from testbed.model.demands import read_demands, read_slope
from testbed.model.deployment import Ability
from testbed.model.errors import InputError
from testbed.model.events import Life
from testbed.model.layout import MOST_TTL
from testbed.model.results import Phase
from testbed.model.settings import check_number


class Traffic:
    """A run's demands, and how its routers adapt to them."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.network = backend.network
        self.engine: TrafficEngine | None = None
        self.rates: dict[Stream, float] = {}
        self.totals: Totals | None = None  # of this phase, once its count has ended

    @cached_property
    def slopes(self) -> dict[Port, float]:
        network = self.network
        slopes = {p: read_slope(its, network.name_link(p)) for p, its in network.attributes.items()}
        return {port: slope for port, slope in slopes.items() if slope}

    def offer(self, demands: object, total: float | None, tcp: bool) -> str:
        """Send these demands, and return that in words."""
        given = read_demands(demands, self.backend.setup.graph, total)
        numbers, tcp = self.network.numbers, bool(tcp)
        for name in (name for pair in given for name in pair):
            if numbers[name] in self.network.lans:
                raise InputError(f"{name!r} is a LAN; a demand's ends are routers or hosts")
            self.network.require_address(numbers[name])
        rates = {stream: rate for stream, rate in self.rates.items() if stream.tcp != tcp}
        rates |= {Stream(numbers[a], numbers[b], tcp): rate for (a, b), rate in given.items()}
        self._start().offer(rates)
        with self.backend.measuring() as collector:
            for a, b in given:
                collector.remarks.asked.setdefault((numbers[a], numbers[b]), self.backend.now())
        self.rates, kind = rates, "TCP" if tcp else "UDP"
        if not given:
            return f"{kind} traffic stops"
        a, b = next(iter(given))
        where = f"from {a} to {b}" if len(given) == 1 else f"between {len(given)} pairs"
        return f"{sum(given.values()):g} Mbit/s of {kind} flow {where}"

    def adapt(self, metric: str | Metric | None, split: str, period: float, damping: float) -> str:
        """Give each router its policy, and return that in words."""
        backend, deployment = self.backend, self.backend.setup.deployment
        deployment.require(Ability.ADAPT)
        if backend.algebra:
            label = deployment.label
            raise InputError(f"net.adapt does not work with {label}, which forwards by labels")
        if self.network.segments:
            raise InputError("net.adapt measures point-to-point links, so not with LANs or hosts")
        if split not in SPLITS:
            raise InputError(f"unknown split {split!r}; {nearest(str(split), SPLITS)}")
        check_number("period", period, 0.05, 3600)
        check_number("damping", damping, 0, 0.999)
        if Life.FROZEN in self.network.lives:
            name = self.network.names[self.network.lives.index(Life.FROZEN)]
            raise InputError(f"adapt: router {name!r} is frozen")
        function = None if metric is None else self._try_out(_read_metric(metric))
        self._start()
        for router, ports in enumerate(self.network.ports):
            slopes = [self.slopes.get(port, 0.0) for port in ports]
            own = split if deployment.claims(router).multipath else "even"
            backend.policies[router] = Policy(function, own, period, damping, slopes)
        self.pause(False)
        if metric is None:
            return f"costs are as configured; split: {split}"
        name = metric if isinstance(metric, str) else "the scenario's function"
        return f"costs follow {name}, every {period:g} s with damping {damping:g}; split: {split}"

    def measure(self, seconds: float) -> None:
        check_number("seconds", seconds, 0.001, 1e6)
        if self.engine is None or not self.rates:
            raise InputError("there is nothing to measure: call net.traffic first")
        self.engine.begin()
        self.backend.advance(seconds)
        self.totals = self.engine.finish()

    def pause(self, paused: bool) -> None:
        """Routes can be judged only against costs that stand still while routers come to rest."""
        if policies := self.backend.policies:
            running = self.network.running
            self.backend.tell({r: Adapt(policies[r]._replace(paused=paused)) for r in running})

    def cost(self, port: Port) -> Cost:
        configured, router = self.network.links[port].cost, port.node
        if not self.backend.policies:
            return configured
        self.backend.catch_up(router)
        with self.backend.measuring() as collector:
            return collector.forwarding.measured_costs.get(port, configured)

    def end_count(self) -> None:
        """Also lets the probes leave the queues, which `rest` knows nothing of."""
        if self.engine:
            totals = self.totals = self.totals or self.engine.finish()
            waits = (
                full_queue(link) + self.slopes.get(d, 0) * totals.links[d] / (totals.seconds or 1)
                for d, link in self.network.links.items()
            )
            self.backend.advance(2 * max(waits, default=0) / 1000)

    def report(self, phase: Phase) -> None:
        if self.engine and self.totals:
            add_figures(phase, self.totals, self.network)
            self.totals = None
            self.engine.begin()
            phase.warnings += islice(self._beyond_ttl(), 1)

    def _beyond_ttl(self) -> Iterator[str]:
        network = self.network
        for source, to, _ in self.rates if len(network.routers) >= MOST_TTL else ():
            first = network.gateways.get(source, source)
            with self.backend.measuring() as collector:
                paths = collector.forwarding.walk(network.route_for(to), first)
            if MOST_TTL < paths.costs(lambda *_: 1)[first] + (first != source) < INFINITY:
                yield too_far(network.name(source), network.name(to))

    def _start(self) -> TrafficEngine:
        self.engine = self.engine or self.backend.make_traffic_engine(self.slopes)
        return self.engine

    def _try_out(self, metric: Metric) -> Metric:
        """On the idle links, so that a mistake is shown here and does not crash a router."""
        for port, link in self.network.links.items():
            try:
                cost = price(metric, read_link(link, self.slopes.get(port, 0.0), 0.0, None))
            except ValueError as error:
                raise InputError(str(error)) from None
            try:  # damping makes fractions of any metric
                self.backend.check_links({port: link._replace(cost=int(to_cost(cost)) | 1)})
            except InputError as error:
                raise InputError(f"a measured cost can be any decimal, but {error}") from None
        return metric


@dataclass(frozen=True)
class _Packed:
    """A user's function, lambdas too, in a form that can be sent to an agent."""

    data: bytes

    @cached_property
    def function(self) -> Metric:
        function: Metric = pickle.loads(self.data)
        return function

    def __call__(self, link: Reading) -> float:
        return self.function(link)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return _Packed, (self.data,)


def _read_metric(metric: object) -> Metric:
    if callable(metric):
        import cloudpickle

        try:
            return _Packed(cloudpickle.dumps(metric))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the metric cannot be copied to the routers: {error}") from None
    if not isinstance(metric, str):
        raise InputError(f"a metric is a name or a function of a link, not {metric!r}")
    try:
        name, settings = split_options(metric)
        if name not in METRICS:
            raise ValueError(f"there is no such metric; {nearest(name, list(METRICS))}")
        function: Metric = parse_options(METRICS[name], settings)
    except ValueError as error:
        raise InputError(f"metric {metric!r}: {error}") from None
    return function
