"""Takes down what routers say of themselves: notes, stray entries, and the routes they want."""

from collections.abc import Callable

from agents.addressing.ports import Neighbour
from agents.protocols import Router
from agents.router.remarks import Demand, StateNote, Stray
from testbed.collector.log import EventLog
from testbed.model.events import Remarked
from testbed.model.layout import Layout


class RemarkBook:
    def __init__(self, network: Layout, log: EventLog | None, warn: Callable[[str], None]) -> None:
        self.network, self.name, self.log, self.warn = network, network.name, log, warn
        self.asked: dict[tuple[Router, Router], float] = {}  # source and destination: since when

    def add(self, event: Remarked) -> None:
        time, router, remark = event
        match remark:
            case Demand(destination):
                self.asked.setdefault((router, destination), time)
            case StateNote(destination, text) if self.log:
                ends = {"router": self.name(router), "destination": self._name(destination)}
                self.log.write(time, "note", **ends, text=text)
            case Stray(target, entry):
                hop = self.network.next_hops[router].get(Neighbour(target))
                target = hop.peer.node if hop else target
                whom = f"{self._name(target)}, which was not its neighbour then"
                if type(target) is int and target not in self.network.routers:
                    whom = f"{target}, but there is no router {target}"
                self.warn(f"{self.name(router)} sent {entry} to {whom}; the entry was dropped")

    def _name(self, chosen: Router) -> str:
        """A destination's name, though a protocol may pass anything in its place."""
        try:
            return self.name(chosen)
        except (LookupError, TypeError, ValueError):
            return repr(chosen)
