"""From a link's failure until all kernel tables are right."""

import math
import time
from collections.abc import Iterator
from functools import partial

import networkx as nx

from benchmarks.figures import Row, emulate, number, ratio, spread
from testbed import Net, RunError
from testbed.emulation import monitor
from testbed.emulation.emulator import Emulator

SIZES = {"ring/4": 12, "topozoo/AttMpls": 20, "topozoo/TataNld": 8}  # with the failures on each
OSPF = "frr-ospf:throttle=off"
LIMIT = 120.0  # seconds
# The seconds for which the tables must stay right. OSPF's MinLSArrival, or RIP's pause between
# triggered updates, would else hold up the next failure's news.
STILL = {"mdva": 0.3, OSPF: 1.2, "bird-rip": 2.0, "bird-rip:timescale=0.1": 2.0}


def against_ospf(repeats: int) -> Iterator[Row]:
    """The failures are the repeats."""
    for topology in SIZES:
        ours, theirs = (_times(topology, protocol) for protocol in ("mdva", OSPF))
        factor = ratio(ours, theirs)
        measured = f"{_ms(ours)}; {OSPF} {_ms(theirs)}; ratio {number(factor)}"
        yield Row(f"link failure, mdva on {topology}", measured, "at most 1", factor <= 1)


def against_rip(repeats: int) -> Iterator[Row]:
    ours = _times("topozoo/AttMpls", "mdva")
    for protocol in ("bird-rip", "bird-rip:timescale=0.1"):
        theirs = _times("topozoo/AttMpls", protocol)
        measured = f"{_ms(theirs)}; mdva {_ms(ours)}; ratio {number(ratio(theirs, ours))}"
        yield Row(f"link failure, {protocol} on topozoo/AttMpls", measured)


def observer(repeats: int) -> Iterator[Row]:
    """In one network, each link fails once with the collector at work and once with it paused."""

    def both(net: Net) -> list[list[float]]:
        usual = monitor.LULL, monitor.LONGEST_WAIT
        times: list[list[float]] = [[], []]
        for turn, link in enumerate(_links(net, 12)):
            for paused in (turn % 2, 1 - turn % 2):
                monitor.LULL, monitor.LONGEST_WAIT = (math.inf, math.inf) if paused else usual
                times[paused].append(_fail_and_restore(net, link))
        return times

    (watched, unwatched), _ = emulate("topozoo/TataNld", "mdva", both)
    factor = sum(watched) / sum(unwatched)
    measured = f"{_ms(watched)}; paused {_ms(unwatched)}; ratio of the sums {number(factor)}"
    yield Row("the collector's share, 143 routers", measured, "at most 1.1", factor <= 1.1)


def _ms(times: list[float]) -> str:
    return spread(times, "ms", 1000)


def _times(topology: str, protocol: str) -> list[float]:
    def fail_each(net: Net) -> list[float]:
        return list(map(partial(_fail_and_restore, net), _links(net, SIZES[topology])))

    times: list[float] = emulate(topology, protocol, fail_each)[0]
    return times


def _links(net: Net, count: int) -> list[tuple[str, str]]:
    """The same for each protocol; a small network's come round again."""
    links = net.random.sample(net.links, len(net.links))
    return (links * count)[:count]


def _fail_and_restore(net: Net, link: tuple[str, str]) -> float:
    net.fail_link(*link)
    seconds = _time_until_right(net, nx.restricted_view(net.graph, [], [link, link[::-1]]))
    net.restore_link(*link)
    _time_until_right(net, net.graph)
    return seconds


def _time_until_right(net: Net, graph: "nx.Graph[str]") -> float:
    """Right: each next hop is nearer to the destination. With unit costs that means shortest.

    `converge` would wait out RIP's periodic updates, so this looks at the collector itself.
    """
    emulator, names, deadline = net._backend, net.routers, time.monotonic() + LIMIT
    assert isinstance(emulator, Emulator)
    while time.monotonic() < deadline:
        net.wait(0.1)
        if emulator.now() - emulator.data_plane.changed_at < STILL[net.protocol]:
            continue  # leave the cores to the routers
        distance = dict(nx.all_pairs_shortest_path_length(graph))
        with emulator.measuring() as collector:
            still = emulator.now() - max(collector.last_route_change, collector.last_fault)
            if still >= STILL[net.protocol] and all(
                len(table := collector.forwarding.routes(router)) == len(distance[name]) - 1
                and all(
                    distance[names[hop.peer.node]][names[to]] < distance[name][names[to]]
                    for to, hops in table.items()
                    for hop in hops
                )
                for router, name in enumerate(names)
            ):
                return max(0.0, collector.last_route_change - collector.last_fault)
    raise RunError(f"{net.protocol} was not right within {LIMIT:g} s")
