"""The primer vector: what a further small burn would save, at each moment (Lawden 1963)."""

from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.convex.step import Outcome
from ocp.evaluation.linearisation import Linearisation
from ocp.flights.burns import lengths
from ocp.flights.grid import Places


@dataclass(frozen=True, eq=False)
class Primer:
    """The primer of a solved step. A burn pays only where its magnitude reaches one."""

    linear: Linearisation
    outcome: Outcome

    def vectors(self, owners: Array, anomalies: Array, influence: Array | None = None) -> Array:
        """The saving for a unit impulse along each axis, over the price of the owner's fuel."""
        linear, outcome = self.linear, self.outcome
        influence = linear.values.flight.model.influence(owners, anomalies) if influence is None else influence
        adjoints = linear.rows.adjoints(outcome.multipliers, owners, anomalies)
        if len(linear.costs.rows):
            adjoints -= linear.costs.adjoints(outcome.cost_weights, owners, anomalies)
        return (adjoints[:, None] @ influence)[:, 0] / outcome.cost_weights[owners, None]

    def at(self, owners: Array, anomalies: Array, influence: Array | None = None) -> Array:
        """The magnitude, in the norm that is dual to the fuel's."""
        vectors = self.vectors(owners, anomalies, influence)
        return np.abs(vectors).max(axis=1) if self.linear.task.by_components else lengths(vectors)


def peaks(grid: Places, values: Array) -> tuple[Places, Array]:
    """The local maxima of values on a grid, and their heights, both from parabolas."""
    index, (first, last) = np.arange(len(grid)), grid.edges
    before, after = index - ~first, index + ~last
    found = np.flatnonzero(((values > values[before]) | first) & (values >= values[after]))
    middle = np.where(before == after, index, index + first - last)[found]
    left, right = before[middle], after[middle]
    slope, bend = (values[right] - values[left]) / 2, values[left] - 2 * values[middle] + values[right]
    shift = np.clip(np.where(bend < -1e-12, -slope / np.minimum(bend, -1e-12), found - middle), -1, 1)
    low, centre, high = grid.anomalies[left], grid.anomalies[middle], grid.anomalies[right]
    anomalies = np.clip(centre + shift * (high - low) / 2 + shift**2 * (high - 2 * centre + low) / 2, low, high)
    return Places(grid.owners[found], anomalies, grid.box[found]), values[middle] + shift * (slope + shift * bend / 2)
