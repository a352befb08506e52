"""How quickly the emulation starts and stops, and what it costs."""

import shlex
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from mininet.net import Mininet

import topologies
from agents.protocols.mdva import Update
from agents.wire import frames
from agents.wire.native import NativeWire
from benchmarks.figures import (
    Row,
    cpu_seconds,
    emulate,
    megabytes,
    number,
    ratio,
    spread,
)
from testbed import Net
from testbed.backend.interface import Setup
from testbed.emulation.emulator import Emulator
from testbed.emulation.sandbox import Send, run_sandboxed
from testbed.model.events import Fault
from testbed.model.settings import Settings
from testbed.runs.emulation import make_emulator
from testbed.runs.software import deploy

LARGE = "topozoo/TataNld"
FLOOD_RATE, FLOOD_SECONDS = 50_000, 10


def launch(repeats: int) -> Iterator[Row]:
    graph = topologies.load(LARGE)

    def ours(mark: Send) -> None:
        emulator = make_emulator(Setup(graph, deploy("mdva", list(graph)), Settings(), 1))
        emulator.build()
        mark(time.monotonic())
        emulator.start(Fault(0, "start", ""))
        emulator.advance(5)
        mark(time.monotonic())
        emulator.close()

    def bare(mark: Send) -> None:
        Mininet.inited = True
        network = Mininet(controller=None)
        hosts = {name: network.addHost(f"h{index}") for index, name in enumerate(graph)}
        for a, b in graph.to_undirected().edges:
            network.addLink(hosts[a], hosts[b])
        network.start()
        mark(time.monotonic())
        mark(time.monotonic())
        network.stop()

    starts: tuple[list[float], list[float]] = [], []
    stops: tuple[list[float], list[float]] = [], []
    for _ in range(repeats):
        for side, work in enumerate((ours, bare)):
            marks = [time.monotonic()]
            run_sandboxed(work, marks.append)
            starts[side].append(marks[1] - marks[0])
            stops[side].append(time.monotonic() - marks[2])
            time.sleep(2)  # the kernel frees namespaces in the background
    for title, times, most in [
        ("launch until the agents run", starts, 1.5),
        ("shutdown", stops, 0.5),
    ]:
        measured = f"{spread(times[0], 's')}; bare Mininet {spread(times[1], 's')}"
        factor = ratio(*times)
        work_done = f"{title}, {len(graph)} routers"
        yield Row(
            work_done, f"{measured}; ratio {number(factor)}", f"at most {most}", factor <= most
        )


def idle(repeats: int) -> Iterator[Row]:
    def shares(net: Net) -> list[float]:
        used = [cpu_seconds()]
        for _ in range(repeats):
            net.wait(5)
            used.append(cpu_seconds())
        return [(after - before) / 5 for before, after in pairwise(used)]

    values, _ = emulate(LARGE, "mdva", shares, probe_rate=0)
    met = ratio(values, [0.1]) < 1
    yield Row("idle, 143 routers, no probes", spread(values, "% of a core", 100), "under 10%", met)


_FLOOD = f"""
import socket, sys, time
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
link.bind(("r0-eth0", 0))
frame, began = bytes.fromhex(sys.argv[1]), time.monotonic()
for sent in range(0, {FLOOD_RATE * FLOOD_SECONDS}, 100):
    time.sleep(max(0, began + sent / {FLOOD_RATE} - time.monotonic()))
    for _ in range(100):
        link.send(frame)
"""


def collector(repeats: int) -> Iterator[Row]:
    """Routing frames at a steady rate, towards a frozen agent so that only the collector works."""

    def flood(net: Net) -> list[tuple[float, float]]:
        emulator = net._backend
        assert isinstance(emulator, Emulator)
        wire = emulator.setup.deployment.software[0].reader(emulator.network.plan)
        assert isinstance(wire, NativeWire)
        payload = wire.codec.pack(Update(1, 1))
        frame = frames.Frame(frames.DATAGRAM, 0, 1, 1, 1, 1, 0, 0, (), payload)
        data = wire.build(frame, emulator.network.ports[0][0].next_hops[0])
        net.freeze_node("r2")
        samples = []
        for _ in range(repeats):
            began = time.monotonic()
            net.cmd("r1", shlex.join([sys.executable, "-c", _FLOOD, data.hex()]))
            with emulator.measuring():
                rate = FLOOD_RATE * FLOOD_SECONDS / (time.monotonic() - began)
            samples.append((rate, megabytes(Path("/proc/1"), "Rss")))
        return samples

    samples, run = emulate("line/20", "mdva", flood, probe_rate=0)
    rates, sizes = zip(*samples, strict=True)
    measured = (
        f"{spread(rates, 'frames a second')} taken in, {run.capture.dropped} dropped; "
        f"memory after each flood {', '.join(map(number, sizes))} MB"
    )
    met = not run.capture.dropped and ratio(rates, [FLOOD_RATE]) > 0.97
    work = f"collector, {FLOOD_RATE:,} frames a second for {FLOOD_SECONDS} s"
    yield Row(work, measured, "keeps up, none dropped", met)
