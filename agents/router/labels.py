"""The table by which a router switches labelled packets, and the flows that enter at it.

To a protocol a label is a weight. On a packet it is a number that both ends of a link work out
from that weight, so no message has to hand labels out.
"""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from agents.addressing.ports import NextHop
from agents.protocols import Algebra, Cost, Hop, Paths, Router, Weight

Label = int
UNLABELLED: Label = 0
MAX_FLOWS = 4095  # labels up to this stand for flows, at the router where they enter
LABELS = 2**28 - 1


class Swap(NamedTuple):
    hop: NextHop
    label: Label  # that the packet has there


LabelChanges = list[tuple[Router, Label, Swap | None]]
"""Each with its destination first. None takes the entry away."""

VectorChanges = list[tuple[Router, tuple[Weight, ...]]]


class Need(NamedTuple):
    """Criteria are given by their place in a weight."""

    criterion: int  # that is to be best
    limits: tuple[tuple[int, Cost, Cost], ...] = ()  # criterion, lowest and highest value

    def choose(self, algebra: Algebra, weights: Iterable[Weight]) -> Weight | None:
        fitting = (w for w in weights if all(low <= w[i] <= high for i, low, high in self.limits))
        return min(fitting, key=lambda weight: algebra.rank(weight)[self.criterion], default=None)


class Ingress(NamedTuple):
    """A flow, as the router knows it at which it enters."""

    label: Label
    destination: Router
    need: Need


@lru_cache(maxsize=1 << 16)
def label_of(weight: Weight) -> Label:
    digest = hashlib.blake2b(repr(weight).encode(), digest_size=8).digest()
    return MAX_FLOWS + 1 + int.from_bytes(digest, "big") % (LABELS - MAX_FLOWS - 1)


class LabelTable:
    def __init__(self, algebra: Algebra, flows: Iterable[Ingress]) -> None:
        self.algebra = algebra
        self.flows = {flow.label: flow for flow in flows}
        self.installed: dict[Router, dict[Label, Swap]] = {}
        self.vectors: dict[Router, tuple[Weight, ...]] = {}

    def switch(
        self,
        destination: Router,
        paths: Paths | None,
        usable: Mapping[Router, NextHop],
        relinked: Collection[Router],
    ) -> LabelChanges:
        """What must change for these paths to be in force, less those with dead next hops."""
        wanted = self._hops(destination, paths) if paths else {}
        new = {
            label: Swap(usable[hop.router], label_of(hop.label))
            for label, hop in wanted.items()
            if hop.router in usable
        }
        old, self.installed[destination] = self.installed.get(destination, {}), new
        changes: LabelChanges = [
            (destination, label, swap)
            for label, swap in new.items()
            if swap != old.get(label) or wanted[label].router in relinked  # lost in a flap
        ]
        return changes + [(destination, label, None) for label in old if label not in new]

    def note(self, destination: Router, paths: Paths | None) -> VectorChanges:
        weights = paths.weights if paths else ()
        old, self.vectors[destination] = self.vectors.get(destination, ()), weights
        return [] if weights == old else [(destination, weights)]

    def _hops(self, destination: Router, paths: Paths) -> dict[Label, Hop]:
        hops = {label_of(weight): hop for weight, hop in paths.hops.items()}
        if len(hops) < len(paths.hops):
            raise ValueError(f"two of the weights {list(paths.hops)} have the same label")
        hops[UNLABELLED] = paths.default
        for label, flow_destination, need in self.flows.values():
            if flow_destination == destination:
                # While a query is open, a withdrawn path may be all that still meets the need.
                weight = need.choose(self.algebra, paths.weights)
                if weight := weight or need.choose(self.algebra, paths.hops):
                    hops[label] = paths.hops[weight]
        return hops
