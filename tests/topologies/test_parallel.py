"""Several links between the same two nodes."""

import networkx as nx
import pytest
from mininet.topo import Topo

from tests.topologies.soundness import assert_sound
from topologies import TopologyError, load
from topologies.ports import links_between
from topologies.values import DEFAULTS


def each(graph, key="cost", ends="ab"):
    return [link.get(key) for link in links_between(graph, *ends)]


def multi(kind, *links):
    return kind([(*ends, {"cost": cost, **dict(more)}) for ends, cost, *more in links])


def test_repeated_links_are_merged_unless_kept():
    source = multi(nx.MultiGraph, ("ab", 5), ("ab", 2, ("slope", 3)), ("ba", 7))
    merged, kept = load(source), load(source, parallel="keep")
    assert each(merged) == [2]
    assert merged.graph["notices"] == [
        "merged 2 parallel links, keeping the cheapest of each set: a - b; "
        "the option parallel=keep keeps them all"
    ]
    assert (each(kept), each(kept, ends="ba"), kept.graph["notices"]) == ([5, 2, 7], [5, 2, 7], [])
    assert each(kept, "slope") == [None, 3, None]
    assert each(load(kept, parallel="merge")) == [2]
    with pytest.raises(TopologyError, match="parallel must be keep or merge, not 'yes'"):
        load("triangle:parallel=yes")


def test_the_attribute_needs_no_option_and_shares_nothing():
    further = {"weight": 3, "tags": ["spare"]}
    graph = load(nx.Graph([("a", "b", {"delay": 9, "parallel": [further]})]))
    (forth,), (back,) = graph["a"]["b"]["parallel"], graph["b"]["a"]["parallel"]
    assert forth == back == {**DEFAULTS, "cost": 3, **further}
    assert len({id(link["tags"]) for link in (forth, back, further)}) == 3
    assert_sound(graph)


def test_directions_pair_up_in_order_and_a_lone_one_is_mirrored(read):
    graph = read(
        "net.dot", "digraph { b->a [cost=4]; a->b [cost=1]; a->b [cost=2] }", "parallel=keep"
    )
    assert (each(graph), each(graph, ends="ba")) == ([1, 2], [4, 2])
    assert graph.graph["notices"] == ["mirrored 1 link given one way only: a -> b #2"]


def test_directions_pair_up_by_a_multigraphs_keys():
    links = [("ab", "x", 1), ("ab", "y", 2), ("ba", "y", 20), ("ba", "x", 10)]
    source = nx.MultiDiGraph([(*ends, key, {"cost": cost}) for ends, key, cost in links])
    assert each(load(source, parallel="keep"), ends="ba") == [10, 20]


def test_merging_keeps_the_ports_of_the_cheapest_link_that_is_up():
    links = [("ab", 1, ("up", False)), ("ab", 3, ("interface", "x")), ("ab", 2, ("interface", "y"))]
    graph = load(multi(nx.MultiDiGraph, *links))
    assert graph["a"]["b"] == {**DEFAULTS, "cost": 2, "interface": "y"}


@pytest.mark.parametrize("role", ["lan", "host"])
def test_only_routers_have_parallel_links(role):
    source = multi(nx.MultiGraph, ("ab", 5), ("ab", 2))
    source.nodes["b"]["role"] = role
    graph = load(source, parallel="keep")
    assert each(graph) == [2]
    assert "only routers can have parallel links" in graph.graph["notices"][0]


@pytest.mark.parametrize(
    ("junk", "cause"),
    [
        (2, "a dictionary for each further link"),
        ([{"cost": -1}], "cost must be positive"),
        ([{"parallel": [{}]}], "cannot list others"),
    ],
)
def test_an_unfit_attribute_is_left_out(junk, cause):
    graph = load(nx.Graph([("a", "b", {"parallel": junk})]))
    (notice,) = graph.graph["notices"]
    assert (graph["a"]["b"], cause in notice, "parallel of a - b" in notice) == (DEFAULTS, 1, 1)


def test_options_reach_every_link_and_leave_the_first_ones_random_values(read):
    rows = "a b length=200\na b length=600\nb c length=400\n"
    merged = read("net.txt", rows, "cost=1..1000")
    kept = read("net.txt", rows, "cost=1..1000,delay=length,loss=0.1,parallel=keep")
    assert nx.get_edge_attributes(kept, "cost") == nx.get_edge_attributes(merged, "cost")
    assert each(kept) == each(kept, ends="ba") and len(set(each(kept))) == 2
    assert (each(kept, "delay"), each(kept, "loss", "ba")) == ([1, 3], [0.1, 0.1])


def test_a_topo_can_keep_its_parallel_links():
    topo = Topo()
    a, b = topo.addSwitch("a"), topo.addSwitch("b")
    topo.addLink(a, b, delay="1ms")
    topo.addLink(b, a, params1={"delay": "2ms"})
    graph = load(topo, parallel="keep")
    assert (each(graph, "delay"), each(graph, "delay", "ba")) == ([1, 0], [1, 2])
