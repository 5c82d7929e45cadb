"""The constraint that leaves each impulse room to be flown as a firing that is centred on it."""

import math
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Expression
from models.truth.push import Thruster
from ocp.statement.burn_constraints import NoBurn, bounded_by
from ocp.statement.protocols import Part
from ocp.statement.reference import Reference
from ocp.vocabulary.trajectory import Trajectory

NAME = "thruster"
LONGEST_RAD = 0.4  # Of a circular orbit at the burn's radius. Such a firing loses 0.7% against an impulse.
_CLEAR_S = 1e-3


def firing_room(thruster: Thruster, constraints: Iterable[Any], reference: Reference, at_last_burn: bool) -> Part:
    """Firings stay short, apart, and inside the window's allowed stretches. The initial mass gives their lengths."""
    constraints = list(constraints)
    stretches = bounded_by([each for each in constraints if isinstance(each, NoBurn)], reference).intervals
    edges = reference.time(np.array(stretches or [(reference.first, reference.last)]))
    if bounded_by(constraints, reference).fixed:  # A firing at a fixed point on the window's edge is moved inside it.
        edges += reference.end_time * ((edges >= reference.end_time) - 1.0 * (edges <= 0))
    a, e = reference.chief.a, reference.chief.e
    numbers = thruster.mass / thruster.force, LONGEST_RAD * math.sqrt((a * (1 - e**2)) ** 3 / reference.body.mu), e

    def express(trajectory: Trajectory, numbers: Expression) -> Expression:
        slowness, longest, e, lows, highs = ca.vertsplit(numbers, [0, 1, 2, 3, 3 + len(edges), 3 + 2 * len(edges)])
        rows, ends = [], list[Expression]()
        for burn in trajectory.burns:
            duration, low, high = slowness * burn.size_m_s, lows[0], highs[0]
            if len(edges) > 1:
                passed = burn.time_s > (highs[:-1] + lows[1:]) / 2
                low, high = low + ca.dot(passed, ca.diff(lows)), high + ca.dot(passed, ca.diff(highs))
            closing = at_last_burn and burn is trajectory.burns[-1]  # It must be over by its own moment.
            begin = burn.time_s - duration * (1 if closing else 0.5)
            rows += [begin - edge - _CLEAR_S for edge in (low, *ends[-1:])]
            ends.append(begin + duration)
            rows += [
                high - ends[-1] - _CLEAR_S * (not closing),
                longest / (1 + e * ca.cos(burn.anomaly_rad)) ** 1.5 - duration,
            ]
        return rows

    structure = NAME, len(edges), at_last_burn
    return Part(
        thruster, "constraint", NAME, "s", express, (*numbers, *edges.T.ravel().tolist()), structure, _CLEAR_S / 2
    )
