"""No excuse against a requirement, and no counterexample that is not true."""

import os
from typing import ClassVar, NamedTuple

import numpy as np
import pytest

from agents.protocols import INFINITY, UNIT, Algebra, Claims, Cost, Protocol, Router
from agents.protocols.dbf import BellmanFord
from agents.protocols.mdva import Mdva
from testbed.backend import watchdog
from testbed.checker import Bounds, check, check_case
from testbed.checker.replay import replay
from testbed.checker.rules import rules_for


class Advert(NamedTuple):
    destination: Router
    number: int
    distance: Cost


class Idle(Protocol):
    messages = (Advert,)
    claims = Claims(reach=0)


@pytest.mark.parametrize("claim", ["optimal", "multipath", "loop-free", "no-counting"])
def test_doing_nothing_meets_no_requirement(claim):
    verdict = check(Idle, claims=[claim])
    assert verdict.failure.kind == "wrong-route"
    assert "Not excused here: no route where the best path costs more than 0" in verdict.explanation


def test_a_pass_names_its_excuses():
    assert "Excused by its own claims: no route where" in check(Idle, runs=4).explanation
    assert "paths that are not the best" in check("div:value=height", runs=4).explanation
    assert "xcused" not in check("mdva", runs=4).explanation


def test_a_real_limit_yields_only_to_shortest_paths():
    assert check_case("rip", "0-1:9, 1-2:9", claims=["loop-free"], runs=0)
    assert not check_case("rip", "0-1:9, 1-2:9", claims=["optimal"], runs=0)


def test_multipath_is_not_escaped_by_giving_up_optimal():
    class Modest(BellmanFord):
        claims = Claims(optimal=False)

    assert not check_case(Modest, "0-1, 0-2, 1-3, 2-3", claims=["multipath"], runs=0)


def test_optimal_is_not_escaped_by_an_algebra_of_its_own():
    class Hops(Algebra):
        criteria: ClassVar = {"hops": "least"}
        zero = (0,)

        def extend(self, link, weight):
            return (weight[0] + UNIT,)

    class Own(Idle):
        claims = Claims(algebra=Hops())

    explanation = check(Own, claims=["optimal"]).explanation
    assert "Not excused here: paths chosen by hops" in explanation
    assert "a path of cost 1 exists" in explanation


class Eager(Protocol):
    """Takes each new number from whoever brings it first, so its routes flap for ever."""

    messages = (Advert,)

    @classmethod
    def quiet_time(cls, options):
        return 3

    def on_start(self):
        self.best, self.number = {}, 0
        self.on_timer("tick")

    def on_timer(self, key):
        self.number += 1
        self.broadcast(Advert(self.me, self.number, 0))
        self.set_timer(key, 1, background=True)

    def on_entry(self, neighbour, advert):
        offer = -advert.number, advert.distance + self.neighbours[neighbour]
        if advert.destination != self.me and offer < self.best.get(advert.destination, (INFINITY,)):
            self.best[advert.destination] = offer
            self.set_route(advert.destination, offer[1], [neighbour])
            self.broadcast(advert._replace(distance=offer[1]))


def test_an_endless_case_is_short_and_true(monkeypatch):
    monkeypatch.setattr("testbed.checker.api.EVENTS_PER_LINK", 1000)
    verdict = check_case(Eager, "0-1:1, 1-2:1, 0-2:5, 2-3:1")
    story = verdict._story
    assert (verdict.failure.kind, verdict.routers, len(story.case.steps)) == ("endless", 3, 1)
    assert replay(rules_for(story.spec, ()), story.case).failure.kind == "endless"
    assert "keeps changing" in verdict.failure.message


def test_a_run_that_is_endless_only_in_its_order_is_counted_and_passes(monkeypatch):
    monkeypatch.setattr("testbed.checker.api.EVENTS_PER_LINK", 100)
    verdict = check_case(Eager, "0-1, 1-2, 0-2", runs=20)
    assert verdict.passed
    assert "only once all links were equally fast" in verdict.explanation


def test_a_failure_that_does_not_come_back_has_no_counterexample(tmp_path):
    file = str(tmp_path / "failed")

    class Once(Mdva):
        def on_link_down(self, neighbour):
            if not os.path.exists(file):
                os.mkdir(file)
                raise RuntimeError("only once")
            super().on_link_down(neighbour)

    verdict = check_case(Once, "0-1", "converge; fail_link 0 1")
    assert (verdict.failure.kind, verdict._story) == ("crash", None)
    assert "did not fail again" in verdict.explanation


def test_a_spinning_handler_is_waited_for_in_full_only_twice(monkeypatch):
    waits = []

    class Spins(Mdva):
        def on_link_down(self, neighbour):
            while True:
                pass

    monkeypatch.setattr(watchdog.Spinning, "__init__", lambda _, wait: waits.append(wait))
    monkeypatch.setattr(watchdog, "TICK", 0.05)
    assert check(Spins).failure.kind == "crash"
    assert sum("after 0.2 s" in wait for wait in waits) == 2
    assert len(waits) < 100


def test_print_shows_the_final_case_only(capsys):
    class Talks(BellmanFord):
        def on_link_down(self, neighbour):
            print(self.me, "lost", neighbour)
            super().on_link_down(neighbour)

    verdict = check(Talks, claims=["loop-free"], progress=lambda done: print("progress"))
    assert set(capsys.readouterr().out.split()) == {"progress"}
    assert verdict.explanation.count("printed: ") == 1
    assert "is down\n       printed: 1 lost 0" in verdict.explanation


@pytest.mark.parametrize("container", [dict, list, set])
def test_the_search_sees_the_attributes_of_a_container(container):
    class Table(container):
        changes = 0

    class Counting(Mdva):
        def on_start(self):
            super().on_start()
            self.counts = Table()

        def on_link_change(self, neighbour):
            super().on_link_change(neighbour)
            self.counts.changes += 1
            assert self.counts.changes < 5, "the fifth change"

    verdict = check(Counting, exhaustive=Bounds(routers=2, faults=5))
    assert not verdict and "the fifth change" in verdict.explanation


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda n: (str(n), UNIT, [n]), "by their numbers, not '"),
        (lambda n: (None, UNIT, [n]), "by their numbers, not None"),
        (lambda n: (n, UNIT, [[n]]), "by their numbers, not ["),
    ],
)
def test_a_bad_route_is_blamed_on_the_line_that_set_it(mistake, complaint):
    class Mistaken(Idle):
        def on_link_up(self, neighbour):
            self.set_route(*mistake(neighbour))

    explanation = check_case(Mistaken, "0-1", runs=0).explanation
    assert complaint in explanation and "test_honesty.py" in explanation


def test_notes_about_anything_do_not_hide_the_counterexample():
    class Talkative(Idle):
        def on_link_up(self, neighbour):
            for subject in ("all", neighbour):
                self.note(subject, "up")
                self.begin_computation(subject)

    assert check_case(Talkative, "0-1", runs=0).failure.kind == "stuck"


def test_numpys_costs_do_not_turn_a_loop_into_a_crash():
    class Vectorised(BellmanFord):
        def choose(self, destination):
            self.neighbours.update({k: np.int64(cost) for k, cost in self.neighbours.items()})
            super().choose(destination)

    assert check(Vectorised, claims=["loop-free"]).failure.kind == "loop"
