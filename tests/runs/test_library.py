"""Runs from a notebook."""

import gc
import html
import json
import pickle
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest

import testbed
from tests.helpers import events_in


def cut(net):
    net.fail_link("r1", "r2")
    net.converge(net.parameters.get("name", "cut"))


def run(function=cut, **more):
    return testbed.run(
        function, topology="line/3", protocols=["dbf", "mdva"], backend="sim", **more
    )


def test_a_function_runs_with_its_parameters_and_settings():
    result = run(parameters={"name": "<b>cut", "probe_rate": 0})
    frame = result.to_dataframe()
    assert result.scenario == "cut" and list(frame["phase"]) == ["start", "<b>cut"] * 2
    assert list(frame["protocol"]) == ["dbf", "dbf", "mdva", "mdva"]
    assert list(frame["table_loops"] > 0) == [False, True, False, False]
    assert not frame["probes_sent"].any()
    phase = result.runs[0].phases[1]
    assert phase.to_dataframe()["control_bytes"][0] == phase.control_bytes
    for shown in (result, result.runs[0], phase):
        assert "<td>&lt;b&gt;cut</td>" in shown._repr_html_()
    with pytest.raises(testbed.InputError, match="replay=True"):
        result.replay()


def test_mistakes_in_and_around_a_function_are_named():
    with pytest.raises(testbed.InputError, match=r"test_library.py:\d+: unknown router 'x'"):
        run(lambda net: net.fail_node("x"))
    with pytest.raises(testbed.InputError, match="topology="):
        testbed.run(cut, backend="sim")
    with pytest.raises(testbed.InputError, match="without yield"):
        run(lambda net: (yield))


def test_a_replay_needs_no_folder_and_leaves_none(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = run(replay=True)
    frame = result.runs[1].phase("cut").replay()._repr_html_()
    assert 'sandbox="allow-scripts allow-downloads"' in frame
    assert '<html data-opening="1 1"' in html.unescape(frame)
    assert pickle.loads(pickle.dumps(result)) == result
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_simulation_keeps_its_events_as_a_run_folder(tmp_path):
    with testbed.simulate("line/3", "dbf", out=tmp_path / "out") as net:
        cut(net)
        assert '"name":"cut"' in net.phases[-1].replay().page
    stored = testbed.load_result(tmp_path / "out")
    assert stored == net.result and stored.status == "done"
    assert json.dumps(vars(stored.runs[0].phases[1]))
    assert stored.runs[0].capture.control_packets > 0
    assert '"name":"cut"' in stored.replay().page
    lines = events_in(tmp_path / "out/dbf")
    assert sum(line["event"] == "loop" for line in lines) == net.phases[1].table_loops


def test_the_pages_examples_run():
    page = (Path(testbed.__file__).parent.parent / "docs/notebooks.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), defined := {})
    assert defined["phase"].correct and len(defined["result"].runs) == 2


def test_the_version_is_printed(cli):
    assert cli("--version").stdout == f"testbed {testbed.__version__}\n"


def test_table_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    row = {"=1+1": -1, "+x": np.int64(-2), "-x": np.float32(-0.5), "@x": "=2", "\t=x": "a"}
    setting = {"topology": "line/2", "protocols": ["mdva"], "backend": "sim"}
    result = testbed.run(lambda net: [row], out=tmp_path, **setting)
    assert result.runs[0].columns == list(row)
    lines = (tmp_path / "mdva/table.csv").read_text().splitlines()
    assert lines == ["'=1+1,'+x,'-x,'@x,'\t=x", "-1,-2,-0.5,'=2,a"]
