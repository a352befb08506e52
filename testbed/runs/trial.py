"""One protocol's pass through a scenario, on a fresh network."""

import math
from collections.abc import Callable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

from agents.catalogue.user_files import blame
from testbed.backend.interface import Backend
from testbed.driver.net import Net
from testbed.driver.scenario import Scenario
from testbed.model import interrupts
from testbed.model.errors import InputError, RunError
from testbed.model.events import Fault
from testbed.model.results import Capture, Phase


class Ending(NamedTuple):
    capture: Capture
    link_mechanisms: list[str]
    table: list[dict[str, Any]]


Tell = Callable[[Fault | Phase | Ending], None]
Shell = Callable[[Net], None]


def run_trial(backend: Backend, scenario: Scenario, tell: Tell, shell: Shell | None) -> None:
    table: list[dict[str, Any]] = []

    def end() -> None:
        tell(Ending(backend.collector.capture, sorted(backend.link_mechanisms), table))

    with interrupts.cleaning_up(end), interrupts.cleaning_up(backend.close):
        backend.build()
        net = Net(backend, tell, shell)
        net._cold_start()
        table = _as_table(_play(scenario, net))
        backend.advance(0)  # an agent may have crashed since the scenario last looked
        with backend.measuring() as collector:
            if collector.phase.faults:
                tell(Fault(backend.now(), "note", "not measured, since no net.converge() follows"))


def _play(scenario: Scenario, net: Net) -> object:
    try:
        return scenario.run(net)
    except (RunError, BrokenPipeError):
        raise
    except AssertionError as error:
        raise RunError(blame(error, scenario.filename)) from error
    except SystemExit as error:
        if error.code:
            raise RunError(blame(error, scenario.filename)) from None
        return None
    except Exception as error:
        raise InputError(blame(error, scenario.filename)) from error


def _as_table(returned: object) -> list[dict[str, Any]]:
    """A list of dicts, in values that JSON has; anything else is no table."""
    if not isinstance(returned, list) or not all(isinstance(row, dict) for row in returned):
        return []

    def plain(value: object) -> object:
        if isinstance(value, int | str | None):
            return value
        if isinstance(value, Integral):  # such as NumPy's
            return int(value)
        if isinstance(value, Real | Decimal) and math.isfinite(value):
            return float(value)
        return str(value)

    return [{str(key): plain(value) for key, value in row.items()} for row in returned]
