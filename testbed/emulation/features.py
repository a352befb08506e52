"""What single features need of the kernel. Only `doctor` asks, since the trials take time."""

import importlib.util
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

from testbed.emulation.machine import (
    BUFFER_REMEDY,
    TUN,
    Finding,
    find_program,
    has_ipv6,
    tun_remedy,
)
from testbed.emulation.sandbox import SandboxError, Send, run_sandboxed

SYSCTLS = Path("/proc/sys/net")
AMPLE_BUFFER = 4 << 20
AMPLE_NEIGHBOURS = 4096

_TIMING = "muted links, and links with delay, jitter, bandwidth or reordering"
_PAIR = "ip link add name a type veth peer name b"
# What is tried: what needs it, its modules, and the commands.
_TRIALS = {
    "veth pairs": ("", "veth", [_PAIR]),
    "tc's redirection": (
        _TIMING,
        "sch_ingress cls_u32 act_mirred",
        [
            "tc qdisc add dev a clsact",
            "tc filter add dev a egress u32 match u32 0 0 action mirred egress redirect dev b",
        ],
    ),
    "nftables on interfaces": (
        "lossy links and silent failures",
        "nf_tables nft_numgen",
        [
            "nft add table netdev t",
            "nft add chain netdev t c { type filter hook ingress device a priority 0; }",
            "nft add rule netdev t c numgen random mod 2 < 1 drop",
        ],
    ),
    "macvlan": ("sdn", "macvlan", ["ip link add name c link b type macvlan mode passthru"]),
}


def examine_features() -> Iterator[Finding]:
    problem = "" if importlib.util.find_spec("os_ken") else "is not installed"
    yield Finding("Python package os-ken", problem, "scripts/setup, or pip install .", "sdn")
    yield _tun()
    yield _ipv6()
    tried: list[Finding] = []
    try:
        run_sandboxed(_try_all, tried.append)
    except SandboxError:
        tried.clear()  # `examine` has said so
    yield from tried
    yield from _limits()


def _tun() -> Finding:
    needed_for = f"{_TIMING}, and sdn without Open vSwitch's module"
    try:
        os.close(os.open(TUN, os.O_RDWR))
    except OSError as error:
        return Finding(TUN, f"cannot be opened ({error.strerror})", tun_remedy(error), needed_for)
    return Finding(TUN)


def _ipv6() -> Finding:
    problem = "" if has_ipv6() else "is off in this kernel"
    return Finding("IPv6", problem, "boot without ipv6.disable=1", "protocols that speak over IPv6")


def _try_all(send: Send) -> None:
    for subject, (needed_for, modules, commands) in _TRIALS.items():
        if not find_program(commands[0].split()[0]):
            continue  # `examine` has said so
        failed = any(
            subprocess.run(command.split(), capture_output=True, timeout=60).returncode
            for command in commands
        )
        problem = "cannot be set up in this kernel" if failed else ""
        send(Finding(subject, problem, f"sudo modprobe -a {modules}", needed_for))
        if failed and not needed_for:
            return  # the other trials use the pair


def _limits() -> Iterator[Finding]:
    size = _sysctl("core/rmem_max")
    small = os.geteuid() != 0 and size is not None and size < AMPLE_BUFFER
    yield Finding(
        "the socket buffers",
        f"hold {size} bytes without sudo" if small else "",
        BUFFER_REMEDY,
        "a whole capture of more than about 50 routers",
        limits_only=True,
    )
    if (size := _sysctl("ipv4/neigh/default/gc_thresh3")) is not None:  # a container cannot see it
        yield Finding(
            "the neighbour table",
            f"holds {size} entries for all routers together" if size < AMPLE_NEIGHBOURS else "",
            f"sudo sysctl net.ipv{{4,6}}.neigh.default.gc_thresh3={16 * AMPLE_NEIGHBOURS}",
            "routing daemons on networks of some hundred links",
            limits_only=True,
        )
    seeded = _sysctl("ipv4/fib_multipath_hash_seed") is not None
    yield Finding(
        "the multipath hash",
        "" if seeded else "has one key for all routers",
        "use Linux 6.11 or newer",
        "an even spread of flows over many forks in a row",
        limits_only=True,
    )


def _sysctl(name: str) -> int | None:
    try:
        return int((SYSCTLS / name).read_text())
    except OSError:
        return None
