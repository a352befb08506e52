"""The smaller cases that the shrinker tries in a case's place."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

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
    PrefixStep,
    RestoreLink,
    SetLink,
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


def _without_link(case: Case, edge: Edge) -> Case:
    links = {other: link for other, link in case.links.items() if pair(*other) != edge}
    return Case(
        case.routers,
        links,
        tuple(s for s in case.steps if pair(s.a, s.b) != edge or isinstance(s, Ask)),
    )


def _without_router(case: Case, gone: Router) -> Case:
    links = {edge: link for edge, link in case.links.items() if gone not in edge}
    steps = tuple(step for step in case.steps if gone not in (step.a, step.b))
    names = {router: router - 1 for router in range(gone + 1, case.routers)}
    return renamed(Case(case.routers - 1, links, steps), names)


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
    return Case(
        case.routers, {(a, b): link for (a, b), link in links.items() if a != b}, tuple(steps)
    )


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
        if isinstance(step, SetLink):
            yield Case(case.routers, {**case.links, (step.a, step.b): step.link}, others)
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
    links, lasting, origins = dict(case.links), {}, {}
    for step in case.steps[:index]:
        if isinstance(step, SetLink):
            links[step.a, step.b] = step.link
        elif isinstance(step, PrefixStep):
            origins[step.a, step.prefix] = step
        elif isinstance(step, Fault) and not isinstance(step, Ask):
            lasting[pair(step.a, step.b)] = step
    last = [*origins.values(), *lasting.values()]
    kept = [step for step in last if isinstance(step, Announce | FailLink | FailNode)]
    start = [CONVERGE, *kept, CONVERGE] if kept else [CONVERGE]
    smaller = Case(case.routers, links, (*start, *case.steps[index:]))
    return smaller if _faults(smaller) < _faults(case) else case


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


def _relinked(case: Case, edge: Edge, old: Link, new: Link) -> Case:
    def swap(a: Router, b: Router, link: Link) -> Link:
        return new if pair(a, b) == edge and link == old else link

    links = {(a, b): swap(a, b, link) for (a, b), link in case.links.items()}
    steps = (
        replace(s, link=swap(s.a, s.b, s.link)) if isinstance(s, SetLink) else s for s in case.steps
    )
    return Case(case.routers, links, tuple(steps))
