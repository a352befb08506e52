"""Fractional, tiny and very large costs, and the rings that invite a loop."""

import struct

import pytest

import testbed
from agents.catalogue import resolve
from agents.protocols import INFINITY, UNIT, Link
from agents.protocols.mdva import Mdva
from benchmarks.mutants import MUTANTS
from testbed.checker import Bounds, check
from testbed.checker.costs import palettes_for
from testbed.checker.rules import rules_for
from testbed.checker.sampling import simpler_links
from testbed.checker.search import try_runs

SCALED, RINGS = range(200, 300), range(2300, 2594)


def distorting(distort):
    """MDVA with this function applied to each finite distance."""

    class Distorts(Mdva):
        def distance_through(self, state, neighbours):
            distance = super().distance_through(state, neighbours)
            return distance if distance == INFINITY else distort(distance)

    return Distorts


def _single_precision(distance):
    return round(struct.unpack("f", struct.pack("f", distance / UNIT))[0] * UNIT)


DISTORTIONS = {
    "whole": lambda distance: distance // UNIT * UNIT,
    "thousandths": lambda distance: round(distance, -3),
    "at least a hundredth": lambda distance: max(distance, UNIT // 100),
    "single precision": _single_precision,
    "16 bits": lambda distance: distance % (UNIT << 16),
    "32 bits of millionths": lambda distance: min(distance, 2**32 - 1),
    "infinity is 65535": lambda distance: distance if distance < 65535 * UNIT else INFINITY,
    "infinity is 1e6": lambda distance: distance if distance < 10**6 * UNIT else INFINITY,
    "infinity is 1e9": lambda distance: distance if distance < 10**9 * UNIT else INFINITY,
}


def runs_of(protocol, runs, seed=1):
    return try_runs(rules_for(resolve(protocol), ()), seed, runs)


@pytest.mark.parametrize("name", DISTORTIONS)
def test_a_distance_that_does_not_fit_is_found(name):
    assert runs_of(distorting(DISTORTIONS[name]), SCALED).failure.kind in (
        "wrong-route",
        "invariant",
    )


def test_a_dropped_fraction_shrinks_to_a_plain_one_and_replays(tmp_path):
    source = tmp_path / "floors.py"
    source.write_text(
        "from agents.protocols.dbf import BellmanFord\n"
        "class Floors(BellmanFord):\n"
        "    def set_route(self, destination, cost, hops):\n"
        "        super().set_route(destination, hops and cost - cost % 10**6, hops)\n"
    )
    verdict = check(source, out=tmp_path / "out")
    assert "has cost 1 instead of 1.5" in verdict.failure.message
    phase = testbed.run(verdict.counterexample, backend="sim").runs[0].phases[-1]
    assert phase.converged and not phase.correct


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        ("mdva", "fractional and whole costs from 0.000001 to 1000000000."),
        ("babel", "drew whole costs from 1 to 65534."),
        ("rip", "drew whole costs from 3 to 1000000000."),
        ("dbf:infinity=100", "fractional and whole costs from 1 to 12."),
    ],
)
def test_costs_keep_to_stated_limits_and_the_summary_names_them(protocol, words):
    tally = runs_of(protocol, SCALED[:48])
    assert not tally.failure
    assert words in tally.tried.describe()[0]


def test_scales_are_mixed_only_for_a_protocol_that_does_not_count():
    def widest(protocol):
        return max(max(p) / min(p) for p in palettes_for(rules_for(resolve(protocol), ())))

    assert widest("dbf") < 20
    assert widest("mdva") == 1e15


@pytest.mark.parametrize("cost", [1, 500_000, 3_333_333, 65_536 * UNIT, 10**15 - 1])
@pytest.mark.parametrize("pick", [0, -1])
def test_simplifying_a_cost_soon_ends(cost, pick):
    link = Link(cost)
    for _ in range(20):
        link = (simpler_links(link) or [link])[pick]
    assert 0 < link.cost <= 100 * UNIT


def test_the_exhaustive_search_names_its_costs_exactly_and_takes_none_that_is_refused():
    bounds = Bounds(routers=2, faults=0, costs=(1.000001, 1234567.5))
    assert "{1.000001, 1234567.5}" in check("mdva", exhaustive=bounds).explanation
    with pytest.raises(testbed.InputError, match=r"rip takes no cost of 1\.000001"):
        check("rip", exhaustive=bounds)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_ring_finds_the_loop_of_a_successor_that_is_kept_too_long(seed):
    (mutant,) = (each for each in MUTANTS if each.method == "keep_successor")
    assert try_runs(rules_for(mutant.spec(), ()), seed, RINGS).failure.kind == "loop"
