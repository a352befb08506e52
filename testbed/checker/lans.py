"""The checker's network with a LAN, on which each member is a neighbour of all the others.

A member that leaves, or fails, stops forwarding there at once. The others *have yet to miss* it:
they forward to it until it returns and its hellos reach them, or until one of them takes its
notice. That takes a dead interval in a replay, so all leases on the LAN end together.
"""

import itertools
from collections.abc import Mapping
from typing import Any

from agents.addressing.ports import Neighbour
from agents.protocols import Cost, Link, Prefix, Router
from agents.router.quarantine import Quarantine
from testbed.checker import cases
from testbed.checker.cases import LAN, Case, Edge, Step
from testbed.checker.longest_match import LongestMatchWorld
from testbed.checker.rules import Rules
from testbed.checker.world import DOWN, World


def world_for(rules: Rules, case: Case, aggregates: bool = False) -> World:
    """The plainest in which the case's steps can be taken, and if wanted `aggregates` announced."""
    if case.lan:
        return LanWorld(rules, case)
    return (LongestMatchWorld if aggregates or case.has_aggregates else World)(rules, case)


class LanWorld(LongestMatchWorld):
    """Its routers close their ports as the stack does, on a clock that counts dead intervals."""

    def __init__(self, rules: Rules, case: Case) -> None:
        self.lan = dict(case.lan)
        self.on_lan = set(itertools.permutations(self.lan, 2))
        across = {(a, b): self.lan[a] for a, b in sorted(self.on_lan)}
        super().__init__(rules, case)
        self._add_links(across)
        self.prefix = self.layout.plan.lans[0]
        self._learn(self.prefix)
        self.left: set[Router] = set()  # members with no carrier, even if they run
        self.silent: set[Router] = set()  # members whose frames the LAN loses
        self.late: dict[Edge, bool] = {}  # by absentee and neighbour: whether that forwards to it
        self.intervals = 0
        self.lease_ends: dict[Router, int] = {}  # of the neighbours of a member that has failed
        self.quarantines = {member: Quarantine[str]() for member in self.lan}
        for member, link in self.lan.items():
            self._allow_cost(member, link.cost)

    def allows(self, step: Step) -> bool:
        a = step.a
        match step:
            case cases.LeaveLan():
                return a in self.lan and a not in self.left
            case cases.JoinLan(silent=True):  # only a carrier can return silently
                return a in self.lan and not self._has_carrier(a) and a not in self.silent
            case cases.JoinLan():
                return a in self.left or a in self.silent
            case cases.SetLanCost(link=link):
                return self.lan.get(a, link) != link
            case cases.FailLink() | cases.RestoreLink() | cases.SetLink():
                return (a, step.b) not in self.on_lan and super().allows(step)
        return super().allows(step)

    def forwards_to(self, router: Router) -> set[Router]:
        unmissed = (a for (a, b), forwards in self.late.items() if b == router and forwards)
        return self.usable[router].union(unmissed)

    def attached(self) -> Mapping[tuple[Router, Prefix], Cost]:
        members = filter(self._has_carrier, self.lan)
        return {(member, self.prefix): self.lan[member].cost for member in members}

    def _has_carrier(self, member: Router) -> bool:
        return member in self.runners and member not in self.left

    def _works(self, a: Router, b: Router) -> bool:
        absent = (a, b) in self.on_lan and not (self.left | self.silent).isdisjoint((a, b))
        return not absent and super()._works(a, b)

    def _neighbours(self, member: Router) -> list[Router]:
        """Those on the LAN whom its frames reach."""
        return [b for b in self.lan if b != member and self._works(member, b)]

    def _passes(self, router: Router, neighbour: Router) -> bool:
        if (router, neighbour) not in self.on_lan:
            return True
        return self._has_carrier(neighbour) and not self.quarantines[neighbour].closed

    # Faults

    def _change(self, step: cases.Fault) -> None:
        match step:
            case cases.LeaveLan():
                self._leave(step.a)
            case cases.JoinLan(silent=silent):
                self._join(step.a, silent)
            case cases.SetLanCost(link=link):
                self._set_lan_cost(step.a, link)
            case _:
                super()._change(step)

    def _leave(self, member: Router) -> None:
        neighbours, had_carrier = self._depart(member), self._has_carrier(member)
        self.left.add(member)
        self.silent.discard(member)
        for neighbour in neighbours:
            self._notify(member, neighbour, DOWN)
            self._notify(neighbour, member, DOWN)
        self._close(member, dict.fromkeys(neighbours, self.intervals + 1))
        if had_carrier:
            self.runners[member].withdraw(self.prefix, self.now)
            self._finish(member)

    def _depart(self, member: Router) -> list[Router]:
        """The member loses its carrier. Return the neighbours that it had."""
        neighbours = self._neighbours(member)
        self.late = {edge: forwards for edge, forwards in self.late.items() if edge[1] != member}
        self.late |= {(member, other): member in self.usable[other] for other in neighbours}
        return neighbours

    def _join(self, member: Router, silent: bool) -> None:
        had_carrier = self._has_carrier(member)
        self.left.discard(member)
        self.silent.add(member)
        if self._has_carrier(member) and not had_carrier:
            self._attach(member)
        if not silent:
            self.silent.remove(member)
            self._connect((member, other) for other in self._neighbours(member))
            self._greet(member)

    def _attach(self, member: Router) -> None:
        """The member's carrier is back, and no hello has crossed the LAN yet."""
        self.runners[member].announce(self.prefix, self.lan[member].cost, self.now)
        self._finish(member)
        self._check_loops(member)

    def _greet(self, member: Router) -> None:
        neighbours = self._neighbours(member)
        for other in neighbours:
            for a, b in (member, other), (other, member):
                self.late.pop((a, b), None)
                self.quarantines[a].clear(LAN, Neighbour(b))
        if neighbours and any(self.quarantines[each].closed for each in (member, *neighbours)):
            self._end_leases()  # the new adjacencies wait for that

    def _set_lan_cost(self, member: Router, link: Link) -> None:
        self.lan[member] = link
        self._allow_cost(member, link.cost)
        others = sorted(self.lan.keys() - {member})
        self.links |= {(member, other): link for other in others}
        if runner := self.runners.get(member):
            for other in others:
                runner.link_change(other, link, self.now)
            if self._has_carrier(member):
                runner.announce(self.prefix, link.cost, self.now)
            self._finish(member)

    def _allow_cost(self, member: Router, cost: Cost) -> None:
        self.counting.last_hop = max(self.counting.last_hop, cost)
        self.counting.allow(member, cost)

    def _fail_node(self, router: Router) -> None:
        if router in self.lan:
            self._depart(router)
            self.lease_ends[router] = self.intervals + 1
        super()._fail_node(router)

    def _restore_node(self, router: Router) -> None:
        if router in self.lan:
            self.quarantines[router] = Quarantine()
            others = self.lan.keys() - {router}
            self._close(router, dict.fromkeys(others, self.lease_ends.get(router, 0)))
        super()._restore_node(router)
        if router in self.lan and self._has_carrier(router):
            self._attach(router)
            self._greet(router)

    def _ports(self, router: Router) -> tuple[Any, ...]:
        return self.layout.ports[router], self.layout.plan.lans

    # Leases

    def _close(self, member: Router, leases: Mapping[Router, int]) -> None:
        if self.rules.spec.claims.loop_free:
            ends = {Neighbour(other): end for other, end in leases.items()}
            self.quarantines[member].close(LAN, ends, self.intervals)

    def _end_leases(self) -> None:
        self.intervals += 1
        self.late = {}
        for quarantine in self.quarantines.values():
            quarantine.expire(self.intervals)
        self._check_loops(*self.runners)

    def _notice(self, router: Router, neighbour: Router) -> None:
        if (neighbour, router) in self.late:
            self._end_leases()
        super()._notice(router, neighbour)
