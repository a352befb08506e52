from random import Random

import pytest

from agents.catalogue import resolve
from benchmarks.mutants import STILL_OWED
from testbed.checker import batches, search
from testbed.checker.guidance import Guide
from testbed.checker.replay import replay
from testbed.checker.rules import rules_for


@pytest.mark.parametrize("mutant", STILL_OWED, ids=lambda mutant: mutant.protocol)
@pytest.mark.parametrize("seed", [1])
def test_a_reply_owed_from_before_a_flap_is_found_without_an_invariant(mutant, seed):
    rules = rules_for(mutant.spec(), ())
    assert not rules.invariant
    guide = Guide(rules, Random(seed))
    outcomes = (guide.run() for _ in range(batches.GUIDED_RUNS))
    found = next(outcome for outcome in outcomes if outcome.failure)
    assert found.failure.kind == "loop"
    assert replay(rules, found.case).failure == found.failure


def test_rounds_that_are_tried_apart_add_up_to_the_whole_search(monkeypatch):
    kinds = dict.fromkeys(kind for kind, _ in batches._ROUND if kind is not batches._histories)
    short_round = {20 * index: (kind, 20) for index, kind in enumerate(kinds)}
    monkeypatch.setattr(batches, "_BATCH_AT", short_round)
    for module in batches, search:
        monkeypatch.setattr(module, "ROUND", 20 * len(kinds))

    def backwards(rules, seed, rounds):
        return reversed([search.try_runs(rules, seed, runs) for runs in reversed([*rounds])])

    rules = rules_for(resolve("dbf"), ())
    assert search.search(rules, 140, 1, backwards) == search.search(rules, 140, 1)
