"""Reads a hand-written case: "0-1:2, 1-2:1" and "converge; fail_link 0 1; notice 1 0"."""

import ast
import itertools
import re

from agents.addressing.ip import IPV4
from agents.catalogue import nearest
from agents.protocols import Link, Router, TimerKey
from agents.protocols.values import to_cost
from testbed.checker import cases
from testbed.checker.cases import CONVERGE, LAN, Case, Links, Step
from testbed.checker.labelled import with_value
from testbed.model.errors import InputError
from testbed.model.prefixes import check_overlap, read_prefix, unroutable
from topologies.errors import TopologyError
from topologies.values import link_value

MAX_ROUTERS = 100
_LINK = re.compile(r"(\d+)-(\d+)(?::([^/]+)(?:/(.+))?)?")
_ATTACHMENT = re.compile(rf"(\d+)-{LAN}(?::([^/=]+))?")
_USAGE: dict[type[Step], str] = {
    cases.Converge: "",
    cases.FailLink: "A B",
    cases.RestoreLink: "A B",
    cases.SetLink: "A B VALUES [one-way]",
    cases.FailNode: "A",
    cases.RestoreNode: "A",
    cases.Announce: "A PREFIX [aggregate]",
    cases.Withdraw: "A PREFIX",
    cases.Ask: "A B",
    cases.Deliver: "A B [POSITION]",
    cases.Discard: "A B [POSITION]",
    cases.Duplicate: "A B [POSITION]",
    cases.NoticeLink: "A B",
    cases.Expire: "A KEY",
}
_VERBS = {kind.verb: (kind, usage) for kind, usage in _USAGE.items()}
_VERBS["set_cost"] = cases.SetLink, "A B COST [one-way]"


def read_case(links: str, steps: str) -> Case:
    case = _read_network(links)
    lines = filter(None, map(str.strip, re.split(r"[;\n]", steps)))
    taken = [step for line in lines for step in _read_step(case, line)]
    case = case.with_steps([*taken, CONVERGE])
    _check_prefixes(case)
    return case


def _check_prefixes(case: Case) -> None:
    """As a scenario would, which has to replay them."""
    announced = [step for step in case.steps if isinstance(step, cases.Announce)]
    pools = [IPV4.routers, IPV4.links, *[IPV4.lans] * bool(case.lan)]
    usual = {pool.ranges[0]: "from which a replay is numbered" for pool in pools}
    stubs = {step.prefix: "another stub" for step in announced if not step.aggregate}
    for step in announced:
        others = {p: why for p, why in stubs.items() if p != step.prefix or step.aggregate}
        check_overlap(step.prefix, unroutable(IPV4) | usual | others, may_cover=step.aggregate)


def asking_for_all(case: Case) -> Case:
    """For a protocol that routes on demand: a case that asks for nothing would test nothing."""
    if any(isinstance(step, cases.Ask) for step in case.steps):
        return case
    rest = [*itertools.starmap(cases.Ask, itertools.permutations(range(case.routers), 2)), CONVERGE]
    return case.with_steps(s for step in case.steps for s in (rest if step == CONVERGE else [step]))


def _read_network(text: str) -> Case:
    links: Links = {}
    lan: dict[Router, Link] = {}
    for item in text.replace(",", " ").split() or [""]:
        member = _ATTACHMENT.fullmatch(item)
        if member and int(member[1]) < MAX_ROUTERS and int(member[1]) not in lan:
            lan[int(member[1])] = _link(member[2] or "1")
            continue
        match = _LINK.fullmatch(item)
        a, b = (int(match[1]), int(match[2])) if match else (0, 0)
        if not match or a == b or (a, b) in links or max(a, b) >= MAX_ROUTERS:
            raise InputError(
                f"cannot read the link {item!r}: write each link once, between two routers "
                f"from 0 to {MAX_ROUTERS - 1}, as 0-1, 0-1:COST or 0-1:COST/COST_BACK; "
                f"or from a router to the LAN, as 0-{LAN} or 0-{LAN}:COST"
            )
        links[a, b] = _link(match[3] or "1")
        links[b, a] = _link(match[4] or match[3] or "1")
    for a, b in links:
        if a in lan and b in lan:
            raise InputError(
                f"{a} and {b} meet on the LAN, so the checker takes no link between them"
            )
    routers = max([*(router for router, _ in links), *lan]) + 1
    return Case(routers, links, lan=dict(sorted(lan.items())))


def _link(text: str) -> Link:
    """A cost, or values by name: delay=2+bandwidth=10."""
    link = Link()
    try:
        for item in text.split("+") if "=" in text else [f"cost={text}"]:
            name, _, written = item.partition("=")
            value = link_value(name, written)
            link = with_value(link, name, to_cost(value or 0) if name == "cost" else value)
        return link
    except TopologyError as error:
        raise InputError(str(error)) from None


def _read_step(case: Case, line: str) -> list[Step]:
    verb, *words = line.split()
    if verb not in _VERBS:
        raise InputError(f"unknown step {verb!r}; {nearest(verb, _VERBS)}")
    if words[1:2] == [LAN]:
        return [_read_lan_step(case, line)]
    kind, form = _VERBS[verb]
    usage = form.split()
    wrong = InputError(f"cannot read the step {line!r}: write {verb} {form}".strip())
    if kind is cases.Expire and len(words) > 2:
        words = [words[0], " ".join(words[1:])]
    count = len({"A", "B"}.intersection(usage))
    required = sum(not word.startswith("[") for word in usage)
    if not (required <= len(words) <= len(usage) and all(map(str.isdecimal, words[:count]))):
        raise wrong
    routers, rest = tuple(map(int, words[:count])), words[count:]
    across = set(routers) <= case.lan.keys() and not issubclass(kind, cases.Fault)
    if any(router >= case.routers for router in routers) or (
        count == 2 and not (routers in case.links or across or kind is cases.Ask)
    ):
        raise InputError(f"the step {line!r} names a router or link that does not exist")
    a, b = (*routers, -1, -1)[:2]
    if kind is cases.SetLink:
        if rest[1:] not in ([], ["one-way"]):
            raise wrong
        ends = [(a, b)] if rest[1:] else [(a, b), (b, a)]
        return [cases.SetLink(*edge, link=_link(rest[0])) for edge in ends]
    if kind is cases.Announce:
        if rest[1:] not in ([], ["aggregate"]):
            raise wrong
        prefix = read_prefix(rest[0], 4)
        return [cases.Announce(a, prefix=prefix, aggregate=bool(rest[1:]) or not prefix.length)]
    if kind is cases.Withdraw:
        return [cases.Withdraw(a, prefix=read_prefix(rest[0], 4))]
    if kind is cases.Expire:
        return [cases.Expire(a, key=_timer_key(rest[0]))]
    if not all(map(str.isdecimal, rest)):
        raise wrong
    return [kind(a, b, *map(int, rest))]


def _read_lan_step(case: Case, line: str) -> Step:
    verb, name, _, *rest = line.split()
    if not name.isdecimal() or (member := int(name)) not in case.lan:
        raise InputError(f"the step {line!r} names a router that is not on the LAN")
    match verb, rest:
        case "fail_link", []:
            return cases.LeaveLan(member)
        case "restore_link", [] | ["silent"]:
            return cases.JoinLan(member, silent=bool(rest))
        case "set_cost", [cost] if "=" not in cost:
            return cases.SetLanCost(member, link=_link(cost))
    raise InputError(
        f"cannot read the step {line!r}: write fail_link A {LAN}, "
        f"restore_link A {LAN} [silent] or set_cost A {LAN} COST"
    )


def _timer_key(text: str) -> TimerKey:
    try:
        key: TimerKey = ast.literal_eval(text)
        hash(key)
    except (ValueError, SyntaxError, TypeError):
        return text
    return key
