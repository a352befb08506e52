"""Shares the networks of a search among the workers of a Dask cluster."""

import contextlib
import itertools
import os
import uuid
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from testbed.experiments.plan import files_in
from testbed.experiments.shipping import among_copies, modules_beside, moved
from testbed.model.errors import InputError, RunError
from testbed.runs.software import files_behind
from testbed.search.attempts import Attempt, Outcome, Outcomes, Pool, perform
from testbed.search.script import portable


def pool_on(client: Any) -> Pool:
    return partial(_run_on, client)


def _run_on(client: Any, attempts: Iterable[Attempt]) -> Outcomes:
    """Each thread of a worker runs one network at a time."""
    import distributed

    dask: Any = distributed
    waiting, finished = iter(attempts), dask.as_completed(loop=client.loop)
    under_way: dict[Any, Attempt] = {}

    def fill() -> None:
        room = max(1, sum(client.nthreads().values())) - len(under_way)
        for attempt in itertools.islice(waiting, max(0, room)):
            future = _submit(client, attempt)
            under_way[future] = attempt
            finished.add(future)

    try:
        fill()
        for future in finished:
            try:
                outcome = future.result()
            except InputError:
                raise
            except Exception as error:
                reason = f"{type(error).__name__}: {error}"
                raise RunError(f"the cluster could not run a network: {reason}") from None
            yield under_way.pop(future), outcome
            fill()
    finally:
        with contextlib.suppress(Exception):  # the cluster may be what has failed
            client.cancel(list(under_way))


def _submit(client: Any, attempt: Attempt) -> Any:
    software = {router: portable(choice) for router, choice in attempt.case.software.items()}
    named = [*files_in(software), *files_behind(software, Path())]
    files = {path: Path(path).read_bytes() for path in named} | modules_beside(named)
    work = partial(
        _perform_there, attempt._replace(case=attempt.case._replace(software=software)), named
    )
    return client.submit(among_copies, files, os.getcwd(), work, key=f"search-{uuid.uuid4().hex}")


def _perform_there(attempt: Attempt, named: list[str], root: str) -> Outcome:
    software = {r: moved(str(choice), root, named) for r, choice in attempt.case.software.items()}
    return perform(attempt._replace(case=attempt.case._replace(software=software)))
