"""What a person can name as a destination: a node, a prefix or an address; and the way there."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from ipaddress import ip_address
from itertools import pairwise, product

from agents.addressing.ports import Node, Port, Way
from agents.catalogue import nearest
from agents.protocols import Prefix, Router
from agents.protocols.values import show_cost
from testbed.collector import Collector
from testbed.model.errors import InputError
from testbed.model.events import Origin
from testbed.model.prefixes import read_prefix
from testbed.oracle.walks import walk
from topologies.ports import link_label


def destinations(collector: Collector) -> dict[str, Router]:
    """By name. A LAN is its prefix; a host is itself, though routes lead only to its segment."""
    network = collector.network
    known = {
        network.names[n]: network.prefixes[n] if n in network.lans else n
        for n in network.numbers.values()
        if network.plan.is_routed(n)
    }
    others = (to for to in collector.forwarding.prefixes.destinations if isinstance(to, Prefix))
    return known | {str(to): to for to in sorted(others) if to not in network.segments}


def destination_named(collector: Collector, word: str) -> Router:
    """An address belongs to its node, or else to the longest prefix that has it."""
    network, known = collector.network, destinations(collector)
    prefixes = [to for to in collector.forwarding.prefixes.destinations if isinstance(to, Prefix)]
    if word in known:
        return known[word]
    network.require_address(network.numbers.get(word, -1))
    with contextlib.suppress(InputError):
        if (prefix := read_prefix(word, network.ip.number)) in prefixes:
            return prefix
    with contextlib.suppress(ValueError):
        address = ip_address(word)
        owners = [n for n in network.endpoints if network.address(n) == str(address)]
        around = sorted((p for p in prefixes if address in p.network), key=lambda p: -p.length)
        if owners or around:
            return [*owners, *around][0]
    kind = "destination" if prefixes else "router"
    raise InputError(f"unknown {kind} {word!r}; {nearest(word, known)}")


def paths(collector: Collector, source: Router, target: Router) -> Iterator[str]:
    """All paths in words, with the LANs that they cross. Only routers' ports cost anything."""
    network, forwarding = collector.network, collector.forwarding
    routed = network.route_for(target)

    def ways(node: Node) -> dict[Node, list[Way]]:
        """By the router or host that they lead to, or by the LAN if that is the target."""
        hops: list[tuple[Port, Node | None]]
        if node in network.hosts:
            (port,) = network.ports[node]
            hops = [(port, None if port.segment.subnet == routed else network.gateways[node])]
        else:
            hops = [(hop.port, hop.router) for hop in forwarding.next_hops(node, routed)]
        found: dict[Node, list[Way]] = {}
        for port, router in hops:
            peer = port.segment.ports.get(target if router is None else router)
            way = port.way_to(peer) if peer else (port,)
            found.setdefault(way[-1].far.node, []).append(way)
        return found

    def arrives(node: Node) -> bool:
        own_lan = network.prefixes.get(node) == target
        return own_lan or node == target or forwarding.delivers(node, target)

    def step(node: Node) -> Collection[Node] | None:
        return None if arrives(node) else () if node in network.lans else ways(node)

    def describe(nodes: Sequence[Node], ports: list[Port]) -> str:
        words = [network.name(p.far.node) + link_label(p.link) for p in ports]
        cut = next((i for i, p in enumerate(ports) if not network.carries((p,))), None)
        if cut is not None:
            end = f"the link to {words[cut]} has failed"
        elif arrives(nodes[-1]):
            cost = sum(forwarding.link(p).cost for p in ports if p.node in network.routers)
            end = f"cost {show_cost(cost)}"
        elif nodes[-1] in nodes[:-1]:
            end = "loop"
        else:
            origins = network.origins.get(routed, {}) if isinstance(routed, Prefix) else {}
            end = "discarded" if origins.get(nodes[-1]) is Origin.AGGREGATE else "no route"
        return f"{' > '.join([network.name(source), *words[:cut]])}  ({end})"

    for nodes in walk(step, source).paths(source):
        for chosen in product(*(ways(a)[b] for a, b in pairwise(nodes))):
            yield describe(nodes, [port for way in chosen for port in way])
