"""Tells a case step by step, for the terminal and for the comments of a counterexample."""

import io
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

from agents.catalogue import Spec
from agents.catalogue.layouts import COST, Layout, Record, Repeated
from agents.protocols import Entry, Route, Router
from agents.protocols.values import show_cost
from agents.wire.interface import Notice
from testbed.checker import cases
from testbed.checker.cases import CONVERGE, LAN, Case, Edge, Failure, Step, Violation, pair
from testbed.checker.folding import Stretch, fold, unfold
from testbed.checker.guards import checking_at_once, describe_stray
from testbed.checker.labelled import show_link, show_paths
from testbed.checker.lans import world_for
from testbed.checker.layouts import layout_of
from testbed.checker.printing import printing_to
from testbed.checker.rules import Rules, broken_invariant, installed, subject_order
from testbed.checker.schedules import Schedule
from testbed.checker.world import World

SHOWN_ENTRIES = 4
SHOWN_OF_ENDLESS = 6
SHOWN_PRINTED = 12  # lines of one step
_ACTIONS: dict[type[Step], str] = {
    cases.Announce: "{a} announces {prefix}",
    cases.Withdraw: "{a} withdraws {prefix}",
    cases.Ask: "{a} sends a packet to {b}",
    cases.Converge: "the network is left to converge",
    cases.Deliver: "{b} gets from {a}{order}",
    cases.Discard: "link {a}-{b} loses",
    cases.Duplicate: "link {a}-{b} doubles",
    cases.Expire: "timer {key!r} of {a} runs out",
    cases.FailLink: "link {a}-{b} fails",
    cases.RestoreLink: "link {a}-{b} comes back",
    cases.LeaveLan: "{a} loses its link to the LAN",
    cases.JoinLan: "{a} gets its link to the LAN back",
    cases.FailNode: "router {a} fails",
    cases.RestoreNode: "router {a} starts afresh",
    cases.Wait: "{seconds:,g} s pass",
}


@dataclass(frozen=True)
class Repeat(Step):
    """In a story, it stands for all rounds of a stretch but the first."""

    stretch: Stretch = field(kw_only=True)


class Scene(NamedTuple):
    step: Step
    action: str
    effects: list[str]


class Story(NamedTuple):
    spec: Spec
    case: Case
    scenes: list[Scene]
    failure: Failure
    seconds: float  # that the protocol's timers took, outside waits and repeats
    exits: list[Edge]  # next hops that lead out of a loop
    printed: list[str]  # outside any scene, if the routers failed to start


def tell(rules: Rules, case: Case, failure: Failure, watch_invariant: bool) -> Story | None:
    """None if the case does not fail.

    `watch_invariant` points out where the invariant first breaks, if the rules let that pass.
    """
    world = world_for(rules._replace(spec=checking_at_once(rules.spec)), case)
    narrator = _Narrator(world, failure, watch_invariant)
    try:
        with printing_to(narrator.printed):
            world.boot()
            for steps, rounds in [*fold(case.steps[:-1]), Stretch(case.steps[-1:])]:
                for step in steps:
                    narrator.take(step)
                if rounds > 1:
                    narrator.take(Repeat(stretch=Stretch(steps, rounds - 1)))
    except Violation as violation:
        failure, seconds = violation.failure, world.now - narrator.skipped
        seconds = 0.0 if failure.kind == "endless" else seconds
        exits, printed = _exits(world, case, failure), narrator.take_printed()
        return Story(rules.spec, case, narrator.scenes, failure, seconds, exits, printed)
    return None


def _exits(world: World, case: Case, failure: Failure) -> list[Edge]:
    if failure.kind != "loop" or failure.destination is None or world.rules.claims.algebra:
        return []
    on_loop = [router for router in failure.routers if router in world.protocols]
    return [
        (router, hop)
        for router in on_loop
        for hop in world.next_hops(router, failure.destination)
        if hop not in on_loop and (router, hop) in case.links
    ]


def show_links(case: Case) -> str:
    """As "0-1:2, 1-2:1/5"; the second cost is that of the way back."""
    links, parts = case.links, []
    for a, b in sorted({pair(*edge) for edge in links}):
        costs = dict.fromkeys(show_link(links[edge]) for edge in ((a, b), (b, a)))
        parts.append(f"{a}-{b}:{'/'.join(costs)}")
    parts += (f"{member}-{LAN}:{show_link(link)}" for member, link in case.lan.items())
    prefix = f"; the LAN is {layout_of(case).plan.lans[0]}" if case.lan else ""
    return (", ".join(parts) or "none") + prefix


class _Narrator:
    def __init__(self, world: World, failure: Failure, watch_invariant: bool) -> None:
        self.world = world
        self.destination = failure.destination  # if there is one, all others are left out
        self.endless = failure.kind == "endless"
        self.watch_invariant = watch_invariant
        self.scenes: list[Scene] = []
        self.printed = io.StringIO()
        self.skipped = 0.0  # seconds in waits and repeats

    def take(self, step: Step) -> None:
        world = self.world
        if not (isinstance(step, Repeat) or world.allows(step)):
            return
        scene, before = Scene(step, self._action(step), []), self._routes()
        self.scenes.append(scene)
        notes, began = self._notes(), world.now
        world.strays.clear()
        try:
            if step == CONVERGE:
                self._converge(scene)
            else:
                Schedule(world).follow(unfold([step.stretch]) if type(step) is Repeat else [step])
        finally:
            if isinstance(step, Repeat | cases.Wait):
                self.skipped += world.now - began
            scene.effects.extend(self.take_printed())
            if self.destination is not None or step != CONVERGE:
                after = self._routes()
                changed = (
                    key for key in sorted(before | after) if before.get(key) != after.get(key)
                )
                scene.effects.extend(_show_route(*key, after.get(key)) for key in changed)
                noted = self._notes().items() - notes.items()
                for (router, to), text in sorted(noted, key=_note_order):
                    scene.effects.append(f"{router} notes for {to}: {text}")
            scene.effects.extend(describe_stray(*each) for each in world.strays.items())
        if self.watch_invariant:
            found = (broken_invariant(world.protocols, world.usable, r) for r in world.protocols)
            if broken := next(filter(None, found), None):
                scene.effects.append(broken.message)
                self.watch_invariant = False

    def _concerns(self, subject: object) -> bool:
        wanted = self.destination
        return wanted is None or subject in self.world.prefixes_for(wanted)

    def _converge(self, scene: Scene) -> None:
        latest: deque[str] = deque(maxlen=SHOWN_OF_ENDLESS)

        def note(step: Step) -> None:
            latest.append(self._action(step))

        try:
            Schedule(self.world).converge(note if self.endless else None)
        except Violation:
            scene.effects.extend(["...", *latest, "..."] if latest else [])
            raise

    def take_printed(self) -> list[str]:
        lines = self.printed.getvalue().splitlines()
        self.printed.seek(0)
        self.printed.truncate()
        hidden = len(lines) - SHOWN_PRINTED
        note = [f"printed {hidden:,} lines before these"] if hidden > 0 else []
        return [*note, *(f"printed: {line}" for line in lines[-SHOWN_PRINTED:])]

    def _notes(self) -> dict[tuple[Router, Router], str]:
        """The world never empties them, so each is the latest."""
        return {
            (router, destination): text
            for router, protocol in self.world.protocols.items()
            for destination, text in protocol.effects.notes.items()
            if text and self._concerns(destination)
        }

    def _routes(self) -> dict[tuple[Router, Router], tuple[Route | str | None, bool]]:
        routes = {}
        for router, protocol in self.world.protocols.items():
            table = installed(protocol, self.world.forwards_to(router))
            active = protocol.effects.active
            for destination in table.keys() | protocol.effects.paths.keys() | active:
                if self._concerns(destination):
                    route: Route | str | None = table.get(destination)
                    if protocol.effects.paths:
                        route = show_paths(protocol, self.world.usable[router], destination)
                    routes[router, destination] = route or None, destination in active
        direct = [
            (router, lan)
            for router, lan in self.world.attached()
            if (own := self.world.protocols[router].route(lan)) and lan in own.next_hops
        ]
        for router, prefix in (*self.world.origins, *direct):
            if router in self.world.protocols and self._concerns(prefix):
                routes[router, prefix] = "by itself", False
        return routes

    def _action(self, step: Step) -> str:
        world, a, b = self.world, step.a, step.b
        match step:
            case Repeat(stretch=Stretch(steps, rounds)):
                last = len(self.scenes)
                which = f"steps {last - len(steps) + 1} to {last} are" if steps[1:] else "that is"
                return f"{which} repeated {rounds:,} more times"
            case cases.NoticeLink():
                lost = world.messages_ahead((b, a))
                state = "up" if world.queues[b, a][lost] is Notice.UP else "down"
                loss = f"; {lost} unread from {b} lost" if lost else ""
                return f"{a} notices that its link to {b} is {state}{loss}"
            case cases.MessageStep(position=position):
                entries: Any = world.queues[a, b][position]
                order = ", out of order" if position else ""
                return f"{_ACTIONS[type(step)].format(a=a, b=b, order=order)}: " + self._message(
                    entries
                )
            case cases.Ask() if (router := world.dropped_at(a, b)) is not None:
                return f"{a} sends a packet to {b}, for which {router} has no route"
            case cases.Announce(prefix=prefix, aggregate=True):
                kind = "aggregate" if prefix.length else "default route"
                return f"{a} announces the {kind} {prefix}"
            case cases.JoinLan(silent=True):
                return f"{a} gets its link to the LAN back, but its hellos are lost"
            case cases.SetLanCost(link=link):
                return f"the cost from {a} to the LAN becomes {show_link(link)}"
            case cases.SetLink(link=link):
                old, new = show_link(world.links[a, b]), show_link(link)
                what = "link" if world.rules.claims.algebra else "cost"
                return f"the {what} from {a} to {b} goes from {old} to {new}"
        return _ACTIONS[type(step)].format_map(vars(step))

    def _message(self, entries: Sequence[Entry]) -> str:
        wanted = self.destination
        shown = [e for e in entries if self._concerns(getattr(e, "destination", wanted))]
        records = {record.cls: record for record in self.world.round_trip.codec.records}
        parts = [_show_value(records[type(entry)], entry) for entry in shown[:SHOWN_ENTRIES]]
        if len(shown) > SHOWN_ENTRIES:
            parts.append(f"{len(shown) - SHOWN_ENTRIES} more")
        return ", ".join(parts) or "news of other destinations"


def _note_order(note: tuple[tuple[Router, object], str]) -> tuple[Router, bool, Any]:
    (router, subject), _ = note
    return router, *subject_order(subject)


def _show_route(
    router: Router, destination: Router, state: tuple[Route | str | None, bool] | None
) -> str:
    route, active = state or (None, False)
    text = f"{router} has no route to {destination}"
    if isinstance(route, str):  # its labelled paths, or its own prefix
        text = f"{router} reaches {destination} {route}"
    elif route:
        cost = show_cost(route.cost) if isinstance(route.cost, Real) else repr(route.cost)
        hops = " and ".join(map(str, route.next_hops))
        text = f"{router} reaches {destination} through {hops} at cost {cost}"
    return text + (", and is active" if active else "")


def _show_value(layout: Layout, value: Any) -> str:
    if isinstance(layout, Record):
        fields = zip(layout.fields.items(), value, strict=True)
        inside = ", ".join(f"{name}={_show_value(part, item)}" for (name, part), item in fields)
        return f"{layout.cls.__name__}({inside})"
    if isinstance(layout, Repeated):
        return f"[{', '.join(_show_value(layout.item, item) for item in value)}]"
    return show_cost(value) if layout is COST else str(value)
