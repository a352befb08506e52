"""A testbed for distance-vector routing. docs/api.md lists what programs may rely on."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.driver.net import Net
    from testbed.model.errors import InputError, RunError
    from testbed.model.results import Phase, Result, load_result
    from testbed.oracle.bellman_ford import bellman_ford_rounds
    from testbed.oracle.solver import solve_traffic
    from testbed.routers.daemons.daemon import Daemon
    from testbed.runs.library import run, simulate
    from testbed.search.api import check

__version__ = "0.1.0"

# Imported on first use, so that the command line starts quickly and without its dependencies.
_HOMES = {
    "Daemon": "routers.daemons.daemon",
    "InputError": "model.errors",
    "Net": "driver.net",
    "Phase": "model.results",
    "Result": "model.results",
    "RunError": "model.errors",
    "bellman_ford_rounds": "oracle.bellman_ford",
    "check": "search.api",
    "load_result": "model.results",
    "run": "runs.library",
    "simulate": "runs.library",
    "solve_traffic": "oracle.solver",
}

__all__ = [
    "Daemon",
    "InputError",
    "Net",
    "Phase",
    "Result",
    "RunError",
    "bellman_ford_rounds",
    "check",
    "load_result",
    "run",
    "simulate",
    "solve_traffic",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    from testbed.commands.installation import obstacle

    if problem := obstacle():
        raise ImportError(problem)
    return getattr(importlib.import_module(f"testbed.{_HOMES[name]}"), name)
