"""The optimum with a burn allowed anywhere: a coarse grid, to which the primer's peaks are added.

This is the method of Koenig and D'Amico (arXiv 1804.06099), with any number of rows.
"""

import math
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.convex.primer import Primer, peaks
from ocp.convex.step import Outcome, Step
from ocp.convex.successive import Iterate
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import IMPULSE, Rows
from ocp.flights.burns import Burns, ordered
from ocp.flights.grid import Places

NEGLIGIBLE = 1e-5  # Of the total delta-v
_COARSE_STRIDE = 4
_LONG_STRIDE = 11  # For long windows; it falls differently on each orbit.
_LONG = 400
_PROMISING = 0.6  # A place where the primer is lower is left out, until a peak brings it back.


class Anywhere:
    """A `Freedom` in which burns stay put, but new ones may appear on a grid.

    `gap` is how far the primer may pass one when the grid is good enough. `price` multiplies that of an unmet row.
    """

    def __init__(self, linear: Linearisation, gap: float, price: float = 1.0) -> None:
        self.grid = Places.across(linear.task.reference, linear.boxes)
        self.gap, self.price, self._steps = gap, price, 0
        long = len(self.grid) > _LONG * len(linear.task.members)
        self.places = self.grid.take(self.grid.thinned(_LONG_STRIDE if long else _COARSE_STRIDE))
        self.capped = False  # Whether the size limit and the least gap have come into play
        self._on_grid: tuple[Linearisation, Array] | None = None

    def step(self, linear: Linearisation, damping: float, curvature: Rows | None) -> tuple[Outcome, Burns, None]:
        model, old = linear.values.flight.model, linear.burns
        new = self.places.take(~np.isin(self.places.keys, old.keys)) if len(old) else self.places
        slopes = np.zeros((len(old) + len(new), 6, 4))
        slopes[len(old) :, :, IMPULSE] = model.influence(new.owners, new.anomalies)
        if len(old):
            slopes[: len(old)] = model.burn_slopes
            slopes = slopes[np.append(old.keys, new.keys).argsort(kind="stable")]
        burns = old.joined(new.owners, new.anomalies)
        step = Step(linear, burns, slopes)
        step.require(self.price)
        step.minimise()
        step.restrain(damping, curvature)
        if not self._steps:  # Until its curvature is known, a searched variable stays at its guess.
            step.program.stiffen(step.free[linear.unknowns.searched], 1e6)
        if self.capped:
            step.limit_sums(*self._runs(linear, burns))
        outcome, self._steps = step.solve(), self._steps + (curvature is not None)
        self.burns = burns = replace(
            burns, impulses=burns.impulses + outcome.changes[:, IMPULSE], free=linear.named(outcome.free)
        )
        return outcome, burns.take(burns.sizes > NEGLIGIBLE * max(burns.total, 0.01 * linear.speed)), None

    def _runs(self, linear: Linearisation, burns: Burns) -> tuple[Array, Array, Array]:
        """From each place, the run of places within one least gap, and the delta-v that their time can hold."""
        rules, time = [member.rules for member in linear.task.members], linear.task.reference.time
        largest, gaps = np.array([(each.largest, each.gap) for each in rules])[burns.owners].T
        firsts = np.flatnonzero(np.isfinite(largest) & (gaps > 0))
        times, gaps = time(burns.anomalies), gaps[firsts]
        lasts = ordered(burns.owners, times).searchsorted(
            ordered(burns.owners[firsts], times[firsts] + gaps * (1 - 1e-9))
        )
        box_ends = time(linear.boxes.high[linear.boxes.nearest(burns.owners, burns.anomalies)])[lasts - 1]
        following = np.append(np.where(np.diff(burns.owners) == 0, times[1:], np.inf), np.inf)[lasts - 1]
        room = np.where(following <= box_ends + 1e-6, (following - times[firsts]) / gaps, 1)
        return firsts, lasts, room * largest[firsts] * (math.sqrt(3) if linear.task.by_components else 1)

    def _is_crowded(self, linear: Linearisation) -> bool:
        """Whether some impulse, split into burns that obey the rules, would be too long to stand for one."""
        reference, burns = linear.task.reference, self.burns
        for index, member in enumerate(linear.task.members):
            rules, own = member.rules, burns.take(burns.owners == index)
            if math.isfinite(rules.largest) and len(own):
                near = np.abs(own.anomalies[:, None] - own.anomalies) < (1e-9 if rules.fixed else 0.1)
                extra = np.ceil(near @ own.sizes / rules.largest - 1e-6) - 1
                later = reference.anomaly(reference.time(own.anomalies) + np.maximum(extra, 0) * rules.gap)
                if extra.max() > 0 and (rules.fixed or (later - own.anomalies).max() > 0.1 * linear.angle):
                    return True
        return False

    def _combed(self, linear: Linearisation) -> Places:
        """A finer grid, with places a whole number of gaps from each box's ends, where limited burns pile up."""
        reference, boxes = linear.task.reference, linear.boxes
        gaps = np.array([member.rules.gap for member in linear.task.members])[boxes.owners, None] * np.arange(1, 4)
        times = np.hstack((reference.time(boxes.low)[:, None] + gaps, reference.time(boxes.high)[:, None] - gaps))
        anomalies = reference.anomaly(times)
        box, tooth = np.nonzero((anomalies > boxes.low[:, None] + 0.02) & (anomalies < boxes.high[:, None] - 0.02))
        long = len(self.grid) > _LONG * len(linear.task.members)
        return self.grid.take(self.grid.thinned(3 if long else 2)) + Places(
            boxes.owners[box], anomalies[box, tooth], box
        )

    def influence(self, linear: Linearisation) -> Array:
        """The influence of a burn at each place of the grid."""
        if self._on_grid is None or self._on_grid[0].values is not linear.values:
            self._on_grid = linear, linear.values.flight.model.influence(self.grid.owners, self.grid.anomalies)
        return self._on_grid[1]

    def adapt(self, linear: Linearisation, outcome: Outcome, worse: bool) -> bool:
        if self.capped or not len(self.grid):
            return True
        grid, places = self.grid, self.places
        magnitudes = Primer(linear, outcome).at(grid.owners, grid.anomalies, self.influence(linear))
        tops, heights = peaks(grid, magnitudes)
        # Along an arc every cell has a peak. Stop at about the fine grid's own resolution.
        order = np.argsort(-heights)[: max(2 * len(grid) - len(places), 0) // 3 if len(linear.planes) else None]
        tops = tops.take(order[heights[order] > 1 + 0.1 * self.gap])
        after = np.minimum(places.keys.searchsorted(tops.keys), len(places) - 1)
        room = np.minimum(*(np.abs(places.anomalies[each] - tops.anomalies) for each in (after, after - 1))) / 2
        if heights.max() < 1 + self.gap or not (room > 1e-6).any():
            self.capped, self.before_caps = self._is_crowded(linear), (linear, outcome)
            self.places = self._combed(linear) if self.capped else places
            return not self.capped
        # The next peak lies near this one, so a place on either side saves about every other step.
        boxes, sides = linear.boxes, room * np.array([[-1], [0], [1]])
        anomalies = np.clip(tops.anomalies + sides, boxes.low[tops.box], boxes.high[tops.box]).ravel()
        heights = magnitudes[np.minimum(grid.keys.searchsorted(places.keys), len(grid) - 1)]
        places = places.take(heights > _PROMISING) if outcome.unmet < 1e-6 else places
        self.places = places + Places(np.tile(tops.owners, 3), anomalies, np.tile(tops.box, 3))
        return False

    def is_done(self, found: Iterate, settled: bool, steady: int, precision: float) -> bool:
        if self._steps < 2 and found.linear.unknowns.searched.any():
            return False
        # Along an arc, each new place opens a new gap between nodes. The cost converges long before they close.
        return (settled and steady > 0 and found.mending(found.linear) < 3 * precision) or (
            steady > 1 and found.linear.violation < 0.03
        )
