"""The checker's network where one prefix may cover another, so that packets take the longest."""

import math
from collections.abc import Sequence
from functools import partial

from agents.protocols import Prefix, Router
from agents.router.backstops import Backstops
from testbed.checker import cases
from testbed.checker.cases import Case, Failure, Violation
from testbed.checker.layouts import layout_of
from testbed.checker.rules import Rules, loop_failure
from testbed.checker.world import World
from testbed.oracle.walks import walk


class LongestMatchWorld(World):
    """Its routers have the stack's backstops. As no time passes while a scenario holds, one that
    waits for a hold time goes only when the network is at rest."""

    def __init__(self, rules: Rules, case: Case) -> None:
        super().__init__(rules, case)
        self.layout = layout_of(case)
        self.backstops: dict[Router, Backstops] = {}
        self.stubs: set[Prefix] = set()
        # Each destination, with the prefixes whose routes may serve it: the longest first.
        self.matches: dict[Router, list[Router]] = {router: [router] for router in range(self.size)}

    def prefixes_for(self, destination: Router) -> Sequence[Router]:
        return self.matches.get(destination, [destination])

    def next_hops(self, router: Router, destination: Router) -> Sequence[Router]:
        return self._match(router, destination)[1]

    def fault_at_rest(self, destination: Router | None = None) -> Failure | None:
        for router, backstops in self.backstops.items():
            backstops.update(self.runners[router].effects, True, math.inf, expire=True)
        return super().fault_at_rest(destination) or self._loop_from(*self.runners)

    def _learn(self, prefix: Prefix) -> None:
        if prefix not in self.matches:
            prefix_of, known = self.layout.plan.prefix_of, [*self.matches, prefix]
            wider = sorted((p for p in known if type(p) is Prefix), key=lambda p: -p.length)
            self.matches = {
                to: [to, *(p for p in wider if p != to and p.covers(prefix_of(to)))] for to in known
            }

    def _match(self, router: Router, destination: Router) -> tuple[Router | None, list[Router]]:
        """The prefix by which the router's kernel forwards, and its next hops."""
        routes, backstops = self.protocols[router].effects.routes, self.backstops.get(router)
        usable = self.forwards_to(router)
        for prefix in self.prefixes_for(destination) if router != destination else ():
            own = prefix in self.runners[router].announced
            chosen = route.next_hops if (route := routes.get(prefix)) else ()
            if own and (prefix in self.stubs or prefix in chosen):
                break
            if hops := [hop for hop in chosen if hop in usable]:
                return prefix, [hop for hop in hops if self._passes(router, hop)]
            if own or (backstops and prefix in backstops.standing):
                break
        return None, []

    def _passes(self, router: Router, neighbour: Router) -> bool:
        """Whether the neighbour would forward what the router sends it."""
        return True

    def _loop_from(self, *routers: Router) -> Failure | None:
        for to in self.matches if self.rules.claims.loop_free else ():
            if cycle := walk(partial(self.next_hops, destination=to), *routers).cycle:
                used = ((router, self._match(router, to)[0]) for router in cycle)
                wider = ", ".join(f"{router} by {by}" for router, by in used if by != to)
                failure = loop_failure(to, cycle)
                return failure._replace(message=failure.message + f" ({wider})" * bool(wider))
        return None

    def _check_loops(self, *routers: Router) -> None:
        if failure := self._loop_from(*routers):
            raise Violation(failure)

    def _fault(self, step: cases.Fault) -> None:
        if isinstance(step, cases.Announce):
            self._learn(step.prefix)
            (self.stubs.discard if step.aggregate else self.stubs.add)(step.prefix)
        super()._fault(step)
        self._check_loops(*self.runners)  # a route that goes with its link uncovers a wider one

    def _fail_node(self, router: Router) -> None:
        super()._fail_node(router)
        self.backstops.pop(router, None)

    def _restore_node(self, router: Router) -> None:
        if self.rules.spec.needs_backstops:
            self.backstops[router] = Backstops(self.layout.plan.routed_prefix, hold_time=0)
        super()._restore_node(router)

    def _finish(self, router: Router) -> None:
        runner = self.runners[router]
        if runner.announced:
            runner.talk_to_prefixes()
        changed = bool(runner.effects.rerouted)
        if backstops := self.backstops.get(router):
            heard = bool(runner.protocol.neighbours)
            changed |= bool(backstops.update(runner.effects, heard, self.now, expire=False))
        super()._finish(router)
        if changed:
            self._check_loops(router)
