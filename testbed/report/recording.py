"""One protocol's events.jsonl, cut down to what a page can hold. Times are in microseconds."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from testbed.model.events import Letter
from testbed.report.held import Direction, HeldMessages, Message
from testbed.report.lines import Line, head_of, microseconds, read_lines, tail_of
from testbed.report.places import Places
from testbed.report.thinning import (
    ACTIVE,
    DISTANCE,
    LINKS,
    LOOP,
    NOTE,
    ROUTE,
    VECTOR,
    VIA,
    Histogram,
    Histories,
    Run,
    Sample,
)
from topologies.drawing import projected
from topologies.ports import link_label

# What a whole page may hold, in items of up to about 20 bytes.
CHANGES = 450_000
MESSAGES = 120_000
BINS = 16_000
PROBE_HOPS = 40_000
LINK_CHANGES = 50_000

RUN_FATES = {Letter.DELIVERED: "delivered", Letter.LOST: "dropped", Letter.NO_PATH: "no path"}

NOTE_LENGTH = 200

UNFINISHED = "(unfinished)"


class LinkState(NamedTuple):
    """One direction of a link at one time."""

    state: str  # up, down, silent, muted or held
    cost: float | None
    delay: float | None
    bandwidth: float | None


class Episode:
    """What the log has of one phase."""

    def __init__(self, start: int, share: float) -> None:
        self.name = UNFINISHED
        self.start = self.end = start
        self.faults: list[tuple[int, str]] = []
        self.steps: list[tuple[int, int | None, str]] = []
        self.messages = Sample(int(MESSAGES * share))
        self.looped = Sample(int(PROBE_HOPS * share))
        self.aimed = Sample(int(PROBE_HOPS * share / 4))  # looped too, but sent out of turn
        self.traffic = Histogram(max(4, int(BINS * share)))
        self.probes = Histogram(max(4, int(BINS * share)))
        self.probe_runs: list[Run] = []  # not yet among `probes`
        self.changes: Counter[int] = Counter()  # by destination
        self.loop_time: Counter[int] = Counter()

    @property
    def origin(self) -> int:
        return self.faults[0][0] if self.faults else self.start


class Recording:
    """`share` is this run's part of the page; `wanted` destinations are the last to be left out."""

    def __init__(self, share: float, phases: int, wanted: Collection[str]) -> None:
        self.share, self.phase_share, self.wanted = share, share / max(1, phases), list(wanted)
        self._name_places({"routers": []})
        self.criteria: list[str] | None = None  # under an algebra
        self.geographic = False
        self.positions: list[tuple[float, float]] = []
        self.links: dict[Direction, LinkState] = {}  # before the routers start
        self.link_changes: list[tuple[Any, ...]] = []  # time, direction and state
        self.configured: dict[Direction, LinkState] = {}
        self.measured: dict[Direction, float | None] = {}  # costs that routers have set
        self.life_changes: list[tuple[int, int, str]] = []
        self.histories = Histories([], 0)
        self.left_out: set[str] = set()  # the destinations that did not fit
        self.head = b"", 0, 0, ""  # the latest change's, with its time, router and event
        self.meaning_of = lru_cache(1 << 16)(lambda event, end: self._meaning(event, tail_of(end)))
        self.episodes: list[Episode] = []
        self.current = Episode(0, self.phase_share)
        self.held = HeldMessages()
        self.damaged = 0
        self.costs_polled = False

    def read(self, path: Path) -> None:
        handlers: dict[str, Callable[[Line], None]] = {
            "run": self._run,
            "phase": self._phase,
            "fault": self._fault,
            "step": self._step,
            "link": self._link,
            "cost": self._cost,
            "router": self._life,
            "prefix": self._prefix,
            **dict.fromkeys(("route", "distance", "active", "vector"), self._change),
            "note": self._note,
            "loop": self._loop,
            "frame": self._frame,
            "probe": self._probe,
            "probe_run": self._probe_run,
            "aimed_probe": self._probe_out_of_turn,
            "confirming_probe": self._probe_out_of_turn,
        }
        self.damaged = read_lines(path, handlers, self._change_in_pieces)
        if self.current.faults or self.current.changes:
            self.current.end += 1  # a phase's events come before its end
            self.episodes.append(self.current)
        for episode in self.episodes:
            episode.probes.add_runs(episode.probe_runs, RUN_FATES)
            episode.probe_runs.clear()
        self.link_changes.sort(key=lambda change: change[0])
        for changes in self.histories.changes.values():
            changes.sort(key=lambda change: change[0])

    def _name_places(self, heading: Line) -> None:
        places = self.places = Places(heading)
        self.names: list[str] = places.names
        self.numbers: dict[str, int] = places.numbers
        self.destinations: dict[str, int] = places.destinations

    def _destination(self, name: str) -> int:
        if name not in self.destinations:
            self.histories.admit(self.places.destination(name), first=name in self.wanted)
        return self.destinations[name]

    def _time(self, line: Line) -> int:
        time = microseconds(line["t"])
        if time > self.current.end:
            self.current.end = time
        return time

    def _direction(self, line: Line) -> Direction:
        ends = self._optional(line["from"]), self._optional(line["to"])
        return *ends, _link_number(line.get("link"))

    def _optional(self, name: str | None) -> int | None:
        return None if name is None else self.numbers[name]

    def _run(self, line: Line) -> None:
        if self.names:
            raise ValueError("a second heading")
        graph: nx.DiGraph[str] = nx.DiGraph(geographic=bool(line.get("geographic")))
        for router in line["routers"]:
            graph.add_node(name := str(router["name"]))
            if router.get("position"):
                x, y = (_number(value) or 0.0 for value in router["position"])
                graph.nodes[name]["position"] = (x, y)
        numbers = Places(line).numbers
        for link in line["links"]:
            ends = numbers[link["from"]], numbers[link["to"]]
            self.links[(*ends, _link_number(link.get("link")))] = _link_state("up", link)
            graph.add_edge(link["from"], link["to"])
        self.criteria = list(map(str, line.get("criteria", ()))) or None
        self.geographic = graph.graph["geographic"]
        self.costs_polled = bool(line.get("costs_polled"))
        self.positions = list(projected(graph).values())
        self._name_places(line)
        known = self.places.routed
        by_interest = [known[name] for name in [*self.wanted, *known] if name in known]
        self.histories = Histories(by_interest, int(CHANGES * self.share))

    def _prefix(self, line: Line) -> None:
        destination = self._destination(line["prefix"])
        self.places.announce(self._time(line), destination, line["router"], line["origin"])

    def _phase(self, line: Line) -> None:
        end = microseconds(line["t"])
        self.current.name, self.current.end = str(line["name"]), end
        self.episodes.append(self.current)
        self.current = Episode(end, self.phase_share)

    def _fault(self, line: Line) -> None:
        self.current.faults.append((self._time(line), str(line["text"])))

    def _step(self, line: Line) -> None:
        time, verb = self._time(line), line["verb"]
        router = self._optional(line.get("router"))
        neighbour = self._optional(line.get("neighbour"))
        if verb == "hold":
            self.held.holding = True
        elif verb == "release":
            self.held.release(time)
            self.current.steps.append((time, None, "all that is held is handed over"))
        elif verb == "ask":
            self.current.steps.append((time, router, f"has no route to {line['destination']}"))
        elif verb == "expire":
            self.current.steps.append((time, router, "timer expires"))
        elif router is not None and neighbour is not None:
            link = _link_number(line.get("link"))
            self.held.step(time, verb, (neighbour, router, link), line.get("position", 0))
            if verb == "notice":
                text = f"notices link to {line['neighbour']}{link_label(link)}"
                self.current.steps.append((time, router, text))

    def _link(self, line: Line) -> None:
        direction, link = self._direction(line), _link_state(str(line["state"]), line)
        if (link.state == "down") != (self._configured(direction).state == "down"):
            self.held.link_changed(direction)
        if self.episodes or self.current.faults:
            self.configured[direction] = link
            self._show_link(self._time(line), direction)
        else:  # the routers have not started yet
            self.links[direction] = link

    def _cost(self, line: Line) -> None:
        self.measured[self._direction(line)] = _number(line["cost"])
        self._show_link(self._time(line), self._direction(line))

    def _configured(self, direction: Direction) -> LinkState:
        return self.configured.get(direction) or self.links[direction]

    def _show_link(self, time: int, direction: Direction) -> None:
        link = self._configured(direction)
        link = link._replace(cost=self.measured.get(direction) or link.cost)
        if len(self.link_changes) < LINK_CHANGES * self.share:
            self.link_changes.append((time, *direction, *link))
        elif self.histories.full_at is None:
            self.histories.full_at = time

    def _life(self, line: Line) -> None:
        router = self.numbers[line["router"]]
        self.life_changes.append((self._time(line), router, str(line["state"])))

    def _meaning(self, event: str, line: Line) -> list[tuple[int, Any, int]]:
        """Of a line that changes a destination's history: each change's kind, value and weight."""
        if event == "distance":
            return [(DISTANCE, _number(line["cost"]), 1)]
        if event == "active":
            return [(ACTIVE, int(bool(line["active"])), 1)]
        if event == "vector":
            weights = [list(map(_number, weight)) for weight in line["weights"]]
            return [(VECTOR, weights, 1 + len(weights))]
        hops = [self.numbers[hop] for hop in line["next_hops"]]
        changes: list[tuple[int, Any, int]] = [(ROUTE, hops, 1 + len(hops) // 4)]
        if "via" in line:
            changes.append((VIA, [self.numbers[node] for node in line["via"]], 1))
        if "links" in line:
            changes.append((LINKS, list(map(_link_number, line["links"])), 1))
        return changes

    def _change(self, line: Line) -> None:
        changes = self._meaning(line["event"], line)
        self._add(self._time(line), self.numbers[line["router"]], line["destination"], changes)

    def _change_in_pieces(self, head: bytes, name: str, tail: bytes) -> None:
        if head != self.head[0]:
            line = head_of(head)
            self.head = head, self._time(line), self.numbers[line["router"]], line["event"]
        if name in self.left_out:
            return
        _, time, router, event = self.head
        self._add(time, router, name, self.meaning_of(event, tail))

    def _add(self, time: int, router: int, name: str, changes: list[tuple[int, Any, int]]) -> None:
        destination = self.destinations.get(name) or self._destination(name)
        self.current.changes[destination] += len(changes)
        for kind, value, weight in changes:
            self.histories.add(destination, (time, router, kind, value), weight)
        if destination not in self.histories.changes:
            self.left_out.add(name)

    def _note(self, line: Line) -> None:
        if (destination := self.destinations.get(line["destination"])) is not None:
            text = str(line["text"])[:NOTE_LENGTH]
            change = self._time(line), self.numbers[line["router"]], NOTE, text
            self.histories.add(destination, change, 1 + len(text) // 20)

    def _loop(self, line: Line) -> None:
        destination = self._destination(line["destination"])
        routers = [self.numbers[router] for router in line["routers"]]
        start, end = microseconds(line["start_s"]), self._time(line)
        change = (start, routers[0], LOOP, [end, bool(line.get("ended", True)), routers])
        self.histories.add(destination, change, 2 + len(routers) // 4)
        self.current.loop_time[destination] += 1 + end - max(start, self.current.start)

    def _frame(self, line: Line) -> None:
        time, kind, direction = self._time(line), str(line["type"]), self._direction(line)
        self.current.traffic.add(time, kind, int(line["bytes"]))
        if line.get("periodic") or kind in ("hello", "ack"):
            return
        entries = [self._entry(*entry) for entry in line.get("entries", ())]
        message = Message(time, direction, kind, entries or None)
        self.held.sent(message)
        self.current.messages.add(message, 1 + sum(1 + len(text) // 20 for _, text in entries))

    def _entry(self, kind: str, fields: dict[str, Any]) -> tuple[int | None, str]:
        destination = self.destinations.get(str(fields.get("destination")))
        values = [v for name, v in fields.items() if name != "destination" or destination is None]
        return destination, f"{kind}({', '.join(map(_show, values))})"[:80]

    def _probe(self, line: Line) -> None:
        time, fate = microseconds(line["t"]), str(line["fate"])
        if fate == "dropped" and not line.get("reachable", True):
            fate = "no path"
        self.current.probes.add(time, fate, int(line.get("weight", 1)))
        if fate == "looped":
            self._keep(line, self.current.looped)

    def _probe_out_of_turn(self, line: Line) -> None:
        if line["fate"] == "looped":
            self._keep(line, self.current.aimed, line["event"].replace("_", " "))

    def _keep(self, line: Line, sample: Sample, *kind: str) -> None:
        path = [self.numbers[router] for router in line["path"]]
        time, destination = microseconds(line["t"]), self._destination(line["destination"])
        links = list(map(_link_number, line.get("links", ())))
        probe = (time, int(line["number"]), destination, path, links, str(line["end"]), *kind)
        sample.add(probe, 2 + len(path + links) // 4)

    def _probe_run(self, line: Line) -> None:
        interval, weight = 1e6 * float(line["interval_s"]), int(line.get("weight", 1))
        run = Run(microseconds(line["t"]), interval, str(line["fates"]), weight)
        if not 1e-3 <= run.interval <= 1e15:
            raise ValueError("no such interval")
        self.current.probe_runs.append(run)


def _link_state(state: str, link: Line) -> LinkState:
    return LinkState(state, *(_number(link.get(name)) for name in LinkState._fields[1:]))


def _link_number(value: Any) -> int | None:
    return None if value is None else int(value)


def _number(value: Any) -> float | None:
    """None for infinity, which JSON lacks; whole numbers without their .0, to save room."""
    if value is None or not math.isfinite(value):
        return None
    return int(value) if value == int(value) and abs(value) < 1e15 else float(value)


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return f"({', '.join(map(_show, value.values()))})"
    if isinstance(value, list):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "∞" if value is None else str(value)
