"""Traffic in the simulator: rates that flow along the forwarding tables, with no packets.

The rates are worked out anew when a table or a link has changed, and hold until the next time.
Queues fill and drain at once.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from agents.addressing.ports import NextHop, Node, Port, Way
from agents.protocols import Router
from agents.router.metrics import DelayCurve
from testbed.backend.impairment import Shaper, full_queue
from testbed.backend.traffic import CONNECTIONS, Stream, Tally, Totals, TrafficEngine
from testbed.model.network import NetworkState
from testbed.oracle.walks import walk
from testbed.simulation.tables import Tables

MOST_ROUNDS = 100
TRICKLE = 1e-9  # Mbit/s


class Fluid(TrafficEngine):
    def __init__(
        self,
        network: NetworkState,
        tables: Tables,
        shapers: Mapping[Port, Shaper],
        slopes: Mapping[Port, float],
        clock: Callable[[], float],
    ) -> None:
        self.network, self.tables = network, tables
        self.weights: list[dict[Router, dict[NextHop, int]]] = [{} for _ in tables.routes]
        self.shapers, self.slopes, self.clock = shapers, slopes, clock
        self.rates: Mapping[Stream, float] = {}
        self.admitted = dict.fromkeys(network.links, 1.0)  # the share that finds room in the queue
        self.delays: dict[Port, float] = {}
        self.forks: dict[tuple[Router, Router], list[tuple[Way, float]]] = {}
        # A second's worth, as things stand:
        self.flowing: dict[Stream, Tally] = {}
        self.loads = dict.fromkeys(network.links, 0.0)
        self.carried = dict.fromkeys(network.links, 0.0)  # Mbit since the start
        self.accrued_at = clock()
        self.tallies: defaultdict[Stream, Tally] = defaultdict(Tally)
        self.begin()

    def offer(self, rates: Mapping[Stream, float]) -> None:
        self.rates = dict(rates)
        self.update()

    def begin(self) -> None:
        self._accrue()
        self.began = self.accrued_at, dict(self.carried)
        self.tallies = defaultdict(Tally)

    def finish(self) -> Totals:
        self._accrue()
        time, before = self.began
        links = {link: amount - before[link] for link, amount in self.carried.items()}
        streams = {stream: replace(tally) for stream, tally in self.tallies.items()}
        return Totals(self.accrued_at - time, streams, links)

    def sent_bytes(self, router: Router) -> dict[Port, float]:
        self._accrue()
        return {port: self.carried[port] / 8e-6 for port in self.network.ports[router]}

    def update(self) -> None:
        """Call this whenever a table, a weight or a link has changed."""
        self._accrue()
        self.forks.clear()
        rates = self.rates
        udp = {stream: rate for stream, rate in rates.items() if not stream.tcp}
        offered = self._settle_queues(udp)
        self.loads = {link: load * self.admitted[link] for link, load in offered.items()}
        self.flowing = self._share_out({s: rate for s, rate in rates.items() if s.tcp})
        for port, link in self.network.links.items():
            load = self.loads[port]
            curve = DelayCurve(link.delay, self.slopes.get(port, 0.0), link.bandwidth)
            full = link.bandwidth and load >= link.bandwidth * (1 - 1e-6)
            waiting = full_queue(link) if full else min(curve.waiting(load), full_queue(link))
            delay = link.delay + curve.slope * load + waiting
            self.delays[port] = delay + curve.sending()
            # Routing frames and probes meet the same queues.
            loss = 1 - (1 - link.loss) * self.admitted[port]
            self.shapers[port].link = link._replace(delay=delay, loss=loss)
        self.flowing |= {stream: self._follow(stream, rate) for stream, rate in udp.items()}

    def _accrue(self) -> None:
        seconds, self.accrued_at = self.clock() - self.accrued_at, self.clock()
        if not seconds:
            return
        for link, load in self.loads.items():
            self.carried[link] += load * seconds
        for stream, flowing in self.flowing.items():
            tally = self.tallies[stream]
            tally.offered += flowing.offered * seconds
            tally.delivered += flowing.delivered * seconds
            tally.delay += flowing.delay * seconds

    def _fork(self, router: Router, destination: Router) -> list[tuple[Way, float]]:
        """The ways to the next hops, each with its share."""
        if (router, destination) not in self.forks:
            if router in self.network.hosts:
                weighted = [(self.tables.way(router, router, destination), 1)]
            else:
                split = self.weights[router].get(destination, {})
                hops = self.tables.next_hops(router, destination)
                weighted = [(self.tables.way_by(h, destination), split.get(h, 1)) for h in hops]
            whole = sum(weight for _, weight in weighted)
            self.forks[router, destination] = [(way, w / whole) for way, w in weighted if way]
        return self.forks[router, destination]

    def _surviving(self, link: Port) -> float:
        works = self.network.carries((link,))
        return self.admitted[link] * (1 - self.network.links[link].loss) if works else 0.0

    def _settle_queues(self, rates: Mapping[Stream, float]) -> dict[Port, float]:
        """The load offered to each link. What one queue drops relieves the next, hence rounds."""
        sources: defaultdict[Router, dict[Router, float]] = defaultdict(dict)
        for (source, destination, _), rate in rates.items():
            sources[destination][source] = rate
        for rounds in range(MOST_ROUNDS):
            offered = dict.fromkeys(self.network.links, 0.0)
            for destination, amounts in sources.items():
                for link, amount in self._spread(amounts, destination):
                    offered[link] += amount
            error = 0.0
            for link, load in offered.items():
                fits = min(
                    1.0, (self.network.links[link].bandwidth or math.inf) / (load or TRICKLE)
                )
                miss = fits - self.admitted[link]
                # Queues that feed each other would swing for ever under whole steps.
                self.admitted[link] += miss if rounds < 5 else miss / 2
                error = max(error, abs(miss))
            if error < 1e-7:
                break
        return offered

    def _spread(
        self, amounts: Mapping[Router, float], destination: Router
    ) -> Iterator[tuple[Port, float]]:
        for _ in range(self.network.ttl):
            onward: defaultdict[Router, float] = defaultdict(float)
            for router, amount in amounts.items():
                for way, share in self._fork(router, destination):
                    left = amount * share
                    for link in way:
                        yield link, left
                        left *= self._surviving(link)
                    onward[way[-1].far.node] += left
            amounts = {r: a for r, a in onward.items() if r != destination and a > TRICKLE}
            if not amounts:
                return

    def _follow(self, stream: Stream, rate: float) -> Tally:
        tally, front = Tally(offered=rate), {stream.source: (rate, 0.0)}
        for _ in range(self.network.ttl):
            onward: dict[Router, tuple[float, float]] = {}
            for router, (amount, delay) in front.items():
                for way, share in self._fork(router, stream.destination):
                    hop, part = way[-1].far.node, share * math.prod(map(self._surviving, way))
                    more, longer = onward.get(hop, (0.0, 0.0))
                    longer += part * (delay + amount * sum(self.delays[link] for link in way))
                    onward[hop] = more + part * amount, longer
            amount, delay = onward.pop(stream.destination, (0.0, 0.0))
            tally.delivered += amount
            tally.delay += delay
            if not (front := onward):
                break
        return tally

    def _share_out(self, rates: Mapping[Stream, float]) -> dict[Stream, Tally]:
        """TCP: its connections share what UDP leaves, max-min fairly, each up to its own rate."""
        tallies = {stream: Tally(offered=rate) for stream, rate in rates.items()}
        paths = {(s, n): self._path(s, n) for s in rates for n in range(CONNECTIONS)}
        growing, level = {key: path for key, path in paths.items() if path}, 0.0
        while growing:
            users = Counter(link for path in growing.values() for link in path)
            room = {
                link: ((self.network.links[link].bandwidth or math.inf) - self.loads[link]) / count
                for link, count in users.items()
            }
            wanted = min(rates[stream] for stream, _ in growing) / CONNECTIONS - level
            step = max(0.0, min(wanted, *room.values()))
            level += step
            for link, count in users.items():
                self.loads[link] += step * count
            for (stream, number), path in list(growing.items()):
                tallies[stream].delivered += step
                content = level >= rates[stream] / CONNECTIONS * (1 - 1e-9)
                if content or any(room[link] <= step for link in path):
                    del growing[stream, number]
        return tallies

    def _path(self, stream: Stream, connection: int) -> list[Port]:
        """Empty if it leads nowhere. The connections are spread as an ideal hash would."""
        path: list[Port] = []
        position = (connection + 0.5) / CONNECTIONS

        def step(node: Node) -> tuple[Node, ...] | None:
            nonlocal position
            if node == stream.destination:
                return None
            way: Way = ()
            for way, share in self._fork(node, stream.destination):  # noqa: B007
                if position < share:
                    break
                position -= share
            if not way or not all(map(self._surviving, way)):
                return ()
            path.extend(way)
            position = position / share % 1
            return (way[-1].far.node,)

        return path if walk(step, stream.source).arrives and len(path) <= self.network.ttl else []
