import json
import os

import pytest

from testbed.commands.main import main
from testbed.experiments.shipping import modules_beside

MINE = """
from helper import Base

class Mine(Base):
    starts = 0

    def on_start(self):
        Mine.starts += 1
        super().on_start()
"""


@pytest.fixture
def study(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("study/helper.py", "import json\nfrom parts.base import Base\n")
    write("study/parts/base.py", "from agents.protocols.dbf import BellmanFord as Base\n")
    write("study/unrelated.py", "")
    return write("study/mine.py", MINE)


def test_the_modules_that_a_file_imports_from_beside_it_are_found(study):
    assert set(modules_beside([study])) == {"study/helper.py", "study/parts/base.py"}


def test_a_trial_on_a_worker_has_them(study, write, tmp_path):
    from testbed.experiments import cluster
    from testbed.experiments.plan import Plan

    plan = Plan(write("calm.py", "def run(net):\n    pass\n"), [study], ["line/2"])
    (trial,) = plan.trials("sim", {}, range(1), here=False)
    os.rename("study", "gone")
    phases, error, *_ = cluster._launch(plan, str(tmp_path), trial)
    assert error is None and phases[0]["correct"]


@pytest.fixture
def cluster(spawn, until, tmp_path):
    """The scheduler's address, and a function that starts a worker."""
    pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    spawn("distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", contact)
    until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]

    def add_worker():
        options = *loopback, "--no-nanny", "--nthreads", 2
        worker = spawn("distributed.cli.dask_worker", address, *options)
        until(lambda: "Registered to" in worker.log.read_text())
        return worker

    return address, add_worker


def test_a_cluster_gives_the_result_of_one_process(study, cluster, capsys):
    address, add_worker = cluster
    add_worker()

    def told(*arguments):
        return main(["check", study, *arguments]), capsys.readouterr().out.split("\nReplay")[0]

    passing, failing = ["--runs", "8"], ["--claim", "loop-free"]
    cut_short = ["--exhaustive", "--states", "40"]
    for status, flags in (
        (0, passing),
        (1, failing),
        (1, [*failing, "--exhaustive"]),
        (3, cut_short),
    ):
        remote = told(*flags, "--scheduler", address)
        assert remote == told(*flags)
        assert remote[0] == status
    searched = told("--claim", "loop-free", "--topology", "line/3", "--scheduler", address)
    assert searched[0] == 1 and "<- the loop closes" in searched[1]
    with open(study, "a") as file:
        file.write("        self.set_timer('idle', Mine.starts, background=True)\n")
    status, story = told("--runs", "8", "--scheduler", address)
    assert status == 1 and "share state through the class attribute Mine.starts" in story


def test_the_exhaustive_search_counts_the_same_states_when_a_worker_dies(
    cluster, write, tmp_path, capsys
):
    """The first piece to be loaded on the doomed worker kills it."""
    address, add_worker = cluster
    doomed, _ = add_worker(), add_worker()
    source = f"""
    import os
    from agents.protocols.mdva import Mdva

    if os.getppid() == {doomed.pid}:
        os.kill({doomed.pid}, 9)

    class Mine(Mdva):
        symmetric = independent_destinations = True
    """
    arguments = ["check", str(tmp_path / write("mine.py", source)), "--exhaustive"]
    assert main([*arguments, "--scheduler", address]) == 0
    shared = capsys.readouterr().out
    assert doomed.wait(10) == -9
    assert main(arguments) == 0 and capsys.readouterr().out == shared and " states" in shared
