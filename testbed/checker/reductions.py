"""The smaller cases that the shrinker tries in a case's place."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise, permutations

from agents.protocols import Link, Router
from testbed.checker.cases import (
    CONVERGE,
    Announce,
    Ask,
    Case,
    Edge,
    FailLink,
    FailNode,
    Fault,
    JoinLan,
    LanStep,
    LeaveLan,
    PrefixStep,
    RestoreLink,
    SetLanCost,
    SetLink,
    Step,
    pair,
)
from testbed.checker.sampling import simpler_links


def smaller_networks(case: Case) -> Iterator[Case]:
    for router in reversed(range(case.routers if case.routers > 1 else 0)):
        yield _without_router(case, router)
    for edge in case.links:
        if edge == pair(*edge):
            yield _without_link(case, edge)
    for a, b in case.links:
        if case.routers > 2:
            yield _without_router(renamed(case, {b: a}), b)
    if case.lan:
        yield _with_links_for_lan(case)
    for member in case.lan:
        yield case._replace(lan={m: link for m, link in case.lan.items() if m != member})


def _with_links_for_lan(case: Case) -> Case:
    across = {(a, b): case.lan[a] for a, b in permutations(case.lan, 2)}
    steps: list[Step] = []
    for step in case.steps:
        if isinstance(step, LeaveLan | JoinLan):
            kind = FailLink if isinstance(step, LeaveLan) else RestoreLink
            steps += [kind(*pair(a, b)) for a, b in across if a == step.a]
        else:
            steps.append(step)
    return Case(case.routers, case.links | across, tuple(steps))


def _without_link(case: Case, edge: Edge) -> Case:
    links = {other: link for other, link in case.links.items() if pair(*other) != edge}
    steps = (s for s in case.steps if pair(s.a, s.b) != edge or isinstance(s, Ask))
    return case._replace(links=links).with_steps(steps)


def _without_router(case: Case, gone: Router) -> Case:
    links = {edge: link for edge, link in case.links.items() if gone not in edge}
    steps = tuple(step for step in case.steps if gone not in (step.a, step.b))
    names = {router: router - 1 for router in range(gone + 1, case.routers)}
    lan = {member: link for member, link in case.lan.items() if member != gone}
    return renamed(Case(case.routers - 1, links, steps, lan), names)


def renamed(case: Case, names: Mapping[Router, Router]) -> Case:
    """Two routers that get one name merge, which shortens chains and rings."""
    links = {(names.get(a, a), names.get(b, b)): link for (a, b), link in case.links.items()}
    steps = []
    for step in case.steps:
        a, b = names.get(step.a, step.a), names.get(step.b, step.b)
        if isinstance(step, FailLink | RestoreLink):
            a, b = pair(a, b)
        if a != b or step.a == step.b:  # the latter names no router
            steps.append(replace(step, a=a, b=b))
    links = {(a, b): link for (a, b), link in links.items() if a != b}
    lan = dict(sorted((names.get(member, member), link) for member, link in case.lan.items()))
    return Case(case.routers, links, tuple(steps)).with_lan(lan)


def fewer_faults(case: Case) -> Iterator[Case]:
    steps = case.steps
    faults = [index for index, step in enumerate(steps) if isinstance(step, Fault)]
    if faults and CONVERGE not in steps[: faults[0]]:  # a converged start is easier to follow
        yield case.with_steps([CONVERGE, *steps[faults[0] :]])
    for index in reversed(faults):
        if steps[index - 1] == CONVERGE and index > faults[0]:
            yield _starting_at(case, index)
    for index in faults:
        step, others = steps[index], steps[:index] + steps[index + 1 :]
        yield case.with_steps(others)
        if isinstance(step, SetLink | SetLanCost):
            yield _as_from_the_start(case, step).with_steps(others)
    for first, second in pairwise(faults):
        yield case.with_steps(s for i, s in enumerate(steps) if i not in (first, second))
    for index in faults:
        if isinstance(step := steps[index], FailNode):
            for edge in case.links:
                if edge[0] == step.a:
                    cut = FailLink(*pair(*edge))
                    yield case.with_steps([*steps[:index], cut, *steps[index + 1 :]])


def _starting_at(case: Case, index: int) -> Case:
    """The links as earlier faults left them, with no other memory of those."""
    network, lasting, origins, attachments = case, {}, {}, {}
    for step in case.steps[:index]:
        if isinstance(step, SetLink | SetLanCost):
            network = _as_from_the_start(network, step)
        elif isinstance(step, LanStep):
            attachments[step.a] = step
        elif isinstance(step, PrefixStep):
            origins[step.a, step.prefix] = step
        elif isinstance(step, Fault) and not isinstance(step, Ask):
            lasting[pair(step.a, step.b)] = step
    last = [*origins.values(), *lasting.values(), *attachments.values()]
    kept = [step for step in last if isinstance(step, Announce | FailLink | FailNode | LeaveLan)]
    start = [CONVERGE, *kept, CONVERGE] if kept else [CONVERGE]
    smaller = network.with_steps([*start, *case.steps[index:]])
    return smaller if _faults(smaller) < _faults(case) else case


def _as_from_the_start(case: Case, step: SetLink | SetLanCost) -> Case:
    if isinstance(step, SetLanCost):
        return case.with_lan({**case.lan, step.a: step.link})
    return case._replace(links={**case.links, (step.a, step.b): step.link}).with_lan(case.lan)


def _faults(case: Case) -> int:
    return sum(isinstance(step, Fault) for step in case.steps)


def simpler_values(case: Case) -> Iterator[Case]:
    changes = [((s.a, s.b), s.link) for s in case.steps if isinstance(s, SetLink)]
    uses = list(dict.fromkeys([*case.links.items(), *changes]))
    for (a, b), link in case.links.items():
        if case.links[b, a] != link and a < b:
            yield case._replace(links={**case.links, (b, a): link})
            yield case._replace(links={**case.links, (a, b): case.links[b, a]})
    for edge, old in uses:
        for new in simpler_links(old):
            yield _relinked(case, pair(*edge), old, new)
    for member, old in case.lan.items():
        yield from (case.with_lan({**case.lan, member: new}) for new in simpler_links(old))


def _relinked(case: Case, edge: Edge, old: Link, new: Link) -> Case:
    def swap(a: Router, b: Router, link: Link) -> Link:
        return new if pair(a, b) == edge and link == old else link

    links = {(a, b): swap(a, b, link) for (a, b), link in case.links.items()}
    steps = (
        replace(s, link=swap(s.a, s.b, s.link)) if isinstance(s, SetLink) else s for s in case.steps
    )
    return case._replace(links=links).with_steps(steps)
