"""Addresses and sockets that the testbed did not make."""

import networkx as nx
import pytest

import testbed

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize(
    ("version", "a", "b", "length", "elsewhere"),
    [
        (4, "192.0.2.101", "192.0.2.102", "/24", "198.51.100.0/24"),
        (6, "2001:db8:5::a", "2001:db8:5::b", "/64 nodad", "2001:db8:9::/64"),
    ],
)
def test_a_gateway_is_placed_by_an_added_address_or_warned_of(version, a, b, length, elsewhere):
    def run(net):
        assert not net.cmd("a", f"ip address add {a}{length} dev r0-eth0")
        assert not net.cmd("a", f"ip route add {elsewhere} via {b}")
        net.converge("nobody has it")
        net.converge("still nobody")
        assert not net.cmd("b", f"ip address add {b}{length} dev r1-eth0")
        assert not net.cmd("b", f"ip route add {elsewhere} via {a}")
        net.converge("loop")
        assert not net.cmd("b", f"ip address del {b}{length.split()[0]} dev r1-eth0")
        net.converge("gone")

    graph = nx.Graph([("a", "n"), ("b", "n"), ("c", "n")])
    graph.nodes["n"]["role"] = "lan"
    options = {"topology": graph, "protocols": ["dual"], "parameters": {"ip_version": version}}
    _, nobody, still, loop, gone = testbed.run(run, **options).runs[0].phases
    for phase in nobody, still, gone:
        warning = f"a routed {elsewhere} through {b}, which is no router's address on n"
        assert phase.correct and any(text.startswith(warning) for text in phase.warnings)
    assert loop.problems == [f"a loop stands for {elsewhere}: a > b"] and loop.aimed_looped
    assert not [text for text in loop.warnings if "routed" in text]


def test_routes_made_by_hand_on_a_lan_get_their_verdicts():
    def run(net):
        def trial(name, router, route):
            assert not net.cmd(router, f"ip route prepend {route}")
            net.wait(0.2)
            net.converge(name)
            assert not net.cmd(router, f"ip route del {route}")
            assert net.converge().correct

        b = net.address("b")
        trial("one dead branch", "a", f"{b} nexthop via 192.0.2.2 nexthop via 192.0.2.99")
        trial("no gateway", "a", f"{b} dev r0-eth0")
        trial("proxy", "a", "198.51.100.0/24 dev r0-eth0")
        trial("host route", "d", f"blackhole {net.address('pc')}")
        for number, (old, new) in enumerate([(1, 2), (2, 1)]):
            verbs = f"del 192.0.2.{old}", f"add 192.0.2.{new}"
            commands = (f"ip address {verb}/24 dev r{number}-eth0" for verb in verbs)
            assert not net.cmd("ab"[number], "; ".join(commands))
        for router, other in ("a", 1), ("b", 2):
            assert not net.cmd(router, f"ip route add 198.51.100.0/24 via 192.0.2.{other}")
        net.converge("swapped")

    graph = nx.Graph([("a", "n"), ("b", "n"), ("c", "n"), ("pc", "n"), ("c", "d")])
    graph.nodes["n"].update(role="lan", prefix="192.0.2.0/24")
    graph.nodes["pc"].update(role="host", gateway="c")
    phase = testbed.run(run, topology=graph, protocols=["dual"]).runs[0].phase
    for name, pair in ("one dead branch", ("a", "b")), ("host route", ("d", "pc")):
        (outage,) = phase(name).outages
        assert not phase(name).correct and (outage["from"], outage["to"]) == pair
        assert outage["outage_s"] > 0.15
    assert phase("no gateway").correct and not phase("no gateway").outages
    assert any("onto n with no gateway" in text for text in phase("proxy").warnings)
    assert "a loop stands for 198.51.100.0/24: a > b" in phase("swapped").problems


# It routes to each neighbour whose frames it hears, and reads them as Scapy's sniff does.
TAPPER = """
import json, os, socket, subprocess, time
me = json.load(open(os.environ["TESTBED_ROUTER"]))
(port,) = me["interfaces"]
tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(3))
tap.bind((port["name"], 3))
(other,) = port["neighbours"]
heard, routed = -9, False
for _ in range(2000):
    tap.send(b"\\xff" * 6 + b"\\2" * 6 + b"\\x88\\xb6" + b"hello")
    time.sleep(0.03)
    try:
        while True:
            frame, (_, _, kind, *_) = tap.recvfrom(99)
            if frame[14:19] == b"hello" and kind != socket.PACKET_OUTGOING:
                heard = time.monotonic()
    except BlockingIOError:
        pass
    if routed != (routed := time.monotonic() < heard + 1):
        verb = "add" if routed else "del"
        subprocess.run(["ip", "route", verb, other["router_address"], "via", other["address"]])
"""


@pytest.mark.parametrize("lan", [False, True])
def test_lost_frames_are_counted_but_do_not_reach_a_packet_socket(tmp_path, lan):
    def run(net):
        def until(**routed):
            for _ in range(300):
                net.wait(0.05)
                if routed == {r: bool(set(net.routes(r)) - {"n"}) for r in "ab"}:
                    return
            raise AssertionError(routed)

        far = "n" if lan else "b"
        until(a=True, b=True)
        net.fail_link("a", far, both=False)
        until(a=True, b=False)
        net.restore_link("a", far)
        until(a=True, b=True)
        net.converge()
        net.set_link("a", far, loss=1)
        until(a=False, b=False)
        assert net.converge().control_packets > 20

    (tmp_path / "tapper.py").write_text(TAPPER)
    graph = nx.Graph([("a", "n"), ("b", "n")] if lan else [("a", "b")])
    nx.set_node_attributes(graph, {"n": "lan"}, "role")
    protocol = f"program:{tmp_path / 'tapper.py'}:quiet=0.3"
    (done,) = testbed.run(run, topology=graph, protocols=[protocol]).runs
    assert done.phases[-1].correct and "relay" in done.link_mechanisms
