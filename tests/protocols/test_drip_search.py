"""DRIP as section V of its paper writes it."""

from collections import deque

import pytest

import testbed
import topologies
from agents.catalogue import resolve
from agents.protocols import UNIT, Claims
from agents.protocols.variants.drip import SectionV
from agents.protocols.variants.drip_search import Query
from agents.router.runner import Runner
from testbed.checker import check_case
from testbed.model.network import NetworkState

WRITTEN = "drip:printed=section-v"
QOS = "algebra=delay-bandwidth"


class Figure:
    """The paper's five routers. Messages arrive in the order of their sending."""

    def __init__(self):
        self.network = NetworkState(topologies.load("drip-fig1"))
        self.routers = [Runner(resolve(f"{WRITTEN},{QOS}"), r, 5, 0) for r in range(5)]
        for (a, b), link in self.network.working_links().items():
            self.routers[a].link_up(b, link, 0)
        self.settle()

    def change(self, *links, up):
        for ends in links:
            a, b = map(self.network.numbers.get, ends)
            for near, far in (a, b), (b, a):
                if up:
                    self.routers[near].link_up(far, self.network.working_links()[near, far], 0)
                else:
                    self.routers[near].link_down(far, 0)
        return self.settle()

    def settle(self):
        """Returns the messages about d."""
        trace, queue, names = [], deque(), self.network.names
        for _ in range(1000):
            for sender, router in enumerate(self.routers):
                queue += ((sender, *message) for message in router.take_outbox().items())
            if not queue:
                return trace
            sender, receiver, entries = queue.popleft()
            if shown := [self.show(e) for e in entries if names[e.destination] == "d"]:
                trace.append(f"{names[sender]} to {names[receiver]}: {' '.join(shown)}")
            self.routers[receiver].message(sender, entries, 0)
        pytest.fail("the messages do not end")

    def show(self, entry):
        name, query = self.network.names.__getitem__, isinstance(entry, Query)
        fields = [f"{value / UNIT:g}" for value in (entry.reference if query else entry.weight)]
        if entry.source != entry.destination:
            fields += [f"s={name(entry.source)}", *[f"p={name(entry[2])}"] * query]
            fields += [f"n={name(entry.next)}"]
        return f"{type(entry).__name__[0]}[{','.join(fields)}]"


def test_the_trace_of_section_v_d():
    assert Figure().change("bd", up=False) == [
        "b to a: Q[2,10,s=b,p=b,n=d] A[7,1] D[2,10]",
        "b to c: Q[2,10,s=b,p=b,n=d] A[7,1] D[2,10]",
        "a to b: A[9,1] D[4,10] Q[2,10,s=b,p=b,n=b]",
        "c to e: Q[2,10,s=b,p=b,n=e]",
        "e to c: A[1,10,s=b,n=c]",
        "c to b: A[2,10,s=b,n=b]",
    ]


def test_a_router_without_a_path_queries_with_the_zero_weight_and_only_d_answers():
    figure = Figure()
    figure.change("ab", up=False)
    figure.change("bd", up=False)
    assert figure.change("ab", up=True) == [
        "b to a: A[7,1]",  # which might derive from the (4, 10) that a has lost
        "a to b: Q[0,inf,s=a,p=a,n=d]",
        "b to c: Q[0,inf,s=a,p=a,n=c]",
        "c to e: Q[0,inf,s=a,p=b,n=e]",
        "e to d: Q[0,inf,s=a,p=c,n=d]",
        "d to e: A[0,inf,s=a,n=e]",
        "e to c: A[1,10,s=a,n=c]",
        "c to b: A[2,10,s=a,n=b]",
        "b to a: A[7,1,s=a,n=a]",
        "a to b: A[9,1]",
    ]


class MayLoop(SectionV):
    claims = Claims(no_counting=True)


@pytest.mark.parametrize("options", ["t_min=0", "t_min=0.1", QOS])
def test_it_ends_at_the_best_routes(options):
    spec = resolve(f"{WRITTEN},{options}")._replace(protocol=MayLoop)
    verdict = testbed.check(spec, runs=50)
    assert verdict.passed, verdict.explanation


def test_its_loop_needs_no_query_and_so_none_of_our_choices(backend, cli, tmp_path):
    steps = """notice 0 1; notice 1 0; deliver 0 1; notice 1 2; notice 2 1; deliver 1 2
        set_cost 1 0 4 one-way; deliver 2 1; deliver 2 1"""
    verdict = check_case(WRITTEN, "0-1, 1-2", steps, runs=0, out=tmp_path / "found")
    assert (verdict.failure.kind, verdict.routers) == ("loop", 3)
    assert "Query" not in verdict.explanation
    cli("run", verdict.counterexample, "--backend", backend, "--out", "replay")
    assert testbed.load_result(tmp_path / "replay").runs[0].phases[-1].table_loops > 0


def test_the_search_finds_a_loop_unaided():
    assert testbed.check(WRITTEN).failure.kind == "loop"


FAULTS = """
    import networkx as nx

    topology = "sndlib/abilene:cost=1..9"

    def run(net):
        for a, b in net.random.sample(net.links, 5):
            net.set_cost(a, b, net.random.randint(1, 30))
        crashed = net.random.choice(net.routers)
        net.fail_node(crashed)
        phase = net.converge("faults")
        assert phase.converged and phase.correct and phase.entries["query"]

        truth = nx.DiGraph(net.graph.edges)
        truth.remove_node(crashed)
        lengths = nx.all_pairs_dijkstra_path_length(truth, weight=lambda a, b, _: net.cost(a, b))
        for a, row in lengths:
            assert {a: 0} | {b: route.cost for b, route in net.routes(a).items()} == row
"""


def test_it_ends_at_the_routes_of_networkx(play, backend):
    assert play(FAULTS, "--protocol", WRITTEN, "--backend", backend).result.status == "done"
