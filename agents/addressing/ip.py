"""All that differs between IPv4 and IPv6."""

import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agents.protocols import Prefix


class Pool(NamedTuple):
    """Where the default plan takes subnets of one length from. Later ranges are second choices."""

    length: int
    ranges: Sequence[Prefix]


@dataclass(frozen=True, eq=False)
class IpVersion:
    number: int
    size: int  # of an address, in bytes
    link_local_gateways: bool  # routes name a neighbour by its link-local address

    # Packets; offsets count from the start of the IP header
    ethertype: int
    header_size: int
    ttl_at: int
    protocol_at: int
    source_at: int  # the destination follows
    load_header_size: tuple[int, int, int, int]  # a step of classic BPF, into the index register

    # Linux
    family: socket.AddressFamily
    route_group: int  # of netlink's notifications
    rule_group: int
    address_group: int
    socket_level: int
    ttl_option: int
    source_option: int
    source_format: str  # of that option's value, for `struct`
    forwarding_sysctl: str
    ttl_sysctl: str
    sysctls: Mapping[str, int]  # of every node
    address_flags: int  # with which an address can be used at once
    optional: bool  # it can be off, for the kernel or for an interface
    gathers_routes: bool  # those of one metric through gateways become one multipath route
    loopback_takes_subnet: bool  # an address on the loopback interface makes all its subnet local
    has_default_table: bool  # a rule leads there when the main table has no route

    # Addresses
    routers: Pool
    links: Pool
    lans: Pool
    unroutable: Sequence[Prefix]
    unassigned: str  # kept for benchmarks, so only a default route leads there
    example: str  # a prefix that is kept for documentation

    def text(self, address: int) -> str:
        return socket.inet_ntop(self.family, address.to_bytes(self.size, "big"))

    def pack(self, address: str) -> bytes:
        return socket.inet_pton(self.family, address)

    def prefix(self, address: int, length: int | None = None) -> Prefix:
        """By default, of that one address."""
        packed = address.to_bytes(self.size, "big")
        return Prefix.of(packed, 8 * self.size if length is None else length)


def span(prefix: Prefix) -> range:
    """All its addresses, as numbers."""
    packed = prefix.packed
    first = int.from_bytes(packed, "big")
    return range(first, first + (1 << 8 * len(packed) - prefix.length))


def usable(prefix: Prefix) -> range:
    """The addresses that an interface can have: a link of two needs no broadcast address."""
    every = span(prefix)
    if every.stop - every.start <= 2:
        return every
    return range(every.start + 1, every.stop - (prefix.version == 4))


def _prefixes(texts: str) -> list[Prefix]:
    return [Prefix.parse(text) for text in texts.split()]


IPV4 = IpVersion(
    number=4,
    size=4,
    link_local_gateways=False,
    ethertype=0x0800,
    header_size=20,
    ttl_at=8,
    protocol_at=9,
    source_at=12,
    load_header_size=(0xB1, 0, 0, 14),
    family=socket.AF_INET,
    route_group=0x40,
    rule_group=0x80,
    address_group=0x10,
    socket_level=socket.IPPROTO_IP,
    ttl_option=socket.IP_TTL,
    source_option=8,  # IP_PKTINFO
    source_format="4x4s4x",
    forwarding_sysctl="ip_forward",
    ttl_sysctl="ip_default_ttl",
    sysctls={
        "conf/all/rp_filter": 0,
        "conf/default/rp_filter": 0,
        "conf/all/send_redirects": 0,
        "conf/default/send_redirects": 0,
        "conf/all/accept_local": 1,  # a looping packet may pass its own source
        "icmp_ratelimit": 0,  # for traceroute
    },
    address_flags=0,
    optional=False,
    gathers_routes=False,
    loopback_takes_subnet=True,
    has_default_table=True,
    routers=Pool(32, _prefixes("10.0.0.0/16 172.16.0.0/16 100.64.0.0/16")),
    links=Pool(30, _prefixes("10.128.0.0/9 172.24.0.0/13 100.96.0.0/11")),
    lans=Pool(24, _prefixes("10.64.0.0/10 172.20.0.0/14 100.80.0.0/12")),
    unroutable=_prefixes("0.0.0.0/8 127.0.0.0/8 224.0.0.0/3"),
    unassigned="198.18.0.1",
    example="192.0.2.0/24",
)
IPV6 = IpVersion(
    number=6,
    size=16,
    link_local_gateways=True,
    ethertype=0x86DD,
    header_size=40,
    ttl_at=7,
    protocol_at=6,
    source_at=8,
    load_header_size=(0x01, 0, 0, 40),  # so a packet with more headers has no ports
    family=socket.AF_INET6,
    route_group=0x400,
    rule_group=0x40000,
    address_group=0x100,
    socket_level=socket.IPPROTO_IPV6,
    ttl_option=52,  # IPV6_HOPLIMIT and IPV6_PKTINFO, which Python has only on Linux
    source_option=50,
    source_format="16s4x",
    forwarding_sysctl="conf/all/forwarding",
    ttl_sysctl="conf/default/hop_limit",
    sysctls={
        "conf/default/accept_dad": 0,  # addresses can be used at once
        "conf/default/addr_gen_mode": 1,  # and are only those that it is given
        "conf/default/keep_addr_on_down": 1,
        "conf/default/accept_ra": 0,
        "conf/default/accept_redirects": 0,
        "conf/default/router_solicitations": 0,
        "icmp/ratelimit": 0,
    },
    address_flags=2,  # IFA_F_NODAD
    optional=True,
    gathers_routes=True,
    loopback_takes_subnet=False,
    has_default_table=False,
    routers=Pool(128, _prefixes("fd00::/112 fdff::/112 2001:db8::/112")),
    links=Pool(64, _prefixes("fd00:1::/32 fdff:1::/32 2001:db8:1::/48")),
    lans=Pool(64, _prefixes("fd00:2::/32 fdff:2::/32 2001:db8:2::/48")),
    unroutable=_prefixes("::/8 fe80::/10 ff00::/8"),
    unassigned="2001:2::1",
    example="2001:db8::/64",
)
IP_VERSIONS = {4: IPV4, 6: IPV6}
LINK_LOCAL = Prefix.parse("fe80::/10")
