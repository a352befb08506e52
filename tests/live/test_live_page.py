"""The live page, in a real browser."""

import json

import networkx as nx

import testbed

DBF, MDVA = ".panel:first-child", ".panel:last-child"
NAMES = ["</script><img src=x onerror=console.error(1)>", "'''\"\\ $data", "__proto__", "路由器"]


def found(page, selector, count=1):
    page.until(f"document.querySelectorAll({json.dumps(selector)}).length === {count}")


def click_until(page, condition, *target):
    """A click is lost if news moves the page between finding the target and pressing it."""
    for _ in range(10):
        page.click(*target)
        if page.js(f"new Promise(done => setTimeout(() => done({condition}), 300))"):
            return
    raise AssertionError(condition)


def test_clicks_cut_a_link_step_into_the_loop_and_mend_it_whatever_the_names(
    live, browser, tmp_path
):
    a, b, c, d = NAMES
    nx.write_graphml(nx.Graph([(a, b), (b, c), (b, d), (c, d)]), tmp_path / "net.graphml")
    server = live("net.graphml")
    page = browser.open(server.address)
    found(page, ".panel", 2)
    assert page.each("#destination option") == NAMES and not page.each("img")
    page.click("#hold")
    page.click(".grip")
    found(page, ".message.notice:not(.key *)", 4)
    page.click("#step")
    page.press(*["ArrowRight"] * 3)
    found(page, ".news .step", 8)
    assert page.each(f"{DBF} .router.looping .name") == [c, d]
    assert len(page.each(f"{MDVA} .router.active")) == 3 and not page.each(f"{MDVA} .looping")
    page.click("#send")
    found(page, ".news .packet", 2)
    assert page.each(f"{DBF} .trail-count") == ["×8", "×8"]  # noqa: RUF001

    page.click("#run")
    page.click(".grip")
    found(page, ".status.good", 2)  # until then the map is still being redrawn
    click_until(page, "!byId('editor').hidden", ".pill")
    page.call("Input.insertText", text="2.5")
    page.click("#editor button")
    page.until("document.querySelector('.pill').textContent.includes('2.5')")
    click_until(page, "document.querySelector('.chosen td') !== null", f"{DBF} .router .body", 2)
    page.until("[...document.querySelectorAll('.chosen td')].some(e => e.textContent === '3.5')")
    found(page, ".status.good", 2)
    assert page.js("document.documentElement.scrollHeight <= innerHeight")
    page.click(".inspector .group button")
    found(page, ".map .router.down", 2)

    text = page.js("fetch(byId('save').href).then(answer => answer.text())")
    page.open("about:blank")
    (tmp_path / "saved.py").write_text(text)
    for run in testbed.run(tmp_path / "saved.py", backend="sim").runs:
        faults = [fault for phase in run.phases[1:] for fault in phase.faults]
        link = f"link {a} - {b}"
        assert faults == [
            f"{link} fails",
            f"{link} is restored",
            f"{link} costs 2.5",
            f"router {c} fails",
        ]


def test_clicks_act_on_one_parallel_link_and_the_saved_scenario_repeats_them(
    live, browser, tmp_path
):
    graph = nx.MultiGraph([("x", "a"), ("a", "b"), ("a", "b", {"cost": 3, "up": False})])
    graph.nodes["x"]["ip"] = False
    nx.set_edge_attributes(graph, {("a", "b", 0): "keep"}, "parallel")
    nx.write_graphml(graph, tmp_path / "net.graphml")
    server = live("net.graphml", "--protocol", "mdva")
    page = browser.open(server.address)
    found(page, ".map .link.down")
    assert page.each("#destination option") == ["a", "b"] and not page.each(".news li")

    def press(selector, index=0):
        """With the keyboard, since the middle of a curve's box is not on the curve."""
        page.js(f"document.querySelectorAll({json.dumps(selector)})[{index}].focus()")
        page.press("Enter")

    page.click("#hold")
    press('[data-link="1 2 2"]')
    found(page, ".map .message.notice", 2)
    assert all("#2 is up" in title for title in page.each(".map .message title"))
    page.click(".map .message")
    found(page, ".news .step")
    page.click("#run")
    found(page, ".news .good")
    press('[data-link="1 2 1"]')
    found(page, ".news .good", 2)
    assert page.each(".map .hop", "e.dataset.hop") == ["0 1", "2 1 2"]
    press(".pill", 2)
    assert page.each("#editor-title")[0].endswith("b #2")
    page.js("byId('cost').value = 7; byId('editor').requestSubmit()")
    found(page, ".news .good", 3)
    assert page.each(".map .cost") == ["1", "#1: 1", "#2: 7"]
    page.click("#send")
    found(page, ".news .packet")
    assert page.each(".news .packet") == ["a packet for a went b > a #2: it arrived"]
    page.open("about:blank")

    (state,) = server.order("fail_link", a="a", b="b", link=0, silent=False)
    assert "link=0 names none" in state["news"][-1][1]
    (tmp_path / "saved.py").write_text(server.request("scenario.py")[1])
    (run,) = testbed.run(tmp_path / "saved.py", backend="sim").runs
    assert [phase.faults for phase in run.phases[1:]] == [
        ["link a - b #2 is restored"],
        ["link a - b #1 fails"],
        ["link a - b #2 costs 7"],
    ]
