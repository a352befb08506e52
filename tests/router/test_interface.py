"""What a protocol may ask of its router beyond routes, on both backends."""

import textwrap

import networkx as nx
import pytest

import testbed
from agents.linux.storage import SLOT, Storage
from agents.protocols.dbf import BellmanFord, Update
from tests.helpers import events_in

FLOODING = """
    from typing import NamedTuple
    from agents.protocols import Claims, Cost, Protocol, Router

    class Beacon(NamedTuple):
        origin: Router
        number: int
        distance: Cost

    class Flooding(Protocol):
        messages = [Beacon]
        claims = Claims(needs_reliable={reliable})

        @classmethod
        def quiet_time(cls, options):
            return 0.4

        def on_start(self):
            self.heard = {{self.me: 0}}
            self.set_timer("beacon", 0.1, background=True)

        def on_timer(self, key):
            self.heard[self.me] += 1
            self.broadcast(Beacon(self.me, self.heard[self.me], 0))
            self.set_timer("beacon", 0.1, background=True)

        def on_entry(self, neighbour, beacon):
            if beacon.number > self.heard.get(beacon.origin, 0):
                self.heard[beacon.origin] = beacon.number
                distance = beacon.distance + self.neighbours[neighbour]
                self.set_route(beacon.origin, distance, [neighbour])
                self.broadcast(beacon._replace(distance=distance))
"""


def write(folder, source):
    (folder / "mine.py").write_text(textwrap.dedent(source))


def events(done, kind):
    lines = events_in(done.folder / done.result.runs[0].folder)
    return [line for line in lines if line["event"] == kind]


@pytest.mark.parametrize(
    ("backend", "reliable"),
    [("sim", True), ("sim", False), pytest.param("mininet", True, marks=pytest.mark.emulation)],
)
def test_new_numbers_that_change_no_route_are_periodic(play, tmp_path, backend, reliable):
    write(tmp_path, FLOODING.format(reliable=reliable))
    scenario = """
        topology = "line/3"
        def run(net):
            net.converge()
            net.wait(0.5)
            net.converge("idle")
    """
    done = play(scenario, "--protocol", "mine.py", "--backend", backend)
    start, _, idle = done.result.runs[0].phases
    assert start.converged and start.correct and start.entries["beacon"] >= 6
    assert idle.converged and idle.control_packets == 0 and idle.convergence_s == 0
    assert idle.messages["periodic"]["packets"] >= 4


def test_memory_notes_and_strays(play, tmp_path, backend):
    write(
        tmp_path,
        """
        from agents.protocols.dbf import BellmanFord

        class Counting(BellmanFord):
            def on_start(self):
                super().on_start()
                self.remember("boots", self.recall("boots", 0) + 1)
                self.note(self.me, f"boot {self.recall('boots')}")
                if self.me == 0:
                    self.send(2, self.messages[0](0, 0, 0))
        """,
    )
    scenario = """
        topology = "line/3"
        def run(net):
            for _ in range(2):
                net.fail_node(net.routers[2])
                net.restore_node(net.routers[2])
                net.converge()
    """
    done = play(scenario, "--protocol", "mine.py", "--backend", backend)
    first, _, last = (router["name"] for router in events(done, "run")[0]["routers"])
    notes = [note["text"] for note in events(done, "note") if note["router"] == last]
    assert notes == ["boot 1", "boot 2", "boot 3"]
    (warning,) = (w for w in done.result.runs[0].phases[0].warnings if "neighbour" in w)
    assert warning.startswith(f"{first} sent ") and f" to {last}, " in warning


def test_storage_keeps_the_last_whole_write():
    storage = Storage()
    for value in range(3):
        storage.save({"number": value})
    with pytest.raises(ValueError, match="remembers"):
        storage.save({"number": "x" * SLOT})
    assert storage.load() == {"number": 2}


STRANGER = """
from agents.protocols import UNIT
from agents.protocols.mdva import Mdva

class OneTooMany(Mdva):
    def after_event(self):
        super().after_event()
        self.set_route(self.routers, UNIT, list(self.neighbours)[:1])

topology, protocols, probe_rate = "line/3", [OneTooMany], 20

def run(net):
    net.fail_link("r1", "r2")
    net.converge("cut")
"""


@pytest.mark.parametrize(("version", "address"), [(4, "10.0.0.4/32"), (6, "fd00::4/128")])
def test_a_route_to_a_number_that_no_router_has_is_wrong(play, backend, version, address):
    done = play(STRANGER, "--backend", backend, "--set", f"ip_version={version}")
    assert f"r2 to {address}: a route through r3" in done.result.runs[0].phase("cut").problems[0]


@pytest.mark.parametrize("number", [3, 4, 70])
def test_an_entry_for_a_number_that_no_router_has_names_no_node(number):
    class Stray(BellmanFord):
        def on_start(self):
            super().on_start()
            self.send(number, Update(self.me, 0, 0))

    graph = nx.path_graph(["a", "b", "c", "pc"])
    graph.nodes["pc"]["role"] = "host"
    with testbed.simulate(graph, Stray) as net:
        assert f"but there is no router {number};" in net.phases[0].warnings[0]


def test_a_protocol_without_on_stub_keeps_its_prefix_over_a_restart(play, backend):
    source = """
        from agents.protocols import Protocol
        from agents.protocols.rip import Rip

        class PrefixOnly(Rip):
            on_stub = Protocol.on_stub

            class Options(Rip.Options):
                def __init__(self):
                    super().__init__(timescale=0.01)

        topology, protocols, probe_rate = "line/2", [PrefixOnly], 0

        def run(net):
            net.announce("r1", "192.0.2.0/24")
            net.fail_node("r1")
            net.converge()
            net.restore_node("r1")
            assert net.converge().correct and "192.0.2.0/24" in net.routes("r2")
    """
    assert play(source, "--backend", backend).result.runs[0].phases[-1].correct
