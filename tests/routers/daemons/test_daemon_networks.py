import json
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pytest

pytestmark = [pytest.mark.emulation, pytest.mark.usefixtures("daemons")]

SQUARE = """
import networkx as nx
topology = nx.cycle_graph("abcd")
probe_rate = 20

def settle(net, name):
    phase = net.converge(name)
    assert phase.converged and phase.correct, (name, phase.problems)
    assert not any("notification" in warning for warning in phase.warnings), name
    return phase
"""

CARRIER_AND_COSTS = """
def run(net):
    assert net.phases[0].correct
    assert " 1 received" in net.cmd("a", "ping -c1 -W30 c")
    net.fail_link("a", "b")
    phase = settle(net, "failure")
    assert phase.control_packets and phase.hello_packets
    assert net.routes("a")["b"].cost == 3
    net.restore_link("a", "b")
    net.set_cost("a", "b", 5, both=False)
    settle(net, "dearer")
    assert (net.routes("a")["b"].cost, net.routes("b")["a"].cost) == (3, 1)
"""

SILENCE = """
def run(net):
    net.fail_link("a", "b", silent=True)
    settle(net, "silent")
    assert net.routes("a")["b"].next_hops == ["d"]
    net.restore_link("a", "b")
    net.freeze_node("c")
    settle(net, "frozen")
    assert "c" not in net.routes("a") and net.routes("a")["b"].cost == 1
    net.resume_node("c")
    settle(net, "resumed")
"""

CRASH = """
def run(net):
    net.fail_node("b")
    settle(net, "crash")
    assert net.routes("b") == {} and "b" not in net.routes("a")
    net.restore_node("b")
    settle(net, "restart")
    assert net.routes("b")["d"].cost == 2
"""

FAST = ["frr-ospf:throttle=off,dead=3", "bird-rip:timescale=0.034", "bird-babel:hello=0.2"]
PLACES = ["/run/frr", "/var/tmp/frr", "/var/lib/frr", "/etc/frr", "/run/bird", "/run/lock/daemons"]


def traces():
    return {place: Path(place).exists() and sorted(Path(place).rglob("*")) for place in PLACES}


def test_every_verb_works_and_leaves_no_trace_on_the_machine(play, together):
    mixed_ospf = f'protocols = [{{"*": "{FAST[0]}", "a": "bird-ospf:dead=3,retransmit=2"}}]\n'
    before = traces()
    runs = together(
        partial(play, SQUARE + mixed_ospf + CARRIER_AND_COSTS),
        *(
            partial(play, SQUARE + verbs, "--protocol", protocol)
            for verbs in (SILENCE, CARRIER_AND_COSTS, CRASH)
            for protocol in FAST
        ),
    )
    assert traces() == before
    for done in runs:
        (run,) = done.result.runs
        assert all(phase.converged and phase.correct for phase in run.phases)
        assert not any("malformed" in phase.messages for phase in run.phases)


def mixed_rip(options):
    names = {"*": "rip", "a": "frr-rip", "b": "bird-rip"}
    choice = {router: f"{name}:timescale=0.167{options}" for router, name in names.items()}
    return f"clock_speed, protocols = 4, [{json.dumps(choice)}]\n"


MIXED = """
topology = nx.Graph(["ab", "bc", "ca"])
stubs = {"a": ["192.0.2.0/24"], "b": ["198.51.100.0/25"], "c": ["203.0.113.7/32"]}

def run(net):
    assert net.phases[0].correct
    assert " 1 received" in net.cmd("b", "ping -c1 -W30 192.0.2.1")
    net.fail_link("a", "b")
    net.set_cost("a", "c", 4, both=False)
    settle(net, "failure")
    assert net.routes("a")["198.51.100.0/25"].cost == 5
    assert net.routes("b")["192.0.2.0/24"].cost == 2
"""

# Each implementation meets a stranger of each other kind, and has a friend to prove it awake.
WRONG_SECRET = """
import networkx as nx
topology = nx.Graph(["ab", "bc", "ca", "aA", "bB", "cC"])
kinds = {"a": "frr-rip", "b": "bird-rip", "c": "rip"}
protocols = [
    {r: f"{kinds[r.lower()]}:timescale=0.167,auth=md5,secret=of-{r.lower()}" for r in topology}
]
probe_rate, timeout, clock_speed = 0, 1, 4

def run(net):
    for _ in range(120):
        if all(net.routes(router) for router in net.routers):
            break
        net.wait(0.5)
    net.wait(7)  # a round of periodic updates
    for router in net.routers:
        assert list(net.routes(router)) == [router.swapcase()]
"""

SHA = """
options = "timescale=0.1,auth=sha256,secret=a;b}{#$x"
protocols = [{"*": f"rip:{options}", "a": f"bird-rip:{options}"}]

def run(net):
    assert net.phases[0].correct
"""


def test_three_rips_converge_together_and_keep_strangers_out(play, together):
    keys = ["", ",auth=plain,secret=0123456789abcdef", ",auth=md5,secret=a|b!#?;$x'456789"]
    *runs, _, _ = together(
        *(partial(play, SQUARE + mixed_rip(key) + MIXED) for key in keys),
        partial(play, WRONG_SECRET),
        partial(play, SQUARE + SHA),
    )
    for done in runs:
        assert [phase.correct for phase in done.result.runs[0].phases] == [True, True]
    if shutil.which("tshark"):
        (capture,) = runs[-1].folder.glob("*/capture.pcapng")
        fields = ["-T", "fields", "-e", "rip.auth.type", "-e", "_ws.malformed"]
        command = ["tshark", "-r", capture, "-Y", "rip.command == 2", *fields]
        assert set(subprocess.check_output(command, text=True).splitlines()) == {"3\t"}


PAIR = """
import networkx as nx
topology = nx.path_graph("ab")
probe_rate = 0
"""

DEATH = """
def run(net):
    assert "10.0.0.2" in net.cmd("a", "{query}")
    net.cmd("a", "kill -ABRT {pid}")
    net.wait(60)
"""

REFUSALS = """
import pytest
from testbed import InputError

def run(net):
    with pytest.raises(InputError, match="net.hold cannot"):
        net.hold()
    for cost in (1.5, 15):
        with pytest.raises(InputError, match="whole numbers from 1 to 14"):
            net.set_cost("a", "b", cost)
    net.wait(3)
    idle = net.converge("idle")
    assert idle.correct and idle.hello_packets and not idle.control_packets
"""


FROZEN_FLAP = """
def run(net):
    before = net.routes("a")["c"].next_hops
    net.freeze_node("a")
    net.fail_link("a", "b")
    net.restore_link("a", "b")
    kernel = net.cmd("a", "ip -oneline route show 10.0.0.3")
    assert len(net.routes("a")["c"].next_hops) == kernel.count("via") == len(before) == 2
"""


def test_deaths_refusals_and_silent_kernel_changes_are_told(play, together):
    death = DEATH.format(
        query="vtysh -c 'show ip ospf neighbor'",
        pid="$(cat /run/lock/daemons/0/run/frr/ospfd.pid)",
    )
    asks = "def run(net): assert '10.0.0.2/32' in net.cmd('a', 'birdc show route')"
    died, slow, *_ = together(
        partial(play, PAIR + death, "--protocol", FAST[0], status=1),
        partial(play, PAIR + "processing_time = 1\nrun = print", "--protocol", FAST[2], status=2),
        partial(play, PAIR + REFUSALS, "--protocol", FAST[1]),
        partial(play, PAIR + asks, "--protocol", FAST[2]),
        partial(play, SQUARE + FROZEN_FLAP, "--protocol", FAST[0]),
    )
    assert "frr-ospf on router a died: ospfd ended with signal 6" in died.stderr
    assert "AdjChg" in died.stderr and "Received signal 6" in died.stderr  # from its log
    assert "processing_time cannot be set" in slow.stderr
