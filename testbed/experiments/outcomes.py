"""What a finished sweep says in the terminal."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from testbed.experiments.plots import MOST_PHASES, settings_of
from testbed.experiments.samples import Samples
from testbed.experiments.statistics import Estimate
from testbed.model import timers, workers
from testbed.model.errors import RunError
from testbed.report import terminal

ERRORS_SHOWN = 3


def show_means(samples: Samples, metrics: Sequence[str]) -> None:
    varied, settings = settings_of(samples)
    for phase in samples.phases[:MOST_PHASES]:
        rows = [
            [
                str(value),
                protocol,
                str(len(group.values(phase, "converged"))),
                *(_cell(group, phase, metric) for metric in metrics),
                group.trouble,
            ]
            for value, setting in settings.items()
            for protocol, group in setting.split(lambda trial: trial.protocol).items()
        ]
        terminal.say(f"\n{phase}", "bold")
        terminal.show_table([varied or "setting", "protocol", "n", *metrics, "trouble"], rows, 2)
    if samples.phases:
        terminal.say("\nMeans ± 95% intervals, of the n trials that neither failed nor stalled.")
    if len(samples.phases) > MOST_PHASES:
        terminal.say(f"These are the first {MOST_PHASES} phases; summary.csv has all.")
    unequal: list[str] = []
    sharing: list[str] = []
    for setting in settings.values():
        protocols = setting.split(lambda trial: trial.protocol)
        unequal += timers.differences((label, group.timers) for label, group in protocols.items())
        sharing += workers.notes((label, group.workers) for label, group in protocols.items())
    terminal.show_unequal_timers(list(dict.fromkeys(unequal)))
    terminal.show_workers(list(dict.fromkeys(sharing)))


def conclude(samples: Samples, folder: Path) -> int:
    """As in `testbed run`, an unconverged trial is a result, and a failed one an error."""
    if samples.trouble:
        terminal.say(f"Of {len(samples.finished)} trials: {samples.trouble}.", "yellow")
    warned = [
        warnings[0]
        for _, outcome in samples.finished
        if (warnings := [phase["warnings"] for phase in outcome.phases if phase.get("warnings")])
    ]
    if older := sum("worst_outage_s" not in o.phases[0] for _, o in samples.finished if o.phases):
        terminal.say(
            f"{older} trials were stored by a release that measured no outages, and in which a "
            "fault met no probes in flight; their probes_lost may be too low.",
            "yellow",
        )
    if warned:
        terminal.say(f"{len(warned)} trials have warnings, such as: {warned[0]}", "yellow")
    terminal.say(f"Saved in {folder}")
    errors = Counter(
        terminal.plain(f"{trial.protocol}: {outcome.error}").plain
        for trial, outcome in samples.finished
        if outcome.error
    )
    if errors:
        lines = (f"{count} of {text}" for text, count in errors.most_common(ERRORS_SHOWN))
        raise RunError("\n".join([f"{errors.total()} trials failed; trials.csv has all", *lines]))
    return 0


def _cell(group: Samples, phase: str, metric: str) -> str:
    count = len(group.values(phase, metric))
    fewer = f" (n={count})" if 0 < count < len(group.values(phase, "converged")) else ""
    return _show(group.mean(phase, metric)) + fewer


def _show(estimate: Estimate) -> str:
    if math.isnan(estimate.value):
        return "-"
    margin = estimate.high - estimate.value
    return _number(estimate.value) + ("" if math.isnan(margin) else f" ± {_number(margin)}")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
