"""The shipped scenarios end with the same routes on both backends."""

import pytest

import testbed
from agents.catalogue import resolve
from testbed.driver.scenario import load_scenario
from tests.helpers import events_in

GENERAL = ["partition", "link_failure", "cost_increase", "flap", "router_restart", "silent_failure"]
PARTICULAR = [
    "anycast",
    "bellman_ford_steps",
    "edva_active_changes",
    "edva_diffusing_steps",
    "edva_feasibility",
    "hosts",
    "qos_five_routers",
    "rip_count_to_infinity",
    "rip_lans",
    "rip_stubs",
    "rip_triangle",
]


def tables_at_phase_ends(folder, kind, field):
    table, tables = {}, []
    for event in events_in(folder):
        if event["event"] == kind:
            table[event["router"], event["destination"]] = event[field]
        elif event["event"] == "phase":
            tables.append({key: value for key, value in table.items() if value})
    return tables


@pytest.mark.emulation
@pytest.mark.parametrize("name", [*GENERAL, "chaos", *PARTICULAR])
def test_both_backends_end_with_the_same_routes(cli, tmp_path, name):
    for backend in ("sim", "mininet"):
        fewer = ["--set", "faults=20"] if name == "chaos" else []
        faster = ["--set", "clock_speed=3"] if name.startswith(("rip", "silent")) else []
        cli("run", name, "--backend", backend, "--out", backend, *fewer, *faster)
    simulated, emulated = (testbed.load_result(tmp_path / b).runs for b in ("sim", "mininet"))
    assert len(emulated) == len(load_scenario(name).protocols)
    for ours, theirs in zip(simulated, emulated, strict=True):
        folders = tmp_path / "sim" / ours.folder, tmp_path / "mininet" / theirs.folder
        assert all(phase.converged and phase.correct for phase in ours.phases + theirs.phases)
        compared = [("distance", "cost")]
        if ours.protocol in ("dbf", "mdva", "div"):  # the others keep whichever tie came first
            compared.append(("route", "next_hops"))
        for kind, field in compared:
            first, second = (tables_at_phase_ends(folder, kind, field) for folder in folders)
            assert first == second and all(first)
        if " " not in ours.protocol and resolve(ours.protocol).claims.loop_free:
            assert not any(phase.table_loops for phase in ours.phases + theirs.phases)


@pytest.mark.parametrize("name", GENERAL)
def test_general_scenarios_take_any_protocol_and_topology(name):
    result = testbed.run(name, protocols=["dual", "topb"], topology="grid/2x3", backend="sim")
    assert all(phase.converged and phase.correct for run in result.runs for phase in run.phases)
    assert all(run.phases[1].faults for run in result.runs)
