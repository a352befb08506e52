"""What a check found, in figures and in words."""

from dataclasses import dataclass
from pathlib import Path

from agents.protocols.values import show_cost, to_cost
from testbed.checker.cases import CONVERGE, Failure
from testbed.checker.claims import describe_excuses, held
from testbed.checker.explorer import Bounds, Coverage
from testbed.checker.labelled import attributes_read
from testbed.checker.rules import Rules
from testbed.checker.story import Story, show_links
from testbed.checker.tally import Tally
from topologies.errors import counted

SHOWN_SCENES = 80


@dataclass(frozen=True, repr=False)
class Verdict:
    explanation: str
    runs: int = 0  # up to and including the one that failed
    counted: int = 0  # runs that counted to infinity and then came to rest
    failure: Failure | None = None
    routers: int | None = None  # of the counterexample
    counterexample: Path | None = None
    complete: bool = True  # False if an exhaustive search was cut short
    replays: tuple[int, int] | None = None  # of real software: it failed so often, of so many
    _story: Story | None = None

    @property
    def passed(self) -> bool:
        return self.failure is None and self.complete

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        outcome = "passed" if self.complete else "cut short"
        return f"<Verdict: {self.failure.message if self.failure else outcome}>"


def describe_runs(rules: Rules, tally: Tally) -> str:
    runs, events = counted(tally.runs, "run"), counted(tally.events, "event")
    lines = [f"{rules.spec.text} passed {runs} ({events}).", _held_to(rules)]
    if not rules.claims.needs_reliable:
        lines.append("Its messages could be lost, doubled and reordered.")
    lines += tally.tried.describe()
    if tally.with_prefixes:
        runs = counted(tally.with_prefixes, "run")
        lines.append(f"In {runs}, routers also announced and withdrew shared prefixes.")
    if tally.counted:
        lines.append(f"It counted to infinity in {counted(tally.counted, 'run')}, and stopped.")
    if tally.restless:
        lines.append(
            f"{counted(tally.restless, 'run')} came to rest only once all links were equally fast."
        )
    return "\n".join([*lines, *_copied(rules), *_warning(tally.stray)])


def describe_coverage(rules: Rules, bounds: Bounds, coverage: Coverage) -> str:
    faults = "a link or router fails or returns, one end's cost changes, a timer runs out early"
    if not rules.claims.needs_reliable:
        faults += ", a message is lost, doubled or overtaken"
    varied = " and ".join(attributes_read(rules.claims.algebra)) or "costs"
    amount = f"{counted(coverage.networks, 'network')} in full, {counted(coverage.states, 'state')}"
    outcome = f"passed the exhaustive search: {amount}"
    if coverage.cut_short:
        outcome = f"has no verdict. The search was CUT SHORT: {coverage.cut_short} ({amount})"
    return "\n".join(
        [
            f"{rules.spec.text} {outcome}.",
            "Bounds that it did not finish:" if coverage.cut_short else "Bounds covered:",
            f"  every connected network of up to {bounds.routers} routers, with symmetric {varied} "
            f"from {{{', '.join(show_cost(to_cost(cost)) for cost in bounds.costs)}}}",
            "  every order of notices and messages, "
            + ("from the cold start on" if bounds.cold else "after a cold start in one order"),
            f"  up to {counted(bounds.faults, 'fault')} at any moment ({faults})",
            *_trusted(coverage),
            _held_to(rules),
            *_copied(rules),
            *_warning(coverage.stray),
        ]
    )


def describe_story(story: Story) -> str:
    case, scenes = story.case, story.scenes
    lines = [f"Shrunk to {counted(case.routers, 'router')}; links: {show_links(case)}."]
    if story.failure.destination is not None:
        lines.append(f"Only what concerns destination {story.failure.destination} is shown.")
    if case.steps[:1] != (CONVERGE,):
        lines.append("All routers have just started.")
    lines += ["", *story.printed]
    hidden = range(SHOWN_SCENES // 2, len(scenes) - SHOWN_SCENES // 2)
    for index, scene in enumerate(scenes):
        if index not in hidden:
            lines.append(f"{index + 1:3}. {scene.action}")
            lines += [f"       {effect}" for effect in scene.effects]
        elif index == hidden.start:
            lines.append(f"     ... {len(hidden)} more steps ...")
    return "\n".join([*lines, "", f"{story.failure.kind}: {story.failure.message}"])


def _trusted(coverage: Coverage) -> list[str]:
    trusted = ["routers' numbers do not matter"] * coverage.reductions.symmetry
    trusted += ["destinations are independent"] * coverage.reductions.destinations
    return [f"Taken from its declarations: {'; '.join(trusted)}."] if trusted else []


def _copied(rules: Rules) -> list[str]:
    if not (statics := rules.statics):
        return []
    live, unseen = ", ".join(statics.names()), statics.scan.unseen
    lines = [f"Each router had its own copy, as on Mininet, of {live}."] * bool(live)
    return lines + [f"Warning: routers may share state unseen through {unseen}."] * bool(unseen)


def _warning(stray: str) -> list[str]:
    return [f"Warning: at least once, {stray}."] if stray else []


def _held_to(rules: Rules) -> str:
    duties = [*held(rules.claims), *["its own invariant"] * rules.invariant]
    line = f"Held to: {', '.join([*duties, 'coming to rest with working routes'])}."
    return "\n".join([line, *describe_excuses(rules.spec.claims, rules.claims)])
