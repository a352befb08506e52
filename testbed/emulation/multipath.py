"""Makes each fork hash flows in its own way.

The kernel cuts the range of a flow's hash into one piece for each next hop. If the next fork
computes the same hash, all that it receives lies in one piece, and takes one of its branches.
From Linux 6.11 each router has its own seed. Before that, routers can differ only in the fields
that they hash, which gives eight different hashes; forks in a row get different ones.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import networkx as nx

from agents.protocols import Router
from testbed.emulation import namespaces
from testbed.oracle.walks import walk

Table = Mapping[Router, Sequence[Router]]  # next hops by destination

SYSCTLS = Path("/proc/sys/net")
SEED = "ipv4/fib_multipath_hash_seed"
# Both ports (0x30), with any of protocol (4), destination (2) and source address (1).
FIELDS = (0x37, 0x33, 0x35, 0x31, 0x36, 0x32, 0x34, 0x30)
# Under policy 1 a TCP socket's own hash survives a veth, whatever the seed. Policy 3 hashes the
# chosen fields anew, and came with Linux 5.14.
_POLICIES = (1, 3)


class Hashing:
    def __init__(self, pids: Sequence[int]) -> None:
        self.pids = pids

    def prepare(self, links: Iterable[tuple[Router, Router]]) -> None:
        """`links` has a pair of routers once for each of its links."""
        for router in range(len(self.pids)):
            settings = [(SEED, router + 1), *_both("fields", FIELDS[0])]
            self._write(router, settings + [s for p in _POLICIES for s in _both("policy", p)])
        if not self.seeded():
            self._assign(colours_by_distance(nx.MultiGraph(list(links))))

    def seeded(self) -> bool:
        return len({self._read(r, SEED) for r in range(len(self.pids))}) == len(self.pids)

    def separate(self, tables: Sequence[Table], flows: Iterable[tuple[Router, Router]]) -> bool:
        """Without seeds: whether all forks that these flows pass in a row now hash differently."""
        fields = "ipv4/fib_multipath_hash_fields"
        # Under policy 3 a flow's source has a hash of its own kind.
        rows = forks_in_a_row(tables, flows, with_sources=self._read(0, fields) is None)

        def differ() -> bool:
            chosen = {router: self._read(router, fields) for router in rows}
            return all(chosen[a] != chosen[b] for a, b in rows.edges)

        if not differ():
            self._assign(nx.greedy_color(rows, "DSATUR"))
        return differ()

    def _assign(self, colours: Mapping[Router, int]) -> None:
        for router, colour in colours.items():
            self._write(router, _both("fields", FIELDS[colour % len(FIELDS)]))

    def _read(self, router: Router, name: str) -> str | None:
        with namespaces.inside(self.pids[router]), contextlib.suppress(FileNotFoundError):
            return (SYSCTLS / name).read_text()
        return None

    def _write(self, router: Router, settings: list[tuple[str, int]]) -> None:
        with namespaces.inside(self.pids[router]):
            for name, value in settings:
                with contextlib.suppress(OSError):  # the kernel is too old, or has no IPv6
                    (SYSCTLS / name).write_bytes(b"%d" % value)


def _both(name: str, value: int) -> list[tuple[str, int]]:
    return [(f"{family}/fib_multipath_hash_{name}", value) for family in ("ipv4", "ipv6")]


def colours_by_distance(graph: "nx.Graph[Router]") -> dict[Router, int]:
    """Before routes are known: of the routers where a passing flow can fork, near ones differ."""
    colours: dict[Router, int] = {}
    for fork in (router for router in graph if graph.degree[router] > 2):
        unused = list(range(len(FIELDS)))
        for _, other in nx.bfs_edges(graph, fork):
            if len(unused) > 1 and colours.get(other) in unused:
                unused.remove(colours[other])
        colours[fork] = unused[0]
    return colours


def forks_in_a_row(
    tables: Sequence[Table], flows: Iterable[tuple[Router, Router]], with_sources: bool
) -> "nx.Graph[Router]":
    """Joins two routers if one of the flows can fork at both."""
    sources = defaultdict(set)
    for source, destination in flows:
        sources[destination].add(source)
    rows: nx.Graph[Router] = nx.Graph()
    for destination, starts in sources.items():
        hops = {router: table.get(destination, ()) for router, table in enumerate(tables)}
        onward = walk(hops.get, *starts).onward
        passed = {router for its in onward.values() for router in its or ()}
        forks = {r for r in passed | (starts if with_sources else set()) if len(hops[r]) > 1}
        for fork in sorted(forks):
            rows.add_edges_from(
                (fork, r) for r in forks & walk(hops.get, fork).onward.keys() - {fork}
            )
    return rows
