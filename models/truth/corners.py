"""Where a step first meets a corner of its force: a layer of the air, or an edge of the penumbra.

A corner is where some quantity q passes a level. Across a step, with s from 0 to 1, q is taken as the cubic that has
its values and rates at both ends. That places a corner to about a millionth of the step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import Expression

_EDGE_SHARE = 1e-4  # A corner this near an end of the step is at that end.
_CELLS = 8  # In which a crossing is sought. One that is undone within a cell is left to the error estimate.
_HALVINGS = 4
_NEWTON_STEPS = 2
_FAR = 1e30  # Stands for the level beyond the first or the last.


class Corners(NamedTuple):
    """A quantity's value and rate at one moment, and its levels at which a force has corners."""

    value: Expression
    rate: Expression
    levels: Sequence[float]


class _Cubic:
    """Hermite's, in the share s of a step of length h."""

    def __init__(self, begin: Corners, end: Corners, h: Expression) -> None:
        change = end.value - begin.value
        self._constant = begin.value
        self._linear = h * begin.rate
        self._square = 3 * change - h * (2 * begin.rate + end.rate)
        self._cube = h * (begin.rate + end.rate) - 2 * change

    def value(self, s: Expression) -> Expression:
        return self._constant + s * (self._linear + s * (self._square + s * self._cube))

    def slope(self, s: Expression) -> Expression:
        return self._linear + s * (2 * self._square + 3 * s * self._cube)


def first_crossing(begin: Corners, end: Corners, h: Expression) -> Expression:
    """The share of a step at which the quantity first passes a level, or 1 if it passes none."""
    cubic = _Cubic(begin, end, h)
    edges = np.linspace(_EDGE_SHARE, 1 - _EDGE_SHARE, _CELLS + 1).tolist()

    levels = ca.DM(begin.levels)
    is_passed = levels <= cubic.value(edges[0])
    below = ca.mmax(ca.if_else(is_passed, levels, -_FAR))
    above = ca.mmin(ca.if_else(is_passed, _FAR, levels))

    # From the last cell back, so that the first to end outside those two levels has the last word
    cell_end = 1.0
    level = below
    for edge in reversed(edges[1:]):
        value = cubic.value(edge)
        is_outside = ca.logic_or(value < below, value > above)
        cell_end = ca.if_else(is_outside, edge, cell_end)
        level = ca.if_else(is_outside, ca.fmin(ca.fmax(value, below), above), level)

    # Halving keeps Newton's method from the far side of a turn of the cubic.
    is_rising = cubic.value(cell_end) > level
    width = edges[1] - edges[0]
    share = cell_end - width / 2
    for _ in range(_HALVINGS):
        width /= 2
        is_past = (cubic.value(share) > level) == is_rising
        share += ca.if_else(is_past, -width / 2, width / 2)
    low = share - width / 2
    for _ in range(_NEWTON_STEPS):
        share -= (cubic.value(share) - level) / cubic.slope(share)
        share = ca.fmin(ca.fmax(share, low), low + width)
    return ca.if_else(cell_end < 1, share, 1.0)
