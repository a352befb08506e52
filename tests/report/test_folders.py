"""Reports of whole, broken and huge runs, and what the command exports."""

import csv
import json
import random
import xml.etree.ElementTree as ET

import networkx as nx
import pytest

import testbed
from testbed.commands.main import main
from testbed.report import charts, page, recording
from testbed.report.held import HeldMessages, Message
from testbed.report.study import Study
from testbed.report.thinning import Histogram, Histories
from tests.helpers import events_in

SCENARIO = "topology = 'sndlib/abilene'\nprotocols = ['mdva']\ndef run(net):\n    {}\n"


def report(*arguments):
    return main(["report", *map(str, arguments)])


def text_of(folder):
    return (folder / "report.html").read_text()


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_rebuilding_gives_the_same_page(copy, partition):
    (copy / "report.html").unlink()
    assert report(copy) == 0
    assert text_of(copy) == text_of(partition)


@pytest.mark.parametrize(
    ("line", "error", "said"),
    [
        ("assert False, 'as <planned>'", testbed.RunError, "as &lt;planned&gt;"),
        ("raise KeyboardInterrupt", KeyboardInterrupt, "was interrupted"),
    ],
)
def test_a_run_that_breaks_has_a_report(tmp_path, line, error, said):
    (tmp_path / "case.py").write_text(SCENARIO.format(line))
    with pytest.raises(error):
        testbed.run(tmp_path / "case.py", backend="sim", out=tmp_path / "out")
    assert said in text_of(tmp_path / "out")
    assert "✓ correct" in text_of(tmp_path / "out")


def test_a_failing_report_does_not_lose_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(page, "render", lambda _: 1 / 0)
    testbed.run("partition", protocols=["mdva"], backend="sim", out=tmp_path)
    assert testbed.load_result(tmp_path).status == "done"
    assert "has no report: ZeroDivisionError" in capsys.readouterr().err


def test_a_run_names_its_report_and_does_without_matplotlib(cli):
    done = cli("run", "partition", "--backend", "sim", "--out", "o", PYTHONPROFILEIMPORTTIME="1")
    assert "o/report.html" in done.stdout
    assert "networkx" in done.stderr
    assert " matplotlib" not in done.stderr


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda data: None, "events.jsonl is missing"),
        (lambda data: b"", "no readable first line"),
        (lambda data: data[50:], "no readable first line"),
        (lambda data: data[: len(data) // 2], "is cut off"),
        (lambda data: data + b'\xff\n[]\n{"event":"fault","t":NaN,"text":""}\n', "skipped: 3"),
    ],
)
def test_a_damaged_log_is_named(copy, damage, said):
    log = copy / "dbf/events.jsonl"
    data = damage(log.read_bytes())
    log.unlink() if data is None else log.write_bytes(data)
    assert report(copy, "--export", "csv") == 0
    assert said in text_of(copy)


def test_no_value_in_the_log_breaks_the_report(copy):
    log, rng = copy / "dbf/events.jsonl", random.Random(1)
    lines = events_in(log.parent)
    for line in lines[1::2]:
        line[rng.choice(list(line))] = rng.choice([None, "x", "\ud800", -1, 1e999, [], {}, [[1]]])
    log.write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert report(copy, "--export", "csv") == 0
    assert "damaged lines" in text_of(copy)


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:99], lambda text: text.replace('"revisits": 0', '"revisits": "none"')],
)
def test_a_damaged_result_is_refused(copy, partition, capsys, damage):
    (copy / "result.json").write_text(damage((copy / "result.json").read_text()))
    assert report(copy) == 2
    assert "result.json" in capsys.readouterr().err
    assert text_of(copy) == text_of(partition)


def test_bad_arguments_are_refused(copy, tmp_path, capsys):
    for arguments, said in (
        ([tmp_path / "none"], "cannot read"),
        ([copy, "--out", copy / "report.html"], "never overwritten"),
        ([copy, "--out", copy], "never overwritten"),
        ([copy, "--destination", "Atlantis"], "no destination 'Atlantis'"),
    ):
        assert report(*arguments) == 2
        assert said in capsys.readouterr().err


def test_exports_keep_names_as_text(tmp_path):
    graph = nx.path_graph(["=1+1", "$x^$", "_c"])
    out = tmp_path / "run"
    (tmp_path / "case.py").write_text(SCENARIO.format("pass"))
    result = testbed.run(tmp_path / "case.py", topology=graph, backend="sim", out=out)
    assert report(out, "--export=csv", "--export=svg", "--export=pdf", "--destination==1+1") == 0
    export = out / "export"
    assert {row["router"] for row in rows(export / "routes.csv")} == {"'=1+1", "$x^$", "_c"}
    (row,) = rows(export / "phases.csv")
    assert int(row["control_bytes"]) == result.runs[0].phases[0].control_bytes
    words = {element.text for element in ET.parse(export / "0-start-distances.svg").iter()}
    assert {"distance to =1+1", "$x^$", "_c"} < words
    assert (export / "0-start-traffic.pdf").read_bytes().startswith(b"%PDF")


def test_thinning_keeps_the_looping_destination_whole_and_says_so(partition, monkeypatch):
    whole = Study([partition]).columns[0].recording
    monkeypatch.setattr(recording, "CHANGES", 1000)
    monkeypatch.setattr(recording, "MESSAGES", 600)
    study = Study([partition], "WASHng")
    thin = study.columns[0].recording
    assert len(thin.histories.changes) < 12
    for name in ("WASHng", "ATLAM5"):
        number = thin.numbers[name]
        assert thin.histories.changes[number] == whole.histories.changes[number]
    assert thin.episodes[1].traffic.series() == whole.episodes[1].traffic.series()
    assert "of 12 destinations" in page.render(study)
    assert "messages. The charts count all." in page.render(study)


def test_one_huge_history_stops_instead_of_having_gaps():
    histories = Histories([0, 1], limit=10)
    for time in range(100):
        histories.add(0, (time, 0, 0, None))
    assert histories.full_at == 10
    assert [change[0] for change in histories.changes[0]] == list(range(11))


def test_a_histogram_stays_small_and_exact():
    histogram = Histogram(limit=8)
    for time in range(1000):
        histogram.add(time, "update", 3)
    assert len(histogram.bins) <= 8
    assert sum(total for _, total in histogram.series()["update"]) == 3000


def test_held_messages_meet_the_fate_of_their_steps():
    held = HeldMessages()
    held.holding = True
    link = 0, 1, None
    first, second, third, fourth = (Message(t, link, "update", [(0, "")]) for t in range(4))
    for message in (first, second, third):
        held.sent(message)
    held.link_changed(link)
    held.sent(fourth)
    held.step(10, "discard", link, 1)
    held.step(11, "duplicate", link, 0)
    held.step(12, "deliver", link, 0)
    held.step(13, "deliver", link, 0)
    held.step(14, "notice", link, 0)
    held.release(15)
    assert first.ends == [(12, True), (13, True)]
    assert (second.ends, third.ends, fourth.ends) == ([(10, False)], [(14, False)], [(15, True)])


def test_bars_leave_out_what_came_before_the_first_fault(tmp_path, monkeypatch):
    steps = "net.wait(5); net.fail_link(*net.links[1]); net.converge('late')"
    (tmp_path / "case.py").write_text(SCENARIO.format(steps))
    result = testbed.run(tmp_path / "case.py", backend="sim", out=tmp_path / "out")
    assert result.runs[0].phases[1].probes_sent > 5000
    heights, name = [], charts._name

    def note_heights(artist, label):
        heights.extend(artist.datavalues if label == "delivered" else ())
        name(artist, label)

    monkeypatch.setattr(charts, "_name", note_heights)
    assert report(tmp_path / "out", "--export", "svg") == 0
    assert 0 < max(heights) < 100


def test_damage_that_only_an_export_meets(copy, capsys):
    stored = json.loads((copy / "result.json").read_text())
    stored["runs"][0]["phases"][0]["messages"] = None
    (copy / "result.json").write_text(json.dumps(stored))
    assert report(copy, "--export", "csv") == 2
    assert "is damaged" in capsys.readouterr().err
    assert report(copy, "--out", copy / "x.pdf") == 2
    assert "--export pdf" in capsys.readouterr().err
