"""The three shipped scenarios, held to the solver and to the links' capacities."""

import pytest

import testbed
from testbed.driver.scenario import load_scenario
from tests.helpers import events_in


@pytest.fixture
def shipped(cli, tmp_path, backend):
    def call(name, *arguments):
        cli("run", name, "--backend", backend, "--out", "out", *arguments)
        runs = testbed.load_result(tmp_path / "out").runs
        assert all(p.converged and p.correct and not p.table_loops for r in runs for p in r.phases)
        return runs

    return call


def loads(phase):
    return {(link["from"], link["to"]): link["load_mbps"] for link in phase.link_loads}


def events(folder, phase, kind):
    """Those of the last `traffic_s` seconds."""
    lines = events_in(folder)
    since = phase.end_s - phase.traffic_s
    return [line for line in lines if line["event"] == kind and since <= line["t"] <= phase.end_s]


def test_braess_agrees_with_the_solver(shipped, backend):
    graph, demand = load_scenario("braess").topology, {("s", "t"): 6}
    after = testbed.solve_traffic(graph, demand)
    graph.remove_edges_from([("a", "b"), ("b", "a")])
    answers = [testbed.solve_traffic(graph, demand).equilibrium, after.equilibrium, after.optimum]
    assert [round(answer.delay_ms) for answer in answers] == [83, 92, 83]

    (run,) = shipped("braess")
    error, astray = (0.005, 0.1) if backend == "sim" else (0.05, 0.6)
    for phase, answer in zip(run.phases[1:], answers, strict=True):
        # The equilibrium and the optimum differ by 1 or 2 Mbit/s on every link.
        carried = {link: loads(phase)[link] for link in answer.loads}
        assert carried == pytest.approx(answer.loads, abs=astray)
        assert phase.traffic_loss < error
        assert phase.delay_ms > (1 - error) * answer.delay_ms
        # Without root the relay has no priority, and a busy machine adds to its delays.
        if not any("relay" in warning for warning in phase.warnings):
            assert phase.delay_ms < (1 + error) * answer.delay_ms


def test_mdva_carries_what_no_single_path_can(shipped, tmp_path):
    dual, mdva = shipped("load_balance", "--set", "settle=3", "--set", "measure=2")
    single, spread = dual.phase("steady demand"), mdva.phase("steady demand")
    assert single.traffic_loss > 0.05
    assert spread.traffic_loss < 0.02
    assert spread.throughput_mbps > 3.6  # the wider path has 3
    # Equal costs mean equal utilisation of 3 and 2 Mbit/s.
    assert loads(spread)["a", "b"] / spread.throughput_mbps == pytest.approx(3 / 5, abs=0.07)
    changing = mdva.phase("changing demand")
    assert len(events(tmp_path / "out/mdva", changing, "cost")) > 20
    assert changing.synchronous_updates and changing.probes_sent and not changing.looped_packets


def test_undamped_costs_flap_and_damped_ones_settle(shipped, tmp_path):
    (run,) = shipped("oscillation", "--set", "measure=2")
    _, first, undamped, _, damped = run.phases
    early, late, with_damping = [
        sum(line["destination"] == "r1" for line in events(tmp_path / "out/dual", phase, "route"))
        for phase in (first, undamped, damped)
    ]
    assert early + late >= 15 and with_damping <= 2
    # A stalled machine measures even loads, and so can drop undamped routers into balance too.
    if not any(phase.warnings for phase in run.phases):
        assert late >= 10 and damped.delay_ms < undamped.delay_ms
    assert [loads(damped)[end, "r1"] for end in ("r2", "r7")] == pytest.approx([1.5, 1.5], abs=0.25)
    assert damped.traffic_loss < 0.01
