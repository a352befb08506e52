"""Networks that run faster than the machine's clock."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import testbed
from testbed.backend.probing import ProbePlan
from testbed.emulation import machine
from testbed.emulation.clock import Clock
from testbed.routers.daemons import fast_clock

SILENT = """
import networkx as nx
topology = nx.cycle_graph("abc")
topology.add_edge("b", "c", delay=300)
clock_speed = 20

def run(net):
    net.fail_link("a", "b", silent=True)
    net.converge("silent")
"""


@pytest.mark.emulation
def test_timers_keep_their_lengths_in_the_networks_seconds(play, together):
    def left_behind():
        return set(Path("/dev/shm").glob("*faketime*"))

    before = left_behind()
    least = {"bird-rip": 145, "frr-ospf:hello=4": 11, "mdva": 5}  # dead interval, less a period
    runs = together(*(partial(play, SILENT, "--protocol", name) for name in least))
    assert left_behind() <= before
    for done, seconds in zip(runs, least.values(), strict=True):
        start, silent = done.result.runs[0].phases
        assert start.correct and silent.correct and silent.convergence_s > seconds
        assert start.convergence_s > 0.3 and done.result.clock_speed == 20
        assert "sped up 20 times" in done.stdout
        assert "sped up 20 times" in (done.folder / "report.html").read_text()
        assert silent.probe_thinning == 20 and silent.probes_lost
    bird = runs[0].result.runs[0]
    assert bird.versions[0].startswith("BIRD version")
    assert (
        "protocol rip" in (runs[0].folder / bird.folder / "configurations/a/bird.conf").read_text()
    )


WAITS = """
import ctypes, select, signal, socket, struct, threading, time
libc, (quiet, _) = ctypes.CDLL(None), socket.socketpair()
quiet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 900, 0))
signal.signal(signal.SIGALRM, lambda *_: None)
for wait in (
    lambda: time.sleep(900),
    lambda: threading.Event().wait(900),
    lambda: select.epoll().poll(900),
    lambda: select.poll().poll(900_000),
    lambda: [libc.ppoll(None, 0, (ctypes.c_long * 2)(0, 900_000_000), None) for _ in range(1000)],
    lambda: libc.recv(quiet.fileno(), b" ", 1, 0),
    lambda: (signal.setitimer(signal.ITIMER_REAL, 900), signal.pause()),
):
    began = time.monotonic()
    wait()
    assert time.monotonic() - began > 899
"""


def test_every_kind_of_wait_is_sped_up(tmp_path, monkeypatch):
    """One that is not would take a quarter of an hour."""
    monkeypatch.setattr(fast_clock, "_WAITS", tmp_path / "waits.so")
    python = [*fast_clock.prefix(Clock(10_000)), sys.executable, "-c", WAITS]
    subprocess.run(python, check=True, timeout=120)


STATIC = "#include <unistd.h>\nint main(void) { pause(); }"
RAW_FUTEX = """
#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int main(void) {
    struct timespec end;
    int word = 0;
    clock_gettime(CLOCK_MONOTONIC, &end);
    syscall(SYS_futex, &word, FUTEX_WAIT_BITSET_PRIVATE, 0, &end, 0, -1);
}
"""
LIKE_GO = '#include <unistd.h>\nchar mark[] = "\\xff Go buildinf:"; int main(void) { pause(); }'


@pytest.mark.emulation
def test_software_that_the_fast_clock_cannot_reach_is_refused(play, tmp_path, together):
    programs = {"static": (STATIC, "-static"), "raw": (RAW_FUTEX,), "go": (LIKE_GO,)}
    for name, (source, *flags) in programs.items():
        subprocess.run(["cc", *flags, "-xc", "-", "-o", tmp_path / name], input=source, text=True)
    names = [*(f"program:{name}" for name in programs), "sdn"]
    runs = together(*(partial(play, SILENT, "--protocol", name, status=2) for name in names))
    reasons = ["linked statically", "past the C library", "written in Go", "sdn needs clock_speed"]
    for done, reason in zip(runs, reasons, strict=True):
        assert reason in done.stderr and "clock_speed = 1" in done.stderr


STALL = """
import os, signal, time
topology, protocols, clock_speed = "line/2", ["mdva"], 20

def run(net):
    assert os.getpid() == 1  # so /proc has the processes of this run alone
    others = [int(name) for name in os.listdir("/proc") if name.isdigit() and name != "1"]
    for number in (signal.SIGSTOP, signal.SIGCONT):
        for pid in others:
            os.kill(pid, number)
        time.sleep(0.3)
    net.converge()
    net.traffic({("r1", "r2"): 1})
"""


@pytest.mark.emulation
def test_a_machine_that_falls_behind_is_reported_and_traffic_is_refused(play):
    done = play(STALL, status=2)
    warnings = " ".join(done.result.runs[0].phases[1].warnings)
    assert float(re.search(r"could not keep the pace: .* (\S+) s of", warnings)[1]) > 5
    assert "traffic needs clock_speed = 1" in done.stderr


def test_the_simulator_needs_no_fast_clock():
    result = testbed.run("link_failure", backend="sim", parameters={"clock_speed": 20})
    plain = testbed.run("link_failure", backend="sim")
    assert result.clock_speed == 1 and result.runs == plain.runs


def test_probes_are_thinned_only_as_far_as_the_machine_needs():
    weights = [ProbePlan([0, 1], 2, rate, 1, 20).least_weight for rate in (10, 100, 1000, 5000)]
    assert weights == [1, 2, 20, 20]


def test_a_missing_library_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setattr(machine.glob, "glob", lambda _: [])
    with pytest.raises(testbed.InputError, match="apt-get install libfaketime"):
        fast_clock.require()
    (finding,) = [f for f in machine.examine() if f.subject == "libfaketime"]
    assert finding.problem and not finding.fatal
