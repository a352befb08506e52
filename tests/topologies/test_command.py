import argparse
import csv
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest

from testbed.commands import topology
from testbed.model.errors import InputError
from topologies import load


def run(*words):
    parser = argparse.ArgumentParser()
    topology.configure(parser)
    return topology.main(parser.parse_args(map(str, words)))


def test_summary(capsys):
    assert run("topozoo/Arpanet19719", "--json") == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert (summary["routers"], summary["links"], summary["components"]) == (18, 22, 1)
    assert "notice: renamed" in err
    run("ring/6:delay=2ms")
    out = capsys.readouterr().out
    assert "diameter    3 (hops)\n" in out
    assert "delay       2 ms\n" in out


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("a.gml", nx.read_gml),
        ("a.graphml", nx.read_graphml),
        ("a.json", lambda path: nx.node_link_graph(json.loads(path.read_text()), edges="edges")),
    ],
)
def test_networkx_reads_what_we_write(tmp_path, name, reader):
    source = "sndlib/polska:delay=length,cost=random"
    run(source, "--convert", tmp_path / name)
    for copy in (load(tmp_path / name), load(reader(tmp_path / name))):
        assert copy.adj == load(source).adj
        assert copy.graph["geographic"]
        assert bool(copy.graph["demands"]) == (name == "a.json")


def test_csv_says_what_it_loses_and_holds_no_formula(tmp_path, capsys):
    (tmp_path / "in.dot").write_text('graph { "=1+1" -- "@b"; c [pos="1,2"] }')
    run(tmp_path / "in.dot", "--convert", tmp_path / "out.csv")
    assert "leaves out: positions" in capsys.readouterr().err
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1][:2] == [
        "'=1+1",
        "'@b",
    ]
    assert list(load(tmp_path / "out.csv")) == ["=1+1", "@b", "c"]


def test_nothing_is_written_if_an_output_is_unfit(tmp_path):
    (tmp_path / "old.svg").write_text("mine")
    for picture, cause in [("old.svg", "exists"), ("a.bmp", "must end"), ("no/a.svg", "no folder")]:
        with pytest.raises(InputError, match=cause):
            run("triangle", "--convert", tmp_path / "new.gml", "--draw", tmp_path / picture)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_drawing_shows_names_as_text_and_leaves_home_alone(tmp_path):
    (home := tmp_path / "home").mkdir()
    (tmp_path / "net.csv").write_text("$\\bad{$,<b>&,2.5\n<b>&,東京\n", encoding="utf-8")
    script = (
        "import argparse, testbed.commands.topology as t;"
        "t.configure(p := argparse.ArgumentParser()); t.main(p.parse_args())"
    )
    words = [tmp_path / "net.csv", "--draw", tmp_path / "net.svg", "--json"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG", "MPL"))}
    subprocess.run(
        [sys.executable, "-c", script, *words], env={**environment, "HOME": str(home)}, check=True
    )
    texts = set(ElementTree.parse(tmp_path / "net.svg").getroot().itertext())
    assert {"$\\bad{$", "<b>&", "東京", "2.5"} <= texts
    assert not list(home.iterdir())


def test_summary_and_drawing_of_hosts_and_lans(tmp_path, capsys):
    rows = "from,to,to role,to prefix\na,n,lan,10.1.0.0/24\nb,n\nb,pc,host\n"
    (tmp_path / "net.csv").write_text(rows)
    run(tmp_path / "net.csv", "--draw", tmp_path / "net.svg")
    out = capsys.readouterr().out
    for row in ("routers     2", "hosts       1: pc (via b)", "1: n (10.1.0.0/24)", "2 (hops)"):
        assert row in out
    texts = set(ElementTree.parse(tmp_path / "net.svg").getroot().itertext())
    assert {"LAN", "host", "10.1.0.0/24"} <= texts


def test_summary_and_drawing_of_parallel_links_and_ports(tmp_path, capsys):
    sample = Path(__file__).parent / "samples/numbered.csv"
    run(sample, "--json")
    summary = json.loads(capsys.readouterr().out)
    assert (summary["links"], summary["degree"]["max"], summary["cost"]["max"]) == (5, 3, 5)
    assert [(link["link"], link["cost"]) for link in summary["parallel"]] == [(1, 1), (2, 5)]
    assert summary["down"] == [{"source": "a", "target": "b", "link": 2}]
    assert summary["addresses"] == {"a": "192.168.100.200", "b": False}
    port = {"source": "pc", "target": "office", "link": None, "ip": "10.1.0.9/24"}
    assert {**port, "interface": None} in summary["ports"]
    run(sample, "--draw", tmp_path / "net.svg")
    out = capsys.readouterr().out
    for row in ("a - b #2 (cost 5)", "down        1: a - b #2\n", "b (none)", "(eth1 10.0.0.5/30)"):
        assert row in out
    picture = (tmp_path / "net.svg").read_text()
    assert all(text in picture for text in ("stroke-dasharray", ">5<", "down at the start"))
