"""A protocol's notes in the router table, in a real browser."""

import testbed
from agents.protocols.mdva import Mdva

MARKUP = "<b>mine</b>"
SCENARIO = """
topology = "line/3"

def run(net):
    net.fail_node("r2")
    net.converge("failure")
"""


class Noting(Mdva):
    def on_start(self):
        super().on_start()
        self.note(self.me, MARKUP)

    def on_link_up(self, neighbour):
        super().on_link_up(neighbour)
        self.note(neighbour, "up")

    def on_link_down(self, neighbour):
        super().on_link_down(neighbour)
        self.note(neighbour, "gone")


def test_the_table_has_the_notes_of_that_moment(browser, tmp_path):
    (tmp_path / "cut.py").write_text(SCENARIO)
    testbed.run(tmp_path / "cut.py", protocols=[Noting], backend="sim", out=tmp_path / "out")
    page, notes = browser.open(tmp_path / "out" / "report.html"), ".inspector tr > :nth-child(4)"
    page.press("0")
    page.click(".router .body", 0)
    assert page.each(notes) == ["Note", MARKUP, "up", ""]
    page.press(*["ArrowRight"] * 10)
    assert page.each(notes) == ["Note", MARKUP, "gone", ""]
    page.click(".router .body", 1)
    assert page.each(notes) == []  # it has failed, and forgotten them


def test_outages_stand_in_the_terminal_the_report_and_a_sweep(cli, tmp_path):
    options = "silent_failure", "--topology", "triangle", "--protocol", "dual", "--backend", "sim"
    printed = cli("run", *options, "--out", "run").stdout
    phase = testbed.load_result(tmp_path / "run").runs[0].phase("silent")
    worst, pair = (
        f"{phase.worst_outage_s * 1000:.1f} ms",
        "{from} to {to}".format(**phase.outages[0]),
    )
    page = (tmp_path / "run" / "report.html").read_text()
    assert f"cut off longest: {pair} {worst}" in printed and "mean outage" in printed
    assert f"cut off longest: {pair} {worst}" in page and f">{worst}</td>" in page

    cli("sweep", *options, "--seeds", 1, "--out", "sweep")
    journal = tmp_path / "sweep" / "trials.jsonl"
    assert f"{pair} {phase.worst_outage_s:g}" in (tmp_path / "sweep" / "trials.csv").read_text()
    journal.write_text(journal.read_text().replace("worst_outage_s", "unknown"))
    printed = cli("sweep", *options, "--seeds", 2, "--out", "sweep").stdout
    assert "(n=1)" in printed and "1 trials were stored by a release that measured no" in printed
