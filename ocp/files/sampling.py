"""A flight as tables of states, and whether an OEM's reader can interpolate those to a centimetre."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from models.formula import Array
from models.truth.flight import Flight
from models.truth.step import Node
from ocp.files.ccsds import DEGREE, SHORTEST_SEGMENT_S

INTERPOLATION_M = 0.01
_AIM_M = 0.7 * INTERPOLATION_M  # Halfway between states, where the error is nearly at its greatest
_MOST_HALVINGS = 5
_NANOSECOND_DIGITS = 9
_POINTS = DEGREE + 1


class Stretch(NamedTuple):
    """A coast or a firing, after `fired` burns."""

    flight: Flight
    fired: int
    begin: float
    end: float

    def sampled(self, step_s: float) -> Array:
        """Rows of (time, ECI state), at whole nanoseconds. A stretch of no length has one row."""
        cells = max(math.ceil((self.end - self.begin) / step_s), DEGREE)
        times = np.unique(np.linspace(self.begin, self.end, cells + 1).round(_NANOSECOND_DIGITS))
        return np.column_stack((times, self.flight.coast_states(self.fired, times)))

    def interpolation_error(self, rows: Array) -> float:
        """The greatest distance in m, halfway between evenly spaced rows, from the flight to Lagrange's polynomial."""
        if self.end - self.begin <= SHORTEST_SEGMENT_S:
            return 0.0
        nodes = Node(rows)
        cells = np.arange(len(rows) - 1)
        firsts = np.clip(cells + 1 - _POINTS // 2, 0, len(rows) - _POINTS)
        neighbours = nodes.position[firsts[:, None] + np.arange(_POINTS)]
        interpolated = np.einsum("cp,cpx->cx", _halfway_weights()[cells - firsts], neighbours)
        halfway = (nodes.time_s[:-1] + nodes.time_s[1:]) / 2
        flown = self.flight.coast_states(self.fired, halfway)[:, :3]
        return float(np.linalg.norm(interpolated - flown, axis=1).max())

    def sampled_finely(self, step_s: float, may_shorten: bool) -> tuple[Array, float]:
        """Rows that interpolate to a centimetre, if shorter steps are allowed and can do it; and their error."""
        for _ in range(1 + _MOST_HALVINGS):
            rows = self.sampled(step_s)
            error_m = self.interpolation_error(rows)
            if error_m <= _AIM_M or not may_shorten:
                break
            step_s = (self.end - self.begin) / (len(rows) - 1) / 2
        return rows, error_m


@cache
def _halfway_weights() -> Array:
    """For the middle of each cell among evenly spaced points, Lagrange's weight of each point."""
    points = np.arange(_POINTS)
    weights = np.ones((DEGREE, _POINTS))
    for point in points:
        others = points[points != point]
        weights[:, point] = ((points[:-1, None] + 0.5 - others) / (point - others)).prod(axis=1)
    return weights


def stretches_of(flight: Flight, end: float) -> Iterator[Stretch]:
    """Each coast and each firing, up to a time."""
    cutoffs = [push.end for push in flight.firings()]
    for fired, coast in enumerate(flight.coasts):
        times = Node(coast).time_s
        edges = [times[0], min(times[-1], end)]
        if cutoffs and fired:
            edges.insert(1, cutoffs[fired - 1])
        for begin, stop in zip(edges, edges[1:]):
            yield Stretch(flight, fired, begin, stop)
