"""The primer vector: what a further small burn would save, at each moment (Lawden 1963).

An impulse dv at the anomaly f changes its owner's six constants by B(f) dv, from then on. With m_i the multiplier of
row i and w_j the weight of member j's cost, the adjoint and the primer are

    lambda(f) = sum_i m_i d(row_i)/dc - sum_j w_j d(cost_j)/dc,    by the owner's constants c on the coasts after f
    p(f)      = B(f)' lambda(f) / w_owner.

The impulse costs |dv| and saves p . dv. So at an optimum for any number of burns |p| <= 1 everywhere, and each burn
fires along p where |p| = 1. If fuel is the sum of absolute components, |p| is the largest absolute component.
"""

from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.convex.step import Outcome
from ocp.evaluation.linearisation import Linearisation
from ocp.flights.burns import lengths
from ocp.flights.grid import Places

_FLAT = 1e-12  # A second difference of the primer's magnitude that is too near rounding error to place a vertex.


@dataclass(frozen=True, eq=False)
class Primer:
    """The primer of a solved step. Its methods take `influence`, which is B at their places, if it is at hand."""

    linear: Linearisation
    outcome: Outcome

    def vectors(self, owners: Array, anomalies: Array, influence: Array | None = None) -> Array:
        """The primer p in RTN axes, with a row for each owner and anomaly."""
        linear = self.linear
        cost_weights = self.outcome.cost_weights
        if influence is None:
            influence = linear.values.flight.model.influence(owners, anomalies)
        adjoints = linear.rows.adjoints(self.outcome.multipliers, owners, anomalies)
        if len(linear.costs.rows):
            adjoints -= linear.costs.adjoints(cost_weights, owners, anomalies)
        savings = (adjoints[:, None] @ influence)[:, 0]
        return savings / cost_weights[owners, None]

    def at(self, owners: Array, anomalies: Array, influence: Array | None = None) -> Array:
        """The magnitude |p| for each owner and anomaly, in the norm that is dual to the fuel's."""
        vectors = self.vectors(owners, anomalies, influence)
        if self.linear.task.by_components:
            return np.abs(vectors).max(axis=1)
        return lengths(vectors)


def peaks(grid: Places, values: Array) -> tuple[Places, Array]:
    """The places of the local maxima of values on a grid, and their heights.

    Each is the top of a parabola through three neighbouring samples of one box. A box's end can be a maximum too.
    """
    is_first, is_last = grid.edges
    index = np.arange(len(grid))
    previous = np.where(is_first, index, index - 1)
    following = np.where(is_last, index, index + 1)
    rises = (values > values[previous]) | is_first
    maxima = np.flatnonzero(rises & (values >= values[following]))

    # At an end of a box, the three samples are centred one place further in.
    middle = maxima + is_first[maxima] - is_last[maxima]
    left = previous[middle]
    right = following[middle]

    # The parabola is values[middle] + slope * shift + bend * shift^2 / 2, for a shift from -1 to 1 cells.
    slope = (values[right] - values[left]) / 2
    bend = values[left] - 2 * values[middle] + values[right]
    vertex = -slope / np.minimum(bend, -_FLAT)
    shift = np.where(bend < -_FLAT, vertex, maxima - middle)
    shift = np.minimum(np.maximum(shift, -1), 1)
    heights = values[middle] + shift * (slope + shift * bend / 2)

    # The cells are uneven in anomaly, so that is a parabola in the shift as well.
    low = grid.anomalies[left]
    centre = grid.anomalies[middle]
    high = grid.anomalies[right]
    anomalies = centre + shift * (high - low) / 2 + shift**2 * (high - 2 * centre + low) / 2
    anomalies = np.minimum(np.maximum(anomalies, low), high)
    return Places(grid.owners[maxima], anomalies, grid.box[maxima]), heights
