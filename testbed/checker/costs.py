"""Costs that are not small whole numbers: fractional, tiny and very large ones."""

from collections.abc import Iterable
from random import Random

from agents.protocols import INFINITY, UNIT, Cost, Link
from agents.protocols.values import show_cost, to_cost
from testbed.checker.rules import Rules
from testbed.checker.sampling import SIZES, Dice
from testbed.model.errors import InputError
from topologies.values import MAX_COST

# Each network takes its costs from one of these, so that ties and detours stay common.
SCALES = (
    (1, 1.5, 2.5, 3.25),
    (100, 127, 128, 255, 256),
    (20_000, 32_767, 32_768, 65_535, 65_536),
    (1e6, 2e6, 2**24 - 1, 2**24 + 1),
    (MAX_COST / 2, MAX_COST / 2 + 1, MAX_COST - 1, MAX_COST),
    (0.1, 0.2, 0.3, 0.7, 1.1),  # as floats, 0.1 + 0.2 is not 0.3
    (1, 1.000001, 1.999999, 2.000001, 3.333333),
    (0.000001, 0.000002, 0.000003, 0.000005),
    (MAX_COST / 3, MAX_COST / 2, MAX_COST - 0.000001, MAX_COST),
)
# A protocol that counts upwards may need a step of the least cost until it has passed the highest.
MIXED_SCALES = ((1, 2, 1000, 50_000, MAX_COST), (0.000001, 0.5, 1, 4295, MAX_COST))


def palettes_for(rules: Rules) -> list[list[Cost]]:
    """The scales, less the costs that lie outside the limits that the protocol states."""
    spec, claims = rules.spec, rules.claims
    ceiling = to_cost(spec.protocol.ceiling_for(spec.options))
    highest = min(to_cost(MAX_COST), ceiling / max(SIZES))  # no path may reach the ceiling
    counts_to_a_limit = not claims.no_counting and min(ceiling, spec.claims.reach) < INFINITY
    lowest = UNIT if counts_to_a_limit else 1  # in smaller steps it would seem endless
    scales: list[Iterable[float]] = [*SCALES, *(MIXED_SCALES if claims.no_counting else ())]
    if (limit := min(highest, claims.reach)) < to_cost(MAX_COST):
        scales.append([limit // UNIT // parts for parts in (4, 3, 2, 1)])
    palettes = (
        [c for c in map(to_cost, scale) if lowest <= c <= highest and not _refusal(rules, Link(c))]
        for scale in scales
    )
    return [palette for palette in palettes if len(set(palette)) > 1]


def require_costs(rules: Rules, costs: Iterable[float]) -> None:
    """No backend runs a protocol on a cost that it refuses, so no verdict may rest on one."""
    for cost in map(to_cost, costs):
        if why := _refusal(rules, Link(cost)):
            raise InputError(f"{rules.spec.text} takes no cost of {show_cost(cost)}: {why}")


def _refusal(rules: Rules, link: Link) -> str:
    """Why the protocol cannot describe this link; empty if it can."""
    try:
        rules.spec.protocol.check_link(link)
    except ValueError as error:
        return str(error) or "its check_link refuses it"
    return ""


class ScaledDice(Dice):
    """Draws every cost from the given palette."""

    def __init__(self, random: Random, rules: Rules, costs: list[Cost]) -> None:
        super().__init__(random, rules)
        self.qualities["cost"] = list(costs)
