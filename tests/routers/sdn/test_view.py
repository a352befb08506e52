import networkx as nx

import topologies
from testbed.model.network import NetworkState
from testbed.routers.sdn.view import TICKS, View

NETWORK = NetworkState(topologies.load(nx.MultiGraph(["ab", "ab"]), parallel="keep"))
THERE, PARALLEL = NETWORK.hops_to(0, 1)
BACK = THERE.back
BOTH = {THERE, BACK}


def joined(delays=(0, 0)):
    view = View(NETWORK.links, delays, hello_interval=1)
    view.set_port(THERE, True)
    assert not view.costs()
    view.set_port(BACK, True)
    assert view.costs().keys() == BOTH
    return view


def probes_in(view, intervals):
    return [direction for _ in range(intervals * TICKS) for direction in view.tick()]


def test_one_silent_direction_takes_the_link_out_until_it_is_heard():
    view = joined()
    probes_in(view, 4)
    view.hear(THERE)
    assert view.costs()
    view.tick()
    assert not view.costs()
    view.hear(BACK)
    assert view.costs().keys() == BOTH


def test_a_link_is_not_kept_alive_by_its_parallel_one():
    view = joined()
    view.set_port(PARALLEL, True)
    assert view.costs().keys() == BOTH
    view.set_port(PARALLEL.back, True)
    assert view.costs().keys() == BOTH | {PARALLEL, PARALLEL.back}
    probes_in(view, 4)
    view.hear(PARALLEL)
    view.hear(PARALLEL.back)
    view.tick()
    assert view.costs().keys() == {PARALLEL, PARALLEL.back}


def test_a_slow_channel_is_no_silence():
    view = joined(delays=(3, 3))
    probes_in(view, 9)
    assert view.costs()


def test_only_overdue_directions_are_probed_at_every_tick():
    view = joined()
    probes_in(view, 2)
    view.hear(THERE)
    probed = probes_in(view, 1)
    assert (probed.count(THERE), probed.count(BACK)) == (1, TICKS)


def test_a_late_probe_does_not_revive_a_lost_switch():
    view = joined()
    view.drop_switch(0)
    view.hear(THERE)
    assert not view.costs()
    assert not probes_in(view, 1)
