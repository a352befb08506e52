"""The runs of one or more folders, with their phases matched up for comparison."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed.model.errors import InputError
from testbed.model.results import Phase, Result, Run, load_result
from testbed.report.recording import UNFINISHED, Episode, Recording

PhaseKey = tuple[str, int]  # a name, and how many phases had it before


@dataclass
class Column:
    """One protocol's run."""

    title: str
    result: Result
    run: Run
    log: Path | None
    recording: Recording | None = None
    notes: list[str] = field(default_factory=list)  # what is missing or thinned out


@dataclass
class Scene:
    """One phase under every protocol. Its lists have an item for each column."""

    name: str
    phases: list[Phase | None]
    episodes: list[Episode | None]
    focus: str | None = None  # the destination with most to show


class Study:
    def __init__(self, folders: Sequence[Path], destination: str | None = None) -> None:
        self.results = [load_result(folder) for folder in folders]
        self.columns = [
            Column(str(run.protocol), result, run, _log_of(folder, run))
            for folder, result in zip(folders, self.results, strict=True)
            for run in result.runs
        ]
        _tell_apart(self.columns, several=len(folders) > 1)
        wanted = [destination] if destination else []
        wanted += _interesting(p for column in self.columns for p in column.run.phases)
        for column in self.columns:
            _read(column, 1 / len(self.columns), wanted)
        known = (column.recording.places for column in self.columns if column.recording)
        if destination is not None and not any(places.offers(destination) for places in known):
            raise InputError(f"the events name no destination {destination!r}")
        self.scenes = _scenes(self.columns)
        for scene in self.scenes:
            scene.focus = destination or _focus(self.columns, scene)


def _log_of(folder: Path, run: Run) -> Path | None:
    # A folder may have come by mail, so it must not lead anywhere else.
    if run.folder and run.folder != ".." and Path(run.folder).name == run.folder:
        return folder / run.folder / "events.jsonl"
    return None


def _tell_apart(columns: list[Column], several: bool) -> None:
    seen: Counter[str] = Counter()
    for column in columns:
        if several and column.log:
            column.title += f" ({column.log.parent.parent.resolve().name})"
        seen[column.title] += 1
        if seen[column.title] > 1:
            column.title += f" #{seen[column.title]}"


def _interesting(phases: Iterable[Phase]) -> list[str]:
    """Destinations with loops, then words of faults, some of which are routers' names."""
    looped: list[str] = []
    mentioned: list[str] = []
    for phase in phases:
        looped += (loop["destination"] for loop in phase.loops)
        mentioned += (word.rstrip(",") for text in phase.faults for word in text.split())
    return [name for name, _ in Counter(looped).most_common()] + mentioned


def _read(column: Column, share: float, wanted: list[str]) -> None:
    recording = Recording(share, len(column.run.phases), wanted)
    if column.log is None or not column.log.is_file():
        column.notes.append("events.jsonl is missing, so there is no replay.")
        return
    try:
        recording.read(column.log)
    except OSError as error:
        column.notes.append(f"events.jsonl cannot be read ({error.strerror}): there is no replay.")
        return
    if not recording.names:
        column.notes.append("events.jsonl has no readable first line, so there is no replay.")
        return
    column.recording = recording
    column.notes += _gaps(recording, len(column.run.phases))


def _gaps(recording: Recording, phases: int) -> Iterator[str]:
    episodes, histories = recording.episodes, recording.histories
    if recording.damaged:
        yield f"damaged lines of events.jsonl were skipped: {recording.damaged:,}."
    if recording.costs_polled:
        yield "a daemon's distances appear when it was asked for them, later than they changed."
    finished = sum(episode.name != UNFINISHED for episode in episodes)
    if finished < phases:
        yield f"events.jsonl is cut off: it has {finished} of {phases} phases whole."
    if finished < len(episodes):
        yield "the last events belong to no finished phase; loops and probes may be missing there."
    if len(histories.changes) < (routed := len(recording.places.routed)):
        yield (
            f"thinned: the replay has {len(histories.changes):,} of {routed:,} "
            "destinations. testbed report --destination adds the one you name."
        )
    if histories.full_at is not None:
        yield f"thinned: the replay stops {histories.full_at / 1e6:.3f} s into the run."
    for noun, samples in (
        ("messages", [episode.messages for episode in episodes]),
        ("looped probes", [s for episode in episodes for s in (episode.looped, episode.aimed)]),
    ):
        kept, seen = sum(len(s.items) for s in samples), sum(s.seen for s in samples)
        if kept < seen:
            yield f"thinned: the replay has {kept:,} of {seen:,} {noun}. The charts count all."


def _keys(names: Iterable[str]) -> Iterator[PhaseKey]:
    seen: Counter[str] = Counter()
    for name in names:
        yield name, seen[name]
        seen[name] += 1


def _scenes(columns: list[Column]) -> list[Scene]:
    scenes: dict[PhaseKey, Scene] = {}

    def scene(key: PhaseKey) -> Scene:
        return scenes.setdefault(key, Scene(key[0], [None] * len(columns), [None] * len(columns)))

    for index, column in enumerate(columns):
        phases = column.run.phases
        for key, phase in zip(_keys(str(p.name) for p in phases), phases, strict=True):
            scene(key).phases[index] = phase
    for index, column in enumerate(columns):
        episodes = column.recording.episodes if column.recording else []
        for key, episode in zip(_keys(e.name for e in episodes), episodes, strict=True):
            scene(key).episodes[index] = episode
    return list(scenes.values())


def _focus(columns: list[Column], scene: Scene) -> str | None:
    loop_time: Counter[str] = Counter()
    changes: Counter[str] = Counter()
    for column, episode in zip(columns, scene.episodes, strict=True):
        if column.recording and episode:
            names = list(column.recording.destinations)
            for destination in column.recording.histories.changes:
                name = names[destination]
                loop_time[name] += episode.loop_time[destination]
                changes[name] += episode.changes[destination]
    return max(changes, key=lambda name: (loop_time[name], changes[name]), default=None)
