"""Draws faults while the network runs, so that they meet the routes of the moment.

A loop needs a router that loses its way, and a neighbour whose old news it still believes. So a
*burst* of overlapping faults is about one destination: it changes the ways there, keeps news back,
and strikes again when a router has changed its next hop.
"""

import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from testbed.model.deployment import Deployment
from testbed.model.errors import InputError
from testbed.oracle.walks import follow
from testbed.search.cases import WAIT, Record, Step, links_between, waiting_for
from testbed.search.subject import STUBS, cost_range

FAULTS = (3, 10)  # in a burst, at least and at most
PAUSES = (0.05, 0.2, 0.5, 1, 1, 2)  # in those of `pause`
LEAST_PAUSE = 0.1  # seconds
STRIKE = 0.6  # the chance that a new way is cut at once
LEFT_OUT = 0.25  # the chance of a kind of fault, for a whole network: the others then meet more

Link = tuple[str, str, int | None]  # from, to, and which of several


class Times(NamedTuple):
    """The seconds that matter to the software."""

    pause: float  # in which a fault's news has, as a rule, reached the neighbours
    expiry: float  # after which a neighbour that is not heard is given up


def times_of(deployment: Deployment) -> Times:
    pause, timers = _round(max(0.4 * deployment.quiet_time, LEAST_PAUSE)), deployment.timers(1.0)
    return Times(pause, timers.get("dead interval") or timers.get("route timeout") or 4 * pause)


class Moves:
    def __init__(self, record: Record, chance: random.Random, costs: bool, prefixes: bool) -> None:
        net, deployment = record.net, record.net._backend.setup.deployment
        self.net, self.chance, self.record, self.steps = net, chance, record, record.steps
        self.pause, self.expiry = times_of(deployment)
        self.pauses = [("freeze_node", "resume_node")]
        # Of other software we cannot know that it is meant to start among what it left behind.
        if all(software.is_known for software in deployment.kinds):
            self.pauses.append(("stop_routing", "start_routing"))
        self.links: list[Link] = []
        self.down: list[Link] = []
        for a, b in net.links:
            every = links_between(net.graph, a, b) if not {a, b} & set(net.hosts) else []
            for number, attributes in enumerate(every, 1):
                self.links.append((a, b, number if every[1:] else None))
                self.down += self.links[-1:] * (not attributes.get("up", True))
        own = {attributes["cost"] for attributes in net.graph.edges.values()}
        self.costs = sorted(_whole(cost) for cost in own.union(cost_range(len(net.routers))))
        self.undoing: list[Step] = []  # all is undone before the network is judged at rest
        self.owners: dict[str, list[str]] = {stub: [] for stub in STUBS[net.ip_version]}
        self.failed: list[str] = []
        self.destination = ""
        kinds: dict[Callable[[], None], float] = {
            self._fail: 3,
            self._restore: 3,
            self._mute: 3,
            self._set_cost: 3 * costs,
            self._flap: 0.7,
            self._silence: 0.4,
            self._restart: 0.4,
            self._pause_router: 0.3,
            self._undo: 1,
            self._announce: 2 * prefixes,
        }
        needed = self._fail, self._restore
        self.kinds = {k: w for k, w in kinds.items() if k in needed or chance.random() > LEFT_OUT}

    def burst(self) -> None:
        net, chance = self.net, self.chance
        addressed = [r for r in net.routers if net.graph.nodes[r].get("ip") is not False]
        stubs = [stub for stub, owners in self.owners.items() if owners]
        self.destination = chance.choice([*addressed, *stubs, *stubs, *net.lans] or net.routers)
        wanted = len(self._faults()) + chance.randint(*FAULTS)
        for _ in range(10 * FAULTS[1]):
            before = len(self.steps)
            chance.choices(list(self.kinds), list(self.kinds.values()))[0]()
            if len(self.steps) > before and self.steps[-1].verb != "mute":  # that changes no route
                self._pause()
            if len(self._faults()) >= wanted:
                break
        while self.undoing:
            self._undo()

    # Faults

    def _fail(self) -> None:
        self._cut(self.links)

    def _cut(self, links: list[Link]) -> None:
        if link := self._prefer([k for k in links if k not in self.down], self._in_use):
            self._on_link("fail_link", link)
            self.down.append(link)

    def _restore(self) -> None:
        if self.failed and self.chance.random() < 0.7:
            self._take("restore_node", self.failed.pop())
        elif self.down:
            self._on_link("restore_link", self.down.pop(self.chance.randrange(len(self.down))))

    def _flap(self) -> None:
        if link := self._prefer([k for k in self.links if k not in self.down], self._in_use):
            self._on_link("fail_link", link)
            self._pause()
            self._on_link("restore_link", link)

    def _set_cost(self) -> None:
        ways = [way for way in self._directions() if way[0] in self.net.routers]
        if link := self._prefer(ways, self._in_use):
            now = self.net.cost(*link[:2], link=link[2])
            cost = self.chance.choice(
                [self.costs[0], self.costs[-1], self.chance.choice(self.costs)]
            )
            if cost != now:
                self._on_link("set_cost", link, cost, **self._sometimes(0.3, both=False))

    def _mute(self) -> None:
        """Best a link whose news a router goes by. The destination itself has little to tell."""
        link = self._prefer(
            list(self._directions()),
            lambda k: self.destination not in k and self._leads(k[1], k[0]),
        )
        if link and self._on_link("mute", link, **self._sometimes(0.35, hold=True)):
            self.undoing.append(_link_step("unmute", link))

    def _silence(self) -> None:
        if link := self._prefer(list(self._directions()), self._in_use):
            self._on_link(
                "fail_link", link, **self.chance.choice([{"silent": True}, {"both": False}])
            )
            self.undoing.append(_link_step("restore_link", link))

    def _restart(self) -> None:
        router = self.chance.choice(self.net.routers)
        if not self._is_busy(router) and self._take("fail_node", router):
            self.failed.append(router)
            if self.chance.random() < 0.7:
                self._pause()
                self._take("restore_node", self.failed.pop())

    def _pause_router(self) -> None:
        router = self.chance.choice(self.net.routers)
        verbs = self.chance.choice(self.pauses)
        if not self._is_busy(router) and self._take(verbs[0], router):
            self.undoing.append(Step(0, verbs[1], (router,)))

    def _announce(self) -> None:
        stub, owners = self.chance.choice(list(self.owners.items()))
        router = self.chance.choice([*self.net.routers, *owners, *owners])
        if self._take("withdraw" if router in owners else "announce", router, stub):
            (owners.remove if router in owners else owners.append)(router)

    def _undo(self) -> None:
        if self.undoing:
            step = self.undoing.pop(self.chance.randrange(len(self.undoing)))
            self._take(step.verb, *step.arguments, **step.options)

    # Time

    def _pause(self) -> None:
        draw = self.chance.random()
        if draw < 0.5:
            self._follow_changes()
        elif draw < 0.8:
            self._take(WAIT, _round(self.pause * self.chance.choice(PAUSES)))
        elif draw < 0.84:
            self._take(WAIT, _round(self.expiry * self.chance.uniform(0.8, 1.3)))

    def _follow_changes(self) -> None:
        """Let the news get a hop or a few further, and maybe cut the way that it has just made."""
        # Bad news is sent at once, while good news may wait for a hello or an update.
        timeout = _round(self.pause * (0.5 if self.steps[-1].verb.startswith("fail") else 2.5))
        router = None
        for _ in range(self.chance.choice([1, 2, 2, 3])):
            if not (router := self._await_change(timeout)):
                return
        if router and self.chance.random() < STRIKE:
            way = set(self._way_from(router))
            self._cut([link for link in self.links if {*link[:2]} <= way and self._in_use(link)])

    def _await_change(self, timeout: float) -> str | None:
        """Return the router. A replay waits for its new next hops, and so keeps in step."""
        before = self._table()
        self.record.note(WAIT, timeout)  # if nothing changes
        self.net.wait_for(lambda: self._table() != before, timeout=timeout)
        for router, hops in self._table().items():
            if hops != before[router]:
                number = len(self.steps) - 1
                self.steps[-1] = waiting_for(number, router, self.destination, hops, self.pause)
                return router
        return None

    def _way_from(self, router: str) -> list[str]:
        def onward(at: str) -> str | None:
            hops = self.net.next_hops(at, self.destination) if at in self.net.routers else []
            return hops[0] if hops else None

        return follow(onward, router)

    # Helpers

    def _table(self) -> dict[str, list[str]]:
        return {r: self.net.next_hops(r, self.destination) for r in self.net.routers}

    def _in_use(self, link: Link) -> bool:
        a, b, _ = link
        return self._leads(a, b) or self._leads(b, a)

    def _leads(self, near: str, far: str) -> bool:
        return near in self.net.routers and far in self.net.next_hops(near, self.destination)

    def _directions(self) -> Iterator[Link]:
        for a, b, number in (link for link in self.links if link not in self.down):
            yield from ((a, b, number), (b, a, number))

    def _prefer(self, links: list[Link], is_better: Callable[[Link], bool]) -> Link | None:
        drawn = self.chance.sample(links, min(len(links), self.chance.choice([1, 4])))
        return next(filter(is_better, drawn), drawn[0] if drawn else None)

    def _sometimes(self, share: float, **options: bool) -> dict[str, bool]:
        return options if self.chance.random() < share else {}

    def _is_busy(self, router: str) -> bool:
        return router in self.failed or any(step.arguments == (router,) for step in self.undoing)

    def _faults(self) -> list[Step]:
        return [step for step in self.steps if step.is_fault]

    def _on_link(self, verb: str, link: Link, *more: Any, **options: Any) -> bool:
        step = _link_step(verb, link)
        return self._take(verb, *step.arguments, *more, **step.options, **options)

    def _take(self, verb: str, *arguments: Any, **options: Any) -> bool:
        """False if the software or the network refuses it, which a verb does before it acts."""
        faults = self.net._faults_begun
        try:
            self.record.take(verb, *arguments, **options)
        except InputError:
            if self.net._faults_begun > faults:  # it is the machine that cannot do it
                raise
            self.record.forget_last()
            return False
        return True


def _link_step(verb: str, link: Link) -> Step:
    return Step(0, verb, link[:2], {"link": link[2]} if link[2] else {})


def _round(seconds: float) -> float:
    return float(f"{seconds:.2g}")


def _whole(cost: float) -> float:
    return int(cost) if cost == int(cost) else cost
