"""The optimum with a burn allowed anywhere: a coarse grid of places, to which the primer's peaks are added.

The optimum on a grid is the optimum over all moments once its primer nowhere passes one. This is the method of
Koenig and D'Amico (arXiv 1804.06099), with any number of rows.
"""

from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.convex.crowding import comb, is_crowded, limited_runs
from ocp.convex.dual import dual_step, has_only_impulses_to_choose
from ocp.convex.primer import Primer, peaks
from ocp.convex.step import Outcome, Step
from ocp.convex.successive import UNMET, Proposal
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import IMPULSE, SIZE, Rows
from ocp.flights.burns import Burns
from ocp.flights.grid import Places

NEGLIGIBLE = 1e-5  # Share. An interior-point solver leaves impulses this small where there should be none.
_LEAST_TOTAL = 0.01  # Of the typical delta-v. A total under this is itself what the solver leaves.
_LONG_GRID = 400  # Places for each member: about six orbits
_STRIDE = 4  # Through the fine grid, for the first places
_FINE_GAP = 1e-3
_FINE_STRIDE = 2  # For a finer gap than that, closer places save a whole step.
_LONG_STRIDE = 11  # It shares no factor with the places of an orbit, so it falls differently on each.
_MOST_PLACES = 6000  # For each member along paths. The first places are at most half as many, at an odd stride.
_CROWDED_STRIDE = 2  # Burns at their size limit spread out, and need finer places.
_LONG_CROWDED_STRIDE = 3
_PROMISING = 0.95  # A place where the primer is lower is left out, until a peak brings it back.
_WORTH_ADDING = 0.1  # Of the gap: by how much a peak must pass one to get places
_ASIDE = 0.3  # Of the way from a peak to the nearest place: how far to either side the next peak is looked for
_SAME_PLACE_RAD = 1e-6
_HELD = 1e6  # A stiffness under which a variable stays where it is


def significant(impulses: Burns) -> Burns:
    """Those that are not negligible."""
    return impulses.take(impulses.sizes > NEGLIGIBLE * impulses.greatest_total)


class BurnsAnywhere:
    """A `Freedom` in which burns stay put, but new ones may appear at any of its `places`.

    `gap` is how far the primer may pass one when the places are good enough. `price` multiplies that of an unmet row.
    """

    def __init__(self, linear: Linearisation, gap: float, price: float = 1.0) -> None:
        self.grid = Places.across(linear.task.reference, linear.boxes)
        self._is_long = len(self.grid) > _LONG_GRID * len(linear.task.members)
        stride = _FINE_STRIDE if gap < _FINE_GAP else _STRIDE
        self._most_places = _MOST_PLACES * len(linear.task.members)
        if self._is_long:
            stride = max(_LONG_STRIDE, 2 * (len(self.grid) // self._most_places) + 1)
        self._places = self._every(stride)
        self._gap = gap
        self._price = price
        self._knows_curvature = False
        self._on_grid: tuple[Linearisation, Array] | None = None
        self._impulses = linear.burns
        self.unlimited: Primer | None = None  # The last primer before the size limit and the least gap came into play

    @property
    def is_limited(self) -> bool:
        """Whether the size limit and the least gap are imposed."""
        return self.unlimited is not None

    def _every(self, stride: int) -> Places:
        return self.grid.take(self.grid.thinned(stride))

    def influence(self, linear: Linearisation) -> Array:
        """The change of the constants by a unit impulse at each place of the fine grid."""
        if self._on_grid is None or self._on_grid[0].values is not linear.values:
            self._on_grid = linear, linear.values.flight.model.influence(self.grid.owners, self.grid.anomalies)
        return self._on_grid[1]

    def step(self, linear: Linearisation, damping: float, curvature: Rows | None) -> Proposal:
        if has_only_impulses_to_choose(linear) and curvature is None and not self.is_limited:
            places = self._places
            influence = linear.values.flight.model.influence(places.owners, places.anomalies)
            outcome = dual_step(linear, places, influence, self._price)
            impulses = outcome.changes[:, IMPULSE]
            burns = Burns(places.owners, places.anomalies, impulses, np.ones(len(places)), linear.burns.end)
        else:
            outcome, burns = self._primal_step(linear, damping, curvature)
        self._knows_curvature = curvature is not None
        self._impulses = burns
        total = max(burns.greatest_total, _LEAST_TOTAL * linear.speed)
        if linear.planes:  # Over many stretches, the drift of all that is dropped would break a path.
            total /= linear.task.stretches**2
        return Proposal(outcome, burns.take(burns.sizes > NEGLIGIBLE * total), None)

    def _primal_step(self, linear: Linearisation, damping: float, curvature: Rows | None) -> tuple[Outcome, Burns]:
        burns, slopes = self._with_empty_burns(linear)
        step = Step(linear, burns, slopes)
        step.require(self._price)
        step.minimise()
        step.restrain(damping, curvature)
        if not self._knows_curvature:  # A searched variable, such as a phase, would run off along its tangent.
            step.program.stiffen(step.free[linear.unknowns.searched], _HELD)
        if self.is_limited:
            step.limit_sums(*limited_runs(linear, burns))
        outcome = step.solve()
        impulses = burns.impulses + outcome.changes[:, IMPULSE]
        return outcome, replace(burns, impulses=impulses, free=linear.named(outcome.free))

    def _with_empty_burns(self, linear: Linearisation) -> tuple[Burns, Array]:
        """The linearisation's burns with an empty one at every other place, and the 6 x 4 slopes of each."""
        model = linear.values.flight.model
        present = linear.burns
        new = self._places
        if len(present):
            new = new.take(~np.isin(new.keys, present.keys))
        slopes = np.zeros((len(present) + len(new), 6, SIZE))
        slopes[len(present) :, :, IMPULSE] = model.influence(new.owners, new.anomalies)
        if len(present):
            slopes[: len(present)] = model.burn_slopes
            slopes = slopes[np.append(present.keys, new.keys).argsort(kind="stable")]
        return present.joined(new.owners, new.anomalies), slopes

    def adapt(self, linear: Linearisation, outcome: Outcome, is_worse: bool) -> bool:
        grid = self.grid
        if self.is_limited or not len(grid):
            return True
        primer = Primer(linear, outcome)
        magnitudes = primer.at(grid.owners, grid.anomalies, self.influence(linear))
        tops, heights = peaks(grid, magnitudes)
        if heights.max() >= 1 + self._gap:
            new = self._places_around(linear, tops, heights)
            if new is not None:
                self._places = self._promising(magnitudes, outcome) + new
                return False
        if is_crowded(linear, self._impulses):
            self.unlimited = primer
            self._places = self._every(_LONG_CROWDED_STRIDE if self._is_long else _CROWDED_STRIDE) + comb(linear)
            return False
        return True

    def _places_around(self, linear: Linearisation, tops: Places, heights: Array) -> Places | None:
        """A place at each peak above one, and on either side, where the next peak will lie. None if all are there."""
        places = self._places
        highest = np.argsort(-heights)
        if linear.planes:  # Along an arc every cell has a peak, so stop at about twice the fine grid's places.
            highest = highest[: max(min(2 * len(self.grid), self._most_places) - len(places), 0) // 3]
        tops = tops.take(highest[heights[highest] > 1 + _WORTH_ADDING * self._gap])
        after = np.minimum(places.keys.searchsorted(tops.keys), len(places) - 1)
        to_next = np.abs(places.anomalies[after] - tops.anomalies)
        to_previous = np.abs(places.anomalies[after - 1] - tops.anomalies)
        aside = _ASIDE * np.minimum(to_next, to_previous)
        if not (aside > _SAME_PLACE_RAD).any():
            return None
        anomalies = np.array([tops.anomalies - aside, tops.anomalies, tops.anomalies + aside])
        anomalies = anomalies.clip(linear.boxes.low[tops.box], linear.boxes.high[tops.box])
        return Places(tops.owners.repeat(3), anomalies.T.ravel(), tops.box.repeat(3))

    def _promising(self, magnitudes: Array, outcome: Outcome) -> Places:
        """The places that are worth keeping, given the primer's magnitudes on the fine grid."""
        if outcome.unmet > UNMET:
            return self._places
        on_grid = np.minimum(self.grid.keys.searchsorted(self._places.keys), len(self.grid) - 1)
        return self._places.take(magnitudes[on_grid] > _PROMISING)
