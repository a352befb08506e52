"""The collector's view of labelled forwarding."""

from random import Random

import pytest

from testbed.collector.labelled_loops import LabelledLoopFinder

DESTINATION = 0


def finder(routers=3):
    log = []
    loops = LabelledLoopFinder(
        [[]] * routers,
        lambda loop: log.append(("begins", loop.order())),
        lambda loop: log.append(("ends", loop.order())),
    )

    def change(router, label, swap):
        loops.relabel(0.0, DESTINATION, (router, label), swap)

    return loops, change, log


def test_two_routers_may_use_each_other_for_different_labels():
    _, change, log = finder()
    for entry in [(1, 10, (0, 1)), (2, 11, (1, 10)), (2, 20, (0, 1)), (1, 21, (2, 20))]:
        change(*entry)
    assert log == []


def test_a_walk_that_returns_with_another_label_is_a_loop():
    _, change, log = finder()
    change(2, 11, (1, 10))
    change(1, 12, (2, 11))
    change(2, 11, None)
    assert log == [("begins", [1, 2]), ("ends", [1, 2])]


@pytest.mark.parametrize("seed", range(5))
def test_following_changes_finds_what_walking_everything_finds(seed):
    random, table, seen = Random(seed), {}, 0
    loops, change, _ = finder(6)
    for _ in range(400):
        router, hop = random.sample(range(6), 2)
        place = router, random.randrange(3)
        table[place] = (hop, random.randrange(3)) if random.random() < 0.7 else None
        change(*place, table[place])
        expected = set()
        for start in table:
            path, at = [], start
            while at and at[0] not in path:
                path.append(at[0])
                at = table.get(at)
            if at:
                expected.add(frozenset(path[path.index(at[0]) :]))
        assert {loop.routers for loop in loops.standing()} == expected
        seen += len(expected)
    assert seen
