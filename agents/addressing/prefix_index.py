"""Finds the prefixes around and inside a given one, without a look at all the others."""

from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator

from agents.protocols import Prefix


class PrefixIndex:
    """A growing set of prefixes of one IP version."""

    def __init__(self, prefixes: Iterable[Prefix] = ()) -> None:
        self.members: set[Prefix] = set()
        self.in_order: list[Prefix] = []  # by address, so each is followed by those inside it
        self.lengths: list[int] = []
        for prefix in prefixes:
            self.add(prefix)

    def add(self, prefix: Prefix) -> None:
        if prefix not in self.members:
            self.members.add(prefix)
            insort(self.in_order, prefix)
            if prefix.length not in self.lengths:
                insort(self.lengths, prefix.length)

    def around(self, prefix: Prefix) -> list[Prefix]:
        """Those that cover it, itself included; the longest first."""
        size = prefix.bit_length() - 1  # of its address and its length, in bits
        wider = (
            prefix >> size - length << size - length | length
            for length in reversed(self.lengths)
            if length <= prefix.length
        )
        return [Prefix(number) for number in wider if number in self.members]

    def inside(self, prefix: Prefix) -> Iterator[Prefix]:
        """Those that it covers, but for itself."""
        for place in range(bisect_right(self.in_order, prefix), len(self.in_order)):
            if not prefix.covers(self.in_order[place]):
                return
            yield self.in_order[place]
