"""The primer's magnitude along the window: its peaks, and an upper limit that holds between samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.seeding.cone import effects
from ocp.seeding.linear import Grid, Linear, Rows

_SUBDIVISIONS = 8
_SLACK = 1e-5


@dataclass(frozen=True, eq=False)
class Primer:
    """The primer of a single deputy. A burn pays only where its magnitude is one."""

    linear: Linear
    groups: Sequence[Rows]
    multipliers: Array

    def on(self, grid: Grid) -> Array:
        """The magnitude in the norm that is dual to the cost's."""
        vectors = self.multipliers @ effects(self.groups, 0, grid)
        return np.abs(vectors).max(axis=1) if self.linear.by_components else np.sqrt((vectors**2).sum(axis=1))

    def peaks(self) -> tuple[Grid, Array]:
        """The local maxima, placed by a parabola through the fine grid, and the magnitudes there."""
        grid = self.linear.grids[0]
        values, index = self.on(grid), np.arange(len(grid))
        edge = np.diff(grid.box, prepend=-1, append=-1) != 0
        before, after = index - ~edge[:-1], index + ~edge[1:]
        found = np.flatnonzero(((values > values[before]) | edge[:-1]) & (values >= values[after]))
        middle = np.where(before == after, index, index + edge[:-1] - edge[1:])[found]
        left, right = before[middle], after[middle]
        bend = values[left] - 2 * values[middle] + values[right]
        shift = np.where(bend < -1e-12, (values[left] - values[right]) / (2 * np.minimum(bend, -1e-12)), found - middle)
        shift = np.clip(shift, -1, 1)
        low, centre, high = grid.anomalies[left], grid.anomalies[middle], grid.anomalies[right]
        anomalies = np.clip(centre + shift * (high - low) / 2 + shift**2 * (high - 2 * centre + low) / 2, low, high)
        places = self.linear.places(0, anomalies, grid.box[found])
        return places, self.on(places)

    def ceilings(self) -> Array:
        """For each box, a number of at least one that the magnitude stays under, between samples too.

        A smooth curve rises above a chord by about an eighth of its second difference. Allow half of it, and
        subdivide every cell that could then hold the maximum.
        """
        grid = self.linear.grids[0]
        values = self.on(grid)
        ceilings = np.ones(len(self.linear.cells[0][0]))
        np.maximum.at(ceilings, grid.box, values)
        inside = grid.box[:-1] == grid.box[1:]
        bends = np.pad(np.abs(np.diff(values, 2)) * (inside[:-1] & inside[1:]), 1)[: len(grid)]
        reach = (np.maximum(values[:-1], values[1:]) + np.maximum(bends[:-1], bends[1:]) / 2)[inside]
        low, high, box = grid.anomalies[:-1][inside], grid.anomalies[1:][inside], grid.box[:-1][inside]
        for _ in range(5):
            doubtful = reach > ceilings[box] + _SLACK
            if not doubtful.any():
                break
            anomalies = np.linspace(low[doubtful], high[doubtful], _SUBDIVISIONS + 1, axis=1)
            owners = np.repeat(box[doubtful], _SUBDIVISIONS + 1)
            values = self.on(self.linear.places(0, anomalies.ravel(), owners)).reshape(anomalies.shape)
            np.maximum.at(ceilings, owners, values.ravel())
            bends = np.abs(np.diff(values, 2)).max(axis=1, keepdims=True)
            reach = (np.maximum(values[:, :-1], values[:, 1:]) + bends / 2).ravel()
            low, high = anomalies[:, :-1].ravel(), anomalies[:, 1:].ravel()
            box = np.repeat(box[doubtful], _SUBDIVISIONS)
        ceilings += _SLACK
        np.maximum.at(ceilings, box, reach)
        return ceilings
