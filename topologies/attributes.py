"""Link values that a file keeps under other names: takes those that it can, and names the rest."""

import contextlib
import re
from collections.abc import Collection
from typing import Any

from topologies.draft import Draft
from topologies.errors import TopologyError, counted, located, shown, some, suggestion
from topologies.links import WIRING_KEYS, Link
from topologies.values import DEFAULTS, LINK_KEYS, SYNONYMS, finite_number, link_value

# From the plainest to the least plain. "dist" and "distance" are as often kilometres.
_COST_NAMES = (r"(.*[\W_]|link|edge|ospf|igp|isis|rip)?(cost|metric|weight)s?", "value|w", "label")
_STRUCTURE = ("id", "key", "index", "source", "target", "directed", *WIRING_KEYS)
# The Topology Zoo gives most links a speed that no emulation could carry, which the manual says.
_ZOO_SPEEDS = ("linkspeed", "linkspeedraw")


def settle_attributes(draft: Draft, options: dict[str, str]) -> None:
    """Removes from `options` those that name an attribute, such as cost=ospf_cost."""
    links = [link for link in draft.links if link.source != link.target]
    present = dict.fromkeys(key for link in links for key in link.given)
    numeric = list(
        dict.fromkeys(
            key
            for link in links
            for key, value in link.given.items()
            if key not in _STRUCTURE and (_is_number(value) or _is_numbered_label(key, value))
        )
    )
    taken = _chosen(options, present, numeric)
    stated = "cost" in options or any(SYNONYMS.get(key, key) == "cost" for key in present)
    free = [key for key in numeric if key not in taken.values()]
    if draft.guess_cost and not stated and (guess := _plain_cost(links, free)):
        taken["cost"] = guess
        draft.note(f"took each link's {shown(guess)} as its cost")
    for name, key in taken.items():
        options.pop(name, None)
        _take(draft, links, name, key)
    ignored = [k for k in numeric if k not in taken.values() and _is_ignored(k, links)]
    if ignored:
        draft.note(
            f"ignored the links' {some(map(shown, ignored), most=30)}; "
            "an option such as cost=NAME or bandwidth=NAME takes one"
        )


def note_unused_cost(draft: Draft) -> None:
    """A graph in memory keeps all its attributes, and its costs are never guessed."""
    keys = dict.fromkeys(key for link in draft.links for key in link.given)
    if not any(SYNONYMS.get(key, key) == "cost" for key in keys):
        likely = [key for key in keys if re.fullmatch("|".join(_COST_NAMES[:2]), key)]
        if likely:
            draft.note(f"every link costs 1: for {shown(likely[0])} to be its cost, call it cost")


def _chosen(
    options: dict[str, str], present: Collection[str], numeric: list[str]
) -> dict[str, str]:
    """The attribute that each of the options names, in place of a value."""
    chosen = {}
    for name in DEFAULTS:
        rule = options.get(name, "").lower()
        if rule in present and rule != "length":
            chosen[name] = rule
        elif numeric and re.match(r"(?!length$|random$|none$|unlimited$|inf)[^\W\d]", rule):
            advice = suggestion(rule, present) or f"; they have {some(numeric, most=20)}"
            raise TopologyError(f"{name}: the links have no attribute {shown(rule)}{advice}")
    return chosen


def _is_number(value: Any) -> bool:
    return not isinstance(value, bool) and finite_number(value) is not None


def _is_numbered_label(key: str, value: Any) -> bool:
    """Such as "5 ms" or "cost 3"."""
    return key == "label" and isinstance(value, str) and bool(re.search(r"(?<!\w)\d", value))


def _is_ignored(key: str, links: list[Link]) -> bool:
    """A synonym is, where the value's own name or another synonym outranks it."""
    if key not in SYNONYMS:
        return key not in (*LINK_KEYS, *_ZOO_SPEEDS)
    name = SYNONYMS[key]
    rivals = [name, *(other for other in SYNONYMS if SYNONYMS[other] == name)]
    return any(
        key in link.given and link.given.get(rival, link.given[key]) != link.given[key]
        for link in links
        for rival in rivals[: rivals.index(key)]
    )


def _plain_cost(links: list[Link], numeric: list[str]) -> str | None:
    for pattern in _COST_NAMES:
        keys = [
            key
            for key in numeric
            if re.fullmatch(pattern, key)
            and any(link.given.get(key) != link.given.get("id") for link in links)
            and all(_is_number(link.given[key]) for link in links if key in link.given)
        ]
        if len({tuple(finite_number(link.given.get(k)) for link in links) for k in keys[:9]}) > 1:
            raise TopologyError(
                f"the cost may be {' or '.join(map(shown, keys[:9]))}; "
                f"choose with an option such as :cost={shown(keys[0])[1:-1]}"
            )
        if keys:
            return keys[0]
    return None


def _unit_in(key: str, name: str) -> str:
    """The unit with which an attribute's name ends, as delay_us and "speed (Gbps)" do."""
    if (key, name) == ("linkspeedraw", "bandwidth"):
        return "bps"
    if match := re.search(r"[_ (\[]([a-z/]{2,}|%|s)[)\]]?$", key):
        with contextlib.suppress(TopologyError):
            link_value(name, f"1{match[1]}")
            return match[1]
    return ""


def _take(draft: Draft, links: list[Link], name: str, key: str) -> None:
    unit = _unit_in(key, name)
    for link in links:
        value = link.given.get(key, DEFAULTS[name])
        if unit and key in link.given and _is_number(value):
            value = f"{value}{unit}"
        with located(f"link {draft.ends(link.source, link.target)}"):
            try:
                link.values[name] = link_value(name, value)
            except TopologyError as error:
                advice = f"it comes from {shown(key)}, and the option {name} overrides that"
                raise TopologyError(f"{error}; {advice}") from None
    if lacking := {frozenset((k.source, k.target)) for k in links if key not in k.given}:
        draft.note(
            f"took the default {name} for {counted(len(lacking), 'link')} without {shown(key)}"
        )
