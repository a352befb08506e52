"""The package's one exception, its limits on input, and help with wording messages."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

MAX_FILE_BYTES = 16 * 2**20
MAX_ITEMS = 1_000_000  # words, cells, elements or brackets in one file
MAX_NESTING = 100
MAX_ROUTERS = 10_000
MAX_LINKS = 50_000
MAX_NAME_LENGTH = 1_000
MAX_DEFAULTS = 100  # attributes that a file may give to all its nodes or links at once

NOT_A_TOPOLOGY = "this is a file of demands, not of links: give it to net.traffic or solve_traffic"


class TopologyError(ValueError):
    """A topology cannot be loaded. The message is meant for the user."""


class Omissions:
    """Attributes that were left out because they break a rule, with one notice for each cause."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], list[str]] = {}

    def add(self, attribute: str, owner: object, value: object, cause: str) -> None:
        self._found.setdefault((attribute, cause), []).append(f"{owner} ({shown(value)})")

    def notices(self) -> list[str]:
        return [
            f"left out the {attribute} of {some(owners, most=6)}: {cause}"
            for (attribute, cause), owners in self._found.items()
        ]


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the file, line or link in front of an error raised inside."""
    try:
        yield
    except TopologyError as error:
        raise TopologyError(f"{place}: {error}") from None


@contextmanager
def read_as(title: str) -> Iterator[None]:
    """Name the format that a file was taken for, after an error raised inside."""
    try:
        yield
    except TopologyError as error:
        raise TopologyError(f"{error} (read as {title})" if title else str(error)) from None


def check_size(routers: int = 0, links: int = 0) -> None:
    if routers > MAX_ROUTERS:
        raise TopologyError(f"too many routers: the limit is {MAX_ROUTERS:,}")
    if links > MAX_LINKS:
        raise TopologyError(f"too many links: the limit is {MAX_LINKS:,}")


def check_items(count: int) -> None:
    if count > MAX_ITEMS:
        raise TopologyError(f"the file is too large: the limit is {MAX_ITEMS:,} items")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise TopologyError(f"nested too deeply: the limit is {MAX_NESTING} levels")


def shown(value: object) -> str:
    """A user's value as a message quotes it: short, and without control characters."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def some(items: Iterable[str], most: int = 3) -> str:
    """The first few items, and a count of the others."""
    distinct = list(dict.fromkeys(items))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(d if d.isprintable() else shown(d) for d in distinct[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """'; did you mean ...?' if some of the choices resemble the word, else nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=3, cutoff=0.7)
    names = [name for key in nearest if (name := by_lower_case[key]).isprintable()]
    return f"; did you mean {' or '.join(names)}?" if names else ""
