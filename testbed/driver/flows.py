"""Flows: packets between two routers that follow the path which meets a stated need."""

from agents.protocols import Router, Weight
from agents.protocols.values import to_decimal
from agents.router.labels import MAX_FLOWS, Ingress
from testbed.backend.interface import Backend
from testbed.driver.needs import read_need
from testbed.model.classifier import Marking, Rule, classify
from testbed.model.errors import InputError
from testbed.model.events import Life, ProbeSent

TRACE_TIMEOUT = 0.5  # seconds unseen, beyond the slowest hop, before its probe counts as gone


class Flow:
    """Made by `net.flow`. Both ends choose their path anew whenever their routes change."""

    def __init__(
        self, backend: Backend, ends: tuple[Router, Router], need: str, marking: Marking
    ) -> None:
        if backend.algebra is None:
            raise InputError(
                f"{backend.setup.deployment.label} has one path for all packets; a flow needs "
                "a protocol with an algebra, such as drip:algebra=delay-bandwidth"
            )
        self._backend, self._algebra = backend, backend.algebra
        self._ends, self._marking = ends, marking
        self._need = read_need(need, self._algebra)
        self._text = " ".join(need.split())
        self._check()
        label = len(backend.rules) // 2 + 1
        for source, destination in (ends, ends[::-1]):
            backend.add_rule(Rule(source, marking, Ingress(label, destination, self._need)))

    def __repr__(self) -> str:
        a, b = (self._backend.network.names[end] for end in self._ends)
        return f"<Flow from {a} to {b}: {self._text}>"

    @property
    def weight(self) -> tuple[float, ...] | None:
        """That of its path from the first router to the second; None if no path meets the need."""
        weight = self._chosen(*self._ends)
        return in_units(weight) if weight else None

    def trace(self) -> list[str]:
        """Send one probe that is marked like the flow, and return where it was seen."""
        backend, (source, destination) = self._backend, self._ends
        if backend.network.lives[source] is Life.DOWN:
            raise InputError(f"trace: router {backend.network.names[source]!r} is down")
        label = classify(backend.rules, source, destination, self._marking)
        with backend.measuring() as collector:
            sent = ProbeSent(backend.now(), next(backend.trace_numbers), *self._ends, label)
            backend.send_probe(sent, self._marking)
            probe = collector.probes.in_flight[sent.number]
        patience = TRACE_TIMEOUT * backend.speed + backend.network.slowest_hop
        while True:
            backend.advance(0.01)
            with backend.measuring():
                gone = backend.now() > probe.last_seen + patience or backend.exhausted
                if probe.delivered or gone:
                    return [backend.network.names[router] for router in probe.path]

    def _unmet(self) -> list[str]:
        names = self._backend.network.names
        return [
            f"no path from {names[a]} to {names[b]} meets the need: {self._text}"
            for a, b in (self._ends, self._ends[::-1])
            if not self._chosen(a, b)
        ]

    def _chosen(self, source: Router, destination: Router) -> Weight | None:
        self._backend.catch_up(source)
        with self._backend.measuring() as collector:
            weights = collector.forwarding.weights(source, destination)
        return self._need.choose(self._algebra, weights)

    def _check(self) -> None:
        network = self._backend.network
        for name, value, valid in zip(
            Marking._fields, self._marking, (range(64), range(1, 65536)), strict=True
        ):
            if value is not None and (type(value) is not int or value not in valid):
                span = f"from {valid[0]} to {valid[-1]}"
                raise InputError(f"{name} must be a whole number {span}, not {value!r}")
        if self._ends[0] == self._ends[1]:
            raise InputError("a flow needs two different routers")
        for end in self._ends:
            if network.lives[end] is Life.FROZEN:
                raise InputError(f"flow: router {network.names[end]!r} is frozen")
        if len(self._backend.rules) >= 2 * MAX_FLOWS:
            raise InputError(f"a network takes at most {MAX_FLOWS} flows")


def in_units(weight: Weight) -> tuple[float, ...]:
    return tuple(map(to_decimal, weight))
