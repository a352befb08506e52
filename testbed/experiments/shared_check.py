"""Shares the checker's random search among the workers of a Dask cluster."""

import itertools
import os
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from agents.catalogue import ProtocolError, resolve
from testbed.checker.printing import silence
from testbed.checker.rules import Rules, rules_for
from testbed.checker.search import try_runs
from testbed.checker.sharing import with_statics
from testbed.checker.tally import Tally
from testbed.experiments.plan import files_in
from testbed.experiments.shipping import among_copies, modules_beside, moved
from testbed.model.errors import InputError, RunError

AHEAD = 200  # rounds that are handed out before their turn; a failure wastes them


def on_cluster(
    client: Any, added: list[str], rules: Rules, seed: int, rounds: Iterable[range]
) -> Iterator[Tally]:
    """In the order of the rounds, whichever worker is first. `added` are the caller's claims."""
    named = files_in(rules.spec.text)
    files = {path: Path(path).read_bytes() for path in named} | modules_beside(named)
    terms = {"events_per_link": rules.events_per_link, "prefixes": rules.prefixes}
    work = partial(_try_there, rules.spec.text, named, added, terms, seed)
    futures = (
        (runs, client.submit(among_copies, files, os.getcwd(), partial(work, runs), key=_key()))
        for runs in rounds
    )
    under_way = deque(itertools.islice(futures, AHEAD))
    while under_way:
        runs, future = under_way.popleft()
        under_way.extend(itertools.islice(futures, 1))
        try:
            tally, live = future.result()
        except Exception as error:
            raise RunError(
                f"the cluster could not check: {type(error).__name__}: {error}"
            ) from None
        # The failing case is found again here, where its paths and classes are the user's own.
        if tally is None and not (tally := try_runs(rules, seed, runs)).failure:
            raise RunError(
                f"runs {runs.start + 1:,} to {runs.stop:,} failed on a worker but pass here; "
                "does the protocol open a file, or has the worker another release?"
            )
        if rules.statics and not live <= set(rules.statics.names()):
            try_runs(rules, seed, runs)  # until they change here too, for the verdict to name them
        yield tally


def _try_there(
    text: str,
    named: list[str],
    added: list[str],
    terms: dict[str, Any],
    seed: int,
    runs: range,
    root: str,
) -> tuple[Tally | None, set[str]]:
    """None if a run fails; and the statics that proved to be live."""

    def work(rules: Rules) -> tuple[Tally | None, set[str]]:
        tally = try_runs(rules, seed, runs)
        return None if tally.failure else tally, set(rules.statics.names() if rules.statics else ())

    with silence():
        try:
            spec = resolve(moved(text, root, named))
        except ProtocolError as error:
            raise InputError(str(error).replace(root, "")) from None
        return with_statics(rules_for(spec, added)._replace(**terms), work)


def _key() -> str:
    return f"check-{uuid.uuid4().hex}"
