"""Finds the stretches of a long case that repeat, so that each can be shrunk and told as one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from testbed.checker.cases import Step

LONGEST_ROUND = 400  # steps
FEWEST_ROUNDS, FEWEST_STEPS = 4, 40  # of a stretch that is worth folding


class Stretch(NamedTuple):
    steps: tuple[Step, ...]  # of one round
    rounds: int = 1


def fold(steps: Sequence[Step]) -> list[Stretch]:
    """A step that is part of no repetition is a stretch by itself, and so is the first."""
    numbers: dict[Step, int] = {}
    codes = [numbers.setdefault(step, len(numbers)) for step in steps]  # quicker to compare
    stretches, start = [], 0
    while start < len(steps):
        length, rounds = _longest_repetition(codes, start) if start else (1, 1)
        stretches.append(Stretch(tuple(steps[start : start + length]), rounds))
        start += length * rounds
    return stretches


def unfold(stretches: Iterable[Stretch]) -> list[Step]:
    return [step for steps, rounds in stretches for step in steps * rounds]


def _longest_repetition(codes: list[int], start: int) -> tuple[int, int]:
    """The length of its round, and the number of rounds."""
    best, covered = (1, 1), FEWEST_STEPS - 1
    for length in range(1, min(LONGEST_ROUND, (len(codes) - start) // FEWEST_ROUNDS) + 1):
        if codes[start + length] != codes[start]:
            continue
        first, end = codes[start : start + length], start + length
        while codes[end : end + length] == first:
            end += length
        if end - start > covered and end - start >= length * FEWEST_ROUNDS:
            best, covered = (length, (end - start) // length), end - start
    return best
