"""Refuses a network that cannot fit into the memory, before the kernel has to kill something."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from agents.protocols import INFINITY
from testbed.model.deployment import Deployment
from testbed.model.errors import InputError
from testbed.model.settings import Settings
from testbed.model.workers import share_out

# Bytes, fitted to the `largest` benchmark. Its networks are sparse, and denser ones need more.
RUN, NODE, WORKER = 60_000_000, 700_000, 4_500_000
PAIR = 80  # of a router and a destination, in the collector, even with no route
ROUTE, AGENTS_ROUTE, KERNELS_ROUTE = 450, 750, 550
# What may wait in sockets while the collector does: a cold start's frames, for each direction of a
# link and each destination; and the kernel's notifications, up to the room that we ask for.
FRAMES, NOTIFICATION, MOST_NOTIFICATIONS = 50, 1000, 256 << 20


class Need(NamedTuple):
    total: int
    buffers: int  # the sockets' share of it


def require_memory(
    graph: "nx.DiGraph[str]",
    deployment: Deployment,
    settings: Settings,
    emulated: bool,
    root: Path = Path("/"),
) -> None:
    needed, buffers = estimate(graph, deployment, settings, emulated)
    free, place = min(_limits(root, swap=not emulated), default=(needed, ""))
    if needed <= free:
        return
    need = f"{len(deployment.software):,} routers need about {_gigabytes(needed)}"
    remedy = "use a smaller network"
    if emulated:
        need += f" on Mininet, socket buffers of {_gigabytes(buffers)} included"
        if len(share_out(deployment, settings.agent_workers)) > len(deployment.software) / 2:
            remedy += ', agent_workers = "per-core"'
        remedy += ", or --backend sim" if deployment.specs else ""
    raise InputError(f"{deployment.label}: {need}, and only {_gigabytes(free)} {place}; {remedy}")


def estimate(
    graph: "nx.DiGraph[str]", deployment: Deployment, settings: Settings, emulated: bool
) -> Need:
    routers = len(deployment.software)
    destinations = routers + len(settings.stubs)
    # One that routes on demand, or only so far, may need hardly any routes.
    complete = [not (s.claims.on_demand or s.claims.reach < INFINITY) for s in deployment.software]
    routes = sum(complete) * destinations
    total = routers * destinations * PAIR + routes * ROUTE
    total += sum(complete[router] for router in deployment.specs) * destinations * AGENTS_ROUTE
    if not emulated:
        return Need(total, 0)
    buffers = len(graph.edges) * routes // routers * FRAMES
    buffers += min(routes * NOTIFICATION, MOST_NOTIFICATIONS)
    total += RUN + len(graph) * NODE + routes * KERNELS_ROUTE + buffers
    total += len(share_out(deployment, settings.agent_workers)) * WORKER
    return Need(total + sum(software.memory for software in deployment.software), buffers)


def _limits(root: Path, swap: bool) -> Iterator[tuple[int, str]]:
    """The bytes that are left on the machine, and in each control group around this process."""
    with contextlib.suppress(OSError):  # not Linux
        machine = _table(root / "proc/meminfo")
        yield machine["MemAvailable:"] + swap * machine.get("SwapFree:", 0) << 10, "are free"
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = Path(path.lstrip("/"))
                # A container may see its own group as the root, whatever its path is.
                for folder in (group, *group.parents):
                    left = _left_in(root / "sys/fs/cgroup" / controllers / folder, not controllers)
                    yield from ((free, "are left under the cgroup's limit") for free in left)


def _left_in(group: Path, version_2: bool) -> list[int]:
    """Empty if it has no limit. Cached files count as free, since the kernel would drop them."""
    limit, usage, prefix = (
        ("max", "current", "") if version_2 else ("limit_in_bytes", "usage_in_bytes", "total_")
    )
    try:
        most, used = (int((group / f"memory.{name}").read_text()) for name in (limit, usage))
        parts = _table(group / "memory.stat")
    except (OSError, ValueError):  # the latter for "max"
        return []
    cached = sum(parts.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
    return [max(0, most - used + cached)]


def _table(path: Path) -> dict[str, int]:
    return {words[0]: int(words[1]) for words in map(str.split, path.read_text().splitlines())}


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:,.{1 if size > 1e9 else 2}f} GB"
