"""Which of our agents share a process on Mininet, and how a result says so."""

import os
import sys
from collections.abc import Iterable, Iterator

from agents.catalogue import Spec
from agents.protocols import Router
from testbed.model.deployment import Deployment
from testbed.model.settings import AUTO, PER_ROUTER

SMALL = 16  # routers; up to here each has a process, so that `ps` shows what a student expects
ALONE = "a process a router"


def share_out(deployment: Deployment, setting: str | int) -> list[list[Router]]:
    """The routers of each worker. They are dealt out in turn, so that a fault keeps all busy."""
    specs, small = deployment.specs, len(deployment.software) <= SMALL

    def shares(spec: Spec) -> bool:
        if not getattr(spec.protocol, "copyable", True):  # it waits for a program's answers
            return False
        if setting == AUTO:  # a user's class may keep state in its module
            return not small and spec.protocol.__module__.startswith("agents.protocols.")
        return setting != PER_ROUTER

    sharing = [router for router, spec in specs.items() if shares(spec)]
    count = min(setting if isinstance(setting, int) else cores(), len(sharing))
    alone = sorted(specs.keys() - sharing)
    return [sharing[first::count] for first in range(count)] + [[router] for router in alone]


def describe(deployment: Deployment, setting: str | int) -> str | None:
    """None if no router runs an agent of ours."""
    shares = share_out(deployment, setting)
    if not (shared := [share for share in shares if len(share) > 1]):
        return ALONE if shares else None
    text = f"{len(shared)} worker{'s' * (len(shared) > 1)} for {sum(map(len, shared)):,} routers"
    others = len(shares) - len(shared)
    return f"{text}, and a process each for {others:,}" if others else text


def notes(columns: Iterable[tuple[str, str | None]]) -> Iterator[str]:
    """For a table of runs, each with its label and what `describe` gave. A process a router goes
    without saying, unless another run differs."""
    runs = dict.fromkeys(columns)
    for label, workers in runs:
        if workers and any(other != ALONE for _, other in runs):
            yield f"{label} ran with {workers}."
    if any(workers not in (None, ALONE) for _, workers in runs) and len({w for _, w in runs}) > 1:
        yield "Routers that share a worker wake no process for a frame, which saves them time."


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
