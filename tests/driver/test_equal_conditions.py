"""A comparison is equal, or says that it is not."""

import json
import shutil
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd
import pytest

import testbed
from agents.protocols.mdva import Mdva
from testbed.commands.main import main
from testbed.driver.scenario import load_scenario, shipped_scenarios
from testbed.model import timers
from testbed.runs.software import deploy
from tests.helpers import events_in

UNEQUAL = "message interval: 50 ms for dbf; none for mdva"
CUT = """
topology = "line/3"
protocols = ["dbf", "mdva"]
probe_rate = 0

def run(net):
    net.fail_link("r1", "r2")
    net.converge("cut")
"""
# Timers that are the scenario's subject, or that a protocol cannot do without.
MAY_DIFFER = {"rip_triangle": "hold-down", "qos_five_routers": "sequence number period"}


def timers_of(choice, pacing=None, hello=1.0):
    return deploy(choice, ["a", "b"]).paced(pacing).timers(hello)


@pytest.fixture
def cut(tmp_path):
    (tmp_path / "cut.py").write_text(CUT)
    return tmp_path / "cut.py"


@pytest.mark.parametrize("name", sorted(shipped_scenarios().keys() - {"shootout"}))
def test_a_shipped_scenario_compares_under_equal_timers(name):
    scenario = load_scenario(name)
    settings, columns = scenario.settings, []
    for choice in scenario.protocols:
        routers = ["", *choice] if isinstance(choice, dict) else [""]
        deployment = deploy(choice, routers, scenario.folder)
        paced = deployment.paced(settings.message_interval)
        columns.append((paced.label, paced.timers(settings.hello_interval)))
    differing = [line.partition(":")[0] for line in timers.differences(columns)]
    assert differing == ([MAY_DIFFER[name]] if name in MAY_DIFFER else [])


def test_unequal_timers_stand_in_the_terminal_the_result_and_the_report(cut, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["run", str(cut), "--backend", "sim", "--out", str(out)]) == 0
    assert UNEQUAL in capsys.readouterr().out and UNEQUAL in (out / "report.html").read_text()
    result = testbed.load_result(out)
    assert result.unequal_timers == [UNEQUAL]
    assert result.runs[1].timers == {"hello interval": 1, "dead interval": 8}


def test_a_report_compares_the_timers_of_several_folders_but_not_unknown_ones(cut, tmp_path):
    folders, page = [tmp_path / "dbf", tmp_path / "mdva"], tmp_path / "both.html"
    for folder in folders:
        assert not testbed.run(
            cut, protocols=[folder.name], backend="sim", out=folder
        ).unequal_timers
    assert main(["report", *map(str, folders), "--out", str(page)]) == 0
    assert timers.WARNING in page.read_text()
    stored = json.loads((folders[1] / "result.json").read_text())
    del stored["unequal_timers"], stored["runs"][0]["timers"]
    (folders[1] / "result.json").write_text(json.dumps(stored))
    assert main(["report", *map(str, folders), "--out", str(tmp_path / "old.html")]) == 0
    assert timers.WARNING not in (tmp_path / "old.html").read_text()


def test_a_sweep_names_unequal_timers(cut, tmp_path, capsys):
    arguments = ["--seeds", "1", "--metric", "table_loops", "--workers", "1"]
    assert main(["sweep", str(cut), *arguments, "--out", str(tmp_path / "out")]) == 0
    assert UNEQUAL in capsys.readouterr().out
    for name in "trials.csv", "summary.csv":
        rows = pd.read_csv(tmp_path / "out" / name)
        assert (
            rows.timers.str.contains("message interval 50 ms") == (rows.protocol == "dbf")
        ).all()


def test_a_sweep_of_an_earlier_releases_scenario_opens_but_takes_no_new_trials(tmp_path, capsys):
    sweep = ["sweep", "link_failure", "--protocol", "mdva", "--topology", "triangle"]
    sweep += ["--metric", "table_loops", "--workers", "1", "--out", str(tmp_path), "--seeds"]
    assert main([*sweep, "1"]) == 0
    header = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps(header | {"files": {"the scenario": "0"}}))
    shutil.move(tmp_path / "trials.csv", tmp_path / "before.csv")
    assert main([*sweep, "1"]) == 0
    assert (tmp_path / "trials.csv").read_text() == (tmp_path / "before.csv").read_text()
    assert main([*sweep, "2"]) == 2 and "has changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("protocol", "pacing", "interval"),
    [
        ("mdva", 0.2, 0.2),
        ("dbf", 0.2, 0.2),
        ("dbf", 0, 0),
        ("nrvp", None, 0.05),
        ("nrvp", 0, 0),
        ("dbf:pacing=0.3", 0.2, 0.3),  # what the user wrote wins
        ("bf-d", 0, 0.05),  # it refuses 0
        ("rip:timescale=0.1", 0.2, 0.3),
        ("frr-ospf", 0.2, 0),
        ({"a": "dbf:pacing=0", "b": "dbf"}, None, 0.05),
    ],
)
def test_whom_the_scenarios_pace_reaches(protocol, pacing, interval):
    assert timers_of(protocol, pacing).get("message interval", 0) == interval


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ("frr-ospf", "frr-ospf:throttle=off", ["SPF hold", "LSA interval", "kernel update hold"]),
        ("mdva", "frr-ospf:throttle=off,dead=8", []),
        ("bird-ospf", "bird-ospf:hello=2,dead=4", ["hello interval"]),
        ("rip", "frr-rip", ["kernel update hold"]),
        ("rip", "bird-rip", ["message interval"]),
        ("bird-babel", "bird-babel:update=8", ["update period"]),
        ("sdn", "sdn:delay=10", ["controller delay"]),
        ("drip", "rvp", ["sequence number period"]),
        ("drip", "drip:t_max=2", ["hello interval", "dead interval"]),
    ],
)
def test_every_kind_of_software_declares_its_timers(first, second, names):
    lines = timers.differences((choice, timers_of(choice)) for choice in (first, second))
    assert [line.partition(":")[0] for line in lines] == names


class Slow(Mdva):
    @dataclass(frozen=True)
    class Options:
        rest: float = 2

    @classmethod
    def timers_for(cls, options):
        return {"rest": options.rest}


def test_a_users_protocol_declares_its_own(cut):
    result = testbed.run(cut, protocols=[Slow, "mdva"], backend="sim")
    assert result.unequal_timers == ["rest: 2 s for Slow; none for mdva"]


@pytest.mark.parametrize("declared", [None, ["rest"], {"rest": "2 s"}, {"rest": -1}, {1: 1}])
def test_a_bad_declaration_is_refused(declared, cut, monkeypatch):
    monkeypatch.setattr(Slow, "timers_for", lambda options: declared)
    with pytest.raises(testbed.InputError, match="timers_for must return names with seconds"):
        testbed.run(cut, protocols=[Slow], backend="sim")


def test_a_protocol_without_pacing_of_its_own_keeps_the_interval(cut, tmp_path):
    arguments = {"protocols": ["mdva"], "topology": "line/4", "backend": "sim"}
    result = testbed.run(cut, **arguments, parameters={"message_interval": 0.5}, out=tmp_path / "o")
    assert all(phase.converged and phase.correct for phase in result.runs[0].phases)
    events = events_in(tmp_path / "o/mdva")
    times = sorted({e["t"] for e in events if e.get("entries") and e["from"] == "r3"})[1:]
    assert min(b - a for a, b in pairwise(times)) == pytest.approx(0.5, abs=1e-5)


def test_under_one_pace_good_news_takes_dbf_and_mdva_equally_long():
    dbf, mdva = testbed.run("partition", topology="line/4", backend="sim").runs
    assert dbf.phase("heal").convergence_s == pytest.approx(mdva.phase("heal").convergence_s)
    assert dbf.phase("partition").looped_packets and not mdva.phase("partition").table_loops


def test_software_that_declares_nothing_is_not_said_to_have_no_timers():
    lines = timers.differences([("dbf", {"message interval": 0.05}), ("program:mine", {})])
    assert lines == ["message interval: 50 ms for dbf; unknown for program:mine"]
