"""Two adjacencies wired together in memory."""

import os
import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from agents.catalogue import resolve
from agents.protocols import Link
from agents.protocols.mdva import Update
from agents.wire import adjacency, frames
from agents.wire.frames import Frame
from agents.wire.interface import Notice, wire_for
from tests.helpers import network_of

WIRE = wire_for(resolve("mdva"), network_of("line/10").plan)
UP, DOWN = Notice.UP, Notice.DOWN


class Pair:
    def __init__(self, loss=0.0, disorder=0.0, seed=1):
        self.random, self.loss, self.disorder = random.Random(seed), loss, disorder
        self.now, self.flying, self.history, self.mute = 0.0, [], [], set()
        self.ends = [self.boot(), self.boot()]
        self.run(2)

    def boot(self, restarts=0):
        end = WIRE.channel(Link(), 1.0, restarts)
        end.set_carrier(True, self.now)
        return end

    def send(self, side, entries=()):
        for frame in self.ends[side].transmit(entries, self.now):
            self.history.append((1 - side, frame))
            copies = 2 if self.random.random() < self.disorder else 1
            for _ in range(0 if side in self.mute or self.random.random() < self.loss else copies):
                due = self.now + self.random.uniform(0, self.disorder)
                self.flying.append((due, 1 - side, frame))

    def run(self, seconds):
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01
            due = [item for item in self.flying if item[0] <= self.now]
            self.flying = [item for item in self.flying if item[0] > self.now]
            for _, side, frame in due:
                self.ends[side].receive(frame, self.now)
            for side, end in enumerate(self.ends):
                end.expire(self.now)
                self.send(side)


def test_an_idle_link_comes_up_once_and_costs_one_hello_a_second():
    pair = Pair()
    pair.history.clear()
    pair.run(20)
    assert [end.arrivals for end in pair.ends] == [[UP], [UP]]
    assert [frame.kind for _, frame in pair.history] == [frames.HELLO] * 40


@pytest.mark.parametrize("seed", range(5))
def test_messages_arrive_whole_once_and_in_order_on_a_bad_link(seed):
    pair = Pair(loss=0.2, disorder=0.05, seed=seed)
    messages = [[Update(n % 10, k) for k in range(size)] for n, size in enumerate([1, 9000, 3] * 2)]
    for message in messages:
        pair.send(0, message)
    pair.run(60)
    assert pair.ends[1].arrivals == [UP, *messages]
    assert pair.ends[0].agrees(True)


def test_each_lone_frame_is_acknowledged_and_a_lost_one_repaired():
    pair = Pair()
    pair.run(0.1)
    pair.history.clear()
    for number in range(10):
        pair.send(0, [Update(1, number)])
        pair.run(0.05)
    pair.run(2)
    kinds = [frame.kind for _, frame in pair.history]
    assert (kinds.count(frames.DATA), kinds.count(frames.ACK)) == (10, 10)
    pair.mute.add(0)
    pair.send(0, [Update(2, 0)])
    pair.mute.clear()
    pair.run(1.5)
    assert pair.ends[1].arrivals[-1] == [Update(2, 0)]


def test_heavy_loss_is_not_taken_for_a_failure():
    pair = Pair(loss=0.15)
    pair.run(600)
    assert [end.arrivals for end in pair.ends] == [[UP], [UP]]


@pytest.mark.parametrize("upset", ["flap", "flap at one end", "restart"])
def test_nothing_from_before_is_accepted_after(upset):
    pair = Pair()
    pair.mute = {0}
    pair.send(0, [Update(1, 111)])
    old = list(pair.history)
    pair.mute = set()
    if upset == "restart":
        pair.ends[0] = pair.boot(restarts=1)
    for end in {"flap": pair.ends, "flap at one end": pair.ends[:1], "restart": []}[upset]:
        end.set_carrier(False, pair.now)
        end.set_carrier(True, pair.now)
    pair.run(0.5)
    for side, frame in old:
        pair.ends[side].receive(frame, pair.now)
    pair.send(0, [Update(1, 222)])
    pair.run(0.5)
    assert pair.ends[1].arrivals == [UP, DOWN, UP, [Update(1, 222)]]


@pytest.mark.parametrize("seed", range(20))
def test_an_end_reports_a_failure_only_after_the_other_has_stopped_forwarding(seed):
    pair = Pair(seed=seed)
    first = pair.random.randrange(2)
    second_at = pair.random.choice([0, pair.random.randrange(500), None])
    pair.run(pair.random.random())
    pair.mute.add(first)
    for step in range(1400):
        if step == second_at:
            pair.mute.add(1 - first)
        pair.run(0.01)
        for end, other in (pair.ends, pair.ends[::-1]):
            assert not (DOWN in end.arrivals and other.usable)
    assert [end.arrivals for end in pair.ends] == [[UP, DOWN], [UP, DOWN]]


def loops_after(trouble):
    """c routes to d by way of b and a. Once a has given up on b, c looks like a detour to it."""
    graph = nx.Graph([("d", "a"), ("a", "b"), ("b", "c"), ("c", "a", {"cost": 10})])
    with testbed.simulate(graph, "mdva", probe_rate=0) as net:
        trouble(net)
        net.set_cost("a", "d", 100)
        phase = net.converge()
    assert phase.correct
    return phase.table_loops


def one_direction_fails_after_the_other(net):
    net.fail_link("b", "a", both=False)
    net.wait(3)
    net.fail_link("a", "b", both=False)
    net.wait(1)


def an_end_freezes_before_its_lease_runs_out(net):
    net.fail_link("a", "b", silent=True)
    net.wait(3.1)
    net.freeze_node("b")


def test_leases_close_the_hole_that_a_plain_dead_interval_leaves(monkeypatch):
    def plain_dead_interval(self, now):
        self.confirmed_at = self.heard_at
        if self.usable and now >= self.heard_at + adjacency.DEAD * self.interval:
            self._go_down()

    assert loops_after(one_direction_fails_after_the_other) == 0
    monkeypatch.setattr(adjacency.Adjacency, "expire", plain_dead_interval)
    assert loops_after(one_direction_fails_after_the_other) > 0


def test_the_guard_covers_an_end_that_freezes(monkeypatch):
    assert loops_after(an_end_freezes_before_its_lease_runs_out) == 0
    monkeypatch.setattr(adjacency, "GUARD", 1)
    assert loops_after(an_end_freezes_before_its_lease_runs_out) > 0


words = st.integers(0, 2**32 - 1) | st.integers(0, 5)


@settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 50)),
    derandomize=True,
    deadline=None,
    database=None,
)
@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 255), *[words] * 6), max_size=8))
def test_a_link_recovers_from_any_well_formed_headers(headers):
    pair = Pair()
    for header in headers:
        pair.ends[1].receive(Frame(*header), pair.now)
    pair.run(16)
    pair.send(0, [Update(1, 5)])
    pair.run(1)
    assert [a for a in pair.ends[1].arrivals if not isinstance(a, Notice)] == [[Update(1, 5)]]
