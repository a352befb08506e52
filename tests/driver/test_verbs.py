"""The scenario verbs, on both backends. A failed assertion in a scenario fails its test."""

import pytest

from tests.helpers import events_in

PRELUDE = """
    topology = "diamond"
    protocols = ["mdva"]

    def hops(net, a="a", b="d"):
        phase = net.converge()
        assert phase.converged and phase.correct and not phase.table_loops, phase
        route = net.routes(a).get(b)
        return route and route.next_hops
"""


@pytest.fixture
def run(play, backend):
    def call(source, phases):
        (run,) = play(PRELUDE + source, "--backend", backend).result.runs
        assert len(run.phases) == phases
        return run

    return call


def test_links_and_costs(run):
    source = """
    def run(net):
        assert net.protocol == "mdva" and sorted(net.routes("a")) == ["b", "c", "d"]
        assert hops(net) == ["b", "c"]
        net.fail_link("a", "b")
        assert hops(net) == ["c"]
        net.restore_link("b", "a")
        net.set_cost("c", "d", 7.25, both=False)
        assert hops(net) == ["b"]
        assert (net.routes("c")["d"].cost, net.routes("d")["c"].cost) == (3, 1)
        net.fail_link("b", "d")
        net.set_cost("b", "d", 0.5)  # remembered while the link is down
        net.restore_link("b", "d")
        assert hops(net) == ["b"] and net.routes("a")["d"].cost == 1.5
    """
    run(source, phases=5)


def test_heal_restores_only_what_partition_cut(run):
    source = """
    def run(net):
        net.fail_link("b", "d")
        net.partition(["a", "b"])
        assert hops(net) is None and list(net.routes("a")) == ["b"]
        net.heal()
        assert hops(net, "b") == ["a"]
    """
    run(source, phases=3)


def test_a_failed_router_loses_its_state_and_its_failed_links_stay_failed(run):
    source = """
    def run(net):
        net.fail_link("b", "d")
        net.fail_node("b")
        assert hops(net, "a", "b") is None and net.routes("b") == {}
        steps = net.hold()
        net.restore_node("b")
        assert net.routes("b") == {}
        assert hops(net, "b") == ["a"]
        net.fail_node("c")
        net.restore_node("c")
        assert hops(net, "b") == ["a"]
    """
    run(source, phases=4)


def test_silent_faults_are_found_by_missing_hellos(run):
    source = """
    hello_interval = 0.2

    def run(net):
        net.fail_link("a", "b", silent=True)
        assert hops(net) == ["c"] and net.phases[-1].convergence_s > 0.4
        assert net.phases[-1].probes_lost > 0
        net.restore_link("a", "b")
        net.fail_link("c", "a", both=False)
        assert hops(net) == ["b"]
        net.restore_link("a", "c")
        net.freeze_node("b")
        net.set_cost("b", "d", 0.5)
        assert hops(net) == ["c"]
        assert "d" in net.routes("b")  # its kernel still forwards
        net.resume_node("b")
        assert hops(net) == ["b", "c"] and net.routes("a")["d"].cost == 1.5
    """
    run(source, phases=5)


def test_held_events_happen_in_the_chosen_order(play, backend):
    source = """
    topology = "line/3"
    protocols = ["dbf:pacing=0"]

    def run(net):
        steps = net.hold()
        net.fail_link("r1", "r2")
        assert "r1" not in net.routes("r2") and net.routes("r3")["r1"].cost == 2
        steps.notice("r2", "r1")
        assert net.routes("r2")["r1"].cost == 3
        steps.deliver("r2", "r3")
        assert net.routes("r3")["r1"].cost == 4
        net.wait(0.3)
        assert net.routes("r2")["r1"].cost == 3
        phase = net.converge()
        assert phase.correct and phase.looped_packets > 0 and phase.loops[0]["duration_s"] > 0.25
        net.hold().deliver("r2", "r3")
    """
    done = play(source, "--backend", backend, status=2)
    assert ":16: deliver at r3: no such message is held" in done.stderr


def test_a_message_larger_than_a_frame_arrives_whole_on_a_lossy_link(play, backend, tmp_path):
    (tmp_path / "bulk.py").write_text(
        "from typing import NamedTuple\n"
        "from agents.protocols import Protocol\n"
        "class Item(NamedTuple):\n"
        "    number: int\n"
        "class Bulk(Protocol):\n"
        "    messages = [Item]\n"
        "    def on_link_up(self, neighbour):\n"
        "        for number in range(30_000):\n"
        "            self.send(neighbour, Item(number))\n"
        "    def on_message(self, neighbour, entries):\n"
        "        assert [entry.number for entry in entries] == list(range(30_000))\n"
        "        self.set_route(neighbour, self.neighbours[neighbour], [neighbour])\n"
    )
    source = "topology = 'line/2:loss=0.1'\nprotocols = ['bulk.py']\nrun = lambda net: None"
    (run,) = play(source, "--backend", backend).result.runs
    assert run.protocol == "bulk.py" and run.phases[0].correct


def test_any_router_name_works_and_stays_text(play, backend, tmp_path):
    names = [
        "New York",
        "Zürich",
        "$(touch pwned)",
        "`touch pwned`;'\"",
        "[red]x[/]",
        "L" * 200,
        "7",
    ]
    source = f"""
    import networkx as nx

    names = {names!r}
    topology = nx.path_graph(names)
    topology.add_node("loner")
    protocols = ["dbf"]

    def run(net):
        assert net.routes(names[0])[names[-1]].next_hops == [names[1]]
        net.fail_link(names[4], names[5])
        assert net.converge().correct
    """
    done = play(source, "--backend", backend)
    assert "[red]x[/]" in done.stdout and not (tmp_path / "pwned").exists()
    header = events_in(done.folder / "dbf")[0]
    assert [router["name"] for router in header["routers"]] == [*names, "loner"]
