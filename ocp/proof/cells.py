"""The moments at which one deputy may burn, as a row of short cells.

A *position* counts along the cells: 2.5 is the middle of the third. An *interval* is a pair of positions, which holds
either whole cells or a part of one. A moment at which a stretch of cells begins is a cell too, of no width.

Across a cell, any smooth table T is the parabola through its values at both ends and the middle. For s from 0 to 1,

    T(s) = (1 - s)^2 P0 + 2 s (1 - s) P1 + s^2 P2

is a mean of three *control points* (Bezier's form). So a convex function of T, such as the primer's magnitude, is
nowhere greater than at one of them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.flights.grid import Boxes, even_anomalies
from ocp.statement.reference import Reference

_POINTS = np.array([0.0, 0.5, 1.0])  # Where in its cell each control point stands
_LEAST_CELLS = 64  # In a window, however short
_NARROWEST = 1e-4  # Of a cell


class Interval(NamedTuple):
    """From one position to another."""

    low: float
    high: float

    @property
    def is_in_one_cell(self) -> bool:
        """Whether it holds no more than that."""
        return self.high - self.low <= 1

    def halves(self) -> tuple["Interval", "Interval"]:
        """The earlier and the later."""
        middle = (self.low + self.high) / 2
        if not self.is_in_one_cell:
            middle = math.floor(middle)
        return Interval(self.low, middle), Interval(middle, self.high)


def _mixture(first: Array | float, second: Array | float) -> Array:
    """The weights of the control points in the parabola's polar form. With equal arguments s, they give T(s)."""
    return np.array([(1 - first) * (1 - second), first + second - 2 * first * second, first * second])


class Cells:
    """`nodes` are even anomalies over the whole window, with the `corners` and the edges of `boxes` among them.

    Cell k runs from the anomaly `begins[k]` to `ends[k]`, which are neighbouring nodes or the same one.
    """

    def __init__(self, reference: Reference, boxes: Boxes, corners: Array, per_orbit: float) -> None:
        even = even_anomalies(reference, reference.first, reference.last, per_orbit, _LEAST_CELLS)
        corners = corners[(corners >= reference.first) & (corners <= reference.last)]
        self.nodes = np.unique(np.concatenate((even, corners, boxes.low, boxes.high)))
        begins = []
        ends = []
        for low, high in sorted(zip(boxes.low, boxes.high)):
            inside = self.nodes[(self.nodes >= low) & (self.nodes <= high)]
            begins.append(np.append(low, inside[:-1]))
            ends.append(inside)
        self.begins = np.concatenate(begins)
        self.ends = np.concatenate(ends)
        self.middles = (self.begins + self.ends) / 2
        self.whole = Interval(0, len(self.begins))

    def control_points(self, table_at: Callable[[Array], Array]) -> Array:
        """By cell and control point, for a function from anomalies to a table's rows."""
        anomalies, which = np.unique(np.concatenate((self.begins, self.middles, self.ends)), return_inverse=True)
        at_begins, at_middles, at_ends = np.split(table_at(anomalies)[which], len(_POINTS))
        return np.stack((at_begins, 2 * at_middles - (at_begins + at_ends) / 2, at_ends), axis=1)

    def points_of(self, interval: Interval) -> tuple[Array, Array]:
        """The position of each of an interval's control points, and its cell."""
        first = int(interval.low)
        if interval.is_in_one_cell:
            return interval.low + _POINTS * (interval.high - interval.low), np.full(len(_POINTS), first)
        cells = np.arange(first, int(interval.high))
        return (cells[:, None] + _POINTS).ravel(), cells.repeat(len(_POINTS))

    def hull(self, control_points: Array, interval: Interval) -> Array:
        """Rows whose convex hull holds all of a table's values in an interval, in the order of `points_of`."""
        first = int(interval.low)
        if not interval.is_in_one_cell:
            return control_points[first : int(interval.high)].reshape(-1, *control_points.shape[2:])
        low = interval.low - first
        high = interval.high - first
        mixtures = _mixture(np.array([low, low, high]), np.array([low, high, high]))
        return np.tensordot(mixtures.T, control_points[first], axes=1)

    def values(self, control_points: Array, positions: Array, cells: Array) -> Array:
        """A table's rows at positions in some cells."""
        shares = positions - cells
        return np.einsum("pk,kp...->k...", _mixture(shares, shares), control_points[cells])

    def anomalies(self, positions: Array, cells: Array) -> Array:
        """Those of positions in some cells."""
        return self.begins[cells] + (positions - cells) * (self.ends[cells] - self.begins[cells])

    def nearest(self, anomaly: float, interval: Interval) -> tuple[float, int]:
        """The position in an interval that is nearest to an anomaly, and its cell."""
        first = int(interval.low)
        last = math.ceil(interval.high) - 1
        cell = min(max(int(self.ends.searchsorted(anomaly)), first), last)
        if cell > first and anomaly - self.ends[cell - 1] < self.begins[cell] - anomaly:
            cell -= 1
        width = self.ends[cell] - self.begins[cell]
        position = cell + ((anomaly - self.begins[cell]) / width if width else 0.5)
        return min(max(position, cell, interval.low), cell + 1, interval.high), cell

    def can_be_halved(self, interval: Interval) -> bool:
        """Whether an interval holds more than one moment, to speak of."""
        if not interval.is_in_one_cell:
            return True
        cell = int(interval.low)
        return interval.high - interval.low > _NARROWEST and self.ends[cell] > self.begins[cell]
