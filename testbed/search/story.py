"""Tells a failing run step by step, from its log: the faults, and what each did to the routes."""

import json
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import networkx as nx

from testbed.search.cases import Case, links_between
from testbed.search.judge import Finding
from topologies.errors import counted
from topologies.ports import link_label

MOST_EFFECTS = 12  # under one fault; its first and last are shown
MOST_LINKS = 12
_FATES = {"muted": " (dropped)", "held": " (held)", "silent": " (lost)", "down": " (lost)"}

Line = dict[str, Any]


def tell(case: Case, finding: Finding, log: Path) -> str:
    lines = [f"{counted(len(case.routers), 'router')}; links: {_links(case.graph)}."]
    if len(set(case.software.values())) > 1:
        runs = (f"{r} runs {getattr(its, '__name__', its)}" for r, its in case.software.items())
        lines.append(f"Of these, {', '.join(runs)}.")
    if finding.destination:
        lines.append(f"Only what concerns destination {finding.destination} is shown.")
    lines.append("")
    with log.open(encoding="utf-8") as file:
        events = [json.loads(line) for line in file if '"event":"probe' not in line]
    for number, (action, effects) in enumerate(_scenes(events, finding), 1):
        if len(effects) > MOST_EFFECTS:
            half = MOST_EFFECTS // 2
            effects[half:-half] = [f"{'':10}   ... {len(effects) - 2 * half} more ..."]
        lines += [f"{number:3}. {action}", *(f"     {effect}" for effect in effects)]
    return "\n".join([*lines, "", f"{finding.kind}: {finding.message}"])


def _scenes(events: list[Line], finding: Finding) -> list[tuple[str, list[str]]]:
    scenes: list[tuple[str, list[str]]] = []
    routes: dict[str, str] = {}
    states: dict[tuple[object, ...], str] = {}
    cold = True  # of the cold start, only the end is of interest, unless the failure lies in it
    eventful = sum(line["event"] == "fault" for line in events) > 1
    for line in events:
        kind, when = line["event"], f"{line['t']:8.3f} s"
        if kind == "fault":
            scenes.append((f"{when}  {line['text']}", []))
        elif kind == "link":
            states[_direction(line)] = line["state"]
        elif kind == "phase" and cold and eventful:
            scenes[-1][1][:] = [f"{when}    {routes[router]}" for router in sorted(routes)]
            cold = False
        elif kind == "route" and line["destination"] == finding.destination and scenes:
            routes[line["router"]] = _route(line)
            closes = "   <- the loop closes" * (line["t"] == finding.time)
            scenes[-1][1].append(f"{when}    {_route(line)}{closes}")
            if closes:
                break
        elif kind == "frame" and {line["from"], line["to"]} <= set(finding.routers) and scenes:
            fate = _FATES.get(states.get(_direction(line), ""), "")
            scenes[-1][1].extend(f"{when}    {text}{fate}" for text in _entries(line, finding))
    return scenes


def _direction(line: Line) -> tuple[object, ...]:
    return line["from"], line["to"], line.get("link")


def _route(line: Line) -> str:
    router, to, names = line["router"], line["destination"], line["next_hops"]
    ways = zip_longest(names, line.get("via") or names, line.get("links", ()))
    hops = " and ".join(
        f"{name}{link_label(link)}" + f" on {via}" * (via != name) for name, via, link in ways
    )
    return f"{router} reaches {to} through {hops}" if hops else f"{router} has no route to {to}"


def _entries(frame: Line, finding: Finding) -> Iterator[str]:
    for kind, fields in frame.get("entries", ()):
        if fields.get("destination") == finding.destination:
            shown = (f"{k} {v}" for k, v in fields.items() if k not in ("destination", "router_id"))
            yield f"{frame['from']} tells {frame['to']}: {', '.join([kind, *shown])}"


def _links(graph: "nx.DiGraph[str]") -> str:
    texts = []
    for a, b in sorted(edge for edge in graph.edges if edge[0] < edge[1]):
        for there, back in zip(links_between(graph, a, b), links_between(graph, b, a), strict=True):
            cost = "/".join(dict.fromkeys(f"{its['cost']:g}" for its in (there, back)))
            texts.append(f"{a}-{b} {cost}" + " (down)" * (not there.get("up", True)))
    more = f" and {len(texts) - MOST_LINKS} more" if texts[MOST_LINKS:] else ""
    return ", ".join(texts[:MOST_LINKS]) + more
