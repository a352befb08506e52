"""Catches routers that learn from each other through statics (see statics.py).

Where statics are live, each router runs twice. The one that is judged has its own copy of them.
Its twin shares them with the other twins, as in the simulator. Routers *share state* if the two
act differently. So a counter, a cache, or a dict in which each router keeps to its own entry is
no sharing.
"""

import contextlib
import operator
from collections.abc import Callable, Collection, Iterator
from copy import copy
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar, cast

from agents.catalogue import Spec
from agents.protocols import Router
from agents.router.runner import Runner
from testbed.checker.cases import Failure, Violation
from testbed.checker.printing import unheard
from testbed.checker.rules import Rules
from testbed.checker.statics import ChangedError, Group, Process, Statics, View

REPEATS = 10  # of a difference, before it is not put down to chance
START = "__init__"
DEEDS = {
    "routes": "has other routes",
    "paths": "has other paths",
    "outbox": "sends other entries",
    "timers": "has other timers",
    "active": "is active for other destinations",
    "stable": "remembers other values",
}

_deeds = operator.attrgetter(*DEEDS)
_T = TypeVar("_T")


def with_statics(rules: Rules, work: Callable[[Rules], _T]) -> _T:
    """Do the work, and do it again whenever more of the protocol's statics prove to be live."""
    statics = Statics(rules.spec)
    try:
        while True:
            try:
                result = work(rules._replace(statics=statics))
                statics.watch()
                return result
            except ChangedError as change:
                statics.make_live(change)
    finally:
        statics.finish()


def starter_for(statics: Statics | None) -> Callable[..., Runner]:
    """What starts the routers of one network."""
    return Twins(statics).start if statics and statics.live else Runner


class _Event(NamedTuple):
    router: Router
    method: str  # of its runner
    arguments: tuple[Any, ...]
    named: dict[str, Any]


class _Routers:
    """One set of a network's routers. `view_for` gives the statics of a router that starts."""

    def __init__(self, statics: Statics, view_for: Callable[[Router], View]) -> None:
        self.statics, self.view_for = statics, view_for
        self.runners: dict[Router, Runner] = {}
        self.views: dict[Router, View] = {}
        self.last: Router = 0  # to have had an event, which gave one of these two
        self.result: object = None
        self.error: BaseException | None = None

    def handle(self, event: _Event) -> None:
        router, method, arguments, named = event
        given: list[Any] = [copy(each) if isinstance(each, list) else each for each in arguments]
        self.last, self.result, self.error = router, None, None
        if method == START:
            self.views[router] = self.view_for(router)
        self.statics.bind(self.views[router])
        try:
            if method == START:
                self.runners[router] = Runner(self.statics.spec, router, *given, **named)
            else:
                self.result = getattr(self.runners[router], method)(*given, **named)
        except (Exception, SystemExit) as error:
            self.error = error

    def objection(self, router: Router, peer: Router) -> str | None:
        own, other = (Process(self.runners[each], self.views[each]) for each in (router, peer))
        return self.statics.objection(own, other)

    def differences(self, other: "_Routers") -> Iterator[tuple[Router, str]]:
        """Of all routers, since one may have reached into another."""
        if type(self.error) is not type(other.error):
            yield (
                self.last,
                f"raises {type(self.error).__name__}" if self.error else "does not crash",
            )
        if self.result != other.result:
            yield self.last, DEEDS["outbox"]
        for router in sorted(self.runners.keys() & other.runners.keys()):
            ours, theirs = self.runners[router].effects, other.runners[router].effects
            for name, deed in DEEDS.items():
                if getattr(ours, name) != getattr(theirs, name):
                    yield router, deed

    def equals(self, other: "_Routers") -> bool:
        return self._outcome() == other._outcome()

    def _outcome(self) -> object:
        deeds = {router: _deeds(runner.effects) for router, runner in self.runners.items()}
        return type(self.error), self.result, deeds


class Twins:
    """Runs the routers of one network twice, event by event."""

    def __init__(self, statics: Statics) -> None:
        self.statics, common = statics, statics.real()
        self.judged = self.apart = _Routers(statics, lambda _: statics.fresh())
        self.together = _Routers(statics, lambda _: common)
        self.history: list[_Event] | None = []  # None once chance has parted the two

    def start(self, _: Spec, router: Router, *arguments: Any, **named: Any) -> Runner:
        """In the place of `Runner`."""
        self.call(router, START, *arguments, **named)
        return cast(Runner, _Twin(self, router))

    def call(self, router: Router, method: str, /, *arguments: Any, **named: Any) -> object:
        """Raises Violation, or what the protocol raises."""
        event, rewind = _Event(router, method, arguments, named), self._rewinder()
        self.judged.handle(event)
        with unheard():
            if self.apart is not self.judged:
                rewind()
                self.apart.handle(event)
            rewind()
            self.together.handle(event)
            if self.history is not None:
                self.history.append(event)
                if not self.apart.equals(self.together):
                    self._explain(self.history)
        if self.judged.error:
            raise self.judged.error
        return self.judged.result

    def _explain(self, history: list[_Event]) -> None:
        """The difference may also come from chance, from what earlier networks left behind, or from
        a router's own statics that outlived its restart. Only sharing raises Violation."""
        statics, rerun = self.statics, partial(self._rerun, history, self._rewinder())
        alone, shared = rerun(()), rerun(statics.live)
        if shared.equals(alone):  # go on with these two, which differ in nothing but sharing
            statics.spoilt = statics.spoilt or alone.equals(self.judged)
            self.apart, self.together = alone, shared
            return
        self.history = None
        for _ in range(1 if statics.shared else REPEATS):
            if not (rerun(()).equals(alone) and rerun(statics.live).equals(shared)):
                return
        statics.spoilt = statics.shared = True
        culprits = [group for group in statics.live if not rerun([group]).equals(alone)]
        router, deed = next(alone.differences(shared))
        message = (
            f"routers share state through {' and '.join(map(str, culprits or statics.live))}. "
            f"When each has its own, as on Mininet but not in the simulator, "
            f"router {router} {deed}"
        )
        raise Violation(Failure("shared", message, None, (router,)))

    def _rerun(
        self, history: list[_Event], rewind: Callable[[], None], shared: Collection[Group]
    ) -> _Routers:
        """From pristine statics, of which only the `shared` are common to all routers."""
        live, common = self.statics.live, self.statics.fresh()

        @cache  # a restart keeps them, as it must keep the shared ones
        def view_for(_: Router) -> View:
            copies = zip(live, common, strict=True)
            return [one if group in shared else group.fresh() for group, one in copies]

        routers = _Routers(self.statics, view_for)
        rewind()
        for event in history:
            routers.handle(event)
        return routers

    def _rewinder(self) -> Callable[[], None]:
        """Lets routers draw the same random numbers again: nobody learns from those."""
        states = [(die, die.getstate()) for die in self.statics.scan.dice]

        def rewind() -> None:
            for die, state in states:
                die.setstate(state)

        return rewind


class _Twin:
    """Looks like the runner that is judged, and passes each call to both."""

    def __init__(self, twins: Twins, router: Router) -> None:
        self._call, self._runner = partial(twins.call, router), twins.judged.runners[router]
        self.protocol, self.effects = _TwinProtocol(twins, router), self._runner.effects

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._runner, name)
        return partial(self._call, name) if callable(value) else value


class _TwinProtocol:
    """Looks like the instance that is judged, and gives its invariant the statics that it needs."""

    def __init__(self, twins: Twins, router: Router) -> None:
        self._twins, self._protocol = twins, twins.judged.runners[router].protocol
        self.me, self.effects = router, self._protocol.effects

    def __getattr__(self, name: str) -> Any:
        return getattr(self._protocol, name)

    def invariant(self, peer: "_TwinProtocol") -> str | None:
        """It may look its neighbour up in a global, which only the twins' can answer."""
        with contextlib.suppress(Exception):
            if not self._twins.judged.objection(self.me, peer.me):
                return None
        with unheard():
            return self._twins.together.objection(self.me, peer.me)
