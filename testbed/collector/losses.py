"""Finds the routers at which probes die more often than the links can explain."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from agents.protocols import Router
from testbed.collector.probes import Probe
from testbed.model.network import Pair

FEWEST_DEATHS = 3  # a busy kernel drops a packet now and then
DOUBT = 1e-9  # the chance that bad luck on a link is taken for a router's fault


class BlackHole(NamedTuple):
    router: Router
    deaths: int
    example: Probe


def unexplained_losses(
    probes: Sequence[Probe], chance: Callable[[Pair], float]
) -> Iterator[BlackHole]:
    """`chance` is the most that a link may lose. A probe is seen before the link can lose it, so
    one that is lost looks like one that the next router dropped; only their number tells."""
    entered: Counter[tuple[Pair, Router]] = Counter()
    died: dict[tuple[Pair, Router], list[Probe]] = {}
    suspect = {probe.sent.destination for probe in probes if not probe.delivered}
    for probe in (probe for probe in probes if probe.sent.destination in suspect):
        hops = list(pairwise([probe.sent.source, *probe.path]))  # the first one is no link
        entered.update((hop, probe.sent.destination) for hop in hops)
        if not probe.delivered:
            died.setdefault((hops[-1], probe.sent.destination), []).append(probe)
    holes: dict[Router, list[Probe]] = {}
    for ((a, b), to), dead in died.items():
        if a == b or _tail(len(dead), entered[(a, b), to], chance((a, b))) < DOUBT:
            holes.setdefault(b, []).extend(dead)
    for router, dead in sorted(holes.items()):
        if len(dead) >= FEWEST_DEATHS:
            yield BlackHole(router, len(dead), dead[0])


def _tail(deaths: int, tries: int, chance: float) -> float:
    """Chernoff's bound on the probability of so many deaths or more."""
    share = deaths / tries
    if share <= chance or not chance:
        return float(bool(chance))
    divergence = share * math.log(share / chance)
    if share < 1:
        divergence += (1 - share) * math.log((1 - share) / (1 - chance))
    return math.exp(-tries * divergence)
