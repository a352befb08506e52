"""FRR's EIGRP and Babel, and what depends on which FRR is installed."""

import os
import random
from functools import partial
from unittest import mock

import networkx as nx
import pytest
from scapy.contrib import eigrp
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

import testbed
from agents.catalogue import ProtocolError
from agents.wire.entries import MalformedError
from testbed.backend.interface import Setup, check_setup
from testbed.emulation import machine
from testbed.model.settings import Settings
from testbed.routers.daemons import frr, frr_eigrp
from testbed.routers.daemons.eigrp_frames import EigrpReader
from testbed.runs.software import deploy
from topologies import load

ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
HEADERS = {4: IP(src="10.128.0.1", dst="224.0.0.10"), 6: IPv6(src="fe80::1", dst="ff02::a")}


def frame(opcode, *tlvs, version=4, **fields):
    packet = eigrp.EIGRP(opcode=opcode, tlvlist=list(tlvs), **fields)
    return bytes(ETHERNET / HEADERS[version] / packet)


@pytest.mark.parametrize("version", [4, 6])
def test_eigrp_tells_news_from_hellos_acknowledgements_and_repeats(version):
    reader, send = EigrpReader(), partial(frame, version=version)
    look = reader.onlooker()
    near, far = (eigrp.EIGRPIntRoute(delay=delay) for delay in (256, 512))
    goodbye = eigrp.EIGRPParam(k1=255, k2=255, k3=255, k4=255, k5=255)
    for data, *expected in [  # kind, periodic, news
        (send(5, eigrp.EIGRPParam()), "hello", True, False),
        (send(1, near, seq=1), "update", False, True),
        (send(5, ack=7) + bytes(6), "ack", False, False),  # padded, as on a real Ethernet
        (send(1, near, seq=1, ack=7), "update", False, False),
        (send(1, far, seq=1), "update", False, True),  # eigrpd uses a number more than once
        (send(3, far, seq=2), "query", False, True),
        (send(4, far, seq=3), "reply", False, True),
        (send(10, far, seq=4), "sia-query", False, True),
        (send(11, far, seq=5), "sia-reply", False, True),
        (send(5, goodbye), "hello", False, True),
    ]:
        seen = look(reader.parse(data))
        assert [seen.kind, seen.periodic, seen.news, seen.size] == [*expected, len(data)]


def test_damaged_eigrp_frames_are_malformed_and_foreign_ones_ignored():
    reader, chance, update = EigrpReader(), random.Random(1), frame(1, eigrp.EIGRPIntRoute())
    assert reader.parse(bytes(ETHERNET / HEADERS[4] / UDP())) is None
    for data in update[:-3], frame(99), frame(1, ver=3), frame(1, eigrp.EIGRPParam(len=0)):
        with pytest.raises(MalformedError):
            reader.parse(data)
    look = reader.onlooker()
    for _ in range(2000):
        damaged = bytearray(update)
        damaged[chance.randrange(len(update))] = chance.randrange(256)
        try:
            packet = reader.parse(bytes(damaged))
        except MalformedError:
            continue
        assert packet is None or look(packet).size == len(update)


def check_lan(name, routers, cost=1, version=4):
    graph = nx.star_graph(["lan", *routers])
    graph.nodes["lan"]["role"], graph["a"]["lan"]["cost"] = "lan", cost
    check_setup(Setup(load(graph), deploy(name, list(routers)), Settings(ip_version=version), 1))


def test_what_eigrpd_cannot_do_is_refused_before_the_run(monkeypatch):
    with pytest.raises(ProtocolError, match="hold must be from 3"):
        deploy("frr-eigrp:hello=2,hold=2", ["a"])
    with pytest.raises(testbed.InputError, match="routes IPv4 only"):
        check_lan("frr-eigrp", "ab", version=6)
    monkeypatch.setattr(frr_eigrp, "version", lambda: (10, 5))
    check_lan("frr-eigrp", "ab", cost=2)
    with pytest.raises(testbed.InputError, match="at most two routers"):
        check_lan("frr-eigrp", "abc")
    monkeypatch.setattr(frr_eigrp, "version", lambda: (10, 6))
    check_lan("frr-eigrp", "abc")


def test_what_frr_s_babeld_cannot_do_is_refused_before_the_run():
    with pytest.raises(ProtocolError, match="hello must be at least 1"):
        deploy("frr-babel:hello=0.3", ["a"])
    check_lan("frr-babel", "a", cost=2)
    with pytest.raises(testbed.InputError, match="announces a LAN at no cost"):
        check_lan("frr-babel", "ab", cost=2)


@pytest.mark.parametrize(
    ("printed", "through_mgmtd"),
    [
        ("8.4.4", None),  # it has none
        ("9.0", []),  # for staticd
        ("9.1.3", []),
        ("10.0-dev", ["set src", "router rip"]),
        ("10.6.1", ["set src", "router rip"]),
        ("10.7.1", ["set src", "work-queue", "router rip"]),
        ("10.10.0", ["set src", "work-queue", "router rip"]),
        ("11.0", ["set src", "work-queue", "router rip"]),
    ],
)
def test_each_line_goes_to_the_daemon_that_takes_it_in_that_version(
    monkeypatch, tmp_path, printed, through_mgmtd
):
    zebra = tmp_path / "zebra"
    zebra.write_text(f"#!/bin/sh\necho 'zebra version {printed}'; echo 'Copyright 1996-2005'\n")
    zebra.chmod(0o755)
    told = {}
    monkeypatch.setattr(frr, "require_program", lambda _: str(zebra))
    monkeypatch.setattr(frr, "version", frr.version.__wrapped__)
    monkeypatch.setattr(frr, "_tell", lambda _, name, line: told.update({line: name}))
    monkeypatch.setattr(frr.Daemon, "prepare_router", lambda *_: ())
    owners = {"nexthop": "zebra", "set src": "zebra", "work-queue": "zebra", "router rip": "ripd"}
    files = dict(zip([frr.ZEBRA, frr.SOURCE, frr.QUEUE, frr.START], owners, strict=True))
    router = mock.Mock(files=dict.fromkeys(frr.Frr.files, "") | files, **{"ip.number": 4})
    (daemon,) = deploy("frr-rip", ["a"]).kinds
    list(daemon.prepare_router(router))
    daemon.start_router(router)
    started = [call.args[0] for call in router.processes.launch.call_args_list]
    assert started == ["mgmtd"] * (through_mgmtd is not None) + ["zebra", "staticd", "ripd"]
    expected = owners | dict.fromkeys(through_mgmtd or (), "mgmtd")
    assert {line: told[line] for line in owners} == expected


TWO_BEST = """
Destination: fd00:2::/64
Lock: 2 Flags: BA--
Metric: 2 (0)

Destination: fd00:2::/64
Lock: 2 Flags: BA--
Metric: 4 (0)
"""
IN_ZEBRA = """
Codes: K - kernel route, C - connected, S - static, R - RIPng,
       O - OSPFv3, I - IS-IS, B - BGP, N - NHRP, T - Table,

O>* fd00::3/128 [110/12] via fe80::1, r1-eth0, weight 1, 00:01:19
  *                      via fe80::3, r1-eth1, weight 1, 00:01:19
O   fd00:1::/64 [110/1] is directly connected, r1-eth0, weight 1, 00:02:17
O>* fd00:2::/64 [110/{}] via fe80::1, r1-eth0, weight 1, 00:01:30
"""


@pytest.mark.parametrize("installed", ["2", "4"])
def test_of_two_routes_that_ospf6d_calls_best_the_installed_one_has_the_cost(
    monkeypatch, installed
):
    answers = {"ospf6d": TWO_BEST, "zebra": IN_ZEBRA.format(installed)}
    monkeypatch.setattr(frr, "_tell", lambda _, name, line: answers[name])
    (daemon,) = deploy("frr-ospf", ["a"]).kinds
    costs = dict(daemon.metrics_of(mock.Mock(**{"ip.number": 6})))
    assert costs == {"fd00::3/128": "12", "fd00:1::/64": "1", "fd00:2::/64": installed}


def program(path, text=""):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def test_frr_s_babeld_is_not_taken_for_the_standalone_one(monkeypatch, tmp_path):
    packaged = program(tmp_path / "frr" / "babeld")
    program(tmp_path / "built" / "babeld", "libfrr.so.0")
    zebra = program(tmp_path / "frr" / "zebra")
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked" / "babeld").symlink_to(packaged)
    monkeypatch.setenv("PATH", ":".join(str(tmp_path / f) for f in ("frr", "built", "linked")))
    monkeypatch.setattr(machine, "_SYSTEM_PATH", f"{tmp_path}/frr:{tmp_path}/sbin")
    monkeypatch.setattr(machine, "_namespaces", lambda: machine.Finding("namespaces"))
    problems = {finding.subject: finding.problem for finding in machine.examine()}
    assert (problems["babeld"], machine.find_program("zebra")) == ("is missing", str(zebra))
    with pytest.raises(testbed.InputError, match="babeld is missing"):
        machine.require_program("babeld")
    standalone = program(tmp_path / "sbin" / "babeld")
    assert machine.find_program("babeld") == str(standalone)


# 10 is eigrpd's own delay. Without a way round, a cut shows whether c hears of it.
EIGRP = """
import networkx as nx
topology = nx.Graph([("a", "b", {"cost": 10}), ("b", "c", {"cost": 3}), ("c", "pc")])
topology.nodes["pc"]["role"] = "host"
protocols, probe_rate = ["frr-eigrp:hold=3"], 0

def run(net):
    start = net.phases[0]
    assert start.converged and start.correct, start
    assert set(start.messages) == {"hello", "update", "ack"}
    assert " 1 received" in net.cmd("a", "ping -c1 -W30 pc")
    # 256 times the sum of the bandwidth's 100, lo's 10 and the costs
    assert "10.0.0.3/32, 1 successors, FD is 31488" in net.cmd("a", "vtysh -c 'show ip eigrp topo'")
    net.fail_link("a", "b")
    cut = net.converge("cut", timeout=3)
    assert any("though no path exists" in problem for problem in cut.problems), cut
    net.announce("a", "192.0.2.0/24")
"""

# a's link to b costs more one way than the way round, until it gets cheaper.
BABEL = """
import networkx as nx
topology = nx.DiGraph(nx.Graph(["ab", "bc", "ca", "ad", ("a", "pc")]))
topology["a"]["b"]["cost"], topology.nodes["pc"]["role"] = 5, "host"
kinds = {"*": "frr-babel", "d": "babeld"}
if ip_version == 4:
    kinds["c"] = "bird-babel"
    topology.remove_node("pc")  # BIRD would tell that FRR announces its LAN at no cost
protocols = [{router: f"{kind}:update=2" for router, kind in kinds.items()}]
probe_rate, timeout = 0, 60
stub, wide = {4: ("192.0.2.0/24", "198.51.0.0/16"), 6: ("fd05::/64", "fd06::/48")}[ip_version]
stubs = {"b": [stub]}

def run(net):
    assert net.phases[0].correct and net.routes("d")[stub].cost == 3
    of_b = net.cmd("a", f"vtysh -c 'show babel route' | grep {stub}")
    assert 1024 < int(of_b.split("seqno")[1].split()[0]) < 1100  # it has read its state file
    net.set_cost("a", "b", 1)
    net.announce("a", wide, aggregate=True)
    phase = net.converge("cheaper")
    assert phase.converged and phase.correct and "malformed" not in phase.messages, phase
    assert (net.routes("d")[stub].cost, net.routes("b")[wide].cost) == (2, 1)
"""


@pytest.mark.emulation
def test_frr_s_daemons_route_and_their_faults_are_told(play, together):
    path = f"{os.path.dirname(machine.find_program('zebra'))}:{os.environ['PATH']}"  # two babelds
    refused, *_ = together(
        partial(play, EIGRP, status=2),
        *(partial(play, f"ip_version = {version}{BABEL}", PATH=path) for version in (4, 6)),
    )
    assert "frr-eigrp:hold=3 cannot announce a prefix" in refused.stderr
