"""How a router divides a destination's traffic among its next hops."""

from collections.abc import Mapping, Sequence

from agents.addressing.ports import NextHop

SPLITS = ("even", "cost", "adaptive")
HEAVIEST = 256  # the kernel's weights run from 1 to this

LEAST_GAIN, MOST_GAIN = 0.03, 0.25
FASTER, SLOWER = 1.1, 0.5  # a swing lasts some five periods, and must leave the gain lower
MEMORY = 0.5  # of its share, what a hop keeps for each period that it is away


class Split:
    """The shares of one destination's next hops. `offers` are the distances through them."""

    def __init__(self) -> None:
        self.shares: dict[NextHop, float] = {}
        self.gain = MOST_GAIN
        self.best: NextHop | None = None

    def weights(self, hops: Sequence[NextHop]) -> dict[NextHop, int]:
        """No weight is 0, so that the kernel holds the whole successor set for the collector."""
        shares = {hop: self.shares.get(hop, 0.0) for hop in hops}
        most = max(shares.values(), default=0.0)
        return {hop: max(1, round(HEAVIEST * s / most)) if most else 1 for hop, s in shares.items()}

    def by_cost(self, offers: Mapping[NextHop, float]) -> None:
        self._set({hop: 1 / offer for hop, offer in offers.items()})

    def shift(self, offers: Mapping[NextHop, float]) -> None:
        """Move traffic to the best hop from each other, in proportion to how much worse it is.

        This stops only where all hops in use are equally good, which is Wardrop's condition.
        The gain falls whenever the best hop changes, since the last step then went too far.
        """
        best = min(offers, key=offers.__getitem__)
        change = FASTER if self.best in (None, best) else SLOWER
        self.best, self.gain = best, min(MOST_GAIN, max(LEAST_GAIN, self.gain * change))
        # A diffusing computation can take a successor away for a moment.
        shares = {hop: s * (1 if hop in offers else MEMORY) for hop, s in self.shares.items()}
        if not any(shares.get(hop) for hop in offers):
            shares = dict.fromkeys(offers, 1 / len(offers))
        for hop, offer in offers.items():
            moved = min(shares.setdefault(hop, 0.0), self.gain * (1 - offers[best] / offer))
            shares[hop] -= moved
            shares[best] = shares.get(best, 0.0) + moved
        self._set(shares)

    def _set(self, shares: Mapping[NextHop, float]) -> None:
        total = sum(shares.values())
        self.shares = {hop: share / total for hop, share in shares.items()}
