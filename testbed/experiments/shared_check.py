"""Shares the checker's searches among the workers of a Dask cluster.

A worker only ever reports a pass. What fails there is found again here, where its paths and classes
are the user's own. Dask gives a dead worker's pieces to the others.
"""

import itertools
import os
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from agents.catalogue import ProtocolError, resolve
from testbed.backend.watchdog import watchdog
from testbed.checker.api import Cluster
from testbed.checker.exhaustive import Surveyor
from testbed.checker.explorer import Bounds, Coverage
from testbed.checker.networks import Reductions, Search
from testbed.checker.printing import silence
from testbed.checker.rules import Rules, rules_for
from testbed.checker.search import try_runs
from testbed.checker.sharing import with_statics
from testbed.checker.tally import Tally
from testbed.experiments.plan import files_in
from testbed.experiments.shipping import among_copies, modules_beside, moved
from testbed.model.errors import InputError, RunError

AHEAD = 200  # pieces that are handed out before their turn; a failure wastes them
RETRIES = 2  # of a piece whose process has died, though its worker lives
SEARCHES = 4  # in a piece of the exhaustive search; each piece starts a process
DIFFERS = (
    "failed on a worker but not here; does the protocol open a file, or has the worker another "
    "release?"
)

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


def on_cluster(client: Any, added: list[str]) -> Cluster:
    """`added` are the caller's claims."""
    return Cluster(partial(_tallies, client, added), partial(_coverages, client, added))


def _tallies(
    client: Any, added: list[str], rules: Rules, seed: int, rounds: Iterable[range]
) -> Iterator[Tally]:
    for runs, tally, unseen in _in_order(client, added, rules, partial(_try, seed), rounds):
        if tally is None or unseen:
            again = try_runs(rules, seed, runs)
            if tally is None and not again.failure:
                raise RunError(f"runs {runs.start + 1:,} to {runs.stop:,} {DIFFERS}")
        yield tally or again


def _try(seed: int, runs: range, rules: Rules) -> Tally | None:
    tally = try_runs(rules, seed, runs)
    return None if tally.failure else tally


def _coverages(
    client: Any, added: list[str], surveyor: Surveyor, networks: Iterable[list[Search]]
) -> Iterator[Coverage]:
    work = partial(_cover, surveyor.bounds, surveyor.reductions)
    for piece, passed, unseen in _in_order(client, added, surveyor.rules, work, _pieces(networks)):
        yield from map(surveyor.cover, piece[: len(passed)]) if unseen else passed
        for failed in piece[len(passed) :][:1]:
            if not (again := surveyor.cover(failed)).failure:
                raise RunError(f"a network of {failed[0][0].routers} routers {DIFFERS}")
            yield again


def _cover(
    bounds: Bounds, reductions: Reductions, piece: list[list[Search]], rules: Rules
) -> list[Coverage]:
    """Up to the first that fails, without it; or with the first that is cut short."""
    surveyor, passed = Surveyor(rules, bounds, reductions), []
    for coverage in map(surveyor.cover, piece):
        if coverage.failure:
            break
        passed.append(coverage)
        if coverage.cut_short:
            break
    return passed


def _pieces(networks: Iterable[list[Search]]) -> Iterator[list[list[Search]]]:
    """Most networks need no search of their own, since an earlier one stands for them."""
    piece, searches = [], 0
    for network in networks:
        piece.append(network)
        if (searches := searches + len(network)) >= SEARCHES:
            yield piece
            piece, searches = [], 0
    if piece:
        yield piece


def _in_order(
    client: Any,
    added: list[str],
    rules: Rules,
    work: Callable[[_Piece, Rules], _Result],
    pieces: Iterable[_Piece],
) -> Iterator[tuple[_Piece, _Result, bool]]:
    """Each piece with its result, whichever worker is first; and whether it changed statics that
    have not changed here. Then it must be done here too, for the verdict to name them."""
    named = files_in(rules.spec.text)
    files = {path: Path(path).read_bytes() for path in named} | modules_beside(named)
    terms = {"events_per_link": rules.events_per_link, "prefixes": rules.prefixes}

    def submit(piece: _Piece) -> tuple[_Piece, Any]:
        there = partial(_there, rules.spec.text, named, added, terms, partial(work, piece))
        options = {"key": f"check-{uuid.uuid4().hex}", "retries": RETRIES}
        return piece, client.submit(among_copies, files, os.getcwd(), there, **options)

    futures = map(submit, pieces)
    under_way = deque(itertools.islice(futures, AHEAD))
    while under_way:
        piece, future = under_way.popleft()
        under_way.extend(itertools.islice(futures, 1))
        try:
            result, live = future.result()
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
            raise RunError(f"the cluster could not check: {reason}") from None
        yield piece, result, not live <= _live(rules)


def _there(
    text: str,
    named: list[str],
    added: list[str],
    terms: dict[str, Any],
    work: Callable[[Rules], _Result],
    root: str,
) -> tuple[_Result, set[str]]:
    with watchdog(), silence():
        try:
            spec = resolve(moved(text, root, named))
        except ProtocolError as error:
            raise InputError(str(error).replace(root, "")) from None
        rules = rules_for(spec, added)._replace(**terms)
        return with_statics(rules, lambda rules: (work(rules), _live(rules)))


def _live(rules: Rules) -> set[str]:
    """The statics that have proved to be live."""
    return set(rules.statics.names() if rules.statics else ())
