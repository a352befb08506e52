import csv

import networkx as nx
import pytest

import testbed
from tests.helpers import events_in


def test_links_are_ranked_by_their_outage(tmp_path):
    topology = nx.Graph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "=tail")])
    result = testbed.run("every_failure", topology=topology, backend="sim", out=tmp_path)
    counting, diffusing = result.runs
    assert len(counting.phases) == 9 and all(row["correct"] for row in counting.table)
    assert [row["link"] for row in counting.table if row["partitions"]] == ["c - =tail"]
    cut = next(row for row in counting.table if row["partitions"])
    assert cut["loop_s"] == counting.phase("c - =tail fails").loop_s > 0
    assert [row["loop_s"] for row in diffusing.table] == [0] * 4
    worst = [row["worst_outage_s"] for row in diffusing.table]
    assert worst == sorted(worst, reverse=True)
    assert worst[0] == max(phase.worst_outage_s for phase in diffusing.phases[1:]) > 0
    with (tmp_path / counting.folder / "table.csv").open() as file:
        assert [row["link"] for row in csv.DictReader(file)] == [r["link"] for r in counting.table]
    assert testbed.load_result(tmp_path).runs[0].table == counting.table


@pytest.mark.parametrize(("protocol", "pause"), [("mdva", 2), ("dbf", 2), ("rip", 5)])
def test_no_fault_meets_the_throttle_of_the_one_before(tmp_path, protocol, pause):
    options = {"protocols": [protocol], "parameters": {"message_interval": 2, "probe_rate": 0}}
    testbed.run("every_failure", topology="triangle", backend="sim", out=tmp_path, **options)
    last_news, gaps = 0, []
    for line in events_in(tmp_path / protocol):
        if line["event"] == "frame" and "entries" in line:
            last_news = line["t"]
        elif line["event"] == "fault" and line["t"]:
            gaps.append(line["t"] - last_news)
    assert len(gaps) == 6 and min(gaps) >= pause
