"""The copy of a kernel's table, and the longest match over it, against the kernel's own look-up."""

import errno
import json
import random
import socket
import struct
import subprocess
from ipaddress import ip_address

import pytest

from agents.addressing.ip import IP_VERSIONS
from agents.linux import netlink
from agents.linux.netlink import ROUTE
from agents.protocols.values import Prefix
from testbed.collector.longest_match import LongestMatch
from testbed.emulation.fib import Fib
from testbed.emulation.sandbox import run_sandboxed
from tests.helpers import network_of

PORTS = (1, 2, 3)
PREFIXES = {
    4: ["0.0.0.0/0", "192.0.0.0/16", "192.0.2.0/24", "192.0.2.0/25", "192.0.2.7/32"],
    6: ["::/0", "2001:db8::/32", "2001:db8:2::/48", "2001:db8:2::/64", "2001:db8:2::7/128"],
}
TARGETS = {
    4: ["198.18.0.1", "192.0.9.1", "192.0.2.200", "192.0.2.9", "192.0.2.7"],
    6: ["2001:2::1", "2001:db8:9::1", "2001:db8:2:5::1", "2001:db8:2::9", "2001:db8:2::7"],
}


def ip(version, *lines):
    """Many random commands are refused, and that is fine."""
    command = ["ip", f"-{version}", "-force", "-batch", "-"]
    subprocess.run(command, input="\n".join(lines) + "\n", text=True, capture_output=True)


def random_command(chance, version):
    def via():
        port = chance.choice(PORTS)
        return f"via {f'10.128.{port}.2' if version == 4 else f'fe80::{port}:2'} dev e{port}"

    number, prefix = chance.randint(1, 3), chance.choice(PREFIXES[version])
    verb = chance.choice(["add", "replace", "replace", "append", "prepend", "del"])
    where = f"{prefix} metric {chance.choice([5, 5, 100])}"
    return chance.choice(
        [
            *[f"route {verb} {where} {via()}"] * 4,
            *[f"route {verb} {where} nexthop {via()} nexthop {via()}"] * 2,
            f"route {verb} {chance.choice(['blackhole', 'unreachable', 'prohibit'])} {where}",
            *[f"route {verb} {where} nhid {chance.randint(1, 4)}"] * 2,
            *[f"route del {prefix}"] * 3,
            *[f"nexthop replace id {number} {via()}"] * 2,
            f"nexthop replace id {number} blackhole",
            f"nexthop replace id 4 group {number}/{number % 3 + 1}",
            f"nexthop del id {chance.randint(1, 4)}",
            f"link set e{number} down",
            *[f"link set e{number} up"] * 3,
        ]
    )


def look_up(kernel, version, address):
    """The interfaces that the kernel uses for flows with many source ports."""
    packed, used = ip_address(address).packed, set()
    for port in range(1, 49):
        body = ROUTE.pack(IP_VERSIONS[version].family, 8 * len(packed), *[0] * 7)
        body += netlink.attribute(1, packed) + netlink.attribute(27, bytes([socket.IPPROTO_UDP]))
        body += netlink.attribute(28, struct.pack("!H", port * 977))
        kernel.socket.send(netlink.HEADER.pack(16 + len(body), netlink.GET_ROUTE, 1, 0, 0) + body)
        ((kind, answer),) = netlink.messages(kernel.socket.recv(1 << 16))
        if kind == netlink.ERROR:
            return set()
        used.add(struct.unpack("=i", netlink.attributes(answer, ROUTE.size)[4])[0])
    return used - {1}  # IPv6 names the loopback interface for a route that refuses


def compare(version, seed, report):
    for name in ("ipv4/fib_multipath_hash_policy", "ipv6/fib_multipath_hash_policy"):
        with open(f"/proc/sys/net/{name}", "w") as setting:
            setting.write("1")
    with open("/proc/sys/net/ipv6/conf/all/forwarding", "w") as setting:
        setting.write("1")
    ip(4, "link set lo up")
    for port in PORTS:
        link = f"link add name e{port} index {10 + port} type veth peer name p{port}"
        up = [f"link set {end}{port} up" for end in "ep"]
        ip(4, link, *up, f"address add 10.128.{port}.1/24 dev e{port}")
    kernel, chance, history = netlink.Netlink(), random.Random(seed), []
    groups = netlink.LINK_GROUP | netlink.NEXT_HOP_GROUP | IP_VERSIONS[version].route_group
    news, fib = netlink.Netlink(groups).socket, Fib.read(kernel, IP_VERSIONS[version])
    news.setblocking(False)
    match, outcomes = LongestMatch(network_of("line/1", ip_version=version)), set()
    prefixes = list(map(Prefix.parse, PREFIXES[version]))
    for prefix in prefixes:
        match.learn(prefix, announced=True)
    for _ in range(150):
        history.append(random_command(chance, version))
        ip(version, history[-1])
        dumped = Fib.read(kernel, fib.ip)  # also waits for the kernel's late news of carriers
        with pytest.raises(BlockingIOError):
            for _ in range(10_000):
                for message in netlink.flagged_messages(news.recv(1 << 16)):
                    fib.follow(*message)
        choices = {prefix: fib.choice(prefix) for prefix in prefixes}
        assert {p: _sorted(dumped.choice(p)) for p in prefixes} == {
            p: _sorted(choice) for p, choice in choices.items()
        }, history[-8:]
        match.routes[0] = {p: choice for p, choice in choices.items() if choice is not None}
        for prefix, address in zip(prefixes, TARGETS[version], strict=True):
            ours = {hop.interface for hop in match.routes[0].get(match.match(0, prefix), ())}
            assert ours == look_up(kernel, version, address), (address, history[-8:])
            outcomes.add(min(2, len(ours)))
    report(json.dumps(sorted(outcomes)))


def _sorted(choice):
    return choice and sorted({hop[:2] for hop in choice})


@pytest.mark.emulation
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("version", [4, 6])
def test_the_model_forwards_as_the_kernel_does(version, seed):
    seen = []
    run_sandboxed(lambda report: compare(version, seed, report), seen.append)
    assert seen == ["[0, 1, 2]"]  # refusals, single paths and multipath routes all came up


class Scripted:
    """A netlink socket that answers each dump from a script."""

    def __init__(self, *answers):
        self.answers = list(answers)

    def send(self, _):
        pass

    def recv(self, _):
        messages = self.answers.pop(0) if self.answers[1:] else self.answers[0]
        return b"".join(netlink.HEADER.pack(20, *kind, 0, 0) + body for *kind, body in messages)


def dump(*answers):
    kernel = netlink.Netlink.__new__(netlink.Netlink)
    kernel.socket = Scripted(*answers)
    return kernel.dump(netlink.GET_ROUTE, b"")


END, FAILURE = (netlink.DONE, 0, bytes(4)), struct.pack("=i", -errno.ENOBUFS)
SPOILT = {
    "interrupted": [(netlink.NEW_ROUTE, 0x10, b"half"), END],
    "refused": [(netlink.ERROR, 0, FAILURE)],
    "broken off": [(netlink.NEW_ROUTE, 0, b"half"), (netlink.DONE, 0, FAILURE)],
}


@pytest.mark.parametrize("spoilt", SPOILT.values(), ids=SPOILT)
def test_a_spoilt_dump_is_repeated_or_reported_and_never_an_empty_table(spoilt):
    assert dump(spoilt, [(netlink.NEW_ROUTE, 0, b"good"), END]) == [b"good"]
    with pytest.raises(OSError, match="cannot list"):
        dump(spoilt)
