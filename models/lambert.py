"""Lambert's problem: the orbits about a point mass that join two positions in a given time.

In the universal variable z (Bate, Mueller and White, section 5.3), with Stumpff's C and S and the angle A between the
positions:

    a = sin A sqrt(r1 r2 / (1 - cos A))
    y = r1 + r2 + a (z S - 1) / sqrt(C)
    t = ((y / C)^(3/2) S + a sqrt(y)) / sqrt(mu)

An ellipse with k whole turns has z between (2 pi k)^2 and (2 pi (k + 1))^2. For k > 0 the time falls and rises again
there, so there are two arcs or none. Only ellipses are sought. All arguments have a row for each problem.
"""

import math

import numpy as np

from models.formula import Array

_HALVINGS = 34
_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 16
_INSIDE_RAD = 1e-4  # Keeps the change of eccentric anomaly off whole turns, where the formulas divide by zero.
_TIME_TOLERANCE = 1e-5  # Of the time. An arc that misses it by more does not exist.


def lambert(
    first: Array, second: Array, durations: Array, normals: Array, turns: Array, is_later_branch: Array, mu: float
) -> tuple[Array, Array]:
    """The velocities at both ends of each arc, which are not numbers where there is none.

    An arc goes round its row of `normals`, with `turns` whole turns. `is_later_branch` picks the greater z of two.
    """
    r1 = np.linalg.norm(first, axis=1)
    r2 = np.linalg.norm(second, axis=1)
    cosine = np.einsum("ij,ij->i", first, second) / (r1 * r2)
    is_short_way = np.einsum("ij,ij->i", np.cross(first, second), normals) >= 0
    a = np.where(is_short_way, 1, -1) * np.sqrt(r1 * r2 * np.maximum(1 + cosine, 0))

    def y_and_time(angle: Array) -> tuple[Array, Array]:
        """For the change of eccentric anomaly, which is the root of z."""
        c = (1 - np.cos(angle)) / angle**2
        s = (angle - np.sin(angle)) / angle**3
        y = np.maximum(r1 + r2 + a * (angle**2 * s - 1) / np.sqrt(c), 0)
        return y, ((y / c) ** 1.5 * s + a * np.sqrt(y)) / math.sqrt(mu)

    low = math.tau * turns + _INSIDE_RAD
    high = math.tau * (turns + 1) - _INSIDE_RAD
    left = low
    right = high
    for _ in range(_GOLDEN_STEPS):  # For the quickest arc
        reach = _GOLDEN * (right - left)
        falls = y_and_time(right - reach)[1] > y_and_time(left + reach)[1]
        left, right = np.where(falls, right - reach, left), np.where(falls, right, left + reach)

    quick = np.where(turns > 0, (left + right) / 2, low)
    slow = np.where(is_later_branch | (turns == 0), high, low)
    for _ in range(_HALVINGS):
        middle = (quick + slow) / 2
        is_too_quick = y_and_time(middle)[1] < durations
        quick = np.where(is_too_quick, middle, quick)
        slow = np.where(is_too_quick, slow, middle)

    y, time = y_and_time(quick)
    y = np.where(np.abs(time - durations) < _TIME_TOLERANCE * durations, y, np.nan)
    g = (a * np.sqrt(y / mu))[:, None]  # Lagrange's coefficients
    f = (1 - y / r1)[:, None]
    g_rate = (1 - y / r2)[:, None]
    return (second - f * first) / g, (g_rate * second - first) / g
