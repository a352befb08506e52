"""Prefixes that several routers announce and withdraw."""

import pytest

import testbed
from agents.protocols import Prefix
from agents.protocols.mdva import Mdva
from testbed.checker import Bounds, batches, check, check_case

STUB = "192.0.2.0/24"
SHARED = f"converge; announce 0 {STUB}; announce 2 {STUB}; converge"


@pytest.mark.parametrize("protocol", ["mdva", "dual", "div", "rip"])
def test_a_sound_protocol_follows_them(protocol):
    verdict = check(protocol, runs=60, prefixes=True)
    assert verdict.passed, verdict.explanation
    assert "In 60 runs, routers also announced" in verdict.explanation


def test_a_withdrawal_makes_bellman_ford_loop_and_that_replays(backend, tmp_path):
    steps = f"{SHARED}; withdraw 0 {STUB}; withdraw 2 {STUB}"
    assert check_case("mdva", "0-1, 1-2", steps, runs=20)
    verdict = check_case("dbf", "0-1, 1-2", steps, claims=["loop-free"], out=tmp_path)
    assert (verdict.failure.kind, str(verdict.failure.destination)) == ("loop", STUB)
    assert verdict.routers == 2
    assert f"withdraws {STUB}" in verdict.explanation
    phase = testbed.run(verdict.counterexample, backend=backend).runs[0].phases[-1]
    assert phase.table_loops > 0


class Clings(Mdva):
    """It is sound as long as all its neighbours are routers."""

    def on_link_down(self, neighbour):
        super().on_link_down(neighbour)
        if isinstance(neighbour, Prefix):
            state = self.table[neighbour]
            self.set_route(neighbour, 1, state.heard)


def test_the_search_finds_a_loop_that_needs_a_prefix():
    assert check(Clings, runs=40)
    failure = check(Clings, runs=40, prefixes=True).failure
    assert failure.kind == "loop" and isinstance(failure.destination, Prefix)


def test_a_route_to_the_farther_origin_is_wrong():
    class Settled(Mdva):
        def learn(self, neighbour, entry):
            if not (isinstance(entry.destination, Prefix) and self.route(entry.destination)):
                super().learn(neighbour, entry)

    steps = f"converge; announce 0 {STUB}; converge; announce 3 {STUB}"
    failure = check_case(Settled, "0-1, 1-2, 2-3", steps, runs=0).failure
    assert (failure.kind, str(failure.destination)) == ("wrong-route", STUB)


def test_unasked_they_come_late_and_only_to_a_class_that_declares_them(monkeypatch):
    monkeypatch.setitem(batches._BATCH_AT, 0, batches._ROUND[-1])
    assert "In 8 runs, routers also" in check("mdva", runs=8).explanation
    assert "prefixes" not in check(Clings, runs=8).explanation


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: check("lpa", prefixes=True), "predecessors"),
        (lambda: check_case("lpa", "0-1, 1-2", SHARED), "cannot follow prefixes"),
        (lambda: check("mdva", prefixes=True, exhaustive=Bounds()), "random search only"),
        (lambda: check_case("mdva", "0-1", "announce 0 192.0.2.1/24"), "no IPv4 prefix"),
        (lambda: check_case("mdva", "0-1, 1-2", f"{SHARED}; announce 1 192.0.0.0/16"), "overlaps"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(testbed.InputError, match=words):
        call()
