"""What the page draws, in a real browser."""

import json
import xml.etree.ElementTree as ET

import networkx as nx
import pytest

import testbed
from testbed.commands.main import main
from tests.helpers import events_in

DBF, MDVA = ".panel:first-child", ".panel:last-child"
HOSTILE = [
    "</script><img src=x onerror=console.error(1)>",
    "<!--<script>",
    "=1+1",
    "__proto__",
    "$title \"'&amp;",
    "路由器",
]


@pytest.fixture
def page(browser, partition):
    return browser.open(partition / "report.html")


def events(folder, protocol="dbf"):
    return events_in(folder / protocol)


def rewrite(folder, lines, protocol="dbf"):
    text = "".join(json.dumps(line) + "\n" for line in lines)
    (folder / protocol / "events.jsonl").write_text(text)
    assert main(["report", str(folder)]) == 0
    return folder / "report.html"


def simulate(tmp_path, graph, body, protocols=("dbf",)):
    (tmp_path / "case.py").write_text("def run(net):\n    " + "\n    ".join(body))
    out = tmp_path / "out"
    testbed.run(tmp_path / "case.py", topology=graph, protocols=protocols, backend="sim", out=out)
    return out


def clock(page):
    return page.each("#clock")[0]


def test_the_verdict_and_the_replay_fit_the_first_screen(page, partition):
    phase = testbed.load_result(partition).runs[0].phase("partition")
    cells = page.each("#verdict .chosen tr:first-child td")
    assert cells[0] == "✓ correct"
    assert cells[2:6] == [
        f"{number:,}"
        for number in (
            phase.control_packets,
            phase.control_bytes,
            phase.table_loops,
            phase.looped_packets,
        )
    ]
    assert max(page.each(".panel", "e.getBoundingClientRect().bottom")) <= 768
    assert page.js("document.documentElement.scrollWidth <= innerWidth")


def test_it_opens_on_a_loop_beside_a_protocol_without_one(page):
    assert page.each("#destination", "e.value") == ["ATLAM5"]
    assert len(page.each(f"{DBF} .hop.looping")) == len(page.each(f"{DBF} .router.looping")) >= 2
    assert not page.each(f"{MDVA} .looping")
    assert page.each(f"{MDVA} .status") == ["No loop seen"]
    # MDVA's phase ended long before, at the very time at which the link was restored.
    assert page.each(".panel", "e.querySelectorAll('.link.down').length") == [1, 1]


def test_arrows_and_distances_follow_the_log_at_every_step(page, partition):
    lines = events(partition)
    names = [router["name"] for router in lines[0]["routers"]]
    origin = next(line["t"] for line in lines if line.get("verb") == "partition")
    page.press("0")
    for _ in range(int(page.each("#scrub", "e.max")[0]) + 1):
        now = origin + (-1e-6 if clock(page) == "before" else float(clock(page)[:-3]) / 1000)
        past = [e for e in lines if e.get("destination") == "ATLAM5" and e["t"] < now + 1e-7]
        hops = {e["router"]: e["next_hops"] for e in past if e["event"] == "route"}
        costs = {e["router"]: e["cost"] for e in past if e["event"] == "distance"} | {"ATLAM5": 0}
        arrows = [f"{names.index(a)} {names.index(b)}" for a in hops for b in hops[a]]
        assert sorted(page.each(f"{DBF} .hop", "e.dataset.hop")) == sorted(arrows)
        labels = ["∞" if costs[name] is None else f"{costs[name]:g}" for name in names]
        assert page.each(f"{DBF} .distance") == labels
        page.js("document.getElementById('forward').click()")
    assert labels.count("∞") == 11


def test_keys_step_and_jump(page):
    page.press("0")
    assert clock(page) == "before"
    assert not page.each(".panel .link.down, .panel .message")
    page.press("ArrowRight")
    assert clock(page) == "0 ms"
    assert page.each(f"{MDVA} .router.active .name") == ["ATLAng"]
    assert page.each(f"{MDVA} .message") == ["Q"] * 3
    page.press("ArrowLeft", "l")
    assert page.each(f"{DBF} .hop.looping")
    page.press("f")
    assert page.each("#phase", "e.value") == ["heal"]
    assert "the partition heals" in page.each(".caption")[0]


def test_play_runs_to_the_end(page):
    page.click("[data-scene='2'] button")
    page.choose("#speed", 4)
    page.press("p")
    page.js(
        """new Promise(done => setInterval(
            () => document.getElementById("play").textContent == "Play" && done(), 20))"""
    )
    assert page.each("#scrub", "e.value == e.max") == [True]
    assert "∞" not in page.each(".distance")


def test_a_router_shows_its_table_at_that_moment(page):
    page.press("0")
    page.click(f"{DBF} .router .body", 1)
    row = f"{DBF} .inspector .chosen > *"
    assert page.each(f"{DBF} .inspector h4") == ["Table of ATLAng"]
    assert page.each(row) == ["ATLAM5", "1", "ATLAM5"]
    page.press("ArrowRight")
    assert page.each(row) == ["ATLAM5", "3", "HSTNng"]
    page.press("Escape")
    assert page.each(".inspector", "e.hidden") == [True, True]


def test_routers_are_reached_by_keyboard(page):
    page.js("document.querySelector('.panel .save').focus()")
    page.press("Tab", "ArrowDown", "ArrowDown", "Enter")
    assert page.each(".inspector h4") == ["Table of CHINng"] * 2
    assert page.js("document.activeElement.querySelector('.name').textContent") == "CHINng"


def test_a_looped_probe_shows_its_path(page, partition):
    probe = min((e for e in events(partition) if e.get("fate") == "looped"), key=lambda e: e["t"])
    page.choose(f"{DBF} .looped", 1)
    assert page.each(f"{DBF} .inspector li") == probe["path"]
    crossings = [int(text[1:]) for text in page.each(f"{DBF} .trail-count")]
    assert sum(crossings) == len(probe["path"]) - 1
    assert page.each(f"{DBF} .hop.looping")


def test_the_charts_agree_with_the_result(page, partition):
    phase = testbed.load_result(partition).runs[0].phase("partition")
    traffic = {f"{kind} {totals['bytes']:,}" for kind, totals in phase.messages.items()}
    assert set(page.each("#traffic figure:first-child .legend")) == traffic
    fates = page.each("#probes figure:first-child .legend")
    assert {f"looped {phase.looped_packets}", f"delivered {phase.probes_delivered}"} < set(fates)
    risers = page.each("#distances .stair.chosen title", "e.parentNode.outerHTML.split('V').length")
    assert risers[0] > 8 > risers[1]
    assert "query(∞)" in page.each("#sequence figure:last-child .sent")


def test_hostile_names_stay_text(browser, tmp_path):
    body = ["net.partition(net.routers[:1])", "net.converge('<img src=x>')"]
    page = browser.open(simulate(tmp_path, nx.path_graph(HOSTILE), body) / "report.html")
    assert page.each("#destination option") == HOSTILE
    assert page.each("#verdict button") == ["start", "<img src=x>"]
    page.click(".router .body", 3)
    assert page.each(".inspector tbody th") == [name for name in HOSTILE if name != "__proto__"]
    assert not page.each("img")
    assert len(page.each("script")) == 2


def test_saved_pictures_need_no_style_sheet(page):
    page.js("HTMLAnchorElement.prototype.click = () => {}")
    page.js("URL.createObjectURL = blob => window.saved = blob")
    for card, mark in ((DBF, "looping"), ("#probes", "legend"), ("#sequence", "sent")):
        page.click(f"{card} .save")
        elements = list(ET.fromstring(page.js("saved.text()")).iter())
        assert next(e for e in elements if mark in e.get("class", "")).get("stroke")


def test_events_of_later_releases_are_taken_in(browser, copy):
    lines = [line | {"colour": 1} for line in events(copy) if line["event"] != "distance"]
    at = next(index for index, line in enumerate(lines) if line.get("verb") == "partition") + 1
    now = {"t": lines[at]["t"]}
    frame = now | {"event": "frame", "type": "flow_mod", "bytes": 80}
    route = now | {"event": "route", "router": "KSCYng", "destination": "ATLAM5"}
    lines[at:at] = [
        now | {"event": "load", "bits": 5},
        frame | {"from": None, "to": "ATLAng"},
        frame | {"from": "ATLAng", "to": None},
        route | {"label": 1, "next_hops": ["DNVRng", "HSTNng"]},
    ]
    page = browser.open(rewrite(copy, lines))
    page.press("0", "ArrowRight")
    assert not page.each("#notes li")
    assert page.each(f"{DBF} .message").count("F") == 2
    assert "KSCYng: via DNVRng, HSTNng" in page.each(f"{DBF} .router title")
    assert page.each("#distances .empty") == ["No router reported a distance."]
    assert "controller" in page.each("#sequence .head")


def test_a_stub_network_is_a_destination(browser, copy):
    heading, *lines = events(copy)
    prefix = {"destination": "192.0.2.0/24"}
    lines = [line | prefix if line.get("destination") == "ATLAM5" else line for line in lines]
    page = browser.open(rewrite(copy, [heading | {"stubs": {"192.0.2.0/24": "ATLAM5"}}, *lines]))
    assert not page.each("#notes li")
    assert page.each("#destination", "e.value") == ["192.0.2.0/24"]
    assert page.each(f"{DBF} .goal .name") == ["ATLAM5"]
    assert page.each(f"{DBF} .hop.looping")


def test_a_held_message_lands_where_it_is_handled(browser, tmp_path):
    body = [
        "steps = net.hold()",
        "net.fail_link('a', 'b')",
        "steps.notice('b', 'a')",
        "net.wait(0.1)",
        "steps.deliver('b', 'c')",
        "net.converge('held')",
    ]
    folder = simulate(tmp_path, nx.path_graph("abc"), body, ["mdva"])
    lines = [line for line in events(folder, "mdva") if line["event"] != "step"]
    hold = next(index for index, line in enumerate(lines) if line["event"] == "phase") + 1
    acts = next(i for i, e in enumerate(lines) if i > hold and e.get("router") == "c")
    step = {"event": "step", "verb": "deliver", "router": "c", "neighbour": "b"}
    lines.insert(acts, step | {"t": lines[acts]["t"]})
    lines.insert(hold, {"t": lines[hold]["t"], "event": "step", "verb": "hold"})
    page = browser.open(rewrite(folder, lines, "mdva"))
    page.choose("#destination", 0)
    rows = page.each("#sequence .sent, #sequence .fate text")
    assert rows[:2] == ["query(∞), held", "handles query(∞)"]


def test_a_cut_off_log_still_replays(browser, copy):
    lines = events(copy)
    last = next(index for index, line in enumerate(lines) if line["event"] == "loop")
    page = browser.open(rewrite(copy, lines[: last + 1]))
    assert any("1 of 3 phases" in note for note in page.each("#notes li"))
    assert page.each(f"{DBF} .hop.looping")
    page.choose("#phase", 2)
    assert page.each(f"{DBF} .status") == ["This phase is not in the log."]


def test_different_networks_stand_side_by_side(browser, partition, tmp_path):
    other = simulate(tmp_path, nx.cycle_graph(4), ["pass"])
    assert main(["report", str(partition), str(other), "--out", str(tmp_path / "both.html")]) == 0
    page = browser.open(tmp_path / "both.html")
    assert page.each(".panel h3") == ["dbf (partition)", "mdva (partition)", "dbf (out)"]
    page.choose("#phase", 0)
    page.choose("#destination", 12)
    assert page.each(".status")[0] == "This destination is not in the replay."
    assert len(page.each(".panel:last-child .router")) == 4
