"""A network that cannot fit is refused before anything is built."""

import networkx as nx
import pytest

import testbed
from agents.protocols.mdva import Mdva
from testbed.commands.main import main
from testbed.model.settings import settings_from
from testbed.model.workers import describe, notes, share_out
from testbed.runs.memory import estimate, require_memory
from testbed.runs.software import deploy

GB = 10**9


def terms(routers, protocol="mdva", **settings):
    graph = nx.cycle_graph(map(str, range(routers))).to_directed()
    return graph, deploy(protocol, list(graph)), settings_from(settings)


@pytest.fixture
def machine(tmp_path):
    def make(free, cgroup="0::/", **files):
        files["proc/meminfo"] = f"MemAvailable: {free >> 10} kB\nSwapFree: {8 * GB >> 10} kB\n"
        for name, text in (files | {"proc/self/cgroup": f"{cgroup}\n"}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))
        return tmp_path

    return make


def test_the_refusal_has_the_estimate_and_the_remedies(machine):
    root = machine(2 * GB)
    require_memory(*terms(300), True, root)
    with pytest.raises(testbed.InputError, match=r"1,500 routers need about 5\.\d GB.*buffers of"):
        require_memory(*terms(1500), True, root)
    with pytest.raises(testbed.InputError, match=r'only 2\.0 GB are free.*"per-core".*backend sim'):
        require_memory(*terms(400, agent_workers="per-router"), True, root)
    with pytest.raises(testbed.InputError, match=r"frr-ospf: 300 .* smaller network$"):
        require_memory(*terms(300, "frr-ospf"), True, root)


def test_the_simulator_may_swap_and_routes_on_demand_take_little(machine):
    root = machine(GB)
    require_memory(*terms(2000), False, root)
    require_memory(*terms(5000, "aodv"), False, root)
    with pytest.raises(testbed.InputError, match="5,000 routers need"):
        require_memory(*terms(5000), False, root)


V2 = "sys/fs/cgroup/{}/memory.", "max", "current", "inactive_file"
V1 = "sys/fs/cgroup/memory/{}/memory.", "limit_in_bytes", "usage_in_bytes", "total_inactive_file"


@pytest.mark.parametrize("limited", ["jobs/mine", "jobs", "."])
@pytest.mark.parametrize(("line", "names"), [("0::/jobs/mine", V2), ("4:memory:/jobs/mine", V1)])
def test_a_limit_on_any_cgroup_around_the_run_counts(machine, limited, line, names):
    start, limit, usage, cache = names
    files = {start.format("jobs/mine") + limit: "max"}
    values = {limit: 2 * GB, usage: 3 * GB // 2, "stat": f"{cache} {GB // 2}\n"}
    root = machine(64 * GB, line, **files | {start.format(limited) + k: values[k] for k in values})
    require_memory(*terms(300), True, root)
    with pytest.raises(testbed.InputError, match=r"only 1\.00 GB are left under the cgroup's"):
        require_memory(*terms(754), True, root)


def test_the_command_refuses_and_leaves_no_folder(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("testbed.runs.memory._limits", lambda *_, **__: [(GB, "are free")])
    many = "--topology", "ring/2000", "--protocol", "mdva", "--out", str(tmp_path / "out")
    for backend in ("mininet", "sim"):
        assert main(["run", "link_failure", *many, "--backend", backend]) == 2
        assert "2,000 routers need about" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_socket_buffers_grow_with_the_links():
    graph, *rest = terms(300)
    sparse = estimate(graph, *rest, True)
    dense = estimate(nx.complete_graph(list(graph), nx.DiGraph), *rest, True)
    assert dense.total - sparse.total == dense.buffers - sparse.buffers > GB


def test_who_shares_a_worker():
    mine = type("Mine", (Mdva,), {"__module__": "user_protocol_0"})
    mixed = terms(20, {"3": mine, "*": "mdva"})[1]
    assert [3] in share_out(mixed, "auto") and [3] not in share_out(mixed, 2)
    assert describe(mixed, 1) == "1 worker for 20 routers"
    assert describe(terms(16)[1], "auto") == "a process a router"
    assert describe(terms(20, "bird-rip")[1], "auto") is None
    assert list(notes([("mdva", "a process a router"), ("dbf", "a process a router")])) == []


@pytest.mark.parametrize("value", [0, -1, 1.5, True, "shared", None, []])
def test_a_bad_number_of_workers_is_explained(value):
    with pytest.raises(testbed.InputError, match=r'agent_workers must be "auto", "per-router"'):
        settings_from({"agent_workers": value})
