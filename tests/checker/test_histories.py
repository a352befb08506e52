"""Faults that need hundreds of events or many minutes: found, shrunk, told and replayed."""

from random import Random

import pytest

import testbed
from agents.catalogue import resolve
from agents.protocols.mdva import Mdva
from testbed.checker import api, batches
from testbed.checker.cases import CONVERGE, FailLink, FailNode, RestoreLink
from testbed.checker.folding import Stretch, fold, unfold
from testbed.checker.rules import rules_for
from testbed.checker.search import try_runs

COUNTS = """
from agents.protocols.mdva import Mdva

class Base(Mdva):
    def on_link_change(self, neighbour):
        if self.recall("count", 0) < 256:
            super().on_link_change(neighbour)

class Counts(Base):
    def {0}(self, *arguments):
        self.remember("count", self.recall("count", 0) + 1)
        super().{0}(*arguments)
"""
BYTE_OF_PERIODS = """
from agents.protocols.dsdv import Dsdv

class ByteOfPeriods(Dsdv):
    def recall(self, key, default=None):
        return (super().recall(key, default) + 2) % 256 - 2
"""
LOOPS_LATE = """
from agents.protocols.mdva import Mdva

class LoopsLate(Mdva):
    def on_start(self):
        super().on_start()
        self.set_timer("late", 600, background=True)

    def on_timer(self, key):
        for destination, route in list(self.effects.routes.items()):
            self.set_route(destination, route.cost, self.neighbours)
"""


def history(protocol, kind):
    rules = rules_for(resolve(protocol), ())._replace(prefixes=kind == "prefixes")
    return rules, batches._history(rules, Random(1), kind)


def written(tmp_path, source):
    (tmp_path / "planted.py").write_text(source)
    return str(tmp_path / "planted.py")


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("on_link_down", "flaps"),
        ("on_link_change", "cost changes"),
        ("on_link_change", "backlog"),
        ("on_message", "cost changes"),
        ("on_start", "restarts"),
    ],
)
def test_a_counter_of_one_byte_is_found(method, kind, tmp_path):
    _, tally = history(written(tmp_path, COUNTS.format(method)), kind)
    assert tally.failure.kind == "wrong-route"


def test_a_table_that_is_cut_after_100_entries_is_found():
    class Cuts(Mdva):
        def on_link_up(self, neighbour):
            super().on_link_up(neighbour)
            del self.effects.outbox[neighbour][100:]

    assert history(Cuts, "prefixes")[1].failure.kind == "wrong-route"


@pytest.mark.parametrize(
    ("source", "kind", "told", "scripted"),
    [
        (COUNTS.format("on_start"), "restarts", "more times", "for _ in range(25"),
        (BYTE_OF_PERIODS, "waits", "s pass", "net.wait("),
        (LOOPS_LATE, "waits", "s pass", "net.wait("),
    ],
    ids=["restarts", "periods", "ten minutes"],
)
def test_a_long_history_is_told_briefly_and_replays(source, kind, told, scripted, tmp_path):
    rules, tally = history(written(tmp_path, source), kind)
    verdict = api.save(api._verdict(rules, tally, "here"), tmp_path / "out")
    script = verdict.counterexample.read_text()
    assert told in verdict.explanation and len(verdict.explanation.splitlines()) < 25
    assert scripted in script and len(script.splitlines()) < 70
    phase = testbed.run(verdict.counterexample, backend="sim").runs[0].phases[-1]
    assert phase.converged
    assert phase.table_loops if verdict.failure.kind == "loop" else not phase.correct


def test_a_round_has_the_histories_and_says_so():
    tally = try_runs(rules_for(resolve("topb"), ()), 1, range(2594, 2600))
    assert (batches.ROUND, tally.runs, tally.failure) == (api.DEFAULT_RUNS, 6, None)
    assert tally.tried.faults >= 1200
    assert "5 runs had a long history" in tally.tried.describe()[0]
    assert "300 minutes" in tally.tried.describe()[0]


def test_folding_finds_the_rounds_and_loses_no_step():
    flap = FailLink(0, 1), CONVERGE, RestoreLink(0, 1), CONVERGE
    steps = [CONVERGE, *flap * 50, FailNode(2), *flap * 3]
    stretches = fold(steps)
    assert [each for each in stretches if each.rounds > 1] == [Stretch(flap, 50)]
    assert unfold(stretches) == steps
