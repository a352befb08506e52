"""Puts into words what is wrong with the tables at the end of a phase."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from agents.protocols.values import show_cost
from testbed.collector.aiming import Aim
from testbed.collector.forwarding import Forwarding
from testbed.collector.outages import Outages
from testbed.oracle.shortest_paths import BeyondReach, WrongRoute

EXAMPLES = 20  # of loops and wrong routes in a phase's result; the log has all loops


def problems(
    outages: Outages, wrong: Sequence[WrongRoute], refutations: Sequence[str], aim: Aim
) -> Iterator[str]:
    """The causes come before their many effects."""
    forwarding = outages.forwarding
    name, claims = forwarding.network.name, forwarding.context.claims
    limits = Counter(claims(route.router).reach for route in wrong if type(route) is BeyondReach)
    for reach, count in limits.items():
        yield (
            f"the protocol reaches cost {show_cost(reach)} at most, so {count:,} longer "
            f"route{' is' if count == 1 else 's are'} missing"
        )
    yield from islice(_dead_attachments(forwarding), EXAMPLES)
    for source, host, route in islice(outages.misrouted_hosts(), EXAMPLES):
        yield f"the routes to {route} do not bring packets from {name(source)} to {name(host)}"
    yield from refutations[:EXAMPLES]
    yield from (f"{name(r.router)} to {name(r.destination)}: {r.problem}" for r in wrong[:EXAMPLES])
    for loop in islice(forwarding.loops.standing(), EXAMPLES):
        way = f"for {name(loop.destination)}: {' > '.join(map(name, loop.order()))}"
        unseen = f"the tables have a cycle {way}, but no probe went round it"
        yield unseen if aim.missed(loop) else f"a loop stands {way}"


def _dead_attachments(forwarding: Forwarding) -> Iterator[str]:
    """A router cannot tell that its link to a LAN is silent, so its route there is not wrong.
    But the packets die, and they need not."""
    network = forwarding.network
    for lan, segment in network.segments.items():
        for router, port in segment.ports.items():
            dead = router in network.routers and not network.carries((port,))
            used = dead and port.attached in forwarding.next_hops(router, lan)
            if used and network.connects(router, lan):
                yield (
                    f"packets for {network.name(lan)} die on link {network.name_link(port)}: it is "
                    f"silent, but {network.name(router)} has its carrier and takes no other path"
                )
