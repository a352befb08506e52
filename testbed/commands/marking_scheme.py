"""The marking scheme of `testbed grade`, and a pattern for your own. Each test is one mark."""

import os

import networkx as nx

import testbed
from testbed.checker import check_case

SUBMISSION = os.environ["SUBMISSION"]


def test_goes_round_a_failed_link() -> None:
    links, steps = "0-1, 1-2, 2-3, 3-4, 4-0", "converge; fail_link 0 1"
    verdict = check_case(SUBMISSION, links, steps, runs=10, claims=["optimal"])
    assert verdict.passed, verdict.explanation


def test_is_quiet_about_a_cost_that_does_not_matter() -> None:
    with testbed.simulate(nx.complete_graph("abc"), SUBMISSION, timeout=5) as net:
        net.set_cost("a", "b", 10)
        net.converge("dear")
        route = net.routes("a").get("b")
        assert route and "c" in route.next_hops, f"a-b costs 10, a-c-b 2, but a has {route}"
        net.set_cost("a", "b", 9)
        sent = net.converge("still dear").entries
        assert not sent, f"the unused link a-b went from 10 to 9, and the routers sent {sent}"
    # Only the checker notices routers that are quiet because they read each other's memory.
    verdict = check_case(SUBMISSION, "0-1, 0-2, 1-2", "converge; set_cost 0 1 10", runs=0)
    assert not verdict.failure or verdict.failure.kind != "shared", verdict.explanation


def test_always_ends_on_shortest_paths() -> None:
    verdict = testbed.check(SUBMISSION, runs=200, claims=["optimal"])
    assert verdict.passed, verdict.explanation


def test_does_not_count_to_infinity_in_a_triangle() -> None:
    links, steps = "0-1, 1-2, 2-3, 1-3", "converge; fail_link 0 1"
    verdict = check_case(SUBMISSION, links, steps, claims=["no-counting"])
    assert verdict.passed, verdict.explanation


def test_never_loops() -> None:
    verdict = testbed.check(SUBMISSION, runs=200, claims=["loop-free"])
    assert verdict.passed, verdict.explanation
