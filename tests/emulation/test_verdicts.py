"""Hand-made changes to the kernels' forwarding, and what the collector says of them."""

import textwrap

import pytest

import testbed

pytestmark = pytest.mark.emulation

LINE = """
topology, protocols, probe_rate = "line/4", ["mdva"], 500
R1, TO_R1, TO_R3, TO_R2 = "10.0.0.1", "10.128.0.1", "10.128.0.6", "10.128.0.5"
FILTER = "nft 'add table ip t; add chain ip t f {{ type filter hook {} priority 0; }}; "
FILTER += "add rule ip t f {} drop'"

def run(net):
    def trial(name, do, undo, cut=False):
        if cut:
            net.fail_link("r1", "r2")
            net.converge()
        for router, command in do:
            assert net.cmd(router, command) == ""
        net.wait(0.1)
        net.converge(name)
        for router, command in undo:
            assert net.cmd(router, command) == ""
        net.restore_link("r1", "r2")
        assert net.converge().correct, name

    for name, prefix in [("default", "default"), ("aggregate", "10.0.0.0/24")]:
        do = [("r2", f"ip route add {prefix} via {TO_R3}")]
        do += [("r3", f"ip route add {prefix} via {TO_R2}")]
        undo = [(router, f"ip route del {prefix}") for router in ("r2", "r3")]
        trial(name, do, undo, cut=True)
        trial(f"unused {name}", do, undo)
    rule = f"to {R1} table 100"
    do = [("r2", f"ip route add {R1} via {TO_R3} table 100"), ("r2", f"ip rule add {rule}")]
    trial("rule", do, [("r2", f"ip rule del {rule}")])
    forward = "echo {} > /proc/sys/net/ipv4/ip_forward"
    trial("no forwarding", [("r2", forward.format(0))], [("r2", forward.format(1))])
    for name, hook, match in [
        ("filter", "forward", ""),
        ("filter for one pair", "forward", f"ip saddr 10.0.0.4 ip daddr {R1}"),
        ("filter for some", "forward", "numgen inc mod 4 != 0"),
        ("filter on input", "input", ""),
    ]:
        trial(name, [("r2", FILTER.format(hook, match))], [("r2", "nft delete table ip t")])
    hole = f"blackhole {R1}"
    trial("blackhole", [("r2", f"ip route prepend {hole}")], [("r2", f"ip route del {hole}")])
    spare = f"{R1} via {TO_R3} metric 100"
    trial("spare", [("r2", f"ip route add {spare}")], [("r2", f"ip route del {spare}")])
    hop = "ip nexthop replace id 1 via {} dev r1-eth{}".format
    do = [hop(TO_R1, 0), f"ip route replace {R1} nhid 1", hop(TO_R3, 1)]
    trial("object", [("r2", command) for command in do], [("r2", hop(TO_R1, 0))])
"""


def run(tmp_path, source):
    (tmp_path / "case.py").write_text(textwrap.dedent(source))
    return testbed.run(tmp_path / "case.py").runs[0]


def test_each_kind_of_change_gets_its_verdict(tmp_path):
    phase = run(tmp_path, LINE).phase
    for looping in map(phase, ["default", "aggregate", "object"]):
        assert not looping.correct and looping.table_loops == 1, looping
        assert looping.looped_packets and looping.aimed_looped and not looping.revisits
    rule = phase("rule")
    assert (rule.correct, rule.table_loops, rule.revisits) == (False, 0, 0) and rule.looped_packets
    assert "packets for r1 loop" in rule.problems[0]
    for name in [
        "no forwarding",
        "filter",
        "filter for one pair",
        "filter for some",
        "filter on input",
    ]:
        assert not phase(name).correct and len(phase(name).problems) == 1, phase(name)
        assert phase(name).problems[0].startswith("packets die at r2")
    assert "r2 to r1: no route" in phase("blackhole").problems[0]
    for harmless in map(phase, ["spare", "unused default", "unused aggregate"]):
        assert harmless.correct and not harmless.table_loops and not harmless.probes_lost
        assert harmless.confirmed_pairs == harmless.routed_pairs == 12
        assert not [warning for warning in harmless.warnings if "notification" in warning]


def test_a_lossy_link_is_no_fault_but_a_filter_behind_it_is(tmp_path):
    source = """
    topology, protocols = "line/3:loss=0.25", ["mdva"]
    def run(net):
        # One time in ten, the six probes survive all their eight links, and none is sent again.
        while net.phases[-1].confirming_probes == 6 and len(net.phases) < 10:
            net.converge()
        net.cmd("r2", "echo 0 > /proc/sys/net/ipv4/ip_forward")
        net.converge("off")
    """
    *_, lossy, off = run(tmp_path, source).phases
    assert lossy.correct and lossy.confirmed_pairs == 6 < lossy.confirming_probes
    assert not off.correct and off.problems[0].startswith("packets die at r2")


def test_a_large_network_is_sampled_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.driver.confirmation.MOST_PAIRS", 10)
    (start,) = run(tmp_path, "topology, protocols = 'line/5', ['mdva']\nrun = id").phases
    assert (start.correct, start.confirmed_pairs, start.routed_pairs) == (True, 10, 20)


def test_probes_pause_for_a_collector_that_is_behind(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.emulation.prober.MOST_UNREAD", 0.2)
    source = """
    import time
    topology, protocols = "line/2", ["mdva"]
    def run(net):
        with net._backend.measuring():
            time.sleep(1)
        net.converge("behind")
    """
    behind = run(tmp_path, source).phase("behind")
    assert any("probes paused" in warning for warning in behind.warnings)
    assert behind.correct and 0 < behind.probes_sent < 1000 * (behind.end_s - behind.start_s - 0.7)


RANDOM = """
import itertools, socket, time
from collections import Counter
from testbed.emulation import namespaces

topology, protocols, probe_rate = "grid/2x3", ["dual"], 100

def run(net):
    hosts, chance = dict(zip(net.routers, net._backend.hosts)), net.random

    def open_socket(router, *kind):
        with namespaces.inside(hosts[router].pid):
            return socket.socket(*kind)

    def witness():
        '''Whether every router's own packets reach every other, and whether any come round.'''
        ears = {r: open_socket(r, socket.AF_INET, socket.SOCK_DGRAM) for r in hosts}
        eyes = [open_socket(r, socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3)) for r in hosts]
        for router, ear in ears.items():
            ear.bind((net.address(router), 7777))
            ear.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 12)
        for a, b in itertools.permutations(hosts, 2):
            try:
                ears[a].sendto(b"witness", (net.address(b), 7777))
            except OSError:
                pass
        time.sleep(0.02)
        heard = sum(len(drain(ear)) for ear in ears.values())
        circle = False
        for eye in eyes:  # twice is in and out; or out and back to a source that forwards nothing
            seen = Counter(packet[12:20] for packet in drain(eye) if packet[28:] == b"witness")
            circle |= any(count > 2 for count in seen.values())
        return heard == 30, circle

    def drain(sock):
        packets = []
        try:
            while True:
                packets.append(sock.recv(2000, socket.MSG_DONTWAIT))
        except BlockingIOError:
            kept.append(sock) if sock.family == socket.AF_PACKET else sock.close()
            return packets

    def change(n):
        at, to = chance.sample(net.routers, 2)
        address, port = net.address(to), chance.choice(list(hosts[at].ports.values()))
        via, dev = f"via {port.far.address}", port.name
        def route(verb, text):
            return f"ip route {verb} {text} proto 9{n}", f"ip route del {text} proto 9{n}"
        rule = f"to {address} table 10{n}"
        refusal = chance.choice(["blackhole", "unreachable", "prohibit"])
        hook = chance.choice(["forward", "forward", "input", "output", "prerouting"])
        return at, *chance.choice([
            route("prepend", f"{address} {via}"),
            route("prepend", f"{address} {via}"),
            route("append", f"{address} {via}"),
            route("add", f"{address} {via} metric 10{n}"),
            route("append", f"{chance.choice(['default', '10.0.0.0/29'])} {via}"),
            route("prepend", f"{refusal} {address}"),
            route("append", "blackhole 10.0.0.0/24"),
            (f"ip nexthop add id 1{n} {via} dev {dev}; ip route prepend {address} nhid 1{n}",
             f"ip route del {address} nhid 1{n}; ip nexthop del id 1{n}"),
            (f"ip route replace {address} {via} table 10{n}; ip rule add {rule}",
             f"ip rule del {rule}; ip route flush table 10{n}"),
            (f"ip rule add to {address} prohibit", f"ip rule del to {address} prohibit"),
            ("echo 0 > /proc/sys/net/ipv4/ip_forward", "echo 1 > /proc/sys/net/ipv4/ip_forward"),
            (f"nft 'add table ip t{n}; add chain ip t{n} f "
             f"{{ type filter hook {hook} priority 0; }};"
             f" add rule ip t{n} f ip daddr {address} drop'", f"nft delete table ip t{n}"),
        ])

    kept, seen = [], set()
    for _ in range(100):
        changes = [change(n) for n in range(2)]
        for at, do, _ in changes:
            assert net.cmd(at, do) == "", do
        phase = net.converge()
        arrive, circle = witness()
        story = changes, phase.problems
        assert arrive or not phase.correct, story
        # What delivers may still be wrong, but only for taking a longer way.
        assert not arrive or all("next hops" in p or "cycle" in p for p in phase.problems), story
        assert circle == any("loop" in problem for problem in phase.problems), story
        assert not circle or phase.looped_probe, story
        assert not [w for w in phase.warnings if "notification" in w], story
        seen.add((phase.correct, arrive, circle))
        for at, _, undo in reversed(changes):
            assert net.cmd(at, undo) == "", undo
    assert len(seen) >= 4 and net.converge().correct
"""


def test_no_false_verdict_on_200_random_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.driver.confirmation.LAST_CHANCE", 0.05)  # no link has a delay
    assert len(run(tmp_path, RANDOM).phases) == 102
