"""`testbed.run` and `testbed.simulate`: runs from a program or a notebook."""

import contextlib
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from testbed.backend.interface import Backend
from testbed.driver.net import Net
from testbed.driver.scenario import Scenario, load_scenario, scenario_of
from testbed.model import files, interrupts
from testbed.model.deployment import ProtocolChoice
from testbed.model.errors import InputError, RunError
from testbed.model.events import Fault
from testbed.model.notebook import stored_page
from testbed.model.results import Phase, Result
from testbed.model.settings import settings_from
from testbed.report import page
from testbed.report.study import Study
from testbed.runs.comparison import Comparison
from testbed.simulation import Simulator


def run(
    scenario: str | Path | Callable[[Net], object],
    *,
    protocols: Sequence[ProtocolChoice] | None = None,
    topology: Any = None,
    backend: str = "mininet",
    seed: int = 1,
    out: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    replay: bool = False,
) -> Result:
    """Like `testbed run`, but quiet, and it leaves files only if `out` is given."""
    if callable(scenario):
        if topology is None or not protocols:
            raise InputError("to run a function, pass topology= and protocols=")
        loaded = scenario_of(scenario, parameters or {})
    else:
        loaded = load_scenario(scenario, parameters)
    comparison = Comparison(loaded, protocols, topology, backend, seed)
    kept = _keep_events(comparison, out, replay)
    result = comparison.run()
    for failed in (run for run in result.runs if run.error):
        raise RunError(f"{failed.protocol}: {failed.error}")
    if kept:
        result._set_page(partial(kept.read, stored_page))
    return result


class Simulation(Net):
    """The `net` of `simulate`. Its `result` grows with each phase."""

    def __init__(self, backend: Backend, result: Result, page: Callable[[], str] | None) -> None:
        def keep(news: Fault | Phase) -> None:
            if isinstance(news, Phase):
                result.runs[0].phases.append(news)
                news._page, news._place = page, (0, len(self.phases) - 1)

        super().__init__(backend, keep)
        self.result = result
        result._set_page(page)


@contextlib.contextmanager
def simulate(
    topology: Any,
    protocol: ProtocolChoice,
    *,
    seed: int = 1,
    out: str | Path | None = None,
    replay: bool = False,
    **settings: Any,
) -> Iterator[Simulation]:
    """A simulated network past its start phase. `settings` are those of a scenario file."""
    scenario = Scenario("simulation", id, topology, [protocol], settings_from(settings))
    comparison = Comparison(scenario, backend="sim", seed=seed)
    kept, result = _keep_events(comparison, out, replay), comparison.result
    with comparison.recorded(report=out is not None):
        setup, record = comparison.begin(comparison.deployments[0])
        backend = Simulator(setup)
        record.capture = backend.collector.capture
        record.link_mechanisms = sorted(backend.link_mechanisms)
        with interrupts.cleaning_up(backend.close):
            replayed = partial(kept.read, partial(_render, result)) if kept else None
            net = Simulation(backend, result, replayed)
            net._cold_start()
            yield net


class _Folder:
    """A temporary one lasts as long as a result or a phase can ask for its replay."""

    def __init__(self, out: str | Path | None) -> None:
        if out is None:
            self.path = Path(tempfile.mkdtemp(prefix="testbed-"))
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        else:
            self.path = files.output_folder(out, "").absolute()

    def read(self, reader: Callable[[Path], str]) -> str:
        return reader(self.path)


def _keep_events(comparison: Comparison, out: str | Path | None, replay: bool) -> _Folder | None:
    if out is None and not replay:
        return None
    folder = _Folder(out)
    comparison.folder = folder.path
    return folder


def _render(result: Result, folder: Path) -> str:
    result.save(folder)
    return page.render(Study([folder]))
