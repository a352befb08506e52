"""Joins the verdict, the recordings, the styles and the scripts into one HTML file."""

import json
import operator
import string
from collections.abc import Sequence
from importlib import resources
from itertools import chain
from typing import Any

from testbed.model.notebook import PAGE
from testbed.model.results import Phase
from testbed.report import loads, summary
from testbed.report.held import Message
from testbed.report.recording import Episode
from testbed.report.study import Column, Study
from testbed.report.thinning import Change

NAME = PAGE
MAP_SCRIPTS = ("dom", "place", "routes", "zoom", "links", "map", "save")  # the live page's too
SCRIPTS = (*MAP_SCRIPTS, "run", "story", "panel", "charts", "sequence", "main")


def render(study: Study) -> str:
    data = json.dumps(_document(study), separators=(",", ":"), allow_nan=False)
    return string.Template(source("page.html")).substitute(
        title=summary.title(study),
        subtitle=summary.subtitle(study),
        table=summary.table(study),
        loads=loads.section(study),
        notes=summary.notes(study),
        styles=source("page.css"),
        data=data.replace("<", "\\u003c"),  # so that no name can end the element
        scripts="\n".join(source(f"{name}.js") for name in SCRIPTS),
    )


def source(name: str) -> str:
    return resources.files("testbed.report.web").joinpath(name).read_text(encoding="utf-8")


def _document(study: Study) -> dict[str, Any]:
    highest = loads.highest(phase for column in study.columns for phase in column.run.phases)

    def episode(column: Column, found: Episode | None, phase: Phase | None) -> Any:
        if found is None or column.recording is None:
            return None
        return _episode(found) | loads.on_map(phase, column.recording.numbers, highest)

    return {
        "runs": [_run(column) for column in study.columns],
        "scenes": [
            {
                "name": scene.name,
                "focus": scene.focus,
                "loops": any(episode.loop_time for episode in scene.episodes if episode),
                "episodes": list(map(episode, study.columns, scene.episodes, scene.phases)),
                "findings": [list(summary.findings(phase)) for phase in scene.phases],
                "places": list(map(_place, study.columns, scene.phases)),
            }
            for scene in study.scenes
        ],
    }


def _place(column: Column, phase: Phase | None) -> int | None:
    return next((index for index, own in enumerate(column.run.phases) if own is phase), None)


def _run(column: Column) -> dict[str, Any] | None:
    recording = column.recording
    if recording is None:
        return None
    return {
        "title": column.title,
        "simulated": column.result.backend == "sim",
        "names": recording.names,
        "destinations": list(recording.destinations),
        "origins": recording.places.origins,
        "roles": recording.places.roles,
        "prefixes": recording.places.prefixes,
        "gateways": recording.places.gateways,
        "criteria": recording.criteria,
        "geographic": recording.geographic,
        "positions": recording.positions,
        "links": [[*direction, *link] for direction, link in recording.links.items()],
        "linkChanges": recording.link_changes,
        "lifeChanges": recording.life_changes,
        "histories": [[d, _flat(changes)] for d, changes in recording.histories.changes.items()],
        "fullAt": recording.histories.full_at,
    }


def _flat(changes: Sequence[Change]) -> list[Any]:
    """Four values a change, with times as differences: most are then a single digit."""
    flat: list[Any] = list(chain.from_iterable(changes))
    flat[::4] = map(operator.sub, flat[::4], [0, *flat[:-4:4]])
    return flat


def _episode(episode: Episode) -> dict[str, Any]:
    return {
        "start": episode.start,
        "origin": episode.origin,
        "end": episode.end,
        "faults": episode.faults,
        "steps": episode.steps,
        "messages": [_message(message) for message in episode.messages.items],
        "stride": episode.messages.stride,
        "looped": episode.looped.items + episode.aimed.items,
        "traffic": episode.traffic.document(),
        "probes": episode.probes.document(),
    }


def _message(message: Message) -> list[Any]:
    fields: list[Any] = [message.time, *message.direction, message.kind]
    if message.entries:
        fields.append(message.entries)
    if message.held:
        fields.append(message.ends)
    return fields
