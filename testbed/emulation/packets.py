"""Traffic on Mininet: real UDP and TCP, and the links' loads from the kernels' counters."""

import os
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from multiprocessing.connection import Connection, Pipe

from agents.addressing.ports import Port
from agents.linux.meter import sent_bytes
from agents.protocols import Router
from agents.router.commands import Answer
from testbed.backend.traffic import Stream, Totals, TrafficEngine
from testbed.emulation.hosts import Host
from testbed.emulation.multipath import Hashing
from testbed.emulation.traffic_generator import Generator, Lap
from testbed.emulation.worker import Worker
from testbed.model.errors import InputError, RunError
from testbed.model.network import NetworkState

MOST_TOTAL = 1000  # Mbit/s; more than the generator can send and receive
LEFT_OUT_SHARE = 0.02
LEAST_DRAIN, MOST_DRAIN = 0.1, 30.0  # seconds
UNEVEN = (
    "this kernel cannot hash flows differently at so many forks in a row, so some successors "
    "may lack their share; use Linux 6.11 or newer"
)


class Packets(TrafficEngine):
    def __init__(
        self,
        hosts: list[Host],
        network: NetworkState,
        seed: int,
        clock: Callable[[], float],
        sleep: Callable[[float], None],
    ) -> None:
        self.hosts, self.clock, self.sleep = hosts, clock, sleep
        self.hashing = Hashing([host.pid for host in hosts[: network.hosts.stop]])
        self.network = network
        self.flows: set[tuple[Router, Router]] = set()
        self.generator = _FreshWorker()
        self.generator.call(([(host.pid, host.address) for host in hosts], network.ip.number, seed))
        self.begin()

    def offer(self, rates: Mapping[Stream, float]) -> None:
        if (total := sum(rates.values())) > MOST_TOTAL:
            raise InputError(
                f"the demands add up to {total:g} Mbit/s, and Mininet takes at most {MOST_TOTAL}; "
                "scale them down with total="
            )
        self.flows = {(stream.source, stream.destination) for stream in rates}
        self._separate_forks()
        self._ask(partial(Generator.offer, rates=dict(rates)))

    def begin(self) -> None:
        self._separate_forks()
        self._ask(Generator.cut)
        self.began = self.clock(), self._carried()

    def finish(self) -> Totals:
        number = self._ask(Generator.cut)
        (time, before), now, after = self.began, self.clock(), self._carried()
        while True:  # until the last packet has arrived, or is overdue
            waited = self.clock() - now
            lap = self._ask(partial(Generator.read, number=number))
            streams, delay = dict(lap.tallies), lap.longest_delay or 1
            missing = any(t.delivered < t.offered for s, t in streams.items() if not s.tcp)
            if not missing or waited > min(MOST_DRAIN, LEAST_DRAIN + 1.5 * delay):
                break
            self.sleep(LEAST_DRAIN / 4)
        warnings = _shortfalls(lap) + ([] if self._separate_forks() else [UNEVEN])
        links = {link: amount - before[link] for link, amount in after.items()}
        return Totals(now - time, streams, links, "; ".join(warnings) or None)

    def _separate_forks(self) -> bool:
        if not self.flows or self.hashing.seeded():
            return True
        network = self.network
        tables = [
            {
                to: [hop.router for hop in hops if hop.router is not None]
                for to, hops in self.hosts[router].routes().items()
            }
            for router in network.routers
        ]
        flows = [(network.gateways.get(a, a), network.route_for(b)) for a, b in self.flows]
        return self.hashing.separate(tables, flows)

    def _ask(self, request: Callable[[Generator], Answer]) -> Answer:
        answer: Answer = self.generator.call(request)
        return answer

    def _carried(self) -> dict[Port, float]:
        return {
            port: count * 8e-6
            for host in self.hosts
            for port, count in sent_bytes(host.netlink, host.ports.values()).items()
        }


def _shortfalls(lap: Lap) -> list[str]:
    """What the generator did to the figures, and the network did not."""
    share = lap.left_out / (lap.left_out + sum(t.offered for t in lap.tallies.values()) or 1)
    behind = f"the traffic generator fell behind, and left out {share:.0%} of its packets"
    unread = (
        f"the traffic generator was too late to read {lap.overflowed:,} packets that had arrived, "
        "so the loss may be too high"
    )
    return [behind] * (share > LEFT_OUT_SHARE) + [unread] * bool(lap.overflowed)


class _FreshWorker(Worker):
    """A new interpreter: by the time that a scenario asks for traffic, threads forbid a fork."""

    def __init__(self) -> None:
        self.name = "traffic generator"
        self.connection, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                cwd="/",  # where no file of the user's can stand in for a module
                start_new_session=True,
            )


def _serve(driver: Connection) -> None:
    try:
        generator = Generator(*driver.recv())
        driver.send("ready")
        generator.serve(driver)
    except (EOFError, ConnectionError):
        pass  # the run is over
    except Exception:
        driver.send(RunError(traceback.format_exc()))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
