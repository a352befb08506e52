"""Runs the trials that a folder does not have yet, and shows how far it is."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from testbed.experiments.journal import Journal
from testbed.experiments.local import Results
from testbed.experiments.samples import Samples
from testbed.experiments.tables import write_tables
from testbed.experiments.trials import DONE, Trial
from testbed.model import interrupts
from testbed.model.errors import WriteError
from testbed.report import terminal

Pool = Callable[[Sequence[Trial]], Results]

LINE_EVERY = 10  # seconds, where there is no terminal for a bar


def sweep(journal: Journal, trials: Sequence[Trial], pool: Pool) -> Samples:
    """The result is in the order of `trials`, whatever order they ended in."""
    missing = [trial for trial in trials if trial.key not in journal.outcomes]
    if missing and journal.outdated:
        raise journal.outdated
    before = len(trials) - len(missing)
    earlier = f", of which {before} have been run before" if before else ""
    terminal.say(f"{len(trials)} trials{earlier}, in {journal.folder}")

    def samples() -> Samples:
        return Samples([(t, journal.outcomes[t.key]) for t in trials if t.key in journal.outcomes])

    try:
        with interrupts.cleaning_up(lambda: write_tables(samples(), journal.folder)):
            if missing:
                _run(journal, pool(missing), before, len(trials))
    except (KeyboardInterrupt, WriteError):
        terminal.say(f"To go on, repeat the command with --out {journal.folder}")
        raise
    return samples()


def _run(journal: Journal, results: Results, done: int, total: int) -> None:
    with _progress(done, total) as step, contextlib.closing(results):
        for trial, outcome in results:
            with interrupts.held():
                journal.record(trial, outcome)
            step(outcome.status)


@contextlib.contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[str], None]]:
    console, shown_at, troubled = Console(stderr=True), time.monotonic(), 0
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # It has no thread and leaves the streams alone, because trials are forked from here.
    bar = Progress(
        *columns,
        console=console,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("trials", total=total, completed=done)

    def step(status: str) -> None:
        nonlocal done, shown_at, troubled
        done, troubled = done + 1, troubled + (status != DONE)
        title = f"trials ({troubled} in trouble)" if troubled else "trials"
        bar.update(task, completed=done, description=title, refresh=True)
        if bar.disable and (done == total or time.monotonic() > shown_at + LINE_EVERY):
            shown_at = time.monotonic()
            print(f"{done} of {total} {title}", file=sys.stderr, flush=True)

    with contextlib.nullcontext() if bar.disable else bar:
        yield step
