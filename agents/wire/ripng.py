"""RIPng on the wire: RIP's channel, with IPv6's packets on UDP port 521."""

from agents.addressing.ip import IPV6
from agents.protocols.ripng import PORT
from agents.wire import ripng_packets
from agents.wire.rip import RipWire


class RipngWire(RipWire):
    ethertype = IPV6.ethertype
    udp_port = PORT
    ip_versions = (6,)
    counterpart = "rip"
    packets = ripng_packets


WIRE = RipngWire
