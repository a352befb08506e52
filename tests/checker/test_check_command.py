import pytest

from agents.catalogue import resolve
from testbed.checker import check, check_case
from testbed.checker.batches import RUNS_PER_BATCH
from testbed.checker.rules import rules_for
from testbed.checker.search import search
from testbed.commands.main import main
from testbed.model.errors import InputError


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_pass_writes_nothing(tmp_path, capsys):
    assert main(["check", "mdva", "--runs", "10", "--out", "out"]) == 0
    assert "mdva passed 10 runs" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_a_failure_goes_to_a_new_folder_under_runs(tmp_path, capsys):
    assert not check("dbf", claims=["loop-free"])
    assert not list(tmp_path.iterdir())
    for _ in range(2):
        assert main(["check", "dbf", "--claim", "loop-free"]) == 1
    first, _ = sorted(tmp_path.glob("runs/*/counterexample.py"))
    assert str(first.relative_to(tmp_path)) in capsys.readouterr().out
    assert main(["run", str(first), "--backend", "sim"]) == 0
    assert "table loops: 1" in capsys.readouterr().out


def test_the_result_does_not_depend_on_the_number_of_jobs():
    class Late(resolve("mdva").protocol):
        def on_link_down(self, neighbour):
            assert (self.routers, self.me, len(self.neighbours)) != (8, 7, 2)
            super().on_link_down(neighbour)

    alone, shared = (check("dbf", runs=120, jobs=jobs) for jobs in (1, 3))
    assert alone.explanation == shared.explanation
    alone, shared = (search(rules_for(resolve(Late), ()), 5000, 1, jobs) for jobs in (1, 3))
    assert alone.runs > RUNS_PER_BATCH
    assert alone.failure
    assert alone == shared


def test_exhaustive_flags(capsys):
    flags = ["--exhaustive", "--routers", "2", "--costs", "1,2.5", "--faults", "2", "--cold"]
    assert main(["check", "mdva", *flags]) == 0
    assert "{1, 2.5}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mvda", "unknown protocol 'mvda'"),
        ("missing.py", "cannot read protocol"),
        ("mdva --runs 0", "runs must be"),
        ("mdva --jobs 0", "jobs must be"),
        ("mdva --faults 2", "needs --exhaustive"),
        ("mdva --exhaustive --runs 5", "random search"),
        ("mdva --exhaustive --costs 1,x", "cannot read cost"),
        ("mdva --exhaustive --routers 40", "at most 6 routers"),
        ("frr-ospf --runs 5", "--runs belongs to the model"),
        ("mdva --out taken", "never overwritten"),
    ],
)
def test_bad_input(arguments, words, tmp_path, capsys):
    (tmp_path / "taken").write_text("work")
    assert main(["check", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "work"


@pytest.mark.parametrize(
    ("links", "steps", "words"),
    [
        ("", "", "cannot read the link"),
        ("0-0", "", "cannot read the link"),
        ("0-1, 1-0", "", "cannot read the link"),
        ("0-1:0", "", "cost must be positive"),
        ("0-1", "fail 0 1", "did you mean"),
        ("0-1", "fail_link 0", "write fail_link A B"),
        ("0-1, 1-2", "deliver 0 2", "does not exist"),
        ("0-1", "set_cost 0 1 2 both", "one-way"),
    ],
)
def test_bad_hand_written_cases(links, steps, words):
    with pytest.raises(InputError, match=words):
        check_case("mdva", links, steps)


def test_an_unknown_claim():
    with pytest.raises(InputError, match="did you mean 'loop-free'"):
        check("mdva", claims=["loopfree"])
