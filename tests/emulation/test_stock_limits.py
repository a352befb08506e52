"""The limits of users' machines, imitated. tests/stock_kernel meets the real ones."""

import re
import resource
import subprocess
import sys

import pytest

pytestmark = pytest.mark.emulation

SMALL_BUFFERS = """
import socket
from agents.linux.netlink import SO_RCVBUFFORCE

def without_root(sock, level, name, value, real=socket.socket.setsockopt):
    if level == socket.SOL_SOCKET and name in (socket.SO_RCVBUF, SO_RCVBUFFORCE):
        name, value = socket.SO_RCVBUF, min(value, 212_992)
    real(sock, level, name, value)

socket.socket.setsockopt = without_root
topology = "line/2"
protocols = ["mdva"]
probe_rate = 0
"""


@pytest.mark.parametrize(("frames", "lost"), [(3000, False), (40_000, True)])
def test_small_buffers_hold_a_burst_of_frames_or_name_the_remedy(play, frames, lost):
    source = f"""
from testbed.emulation import namespaces

def run(net):
    host = net._backend.hosts[0]
    with net._backend.measuring(), namespaces.inside(host.pid):  # nothing is read meanwhile
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        for _ in range({frames}):
            sock.sendto(bytes(12) + b"\\x88\\xb6" + bytes(46), ("r0-eth0", 0))
    net.converge()
"""
    done = play(SMALL_BUFFERS + source)
    (run,) = done.result.runs
    assert (run.capture.dropped > 0) == lost
    assert any("net.core.rmem_max" in warning for warning in run.phases[1].warnings) == lost
    capture = (done.folder / run.folder / "capture.pcapng").read_bytes()
    assert lost or capture.count(bytes(12) + b"\x88\xb6") == frames  # each of them once


@pytest.mark.parametrize("workers", ["per-router", "per-core"])
def test_a_long_line_can_be_pinged_and_takes_few_descriptors(play, workers):
    source = """
    topology = "line/67"
    protocols = ["dbf:infinity=100"]
    probe_rate = 0
    hello_interval = 5

    def run(net):
        print(net.cmd("r1", f"ping -c1 -W30 {net.address('r67')}; echo limit $(ulimit -Sn)"))
    """
    output = play(source, f"--set=agent_workers={workers}").stdout
    assert "1 received" in output
    assert int(re.search(r"limit (\d+)", output)[1]) < 4096


def test_too_low_a_hard_limit_is_named(tmp_path):
    def restrict():
        resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))

    # Root could raise it again.
    program = (
        "import resource, sys; from testbed.commands.main import main\n"
        "def refuse(*_): raise ValueError\n"
        "resource.setrlimit = lambda _, limits: limits[1] > 40 and refuse()\n"
        "sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "run", "partition", "--out", tmp_path / "out"],
        preexec_fn=restrict,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert "more than 40 open files; raise the hard limit" in done.stderr
