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


def test_a_cluster_gives_the_result_of_one_process(study, spawn, until, tmp_path, capsys):
    pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    spawn("distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", contact)
    until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    worker = spawn("distributed.cli.dask_worker", address, *loopback, "--no-nanny", "--nthreads", 2)
    until(lambda: "Registered to" in worker.log.read_text())

    def told(*arguments):
        return main(["check", study, *arguments]), capsys.readouterr().out.split("\nReplay")[0]

    for status, flags in enumerate((["--runs", "8"], ["--claim", "loop-free"])):
        remote = told(*flags, "--scheduler", address)
        assert remote == told(*flags)
        assert remote[0] == status
    searched = told("--claim", "loop-free", "--topology", "line/3", "--scheduler", address)
    assert searched[0] == 1 and "<- the loop closes" in searched[1]
    with open(study, "a") as file:
        file.write("        self.set_timer('idle', Mine.starts, background=True)\n")
    status, story = told("--runs", "8", "--scheduler", address)
    assert status == 1 and "share state through the class attribute Mine.starts" in story
