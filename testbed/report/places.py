"""What a log names: its nodes with their roles, and its destinations with who announces them."""

from ipaddress import ip_network

from testbed.report.lines import Line
from topologies.roles import HOST, LAN, ROUTER

MOST_ANNOUNCEMENTS = 20_000


class Places:
    """A destination that is a node has that node's number. Prefixes follow."""

    def __init__(self, heading: Line) -> None:
        nodes = heading["routers"]
        self.names = [str(node["name"]) for node in nodes]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.roles = [n["role"] if n.get("role") in (HOST, LAN) else ROUTER for n in nodes]
        self.prefixes = [node.get("prefix") and str(node["prefix"]) for node in nodes]
        self.gateways = [self.numbers.get(node.get("gateway")) for node in nodes]
        self.unaddressed = {n for n, node in enumerate(nodes) if node.get("ip") is False}
        self.destinations = dict(self.numbers)
        # Time, destination, router, and the kind of origin or None. Early logs have only `stubs`.
        self.origins: list[tuple[int, int, int, str | None]] = []
        for stub, owner in heading.get("stubs", {}).items():
            self.announce(0, self.destination(stub), owner, "stub")

    @property
    def routed(self) -> dict[str, int]:
        """Nobody has a route to a host on a LAN, only to its LAN; nor to a router without
        an address."""
        hosts = (n for n, role in enumerate(self.roles) if role == HOST and not self.prefixes[n])
        left_out = {*hosts, *self.unaddressed}
        return {name: n for name, n in self.destinations.items() if n not in left_out}

    def offers(self, name: str) -> bool:
        """Whether packets can be sent to the node or prefix of that name."""
        return name in self.destinations and self.destinations[name] not in self.unaddressed

    def destination(self, name: str) -> int:
        """A prefix can appear at any time; any other new name is damage."""
        if name not in self.destinations:
            ip_network(name if isinstance(name, str) else "")
            self.destinations[name] = len(self.destinations)
        return self.destinations[name]

    def announce(self, time: int, destination: int, router: str, origin: str | None) -> None:
        if len(self.origins) < MOST_ANNOUNCEMENTS:
            self.origins.append((time, destination, self.numbers[router], origin and str(origin)))
