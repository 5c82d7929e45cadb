"""Boxes: an interval for each burn. Any two intervals of a box are the same or apart, so its burns stay in order."""

from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array, cached
from ocp.proof.cells import Interval
from ocp.proof.keep_out import Patch


@dataclass(frozen=True, eq=False)
class Box:
    """The plans whose burn k fires in `intervals[k]` and has `weights[k]`, and whose path goes through `patches`.

    With `any_count`, there are two intervals: one for the last burn, and one for any number before it.
    """

    intervals: tuple[Interval, ...]
    weights: tuple[float, ...]
    any_count: bool = False
    patches: tuple[Patch, ...] = ()

    @property
    def last(self) -> Interval:
        """That of the last burn."""
        return self.intervals[-1]

    @cached
    def prices(self) -> dict[Interval, float]:
        """Each distinct interval, with the least weight of its burns."""
        prices: dict[Interval, float] = {}
        for interval, weight in zip(self.intervals, self.weights):
            prices[interval] = min(weight, prices.get(interval, weight))
        return prices

    def weights_in(self, interval: Interval) -> list[float]:
        """Those of its burns, in order."""
        return [weight for own, weight in zip(self.intervals, self.weights) if own == interval]

    def halved(self, interval: Interval) -> list["Box"]:
        """Boxes that hold the same plans. Of m burns in the interval, from none to all may be in its earlier half."""
        early, late = interval.halves()
        if self.any_count:
            return [replace(self, intervals=(_up_to(half), half)) for half in (early, late)]
        first = self.intervals.index(interval)
        count = self.intervals.count(interval)
        before = self.intervals[:first]
        after = self.intervals[first + count :]
        return [
            replace(self, intervals=before + (early,) * earlier + (late,) * (count - earlier) + after)
            for earlier in range(count + 1)
        ]


def _up_to(interval: Interval) -> Interval:
    """All whole cells until the end of an interval."""
    return Interval(0, int(np.ceil(interval.high)))


def gathered(anomalies: Array, sizes: Array, count: int) -> tuple[list[float], float]:
    """Ordered burns merged into at most `count`: their anomalies, and the *spread*, which is delta-v times its move."""
    places = anomalies.tolist()
    masses = sizes.tolist()
    spread = 0.0
    while len(places) > count:
        pairs = zip(places, places[1:], masses, masses[1:])
        moves = [(later - earlier) * one * other / (one + other) for earlier, later, one, other in pairs]
        first = moves.index(min(moves))
        pair = slice(first, first + 2)
        total = sum(masses[pair])
        places[pair] = [places[first] + (places[first + 1] - places[first]) * masses[first + 1] / total]
        masses[pair] = [total]
        spread += moves[first]
    return places, spread
