"""The shell's commands that only look."""

import itertools

from agents.addressing.ports import NextHop
from agents.protocols import Algebra, Router
from agents.protocols.values import show_cost, to_decimal
from testbed.driver.net import Net
from testbed.emulation.emulator import Emulator
from testbed.model.errors import InputError
from testbed.report import terminal
from testbed.report.terminal import say
from testbed.shell.background import Background, in_turn, standing_loops
from testbed.shell.destinations import destination_named, paths
from testbed.shell.prompt import Prompt
from topologies.ports import link_label

PATHS_SHOWN = 20


class Views(Prompt):
    net: Net
    emulator: Emulator
    background: Background

    def do_dump(self, line: str) -> None:
        """Show each node's addresses and interfaces, and the process that holds its namespace.
        Usage: dump"""
        for host in self.emulator.hosts:
            network = self.emulator.network
            ports = [f"{port.name}:{port.address}" for port in host.ports.values()]
            if host.number in network.lans:
                ports = [f"lan:{host.address}"]
            elif host.number in network.routers and network.plan.is_routed(host.number):
                ports.insert(0, f"lo:{host.address}")
            say(f"<{host.node.name}: {','.join(ports)} pid={host.pid}>")

    @in_turn
    def do_links(self, line: str) -> None:
        """Show each link's interfaces, state and attributes.
        Usage: links"""
        network = self.emulator.network
        rows = [
            (
                *(network.names[p.node], network.names[p.far.node] + link_label(p.link), p.name),
                *(network.conditions[p].value, show_cost(link.cost), f"{link.delay:g} ms"),
                *(f"{link.loss * 100:g}%", f"{link.bandwidth:g} Mbit/s" if link.bandwidth else "-"),
            )
            for _, ports in sorted(network.between.items())
            for p, link in zip(ports, map(network.links.__getitem__, ports), strict=True)
        ]
        headers = ["from", "to", "interface", "state", "cost", "delay", "loss", "bandwidth"]
        terminal.show_table(headers, rows)

    @in_turn
    def do_routes(self, line: str) -> None:
        """Show the routing table of one router or host, or of all routers. For a LAN, show who
        is on it.
        Usage: routes [A]"""
        chosen = [self._router(word) for word in self._words(line, "routes [A]", 0, 1)]
        network, nodes = self.emulator.network, list(map(self.net._node, chosen))
        if self.emulator.algebra:
            self._show_vectors(self.emulator.algebra, chosen or self.net.routers)
        elif nodes and nodes[0] in network.lans:
            say(f"{chosen[0]} is the LAN {network.address(nodes[0])}.")
            members = network.segments[network.prefixes[nodes[0]]].ports
            rows = [(network.name(member), port.address) for member, port in members.items()]
            terminal.show_table(["member", "address"], rows)
        else:
            routes = (row for node in nodes or network.routers for row in self._routes(node))
            terminal.show_table(["router", "destination", "cost", "next hops"], routes)

    @in_turn
    def do_paths(self, line: str) -> None:
        """Show the paths that the kernels' tables allow from a router or host to a router, a host,
        a LAN, a prefix or an address.
        Usage: paths A B"""
        source, destination = map(self._router, self._words(line, "paths A B", 2))
        if (start := self.net._node(source)) in self.emulator.network.lans:
            raise InputError(f"{source} is a LAN; a path starts at a router or a host")
        with self.emulator.measuring() as collector:
            target = destination_named(collector, destination)
            found = list(itertools.islice(paths(collector, start, target), PATHS_SHOWN + 1))
        if self.emulator.algebra:
            self._show_vectors(self.emulator.algebra, [source], destination)
        else:
            say("\n".join(found[:PATHS_SHOWN] + ["and more"] * (len(found) > PATHS_SHOWN)))

    @in_turn
    def do_loops(self, line: str) -> None:
        """Show the table loops seen so far, and a packet caught in one.
        Usage: loops"""
        looping = [phase for phase in self.net.phases if phase.table_loops]
        with self.emulator.measuring() as collector:
            count, standing = collector.phase.table_loops, standing_loops(collector)
        if count and self.background.controls.phase:
            say(
                "\n".join(
                    [f"Loops in this phase so far: {count}; standing: {len(standing)}", *standing]
                )
            )
        elif not looping:
            say("No table loop so far.")
        for phase in looping:
            say(f"{phase.name}: {phase.table_loops} loops, {phase.looped_packets} looped packets")
            rows = [
                (
                    loop["destination"],
                    " > ".join([*loop["routers"], loop["routers"][0]]),
                    terminal.duration(loop["duration_s"]) + ("" if loop["ended"] else " so far"),
                )
                for loop in phase.loops
            ]
            terminal.show_table(["destination", "loop", "lasted"], rows)
            if phase.looped_probe:
                say(terminal.describe_probe(phase.looped_probe))

    @in_turn
    def do_stats(self, line: str) -> None:
        """Show the measurements of the latest changes, and the routing traffic by type.
        Usage: stats"""
        terminal.show_phases("", [(phase.name, phase) for phase in self.net.phases[-3:]])
        with self.emulator.measuring() as collector:
            counts = [phase.messages for phase in (*self.net.phases, collector.phase)]
            rows = [
                [
                    kind,
                    *(
                        f"{sum(c[kind][unit] for c in counts if kind in c):,}"
                        for unit in ("packets", "bytes")
                    ),
                ]
                for kind in sorted({kind for count in counts for kind in count})
            ]
        say("")
        terminal.show_table(["all frames so far", "packets", "bytes"], rows, right=1)

    def _routes(self, node: Router) -> list[list[str]]:
        network = self.emulator.network
        name = network.name
        if node in network.hosts:
            gateway = network.gateways[node]
            note = "" if network.has_gateway(node) else " (out of reach)"
            own = [name(node), str(network.route_for(node)), "-", "attached"]
            return [own, [name(node), "default", "-", name(gateway) + note]]

        def way(hop: NextHop) -> str:
            crossing = (
                f" on {name(hop.port.far.node)}" if hop.way[1:] else link_label(hop.port.link)
            )
            return "attached" if hop.router is None else name(hop.router) + crossing

        self.emulator.catch_up(node)
        with self.emulator.measuring() as collector:
            cost = collector.forwarding.cost
            rows = {
                name(to): [f"{to_decimal(cost(node, to)):.12g}", ", ".join(map(way, hops))]
                for to, hops in collector.forwarding.routes(node).items()
            }
        for prefix, origins in network.origins.items():
            if node in origins:
                rows[name(prefix)] = ["0", f"its own {origins[node].value}"]
        return [[name(node), to, *cells] for to, cells in rows.items()]

    def _show_vectors(self, algebra: Algebra, routers: list[str], only: str | None = None) -> None:
        """A row for each dominant weight, with the path that the kernels' labels give it."""
        names, rows = self.net.routers, []
        for router in routers:
            self.net.routes(router)  # refuses an unknown name, and brings its weights up to date
        with self.emulator.measuring() as collector:
            for source in map(names.index, routers):
                for to, vector in sorted(collector.forwarding.paths(source).items()):
                    for weight, path in vector.items() if only in (None, names[to]) else ():
                        way = " > ".join(names[hop] for hop in path)
                        rows.append([names[source], names[to], *map(show_cost, weight), way])
        terminal.show_table(["router", "destination", *algebra.criteria, "path"], rows)
