"""Decides what kind of source it has been given, and loads it."""

import os
from collections.abc import Iterable
from pathlib import Path

import networkx as nx

from topologies.attributes import settle_attributes
from topologies.devices import assign_roles
from topologies.draft import Draft, Topology
from topologies.errors import TopologyError, located, read_as, shown
from topologies.formats import from_file
from topologies.graphs import from_mininet, from_networkx, is_mininet_topo
from topologies.links import KEEP, MERGE
from topologies.names import from_name
from topologies.options import set_link_values, split_options, whole_number


def load(
    source: object,
    *,
    seed: int = 1,
    hosts: str | None = None,
    routers: Iterable[str] = (),
    parallel: str | None = None,
) -> Topology:
    """Load a name, a file, a networkx graph or a Mininet Topo.

    The result is a new DiGraph with string nodes and both directions of every link. Each
    direction has cost, delay, jitter, bandwidth, loss and reorder. `seed` drives whatever is
    random, unless the name has a seed option of its own. `hosts`, `routers` and `parallel` are
    as the options of those names: hosts="keep" keeps a Topo's hosts and makes its switches LANs,
    and parallel="keep" keeps repeated links apart.
    """
    routers = [routers] if isinstance(routers, str) else [str(router) for router in routers]
    if isinstance(source, nx.Graph):
        return _build(from_networkx(source), hosts, routers, parallel)
    if is_mininet_topo(source):
        return _build(from_mininet(source, addressed=hosts == KEEP), hosts, routers, parallel)
    if not isinstance(source, str | os.PathLike):
        raise TopologyError(
            "a topology is a name, a file's path, a networkx graph or a Mininet Topo object, "
            f"not {shown(source)}"
        )
    text = os.fsdecode(source)
    if not text.strip():
        raise TopologyError("the topology's name is empty")
    if text.startswith("~/"):
        text = os.path.expanduser(text)
    with located(text if text.isprintable() and len(text) < 500 else shown(text)):
        return _load_text(text, seed, hosts, routers, parallel)


def _build(draft: Draft, hosts: str | None, routers: list[str], parallel: str | None) -> Topology:
    assign_roles(draft, hosts, routers)
    if parallel not in (None, KEEP, MERGE):
        raise TopologyError(f"parallel must be keep or merge, not {shown(parallel)}")
    if parallel:
        draft.keeps_parallel = parallel == KEEP
    if draft.demands and not draft.links:
        draft.note("this has demands and no links, so it is for net.traffic and no network to run")
    return draft.build()


def _load_text(
    text: str, seed: int, hosts: str | None, routers: list[str], parallel: str | None
) -> Topology:
    name, options = (text, {}) if os.path.isfile(text) else split_options(text)
    if os.path.isfile(name):
        draft = from_file(Path(name), options, hosts)  # a script takes the options that are its own
        settle_attributes(draft, options)
        draft.name = os.path.basename(name) + text[len(name) :]
    else:
        draft = _from_name(name, options, _seed(options, seed))
        draft.name = text
    if "routers" in options:
        routers = [name.strip() for name in options["routers"].split("+")]
    with read_as(draft.read_as):
        graph = _build(
            draft, options.get("hosts", hosts), routers, options.get("parallel", parallel)
        )
    set_link_values(graph, options, _seed(options, seed))
    return graph


def _seed(options: dict[str, str], default: int) -> int:
    return whole_number("seed", options["seed"]) if "seed" in options else default


def _from_name(name: str, options: dict[str, str], seed: int) -> Draft:
    """A folder does not hide a name, but explains the failure if there is no such name."""
    try:
        return from_name(name, options, seed)
    except TopologyError:
        if os.path.exists(name):
            kind = "a folder" if os.path.isdir(name) else "a device or pipe"
            raise TopologyError(f"this is {kind}; give a regular file") from None
        raise
