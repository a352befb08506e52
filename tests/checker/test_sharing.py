"""Routers that learn from each other through shared state fail, and no others."""

import functools
import os
import random
import weakref
from collections import Counter, defaultdict
from typing import ClassVar, NamedTuple

import pytest

from agents.catalogue import resolve
from agents.protocols import Protocol
from agents.protocols.mdva import Mdva
from testbed.checker import Bounds, check, check_case
from testbed.checker.statics import Statics
from testbed.commands.main import main

SMALL = Bounds(routers=2)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    for name, value in ("shrink.WORK", 2000), ("search.SMALLER_EVENTS", 500):
        monkeypatch.setattr(f"testbed.checker.{name}", value)
    monkeypatch.setattr("testbed.checker.search.CARRY_ON_EVENTS", 500)


def peeking(store):
    """MDVA, which is right without it, and sets a timer by what it sees of a neighbour."""

    class Peeks(Mdva):
        def on_link_up(self, neighbour):
            super().on_link_up(neighbour)
            store()[self.me] = self

        def on_link_down(self, neighbour):
            super().on_link_down(neighbour)
            if neighbour in store():
                self.set_timer("spied", 1, background=True)

        def on_timer(self, key):
            pass

    return Peeks


BOARD = weakref.WeakValueDictionary()


def in_a_global():
    return BOARD


def in_a_default(board={}):  # noqa: B006
    return board


class Borg:
    state: ClassVar = {}

    def __init__(self):
        self.__dict__ = self.state


@pytest.mark.parametrize(
    ("store", "place"),
    [
        (in_a_global, "the global BOARD of test_sharing.py"),
        (in_a_default, "a default argument of in_a_default"),
        (lambda: vars(Borg()).setdefault("board", {}), "the class attribute Borg.state"),
    ],
)
def test_a_router_that_only_reads_what_others_wrote_fails(store, place):
    verdict = check(peeking(store))
    assert (verdict.failure.kind, verdict.routers) == ("shared", 2)
    assert f"through {place}. " in verdict.explanation
    assert "has other timers" in verdict.explanation and " fails\n" in verdict.explanation


def test_every_way_of_checking_finds_it_and_blames_no_counter():
    class Counts(peeking(in_a_default)):
        events = 0

        def after_event(self):
            super().after_event()
            type(self).events += 1

    alone, forked = (check(Counts, jobs=jobs) for jobs in (1, 2))
    assert alone.explanation == forked.explanation
    by_hand = check_case(Counts, "0-1", "converge; fail_link 0 1", runs=0)
    for verdict in alone, by_hand, check(Counts, exhaustive=SMALL):
        assert verdict.failure.kind == "shared"
        assert "Counts.events" not in verdict.explanation


FORGETS = """
from agents.protocols.mdva import Mdva

class Forgets(Mdva):
    table = {}
    def on_start(self):
        super().on_start()
        del self.table  # which leaves the class's
"""


def test_the_counterexample_shows_the_harm_in_the_simulator(tmp_path, capsys):
    (file := tmp_path / "forgets.py").write_text(FORGETS)
    verdict = check(file, out=tmp_path / "out")
    assert "the class attribute Forgets.table" in verdict.failure.message
    assert "routers share state" in verdict.counterexample.read_text()
    run = ["run", str(verdict.counterexample), "--backend", "sim", "--out", str(tmp_path / "run")]
    assert main(run) and "crashed" in capsys.readouterr().err


def test_a_message_carries_no_reference():
    class Box(NamedTuple):
        items: tuple[int, ...]

    class Posts(Protocol):
        messages = (Box,)

        def on_link_up(self, neighbour):
            self.send(neighbour, Box(items := []))
            self.items = items

        def on_entry(self, neighbour, box):
            assert box.items != ()

    assert check_case(Posts, "0-1", runs=0).failure.kind == "crash"


@functools.lru_cache
def doubled(cost):
    return 2 * cost


def test_what_a_router_keeps_for_itself_is_no_sharing():
    seen = set()

    class Private(Mdva):
        tables: ClassVar = defaultdict(dict)  # never emptied, and lost at a restart
        changes: ClassVar = Counter()
        table = property(lambda self: self.tables[self.me], lambda self, table: None)

        def on_link_change(self, neighbour):
            self.changes[doubled(self.neighbours[neighbour])] += 1
            seen.add(self.me)
            super().on_link_change(neighbour)

    for verdict in check(Private, runs=40), check(Private, exhaustive=SMALL):
        assert verdict, verdict.explanation
        assert (
            "its own copy, as on Mininet, of the class attribute Private.t" in verdict.explanation
        )


def test_a_caller_still_sees_what_a_protocol_collects():
    seen = set()

    class Collects(Mdva):
        def on_link_up(self, neighbour):
            seen.add((self.me, neighbour))
            super().on_link_up(neighbour)

    assert check_case(Collects, "0-1, 1-2", runs=0)
    assert seen == {(0, 1), (1, 0), (1, 2), (2, 1)}


DIE = random.Random(1)


@pytest.mark.parametrize("draw", [random.random, DIE.random, lambda: os.urandom(1)[0] % 2])
def test_chance_is_no_sharing(draw):
    class Jitters(Mdva):
        starts = 0

        def on_start(self):
            super().on_start()
            Jitters.starts += 1
            self.set_timer("idle", 1 + draw(), background=True)

    assert check(Jitters, runs=20)


def test_a_second_check_does_not_start_from_what_the_first_left():
    class Counts(Mdva):
        starts: ClassVar = []

        def on_start(self):
            super().on_start()
            self.starts.append(self.me)

    assert check(Counts, runs=4) and len(Counts.starts) > 2
    assert Statics(resolve(Counts)).fresh() == [[[]]]


def test_an_invariant_may_read_what_routers_note_in_a_global():
    degrees = {}

    class Watched(Mdva):
        def after_event(self):
            super().after_event()
            degrees[self.me] = len(self.neighbours)

        def invariant(self, peer):
            return "crowded" if degrees[peer.me] > 1 else None

    assert check_case(Watched, "0-1", runs=0)
    assert check_case(Watched, "0-1, 1-2", runs=0).failure.kind == "invariant"
