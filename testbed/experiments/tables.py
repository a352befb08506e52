"""trials.csv and summary.csv: one observation a row, one variable a column."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median, stdev
from typing import Any

from testbed.experiments.samples import Samples
from testbed.experiments.statistics import mean_of
from testbed.experiments.trials import FAILED, UNCONVERGED, WRONG, Trial
from testbed.model.timers import Timers, show_seconds
from testbed.report.tables import write_csv

Row = Mapping[str, Any]

_TROUBLES = (FAILED, UNCONVERGED, WRONG)
_SUMMARY = ("phase", "metric", "trials", *_TROUBLES, "n")
_TERMS = ("timers", "workers")  # on which a trial ran
_STATISTICS = ("mean", "ci_low", "ci_high", "sd", "min", "median", "max")


def write_tables(samples: Samples, folder: Path) -> None:
    names = dict.fromkeys(name for trial, _ in samples.finished for name in trial.parameters)
    setting = ["backend", "topology", *(f"set_{name}" for name in names), "protocol"]
    columns = [*setting, "seed", "status", "phase_number", *samples.columns, "error", *_TERMS]
    write_csv(folder / "trials.csv", columns, _trial_rows(samples))
    columns = [*setting, *_SUMMARY, *_STATISTICS, *_TERMS]
    write_csv(folder / "summary.csv", columns, _summary_rows(samples))


def _setting(trial: Trial, timers: Timers | None, workers: str | None) -> dict[str, Any]:
    shown = "; ".join(f"{name} {show_seconds(value)}" for name, value in (timers or {}).items())
    parameters = {f"set_{name}": value for name, value in trial.parameters.items()}
    return trial._asdict() | parameters | {"timers": shown, "workers": workers}


def _trial_rows(samples: Samples) -> Iterator[Row]:
    unsent = {name: 0 for name in samples.columns if name.startswith("entries_")}
    for trial, outcome in samples.finished:
        common = _setting(trial, outcome.timers, outcome.workers) | {
            "status": outcome.status,
            "error": outcome.error,
        }
        if not outcome.phases:
            yield common
        for number, phase in enumerate(outcome.phases):
            yield common | unsent | phase | {"phase_number": number}


def _summary_rows(samples: Samples) -> Iterator[Row]:
    metrics = samples.metrics or [""]
    for group in samples.split(lambda trial: trial._replace(seed=0).key).values():
        counts = {name: group.statuses[name] for name in _TROUBLES}
        common = _setting(group.finished[0][0], group.timers, group.workers)
        common |= counts | {"trials": len(group.finished)}
        for phase in group.phases or [""]:
            for metric in metrics:
                values = group.values(phase, metric)
                row = common | {"phase": phase, "metric": metric, "n": len(values)}
                yield row | _statistics(values)


def _statistics(values: list[float]) -> dict[str, float]:
    if not values:
        return {}
    spread = stdev(values) if len(values) > 1 else math.nan
    figures = (*mean_of(values), spread, min(values), median(values), max(values))
    return {name: round(value, 9) for name, value in zip(_STATISTICS, figures, strict=True)}
