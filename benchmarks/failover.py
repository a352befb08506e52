"""From a link's failure until all kernel tables are right."""

import math
import statistics
import time
from collections.abc import Iterator
from functools import partial

import networkx as nx

from benchmarks.figures import Row, emulate, megabytes, number, processes, ratio, spread
from testbed import Net, RunError
from testbed.emulation import monitor
from testbed.emulation.emulator import Emulator

SIZES, FAILURES = ("topozoo/AttMpls", "topozoo/TataNld", "gabriel/300/0"), 20
OSPF = "frr-ospf:throttle=off"
LIMIT = 120.0  # seconds
# The seconds for which the tables must stay right. RIP's pause between triggered updates would
# else hold up the next failure's news.
STILL = {"mdva": 0.3, "bird-rip": 2.0, "bird-rip:timescale=0.1": 2.0}


def against_ospf(repeats: int) -> Iterator[Row]:
    """The failures are the repeats."""
    for topology in SIZES:
        ((ours, our_memory), run), ((theirs, their_memory), _) = (
            emulate(topology, protocol, _converge_after_each) for protocol in ("mdva", OSPF)
        )
        factor = statistics.mean(ours) / statistics.mean(theirs)
        measured = f"{_mean_ms(ours)}; {OSPF} {_mean_ms(theirs)}; ratio {number(factor)}"
        work = f"link failure, mdva on {topology} with {run.workers}"
        yield Row(work, measured, "at most 0.5", factor <= 0.5)
        share = our_memory / their_memory
        measured = f"{number(our_memory)} MB; FRR {number(their_memory)} MB; ratio {number(share)}"
        aim = ("at most 0.15", share <= 0.15) if topology == "topozoo/TataNld" else ("", None)
        yield Row("memory (PSS) of those whole runs", measured, *aim)


def workers(repeats: int) -> Iterator[Row]:
    for setting in ("per-router", "per-core"):
        (times, memory), run = emulate(
            "topozoo/TataNld", "mdva", _converge_after_each, agent_workers=setting
        )
        start = number(run.phases[0].convergence_s or 0)
        measured = f"{_mean_ms(times)}; cold start {start} s; {number(memory)} MB"
        yield Row(f"link failure, mdva on topozoo/TataNld with {run.workers}", measured)


def _converge_after_each(net: Net) -> tuple[list[float], float]:
    """The seconds until each failure's last route change, and the run's megabytes at the end."""
    times = []
    for link in _links(net, FAILURES):
        net.wait_for_throttles()
        net.fail_link(*link)
        times.append(net.converge().forwarding_s or 0.0)
        net.restore_link(*link)
        net.converge()
    if wrong := [phase for phase in net.phases if not phase.correct]:
        raise RunError(f"{net.protocol} was not right: {wrong[0].problems[0]}")
    return times, sum(map(megabytes, processes()))


def _mean_ms(times: list[float]) -> str:
    mean, least, most = (number(1000 * f(times)) for f in (statistics.mean, min, max))
    return f"mean {mean} ms ({least} to {most})"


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
        return list(map(partial(_fail_and_restore, net), _links(net, FAILURES)))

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
