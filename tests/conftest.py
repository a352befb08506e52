import functools
import itertools
import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import testbed
from testbed.emulation.machine import find_program, require_fit
from tests.browser import browser, chromium  # noqa: F401

CHECKOUT = Path(__file__).resolve().parent.parent

# What `scripts/test --quick` leaves out, besides emulation: long searches, browsers, clusters.
SLOW = """
    checker/test_check_command checker/test_detectors checker/test_exhaustive checker/test_honesty
    checker/test_labelled checker/test_lans_and_aggregates
    checker/test_mdva_faults checker/test_pages checker/test_replay
    checker/test_workers checker/test_hidden_state checker/test_sharing
    checker/test_costs checker/test_histories
    catalogue/test_stdio commands/ docs/test_examples driver/test_flows driver/test_load_scenarios
    experiments/ search/ guard/ live/ protocols/test_div_variants protocols/test_drip_search
    protocols/test_every_protocol report/ topologies/test_fuzz wire/test_dissector
"""


def pytest_configure():
    # After a script's `&` SIGINT is ignored, also by the commands that tests start and interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # likewise under nohup


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    slow = tuple(f"tests/{start}" for start in SLOW.split())
    for item in items:
        if not item.nodeid.startswith(slow):
            item.add_marker("quick")


@functools.cache
def why_no_emulation():
    try:
        require_fit()
    except testbed.InputError as error:
        return str(error)
    return None


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulation") and why_no_emulation():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why_no_emulation())


@pytest.fixture(params=["sim", pytest.param("mininet", marks=pytest.mark.emulation)])
def backend(request):
    return request.param


@pytest.fixture
def cli(tmp_path):
    """Run the command line in a scratch folder; check its exit status, and that it is polite."""

    def call(*arguments, status=0, stdin=None, **environment):
        done = subprocess.run(
            [sys.executable, "-m", "testbed", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(CHECKOUT)} | environment,
            input=stdin or "",
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert status == 1 or "Traceback" not in done.stderr
        return done

    return call


@pytest.fixture
def play(tmp_path, cli):
    """Run a scenario given as source text. Adds .folder and .result to what `cli` returns."""
    numbers = itertools.count(1)

    def call(source, *arguments, **options):
        path = tmp_path / f"scenario{next(numbers)}.py"
        path.write_text(textwrap.dedent(source).lstrip("\n"))
        folder = path.with_suffix("")
        done = cli("run", path.name, "--out", folder, *arguments, **options)
        done.folder = folder
        done.result = testbed.load_result(folder) if (folder / "result.json").exists() else None
        return done

    return call


@pytest.fixture
def daemons():
    if not all(map(find_program, ["zebra", "bird", "babeld"])):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run: sudo scripts/setup all")


@pytest.fixture
def together(daemons):
    """Call these functions side by side: daemons spend their time waiting for timers."""

    def call(*functions):
        with ThreadPoolExecutor(len(functions)) as pool:
            return [future.result() for future in [pool.submit(f) for f in functions]]

    return call
