"""The world of world.py with a whole state in one integer, for the exhaustive search.

Each router, each queue and the clock has a field of bits, which holds the number of its value.
A step reads and writes few fields, so what it adds to a state can be looked up by those fields
alone; that is some fifty times faster than copying a world. Nothing is reported from here: a
suspect state is replayed in the real world. A test holds the two to the same states.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import copy
from typing import Generic, NamedTuple, TypeVar

from agents.protocols import Cost, Link, Router
from agents.protocols.interface import Periodic
from agents.router.runner import Runner
from testbed.checker import cases
from testbed.checker.cases import Case, CutShortError, Edge, Step, pair
from testbed.checker.rules import Counting, Rules, installed
from testbed.checker.states import Reaction, StateBook
from testbed.checker.world import World

WIDTH = 22  # bits of a field
SCATTER = 0x9E3779B1  # odd; an integer's hash is its remainder, and small numbers would collide
SUSPECT = 1  # the lowest bit: the step to this state broke a rule
UP, DOWN = -1, -2  # in a queue, among the numbers of messages
TOO_LARGE = "one network has more states than fit in memory"

_T = TypeVar("_T", bound=Hashable)


class Field(Generic[_T]):
    def __init__(self, place: int, empty: _T) -> None:
        self.shift = 1 + place * WIDTH
        self.mask = ((1 << WIDTH) - 1) << self.shift
        self.values, self.bits = {0: empty}, {empty: 0}

    def get(self, state: int) -> _T:
        return self.values[state & self.mask]

    def put(self, state: int, value: _T) -> int:
        bits = self.bits.get(value)
        if bits is None:
            if len(self.values) >> WIDTH:
                raise CutShortError(TOO_LARGE)
            bits = self.bits[value] = (len(self.values) * SCATTER << self.shift) & self.mask
            self.values[bits] = value
        return state - (state & self.mask) + bits


class Node(NamedTuple):
    state: int | None = None  # in the book; None while it is down
    usable: frozenset[Router] = frozenset()
    links: tuple[Link | None, ...] = ()  # by neighbour
    stable: Hashable = None  # frozen, while it is down


class Clock(NamedTuple):
    now: float = 0.0
    changed_at: float = 0.0
    longest_path: Cost = 0  # these two only if counting is a fault
    rises: frozenset[tuple[Edge, tuple[Cost, ...]]] = frozenset()


class History(NamedTuple):
    cut: frozenset[Edge] = frozenset()
    dearest: tuple[Cost, ...] = ()


class PackedWorld:
    """Serves all networks of one size, so that they share what was looked up."""

    def __init__(self, rules: Rules, size: int, destination: Router | None) -> None:
        self.rules, self.size, self.destination = rules, size, destination
        self.book = StateBook(rules, size, destination)
        self.watches_counting = rules.claims.no_counting and not rules.claims.algebra
        self.waits_for_quiet = rules.spec.quiet_time > 0
        places = itertools.count()
        self.clock = Field(next(places), Clock())
        self.nodes = [Field(next(places), Node()) for _ in range(size)]
        # Follows from the node, but has far fewer values, and loops depend on nothing else.
        self.tables: list[Field[Hashable]] = [Field(next(places), None) for _ in range(size)]
        self.history = Field(next(places), History())
        self.queues: dict[Edge, Field[tuple[int, ...]]] = {
            (a, b): Field(next(places), ()) for a, b in itertools.permutations(range(size), 2)
        }
        self._table_of: dict[Node, Hashable] = {}

    def boot(self, case: Case) -> int:
        state = 0
        for a, field in enumerate(self.nodes):
            links = tuple(case.links.get((a, b)) for b in range(self.size))
            state = field.put(state, Node(links=links))
        state = self._allow(self.history.put(state, History(dearest=(0,) * self.size)), case.links)
        for router in range(self.size):
            state = self._restore_node(state, router)
        return state

    def unpack(self, state: int) -> World:
        """A world to look at and not to run: it shares its routers, and has no queues."""
        nodes = [field.get(state) for field in self.nodes]
        links = {(a, b): x for a, node in enumerate(nodes) for b, x in enumerate(node.links) if x}
        world = World(self.rules, Case(self.size, {}))
        world.links, world.cut = links, set(self.history.get(state).cut)
        world.now, world.changed_at, *_ = self.clock.get(state)
        for router, node in enumerate(nodes):
            if node.state is not None:
                world.runners[router] = self.book.runners[node.state]
                world.protocols[router] = world.runners[router].protocol
                world.usable[router] = set(node.usable)
        return world

    def fields_of(self, router: Router) -> int:
        return self.nodes[router].mask | self.tables[router].mask

    def touched_by(self, router: Router) -> int:
        """The fields that any event at this router may need, beside the queue that it reads."""
        outgoing = sum(field.mask for (a, _), field in self.queues.items() if a == router)
        return self.clock.mask | self.fields_of(router) | outgoing

    def take(self, state: int, step: Step) -> int:
        """The step must be possible. Raises what the protocol raises."""
        a, b = step.a, step.b
        if isinstance(step, cases.MessageStep):
            return self._message(state, step)
        if isinstance(step, cases.NoticeLink):
            return self._notice(state, a, b)
        clock = self.clock.get(state)
        if isinstance(step, cases.Expire):
            key, runner = step.key, self.runner(state, a)
            assert runner
            now = max(clock.now, runner.effects.timers[key].deadline)
            state = self.clock.put(state, clock._replace(now=now))
            return self._react(state, a, ("timer", key, now), lambda it: it.timer(key, now))
        state = self._changed(self.clock.put(state, clock._replace(rises=frozenset())))
        match step:
            case cases.SetLink(link=link):
                return self._set_link(state, a, b, link)
            case cases.FailNode():
                return self._fail_node(state, a)
            case cases.RestoreNode():
                return self._restore_node(state, a)
        fails, history = isinstance(step, cases.FailLink), self.history.get(state)
        state = self.history.put(state, history._replace(cut=history.cut ^ {pair(a, b)}))
        if self.runner(state, a) and self.runner(state, b):
            state = self._notify(state, a, b, DOWN if fails else UP)
            state = self._notify(state, b, a, DOWN if fails else UP)
        return state

    def runner(self, state: int, router: Router) -> Runner | None:
        number = self.nodes[router].get(state).state
        return None if number is None else self.book.runners[number]

    def _message(self, state: int, step: cases.MessageStep) -> int:
        field, position, sender = self.queues[step.a, step.b], step.position, step.a
        queue = field.get(state)
        if type(step) is cases.Duplicate:
            return field.put(state, queue[: position + 1] + queue[position:])
        state = field.put(state, queue[:position] + queue[position + 1 :])
        if type(step) is cases.Discard:
            return self._changed(state)
        entries, now = self.book.messages[queue[position]], self.clock.get(state).now
        event = sender, queue[position], now
        return self._react(state, step.b, event, lambda it: it.message(sender, copy(entries), now))

    def _notice(self, state: int, router: Router, neighbour: Router) -> int:
        field, now = self.queues[neighbour, router], self.clock.get(state).now
        queue, node = field.get(state), self.nodes[router].get(state)
        notice, *rest = itertools.dropwhile(lambda arrival: arrival >= 0, queue)
        state, link = field.put(state, tuple(rest)), node.links[neighbour]
        event = "notice", notice, neighbour, link, now
        if notice == DOWN:
            return self._react(state, router, event, lambda it: it.link_down(neighbour, now))
        assert link
        if DOWN not in rest:
            state = self._put(state, router, node._replace(usable=node.usable | {neighbour}))
        return self._react(state, router, event, lambda it: it.link_up(neighbour, link, now))

    def _set_link(self, state: int, a: Router, b: Router, link: Link) -> int:
        node, now = self.nodes[a].get(state), self.clock.get(state).now
        links = (*node.links[:b], link, *node.links[b + 1 :])
        state = self._allow(self._put(state, a, node._replace(links=links)), {(a, b): link})
        if node.state is None:
            return state
        return self._react(state, a, ("set", b, link, now), lambda it: it.link_change(b, link, now))

    def _fail_node(self, state: int, router: Router) -> int:
        for neighbour in range(self.size):
            if neighbour != router:
                state = self.queues[neighbour, router].put(state, ())
        for neighbour in self._reachable(state, router):
            state = self._notify(state, neighbour, router, DOWN)
        runner, links = self.runner(state, router), self.nodes[router].get(state).links
        assert runner
        stable = self.book.snapshots.stable_of(runner)
        return self._put(state, router, Node(links=links, stable=stable))

    def _restore_node(self, state: int, router: Router) -> int:
        now, stable = self.clock.get(state).now, self.nodes[router].get(state).stable
        state = self._become(state, router, self.book.start(router, now, stable))
        for neighbour in self._reachable(state, router):
            state = self._notify(self._notify(state, router, neighbour, UP), neighbour, router, UP)
        return state

    def _reachable(self, state: int, router: Router) -> Iterator[Router]:
        cut = self.history.get(state).cut
        for other, link in enumerate(self.nodes[router].get(state).links):
            if link and pair(router, other) not in cut and self.runner(state, other):
                yield other

    def _notify(self, state: int, router: Router, neighbour: Router, notice: int) -> int:
        field, node = self.queues[neighbour, router], self.nodes[router].get(state)
        state = field.put(state, (*field.get(state), notice))
        return self._put(state, router, Node(node.state, node.usable - {neighbour}, node.links))

    def _react(
        self, state: int, router: Router, event: Hashable, handle: Callable[[Runner], None]
    ) -> int:
        number = self.nodes[router].get(state).state
        assert number is not None
        return self._become(state, router, self.book.react(number, event, handle))

    def _become(self, state: int, router: Router, reaction: Reaction) -> int:
        _, usable, links, _ = self.nodes[router].get(state)
        state = self._put(state, router, Node(reaction.state, usable, links))
        for neighbour, message in reaction.sent:
            if neighbour in usable:
                field = self.queues[router, neighbour]
                state = field.put(state, (*field.get(state), message))
                if type(self.book.messages[message]) is not Periodic:
                    state = self._changed(state)
        if reaction.rerouted:
            state = self._changed(state)
            if self.watches_counting:
                return self._count(state, router, reaction)
        return state

    def _put(self, state: int, router: Router, node: Node) -> int:
        if node not in self._table_of and node.state is not None:
            protocol = self.book.runners[node.state].protocol
            routes = installed(protocol, set(node.usable))
            labelled = protocol.effects.paths and (node.usable, repr(protocol.effects.paths))
            hops = frozenset((to, route.next_hops) for to, route in routes.items())
            self._table_of[node] = labelled or hops
        return self.tables[router].put(
            self.nodes[router].put(state, node), self._table_of.get(node)
        )

    def _changed(self, state: int) -> int:
        if not self.waits_for_quiet:
            return state
        clock = self.clock.get(state)
        return self.clock.put(state, clock._replace(changed_at=clock.now))

    def _allow(self, state: int, links: Mapping[Edge, Link]) -> int:
        if not self.watches_counting:
            return state
        history, counting = self.history.get(state), Counting(self.size)
        counting.dearest = list(history.dearest)
        for (router, _), link in links.items():
            counting.allow(router, link.cost)
        state = self.history.put(state, history._replace(dearest=tuple(counting.dearest)))
        clock = self.clock.get(state)._replace(longest_path=counting.longest_path)
        return self.clock.put(state, clock)

    def _count(self, state: int, router: Router, reaction: Reaction) -> int:
        routes = self.book.runners[reaction.state].effects.routes
        for destination in reaction.rerouted:
            clock, route = self.clock.get(state), routes.get(destination)
            if route and route.cost > clock.longest_path:
                counting = Counting(self.size)
                counting.rises, counting.longest_path = dict(clock.rises), clock.longest_path
                counting.stale = clock.longest_path
                if counting.observe(router, destination, route.cost):
                    return state | SUSPECT
                rises = frozenset(counting.rises.items())
                state = self.clock.put(state, clock._replace(rises=rises))
        return state
