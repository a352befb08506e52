"""Where features meet: cases in which tables, carriers and packets tell different stories."""

import networkx as nx
import pytest

import testbed
from agents.protocols.dual import Dual
from testbed.backend import probing
from testbed.driver import confirmation, lead_in, traffic
from testbed.model import layout
from testbed.report import terminal
from testbed.simulation.tables import Tables
from tests.helpers import events_in


def network(links, lans="", hosts=None):
    graph = nx.Graph([link.split("-") for link in links.split()])
    nx.set_node_attributes(graph, dict.fromkeys(lans.split(), "lan"), "role")
    for host, gateway in (hosts or {}).items():
        graph.nodes[host].update(role="host", gateway=gateway)
    return graph


def phases(scenario, topology, backend, protocol="mdva", **settings):
    settings = {"hello_interval": 0.1, "probe_rate": 500} | settings
    options = {"topology": topology, "protocols": [protocol], "backend": backend}
    return testbed.run(scenario, parameters=settings, **options).runs[0].phases[1:]


def test_a_silent_link_to_a_lan_is_named_if_packets_die_on_it(backend):
    def run(net):
        for a, b, how in ("a", "n", {"silent": True}), ("n", "a", {"both": False}):
            net.fail_link(a, b, **how)
            net.converge()
            net.restore_link(a, b)
        net.fail_link("b", "n")
        net.set_link("a", "n", loss=1)
        net.converge()

    graph = network("a-n b-n pc-n c-a c-b", "n", {"pc": "b"})
    graph["c"]["b"]["cost"] = 5
    silent, deaf, no_other_way = phases(run, graph, backend)
    assert silent.converged and not silent.correct and not silent.wrong_routes
    (problem,) = silent.problems
    assert problem.startswith("packets for n die on link a - n")
    assert (silent.confirmed_pairs, silent.routed_pairs) == (10, 12)
    assert {(pair["from"], pair["to"]) for pair in silent.outages} >= {("a", "pc"), ("c", "pc")}
    assert deaf.correct and no_other_way.correct


def test_a_router_that_gives_up_a_silent_lan_is_not_wrong():
    with testbed.simulate(network("a-n b-n a-b c-a", "n"), "dual", hello_interval=0.1) as net:
        net.fail_link("a", "n", silent=True)
        assert not net.converge().correct
        (lan,) = net._network.segments
        net._backend._stir(0).set_prefix(lan, None, net._backend.now())
        assert net.converge().correct and net.routes("c")["n"].cost == 3


@pytest.mark.parametrize("both", [True, False])
def test_a_link_that_loses_everything_has_failed_silently(backend, both):
    def run(net):
        net.set_link("r1", "r2", loss=1, both=both)
        net.converge()
        assert net.routes("r1")["r2"].cost == 3
        net.set_link("r1", "r2", loss=0)
        net.converge()
        assert net.routes("r1")["r2"].cost == 1

    dead, mended = phases(run, "ring/4", backend)
    assert dead.correct and dead.probes_lost and mended.correct


def test_a_link_may_lose_everything_from_the_start():
    graph = nx.cycle_graph("abc")
    graph["a"]["b"]["loss"] = 1
    with testbed.simulate(graph, "dual") as net:
        assert net.phases[0].correct and net.routes("a")["b"].cost == 2


def test_a_packet_that_dies_in_the_bridge_has_not_looped(backend):
    def run(net):
        net.fail_link("a", "n")
        net.fail_node("d")
        net.converge()

    (phase,) = phases(run, network("d-a a-n b-n a-c c-e e-b", "n"), backend)
    assert phase.probes_lost and phase.correct
    assert (phase.table_loops, phase.looped_packets, phase.revisits) == (0, 0, 0)


def test_a_router_that_was_frozen_at_the_release_runs_again(backend):
    def run(net):
        steps = net.hold()
        net.freeze_node("r3")
        steps.release()
        net.resume_node("r3")
        net.set_cost("r1", "r2", 5)
        net.converge()

    (phase,) = phases(run, "line/3", backend, timeout=8)
    assert phase.correct


def test_a_router_that_was_frozen_at_the_hold_is_held():
    with testbed.simulate("line/3", "mdva") as net:
        net.freeze_node("r3")
        steps = net.hold()
        net.resume_node("r3")
        steps.notice("r3", "r2")  # refused, unless the news of its neighbour was held
        assert net.converge().correct


class Restless(Dual):
    def on_start(self):
        super().on_start()
        self.on_timer("again")

    def on_timer(self, key):
        self.set_timer(key, 0.1)


def test_a_phase_that_did_not_converge_is_not_correct():
    with testbed.simulate("triangle", Restless, timeout=1) as net:
        (phase,) = net.phases
    assert not (phase.converged or phase.correct or phase.wrong_routes)
    assert terminal.verdict(phase) == "NOT CONVERGED, routes NOT SETTLED, no loop seen"


def test_the_simulator_confirms_its_tables_by_packets(monkeypatch):
    with testbed.simulate("line/4", "mdva") as net:
        assert net.phases[0].confirmed_pairs == net.phases[0].routed_pairs == 12
        real = Tables.next_hops
        monkeypatch.setattr(Tables, "next_hops", lambda t, r, to: () if r == 1 else real(t, r, to))
        phase = net.converge()
    assert not phase.correct and phase.problems[0].startswith("packets die at r2")


@pytest.mark.parametrize("lead", [0, 0.01, 0.2])
@pytest.mark.parametrize(("topology", "in_flight"), [("triangle", 40), ("ring/5", 36)])
def test_a_fault_meets_probes_in_flight(topology, in_flight, lead):
    """For 20 ms the link holds the probes of 2 pairs in 6, or of 6 in 20."""
    with testbed.simulate(f"{topology}:delay=20", "topb", probe_rate=6000) as net:
        net.wait(lead)
        net.fail_link(*net.links[0])
        phase = net.converge()
    meanwhile = phase.mean_outage_s * 6000  # and those sent until the routes were mended
    assert in_flight - 2 <= phase.probes_lost <= in_flight + 2 + 3 * meanwhile


def test_a_fault_meets_the_probes_on_a_slow_link_that_few_pairs_use():
    graph = nx.complete_graph(10)
    graph[3][7]["delay"] = 100
    with testbed.simulate(graph, "topb", probe_rate=9000) as net:
        net.fail_link("3", "7")
        assert net.converge().probes_lost == pytest.approx(20, abs=2)


@pytest.mark.emulation
def test_a_fault_meets_real_probes_in_flight():
    def run(net):
        net.fail_link("a", "b")
        net.converge()

    (phase,) = phases(run, "triangle:delay=200", "mininet", "topb", hello_interval=1)
    assert phase.probes_lost >= 15  # 33, unless a busy machine sends fewer


def test_a_fault_loses_as_many_probes_late_in_a_phase_as_early(monkeypatch, tmp_path):
    for module in probing, lead_in:
        monkeypatch.setattr(module, "AT_FULL_RATE", 2000)

    def play(at, **options):
        with testbed.simulate("ring/4", "mdva", hello_interval=0.1, **options) as net:
            net.wait(at)
            net.fail_link("r1", "r2", silent=True)
            net.wait(31 - at)
            return net.converge()

    early, late = play(1), play(30, out=tmp_path)
    assert late.probes_lost == pytest.approx(early.probes_lost, abs=10) and late.probes_lost > 200
    for phase in early, late:
        assert phase.probes_sent == pytest.approx(1000 * (phase.end_s - phase.start_s), abs=50)
        assert phase.probe_thinning == 16 and "one probe in up to 16" in phase.warnings[0]
    lines = [line for line in events_in(tmp_path / "mdva") if line["t"] >= late.start_s]
    counts = {"probe": lambda _: 1, "probe_run": lambda line: len(line["fates"])}
    logged = (counts[e["event"]](e) * e.get("weight", 1) for e in lines if e["event"] in counts)
    assert sum(logged) == late.probes_sent


@pytest.mark.parametrize("tcp", [False, True])
def test_simulated_traffic_has_the_same_ttl_as_real_traffic(tcp):
    with testbed.simulate("line/66", "dual", probe_rate=0) as net:
        net.traffic({("r1", "r66"): 1}, tcp=tcp)
        assert net.measure(1).throughput_mbps == 1


def test_a_path_that_no_ttl_allows_gets_a_warning_and_no_router_the_blame(monkeypatch):
    for module in layout, probing, confirmation, traffic:
        monkeypatch.setattr(module, "MOST_TTL", 4)
    with testbed.simulate("line/6", "dual") as net:
        net.traffic({("r1", "r6"): 1})
        phase = net.measure(1)
    assert phase.correct and (phase.confirmed_pairs, phase.routed_pairs) == (28, 30)
    assert phase.traffic_loss == 1
    assert phase.warnings[-1] == "no IP packet can make more than 4 hops, as from r1 to r6"


def test_links_that_fail_together_make_no_loop_on_the_way():
    """With only its link to d gone, b would send d's packets back to a by the default route."""
    graph = network("d-b b-a")
    with testbed.simulate(graph, "dbf") as net:
        net.announce("a", "default")
        net.converge()
        net.fail_node("b")
        assert net.converge().table_loops == 0
