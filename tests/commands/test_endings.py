"""Signals, output that nobody takes, and a full disk leave a true status and a true message."""

import errno
import json
import os
import resource
import signal
import subprocess
import sys
from functools import partial

import pytest

import testbed
from testbed.commands.main import main
from testbed.model import files
from testbed.model.errors import WriteError

HEAD = """
import os, signal, sys, time
from testbed.model import interrupts
topology, protocols, probe_rate = "line/2", ["mdva", "dbf"], 0

def ready():
    print("ready", flush=True)
    for _ in range(6000):
        time.sleep(0.01)
"""
WAITS = "def run(net): ready()"
QUICK = "def run(net): print('x' * 100_000); return [{'n': 1}]"


@pytest.fixture
def start(tmp_path):
    processes = []

    def call(source, *arguments, command="run", **options):
        (tmp_path / "case.py").write_text(HEAD + source)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.PIPE}
        process = subprocess.Popen(
            [sys.executable, "-m", "testbed", command, "case.py", "--out", "out", *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.path.dirname(testbed.__path__[0])},
            text=True,
            start_new_session=True,
            **pipes | options,
        )
        processes.append(process)
        return process

    yield call
    for process in processes:
        with process:
            process.kill()


def when_ready(process, number):
    assert any(line == "ready\n" for line in process.stdout)
    os.killpg(process.pid, number)


def ended(process, status):
    out, errors = process.communicate(timeout=50)
    assert process.returncode == status and "Traceback" not in errors, errors
    return out, errors


def stored(tmp_path):
    result = testbed.load_result(tmp_path / "out")
    return result.status, [len(run.phases) for run in result.runs]


def test_a_hangup_keeps_the_phases_so_far(start, tmp_path, backend):
    process = start(WAITS, "--backend", backend)
    when_ready(process, signal.SIGHUP)
    assert "Saved in out" in ended(process, 130)[0]
    assert stored(tmp_path) == ("interrupted", [1])


def test_the_signal_after_a_swallowed_one_ends_the_run(start, tmp_path, backend):
    source = """
interrupts.GRACE = 60
def run(net):
    try: ready()
    except: pass
    try: time.sleep(0.1); ready()
    finally:
        signal.raise_signal(signal.SIGTERM)
        print("cleaned up")
"""
    process = start(source, "--backend", backend)
    when_ready(process, signal.SIGINT)
    when_ready(process, signal.SIGTERM)
    assert "cleaned up" in ended(process, 130)[0]
    assert stored(tmp_path) == ("interrupted", [1])
    assert (tmp_path / "out/report.html").exists()


def test_a_scenario_that_swallows_every_signal_is_ended(start, tmp_path, backend):
    source = """
interrupts.GRACE = 1
def run(net):
    for _ in range(9):
        try: ready()
        except: pass
"""
    process = start(source, "--backend", backend)
    when_ready(process, signal.SIGINT)
    when_ready(process, signal.SIGINT)
    ended(process, 130)
    assert stored(tmp_path) == ("interrupted", [1])


@pytest.mark.emulation
def test_sigterm_at_a_scenarios_prompt_ends_the_run(start, tmp_path):
    process = start("def run(net): net.cli()")
    print("py print('ready', flush=True)", file=process.stdin, flush=True)
    when_ready(process, signal.SIGTERM)
    process.wait(50)
    ended(process, 130)
    assert stored(tmp_path) == ("interrupted", [1])


def test_a_sweep_ends_although_its_trials_swallow_signals(start, tmp_path):
    source = "def run(net):\n    try: ready()\n    except: ready()"
    process = start(source, "--workers", "1", command="sweep")
    when_ready(process, signal.SIGHUP)
    assert "To go on" in ended(process, 130)[0]
    assert (tmp_path / "out/trials.jsonl").read_text() == ""


def test_a_run_outlasts_its_reader(start, tmp_path, backend):
    process = start(QUICK, "--backend", backend)
    process.stdout.close()
    assert (process.stderr.read(), process.wait(50)) == ("", 0)
    assert stored(tmp_path) == ("done", [1, 1])


def test_closed_streams_do_not_end_up_in_the_runs_files(start, tmp_path):
    source = "def run(net): os.write(1, b'stray'); os.write(2, b'stray')"
    ended(start(source, "--backend", "sim", preexec_fn=partial(os.closerange, 0, 3)), 0)
    assert stored(tmp_path) == ("done", [1, 1])
    assert "stray" not in (tmp_path / "out/mdva/events.jsonl").read_text()


def test_output_lost_to_a_full_disk_is_an_error(start, tmp_path):
    with open("/dev/full", "w") as full:
        _, errors = ended(start(QUICK, "--backend", "sim", stdout=full), 1)
    assert errors == "testbed: cannot write to the standard output: No space left on device\n"
    assert stored(tmp_path) == ("done", [1, 1])


def limited(size):
    return partial(resource.setrlimit, resource.RLIMIT_FSIZE, (size, size))


def test_a_log_that_cannot_grow_fails_the_run_even_if_that_is_swallowed(start, tmp_path, backend):
    source = """
def run(net):
    for cost in range(2, 40):
        try: net.set_cost("r1", "r2", cost); net.converge()
        except Exception: break
"""
    out, errors = ended(start(source, "--backend", backend, preexec_fn=limited(20_000)), 1)
    assert "testbed: cannot write out/mdva/" in errors and "Saved" not in out
    assert stored(tmp_path)[0] == "failed"
    assert main(["report", str(tmp_path / "out")]) == 0


@pytest.fixture
def run_without_room(tmp_path, monkeypatch, capsys):
    """The scenario fills the disk for drafts of one file. Returns the status and all output."""

    def call(name, rows=1):
        def cramped(path, mode):
            if path.name.startswith(f".{name}") and (tmp_path / "full").exists():
                raise OSError(errno.ENOSPC, "No space")
            return real(path, mode)

        real = files._open
        monkeypatch.setattr(files, "_open", cramped)
        monkeypatch.chdir(tmp_path)
        source = f"def run(net): open('full', 'w').close(); return [{{'n': 1}}] * {rows}"
        (tmp_path / "case.py").write_text(HEAD + source)
        status = main(["run", "case.py", "--backend", "sim", "--out", "out", "--protocol", "mdva"])
        return status, "".join(capsys.readouterr())

    return call


@pytest.mark.parametrize(("name", "status"), [("table.csv", "failed"), ("report.html", "done")])
def test_a_file_that_is_not_written_is_named(run_without_room, tmp_path, name, status):
    code, said = run_without_room(name)
    assert code == 1 and f"{name}: No space" in said and "Saved" not in said
    assert stored(tmp_path) == (status, [1])


def test_a_result_with_no_room_for_a_draft_is_written_in_place(run_without_room, tmp_path):
    code, said = run_without_room("result.json")
    assert code == 0 and "Saved in" in said
    assert testbed.load_result(tmp_path / "out").runs[0].table == [{"n": 1}]


def test_a_result_that_does_not_fit_leaves_the_earlier_one_failed(
    run_without_room, tmp_path, monkeypatch
):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space")

    monkeypatch.setattr(os, "posix_fallocate", refuse)
    code, said = run_without_room("result.json", rows=500)
    assert code == 1 and "result.json: No space" in said and "Saved" not in said
    assert stored(tmp_path) == ("failed", [1])


@pytest.mark.parametrize(
    ("mishap", "raised"),
    [(OSError(errno.ENOSPC, "No space"), WriteError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_cut_file_never_replaces_a_whole_one(tmp_path, mishap, raised):
    files.write_text(tmp_path / "kept", "whole")
    with pytest.raises(raised), files.whole(tmp_path / "kept") as file:
        file.write("cut")
        raise mishap
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_a_figure_that_does_not_fit_is_named(tmp_path, monkeypatch, capsys):
    def cramped(path, mode):
        return open("/dev/full", "wb", buffering=0) if ".pdf" in path.name else real(path, mode)

    testbed.run(id, topology="line/2", protocols=["mdva"], backend="sim", out=tmp_path)
    real = files._open
    monkeypatch.setattr(files, "_open", cramped)
    assert main(["report", str(tmp_path), "--export", "pdf"]) == 1
    assert ".pdf: No space left on device" in capsys.readouterr().err


def test_a_sweep_that_fills_the_disk_can_be_resumed(start, tmp_path, monkeypatch):
    arguments = ("--seeds", "2", "--workers", "1", "--metric", "entries_none")
    process = start("def run(net): pass", *arguments, command="sweep", preexec_fn=limited(2000))
    out, errors = ended(process, 1)
    assert "cannot write out/" in errors and "To go on" in out and "Saved" not in out
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", "case.py", "--out", "out", *arguments]) == 0
    lines = (tmp_path / "out/trials.jsonl").read_text().splitlines()
    assert [json.loads(line)["seed"] for line in lines] == [1, 1, 2, 2]
