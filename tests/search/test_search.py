"""The search, on our own protocols in the simulator, where it is quick and repeatable."""

import random
import runpy

import networkx as nx
import pytest

import testbed
import topologies
from testbed.model.errors import ClockError
from testbed.search import hunt, reductions, replays
from testbed.search.attempts import Attempt, Hunt, Outcome, perform
from testbed.search.cases import Case, Step
from testbed.search.judge import Finding
from testbed.search.script import as_scenario
from testbed.search.shrink import Shrinker
from testbed.search.subject import Subject
from testbed.search.survey import Survey

LINE = Case(topologies.load(nx.path_graph("abc")), dict.fromkeys("abc", "dbf"), {})


def steps(*calls):
    return [Step(n, verb, tuple(arguments)) for n, (verb, *arguments) in enumerate(calls)]


def test_a_loop_is_found_in_a_given_network_shrunk_told_and_replayed(cli, tmp_path):
    arguments = "--topology", "sndlib/abilene", "--claim", "loop-free", "--out", "loop"
    told = cli("check", "dbf", *arguments, status=1).stdout
    assert "to 3 routers" in told and "<- the loop closes" in told
    assert (tmp_path / "loop/story.txt").read_text() in told
    assert testbed.load_result(tmp_path / "loop").runs[0].phases[-1].broken_claims
    assert "BREAKS ITS CLAIM" in cli("run", "loop/counterexample.py", "--backend", "sim").stdout


def test_a_pass_says_what_was_tried():
    verdict = testbed.check("mdva", minutes=0.02, jobs=1, prefixes=True)
    assert verdict.passed and verdict.runs and verdict.counterexample is None
    assert "Held to: loop-free" in verdict.explanation and "Tried: " in verdict.explanation


DEAF = """
from agents.protocols.dual import Dual

class Deaf(Dual):
    def on_link_change(self, neighbour):
        pass
"""


def test_routes_that_stay_wrong_are_found(tmp_path):
    (tmp_path / "deaf.py").write_text(DEAF)
    verdict = testbed.check(tmp_path / "deaf.py", minutes=2, jobs=1, out=tmp_path / "out")
    assert verdict.failure.kind == "wrong-route" and verdict.routers <= 3
    result = testbed.run(verdict.counterexample, backend="sim")
    assert not result.runs[0].phase("later").correct


def test_what_not_every_protocol_can_notice_is_no_finding():
    rip = LINE._replace(software=dict.fromkeys("abc", "rip"))
    one_way = [Step(0, "fail_link", ("a", "b"), {"both": False})]
    assert perform(Attempt(rip.with_steps(one_way), "sim", 1)).finding is None
    far = rip.with_steps(steps(("set_cost", "a", "b", 14)))
    assert perform(Attempt(far, "sim", 1)).finding is None
    demanding = far._replace(settings={"added_claims": ["optimal"]})
    assert perform(Attempt(demanding, "sim", 1)).shows("wrong-route")


def test_shrinking_keeps_what_makes_a_failure_certain():
    """The cut fails half the time by itself, and always after the mute."""
    chance = random.Random(1)

    def pool(attempts):
        for attempt in attempts:
            verbs = [step.verb for step in attempt.case.steps]
            fails = "fail_link" in verbs and ("mute" in verbs or chance.random() < 0.5)
            yield attempt, Outcome(finding=Finding("loop", "") if fails else None)

    calls = ("wait", 1), ("freeze_node", "c"), ("mute", "b", "a"), ("wait", 1)
    case = LINE.with_steps(steps(*calls, ("fail_link", "a", "b"), ("resume_node", "c")))
    *_, smallest = Shrinker(pool, "mininet", 20, "loop", float("inf")).shrink(case, False)
    assert [step.verb for step in smallest.steps] == ["wait", "mute", "fail_link"]
    assert smallest.routers == ["a", "b"]


class Imitation:
    """Software that loops on the fast clock, and at normal speed does as the test says."""

    def __init__(self, slowly):
        self.slowly = slowly

    def __call__(self, attempts):
        for attempt in attempts:
            taken = steps(("fail_link", "a", "b")) if attempt.hunt else list(attempt.case.steps)
            looped = Outcome(taken, Finding("loop", "round") if taken else None)
            yield attempt, self.slowly(looped) if attempt.speed == 1 else looped


@pytest.mark.parametrize(
    ("slowly", "note"),
    [
        (lambda looped: Outcome(looped.steps), "refuted"),
        (lambda looped: Outcome(looped.steps, looped.finding, disturbed=True), "disturbed"),
        (lambda looped: looped, None),
    ],
)
def test_only_a_calm_run_at_normal_speed_blames_the_software(monkeypatch, tmp_path, slowly, note):
    monkeypatch.setattr("testbed.search.survey.check_runnable", lambda *_: None)
    monkeypatch.setattr(replays, "local_pool", lambda _: Imitation(slowly))
    monkeypatch.setattr(hunt, "LEAST_OVERTIME", 1)
    survey = Survey(Subject(("bird-babel",), {}, None, {}), 20, 10)
    survey.pool = Imitation(slowly)
    search = hunt.Search(survey, 1, 0.01, tmp_path, lambda _: None)
    found = search.run()
    assert search.tally.notes[note] and not found if note else (found.replays, found.of) == (5, 5)


def test_a_suspect_that_failed_only_once_is_replayed_before_a_pass(monkeypatch, tmp_path):
    def pool(attempts):
        for attempt in attempts:
            taken = steps(("fail_link", "a", "b")) if attempt.hunt else list(attempt.case.steps)
            fails = taken and (attempt.hunt or attempt.speed == 1)
            yield attempt, Outcome(taken, Finding("wrong-route", "none") if fails else None)

    monkeypatch.setattr("testbed.search.survey.check_runnable", lambda *_: None)
    monkeypatch.setattr(replays, "local_pool", lambda _: pool)
    monkeypatch.setattr(hunt, "LEAST_OVERTIME", 0.1)
    survey = Survey(Subject(("bird-ospf",), {}, None, {}), 20, 10)
    survey.pool = pool
    assert hunt.Search(survey, 1, 0.01, tmp_path, lambda _: None).run().replays == 5


def test_software_off_the_fast_clock_is_searched_at_normal_speed(monkeypatch):
    def pool(attempts):
        for attempt in attempts:
            yield attempt, Outcome(error=ClockError("it is static") if attempt.speed > 1 else None)

    monkeypatch.setattr("testbed.search.survey.check_runnable", lambda *_: None)
    survey = Survey(Subject(("bird-babel",), {}, None, {}), 20, 10)
    survey.pool = pool
    survey.run()
    assert (
        survey.speed == 1 and "normal speed, and so tried little: it is static" in survey.notes[0]
    )


@pytest.mark.parametrize("seed", range(12))
def test_each_drawn_case_and_its_reductions_can_be_written_and_run(seed, tmp_path):
    chance = random.Random(seed)
    case = Subject(("dual",), {}, None, {}, features=0.6).draw(chance)
    outcome = perform(Attempt(case, "sim", 1, Hunt(seed, 0, costs=True, prefixes=True)))
    assert not outcome.finding and not outcome.error
    case = case.with_steps(outcome.steps)
    for way in chance.sample(list(reductions.reductions(case, False)), 4):
        assert reductions.size(way(case)) <= reductions.size(case)
        assert not perform(Attempt(way(case), "sim", 1)).finding
    path = tmp_path / "case.py"
    path.write_text(as_scenario(case, Finding("loop", "none"), "sim"))
    assert testbed.run(path, backend="sim").runs[0].phases[-1].correct


def test_any_name_and_attribute_survives_in_the_counterexample(tmp_path):
    odd = 'x"""\\N{'
    graph = nx.Graph([(odd, "ü", {"class": "a\nb", "ip": "10.9.0.1/30", "delay": 0.5})])
    graph = nx.DiGraph(graph)
    graph["ü"][odd]["ip"] = "10.9.0.2/30"
    case = Case(
        topologies.load(graph), {odd: "dbf", "ü": "dbf"}, {}, (Step(0, "fail_node", (odd,)),)
    )
    (tmp_path / "case.py").write_text(as_scenario(case, Finding("loop", f"{odd}\rraise"), "sim"))
    written = topologies.load(runpy.run_path(str(tmp_path / "case.py"))["topology"])
    assert nx.utils.edges_equal(written.edges(data=True), case.graph.edges(data=True))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["bird-babel", "--runs", "5"], "--runs belongs to the model"),
        (["bird-babel", "--exhaustive"], "--exhaustive belongs to the model"),
        (["bird-babel", "--minutes", "0"], "minutes must be a number"),
        (["bird-babel", "--claim", "no-counting"], "cannot judge the claim 'no-counting'"),
        (["bird-babel", "--set", "speed=2"], "did you mean 'clock_speed'"),
        (["bird-babel", "frr-ospf"], "cannot talk to each other"),
        (["rip", "r7=bird-rip"], "give a topology"),
        (["rip", "r7=bird-rip", "--topology", "line/2"], "unknown router 'r7'"),
        (["frr"], "needs your configuration"),
        (["sdn"], "its routers exchange no messages"),
        (["dbf", "--minutes", "1", "--jobs", "0"], "jobs must be"),
        (["scenarios/partition.py"], "a search takes one"),
    ],
)
def test_bad_input_is_refused_before_the_search(arguments, complaint, capsys, monkeypatch, request):
    from testbed.commands.main import main

    monkeypatch.chdir(request.config.rootpath)
    assert main(["check", *arguments]) == 2
    assert complaint in capsys.readouterr().err
