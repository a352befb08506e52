import os
import pty
import re
import select
import sys
import time

import networkx as nx
import pytest

pytestmark = pytest.mark.emulation


def answers(cli, commands, *arguments):
    """Each command's output."""
    output = cli("shell", *arguments, stdin="\n".join(commands) + "\n").stdout
    parts = [part.partition("\n")[2] for part in output.split("mininet> ")[1:]]
    assert len(parts) == len(commands)
    return parts


def check_answers(cli, expected, *arguments):
    """Each command's output must hold its text. Returns the outputs."""
    output = answers(cli, list(expected), *arguments)
    for answer, text in zip(output, expected.values(), strict=True):
        assert text in answer
    return output


def test_the_agents_and_the_collector_follow_the_commands(cli):
    expected = {
        "a ping -c 1 d": " 0% packet loss",
        "pingall": "0% dropped (12/12 received)",
        "paths a c": "a > b > c  (cost 2)\na > d > c  (cost 2)",
        "link a d down": "routes correct",
        "a traceroute d": "2  c (10.0.0.3)",
        "cost a b 2.5": "routes correct",
        "cost b a": "b -> a: 2.5",
        "routes a": "d             4.5    b",
        "router b down": "routes correct",
        "paths a d": "a  (no route)",
        "loops": "No table loop",
        "stats": "query",
        "help paths": "Usage: paths A B",
        "link a z down": "unknown router 'z'",
        "link a b": "usage: link",
        "cost a b -1": "cost",
        "frobnicate": "unknown command",
        "source nofile": "cannot read nofile",
        "links": "r0-eth1     down",
        "iperf a z": "unknown router 'z'",
    }
    check_answers(cli, expected)


def test_links_changed_by_hand_are_followed_and_iperf_ends(cli):
    commands = ["a ip link set r0-eth0 down", "paths a b", "a ip link set r0-eth0 up", "iperf a b"]
    down, paths, up, rate = answers(cli, commands)
    assert "link a - b fails" in down and "routes correct" in down and "a > d > c > b" in paths
    assert "link a - b is restored" in up and "routes correct" in up
    assert "bits/sec" in rate


def test_parallel_links_and_own_names(cli, tmp_path):
    (tmp_path / "lab.conf").write_text("r1[0]=A\nr1[1]=B\nr2[0]=A\nr2[1]=B\n")
    expected = {
        "cost r1 r2 link=2 5": "routes correct",
        "cost r1 r2": "r1 -> r2 #2: 5",
        "link r1 r2 link=1 down": "link r1 - r2 #1 fails",
        "r1 ip route get r2": "dev eth1",
        "r1 ping -c1 r2": "1 received",
        "r2 ip link set eth1 down": "link r1 - r2 #2 fails",
        "link r1 r2 link=3 up": "link=3 names none",
        "link r1 r2 up": "routes correct",
        "paths r1 r2": "r1 > r2 #1  (cost 1)",
    }
    check_answers(cli, expected, "lab.conf", "--protocol", "dual")


def test_a_router_with_no_address_is_a_node_that_nobody_pings(cli, tmp_path):
    graph = nx.path_graph("abc")
    graph.nodes["b"]["ip"] = False
    nx.write_graphml(graph, tmp_path / "line.graphml")
    nodes, ports, pings = answers(cli, ["nodes", "intfs", "pingall"], "line.graphml")
    assert "a b c" in nodes and "b: r1-eth0,r1-eth1" in ports
    assert "0% dropped (2/2 received)" in pings


def test_loops_shows_bellman_fords(cli):
    _, loops = answers(cli, ["link r1 r2 down", "loops"], "line/3", "--protocol", "dbf")
    assert "r2 > r3 > r2" in loops and "for r1 went" in loops


def test_awkward_names_get_aliases(cli, tmp_path):
    (tmp_path / "net.csv").write_text("New York,x\nx,1\n")
    commands = ["New_York ping -c1 1", "x ping -c 1 New_York", "paths 'New York' 1"]
    first, second, paths = answers(cli, commands, "net.csv")
    assert "1 received" in first and "1 received" in second and "New York > x > 1" in paths


def test_a_router_named_like_a_command_leaves_it_alone_and_can_be_reached(cli, tmp_path):
    (tmp_path / "net.txt").write_text("link gw\ngw sh\nsh link\n")
    expected = {
        "link gw sh down": "link gw - sh fails",
        "link link gw down": "routes correct",
        "link ping -c1 sh": "1 received",
        "on sh ping -c1 link": "1 received",
        "link zz gw up": "unknown router 'zz'",
    }
    check_answers(cli, expected, "net.txt")


def test_on_a_terminal_tab_completes_and_ctrl_c_stops_only_the_command(tmp_path):
    pid, terminal = pty.fork()
    if pid == 0:
        os.execve(
            sys.executable,
            [sys.executable, "-m", "testbed", "shell"],
            os.environ | {"HOME": str(tmp_path)},
        )

    def expect(keys, pattern):
        os.write(terminal, keys)
        seen, deadline = b"", time.monotonic() + 60
        while not re.search(pattern, seen, re.DOTALL):
            assert select.select([terminal], [], [], max(0, deadline - time.monotonic()))[0], seen
            seen += os.read(terminal, 4096)

    try:
        expect(b"", b"mininet> ")
        expect(b"a ping d\n", b"icmp_seq=1")
        expect(b"\x03", b"mininet> ")
        expect(b"lin\t a b do\t\n", b"routes correct.*mininet> ")
        expect(b"wait 600\n", b"stop waiting")
        expect(b"\x03", b"The network goes on.*mininet> ")
        # Until the prompt is back, Mininet gives the keys to the router's command.
        expect(b"a ping -c1 b\n", b"1 received.*mininet> ")
        os.write(terminal, b"exit\n")
        process = os.pidfd_open(pid)
        ended = select.select([process], [], [], 60)[0]
        os.close(process)
        assert ended
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 0
    finally:
        os.close(terminal)  # hangs up, should the test have failed
    assert list(tmp_path.iterdir()) == []


def test_a_held_network_is_stepped_into_a_loop_that_a_ping_meets(cli):
    expected = {
        "hold": "Held",
        "link r1 r2 down": "link r1 - r2 fails",
        "held": "r2 notices that its link to r1 is down",
        "step 3": "loop for r1: r2 > r3 > r2\n  r2 -> r3: update(r1, distance 3",
        "r3 ping -c1 r1": "Time to live exceeded",
        "loops": "standing: 1",
        "wait": "the network is held",
        "slow 0.01": "A step every 0.01 s",
        "wait ": "",
        "step": "Nothing is held",
        "release": "",
        "link r1 r2 up &": "link r1 - r2 is restored",
        "wait  ": "",
        "link r1 r2 delay=10ms loss 1% bw=5": "routes correct",
        "links": "10 ms   1%     5 Mbit/s",
        "link r1 r2 colour=red": "usage: link",
        "step x": "must be a number",
    }
    output = check_answers(cli, expected, "line/3", "--protocol", "dbf:pacing=0")
    assert "no loop stands now" in output[7] + output[8] and "held by hand" in "".join(output[7:9])
    assert "link r1 r2 up: converged" in output[11] + output[12]


def test_no_habit_of_a_mininet_user_ends_the_session(cli):
    expected = {
        "xterm a": "needs a DISPLAY",
        "x nobody wireshark": "unknown router",
        "py net.addSwitch('s1')": "the topology is fixed",
        "py net.stop()": "the topology is fixed",
        "py net['a'].IP()": "10.0.0.1",
        "px import sys; sys.exit(1)": "gave up",
        "a ip a": "inet 10.0.0.1/32",
        "a ip -4 a s dev lo": "inet 10.0.0.1/32",
        "a ip route get b": "10.0.0.2 via",
        "a exit": "would end the router's shell",
        "a echo 'open": "matching",
        "dump": "<a: lo:10.0.0.1,r0-eth0:10.128.0.1,",
        "a ping -c1 c": "1 received",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("DISPLAY", raising=False)
        check_answers(cli, expected)


def test_hosts_lans_and_prefixes_on_ipv6(cli, tmp_path):
    graph = nx.Graph([("pc", "n1"), ("a", "n1"), ("b", "n1"), ("b", "rack"), ("server", "rack")])
    roles = {"n1": "lan", "rack": "lan", "pc": "host", "server": "host"}
    nx.set_node_attributes(graph, roles, "role")
    nx.write_graphml(graph, tmp_path / "net.graphml")
    expected = {
        "routes a": "rack          2      b on n1",
        "routes pc": "default",
        "routes n1": "pc       fd00:2::3",
        "paths pc server": "pc > n1 > a > n1 > b > rack > server  (cost 2)",
        "pc ping -c1 server": "1 received",
        "pc traceroute -n -q1 rack": "2  fd00:2:0:1::1",
        "announce b 2001:db8::/48 aggregate": "routes correct",
        "paths a 2001:db8::7": "a > n1 > b  (discarded)",
        "announce a 192.0.2.0/24": "no IPv6 prefix",
        "withdraw b 2001:db8::/48": "routes correct",
        "paths a 2001:db8::7 ": "a  (no route)",
        "link pc n1 down": "routes correct",
        "paths b pc": "b > n1  (the link to pc has failed)",
        "router rack down": "LAN rack fails",
    }
    check_answers(cli, expected, "net.graphml", "--ip-version", 6)
