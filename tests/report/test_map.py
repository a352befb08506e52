"""What the map shows besides routers and their next hops."""

import networkx as nx
import pytest

import testbed
from testbed.commands.main import main

PREFIX = "192.0.2.0/24"


def report(browser, tmp_path, scenario, **options):
    result = testbed.run(scenario, backend="sim", out=tmp_path / "out", **options)
    return browser.open(tmp_path / "out/report.html"), result


def choose(page, selector, text):
    page.choose(selector, page.each(f"{selector} option").index(text))


def test_lans_hosts_and_prefixes_with_who_announces_them(browser, tmp_path):
    graph = nx.Graph([("a", "n1"), ("b", "n1"), ("pc", "n1"), ("b", "c")])
    nx.set_node_attributes(graph, {"n1": "lan", "pc": "host"}, "role")

    def scenario(net):
        net.announce("c", PREFIX)
        net.converge("one")
        net.announce("a", PREFIX)
        net.wait(0.5)
        net.withdraw("c", PREFIX)
        net.converge("moved")

    page, _ = report(browser, tmp_path, scenario, topology=graph, protocols=["rip", "mdva"])
    assert "damaged" not in page.each("#notes")[0] and "thinned" not in page.each("#notes")[0]
    assert page.each(".panel .router.lan .name, .panel .router.host .name") == ["pc", "n1"] * 2
    assert page.each("#destination option") == ["a", "b", "c", "n1", PREFIX]
    page.js("report.seek(Infinity)")
    assert page.each(".panel .goal .name") == ["c", "c"]
    assert page.each(".panel .hop", "e.dataset.hop + e.tagName") == ["0 1g", "1 2path"] * 2
    page.click(".panel .router .body")
    rows = page.each(".panel:first-child tbody tr", "[...e.cells].map(c => c.textContent)")
    assert ["n1", "1", "attached"] in rows and [PREFIX, "2", "b on n1"] in rows
    choose(page, "#phase", "moved")
    assert page.each("#findings ul:first-child li")[:3] == [
        f"When the phase begins, {PREFIX} is announced by c (stub).",
        f"0 ms: a announces {PREFIX} (stub).",
        f"500 ms: c withdraws {PREFIX}.",
    ]
    page.js("report.seek(Infinity)")
    assert page.each(".panel .goal .name") == ["a", "a"]


def test_an_aimed_probe_shows_a_loop_that_no_other_met(browser, tmp_path):
    page, result = report(browser, tmp_path, "aggregate_loop")
    phase = result.runs[0].phases[1]
    assert phase.aimed_looped and not phase.looped_packets
    assert page.each(".looped option")[1].startswith("aimed probe for 198.51.100.0/24")
    page.choose(".looped", 1)
    assert set(page.each(".inspector li")) == {"provider", "customer"}
    assert page.each("#findings .bad") == phase.problems != []


def test_loads_and_splits_are_drawn(browser, tmp_path):
    def scenario(net):
        net.traffic({("r1", "r3"): 4})
        net.measure(1)

    page, _ = report(browser, tmp_path, scenario, topology="ring/4", protocols=["mdva"])
    assert sorted(page.each(".flow-label")) == ["2", "2", "2 (50%)", "2 (50%)"]


def test_three_qos_runs_keep_their_titles_and_show_their_vectors(browser, tmp_path):
    page, _ = report(browser, tmp_path, "qos_five_routers")
    assert all(page.each(".panel h3", "e.scrollWidth <= e.clientWidth"))
    assert min(page.each("#sequence .sent text", "e.getBBox().x")) >= page.js("SEQUENCE.left - 1")
    page.choose("#phase", 0)
    choose(page, "#destination", "e")
    page.js("report.seek(Infinity)")
    assert "(5, 1)" in page.each(".panel:first-child .cost")
    with testbed.simulate("drip-fig1", "drip:algebra=delay-bandwidth") as net:
        weights = [w for router in "abcd" for w in net.routes(router)["e"].weights]
    drawn = page.each(".panel:last-child .weight")
    assert sorted(drawn) == sorted(f"({a:g}, {b:g})" for a, b in weights)


def test_zooming_brings_out_the_labels_of_a_crowded_map_and_dragging_moves_it(browser, tmp_path):
    options = {"topology": nx.star_graph(90), "protocols": ["dbf"], "parameters": {"probe_rate": 0}}
    page, _ = report(browser, tmp_path, lambda net: None, **options)
    page.js("byId('story').style.cssText += '--across: 3'; report.draw()")
    assert page.each(".map.crowded")
    for _ in range(3):
        page.click(".zoom button")
    assert not page.each(".map.crowded")
    hub = "(b => [b.x + b.width / 2, b.y + b.height / 2])(e.getBoundingClientRect())"
    x, y = page.each(".map .router .body", hub)[0]
    for kind, dx in (("mousePressed", 0), ("mouseMoved", 40), ("mouseReleased", 40)):
        buttons = int(kind != "mouseReleased")
        page.call(
            "Input.dispatchMouseEvent", type=kind, x=x + dx, y=y, button="left", buttons=buttons
        )
    assert round(page.each(".map .router .body", hub)[0][0] - x) == 40
    assert not page.each(".router.chosen")
    page.click(".zoom button", 2)
    assert page.each(".map.crowded")


def test_a_phase_opens_its_own_replay(browser, partition, tmp_path):
    phase = testbed.load_result(partition).runs[1].phase("heal")
    (tmp_path / "page.html").write_text(phase.replay().page)
    assert browser.open(tmp_path / "page.html").each("#phase", "e.value") == ["heal"]


def test_each_parallel_link_has_its_own_line_cost_state_arrow_and_load(browser, tmp_path):
    graph = nx.Graph()
    graph.add_edge("a", "b", cost=2, parallel=[{"cost": 1}, {"cost": 5, "up": False}])
    graph.add_edge("b", "c", parallel=[{"cost": 4}])
    graph.add_edge("a", "c", cost=20)
    graph.nodes["b"]["ip"] = False

    def scenario(net):
        net.traffic({("c", "a"): 3})
        net.measure(1, "load")
        net.traffic({})
        steps = net.hold()
        net.fail_link("a", "b")
        for link in (1, 2):
            steps.notice("b", "a", link=link)
        net.wait(0.1)
        steps.deliver("b", "c", link=2)
        net.converge("cut")

    def arrows(phase, step):
        page.js(f"report.open({phase}, 'a'); report.seek({step})")
        return page.each(".map .hop", "e.dataset.hop")

    page, _ = report(browser, tmp_path, scenario, topology=graph, protocols=["dbf"])
    assert not page.each("#notes li") and page.each("#destination option") == ["a", "c"]
    assert len(set(page.each(".map .link", "e.getAttribute('d')"))) == 6
    assert page.each(".map .cost") == ["#1: 2", "#2: 1", "#3: 5", "20", "#1: 1", "#2: 4"]
    assert arrows(0, 0) == [] and len(page.each(".map .link.down")) == 1
    assert page.each("#sequence .band:not(.loop)") == ["all routers start"]

    assert arrows(1, "Infinity") == ["1 0 2", "2 1 1"]
    bands = page.each(".map .flow", "e.getBBox().y + e.getBBox().height / 2")
    hops = page.each(".map .hop", "e.getBBox().y + e.getBBox().height / 2")
    assert bands == pytest.approx(hops, abs=12)
    assert page.each("#loads tr:has(.load) th") == ["b -> a #2", "c -> b #1"]
    page.js("report.chooseRouter('b')")
    assert page.each(".inspector .chosen td") == ["1", "a #2"]

    assert arrows(2, "Infinity") == ["1 2 1", "2 0"]
    rows = page.each("#sequence .step text")
    assert rows[:2] == ["notices link to a #1", "notices link to a #2"]
    assert rows[2].startswith("handles update") and rows[2].endswith("on #2")
    page.choose(".looped", 1)
    assert set(page.each(".inspector li")[1:]) == {"b #1", "c #1"}

    assert main(["report", str(tmp_path / "out"), "--export", "csv"]) == 0
    loads, routes = (
        (tmp_path / f"out/export/{n}.csv").read_text() for n in ("link_loads", "routes")
    )
    assert "dbf,load,b,a,2,3.0," in loads and ",b,a,a,2\n" in routes
    assert main(["report", str(tmp_path / "out"), "--destination", "b"]) == 2
