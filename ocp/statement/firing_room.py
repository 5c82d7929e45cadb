"""The constraint that leaves each impulse room to be flown as a firing that is centred on it."""

import math
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Array, Expression
from models.truth.flight import Flight
from models.truth.push import Thruster
from ocp.statement.burn_constraints import FiringPoints, bounded_by
from ocp.statement.protocols import Part
from ocp.statement.reference import Reference
from ocp.vocabulary.trajectory import Trajectory

NAME = "thruster"
LONGEST_RAD = 0.4  # Of a circular orbit at the burn's radius. Such a firing loses 0.7% against an impulse.
_CLEAR_S = 1e-3


def is_firing_room(part: Part) -> bool:
    """Whether `firing_room` made a part."""
    return isinstance(part.stated, Thruster)


def _allowed_times(constraints: list[Any], reference: Reference, flight: Flight | None) -> Array:
    """A row with the first and the last time of each stretch in which the thruster may fire."""
    on_intervals = [each for each in constraints if not isinstance(each, FiringPoints)]
    stretches = bounded_by(on_intervals, reference, flight).intervals or [(reference.first, reference.last)]
    times = reference.time(np.array(stretches))
    if bounded_by(constraints, reference, flight).fixed:
        # A firing at a fixed point on the window's edge is moved inside it, so that edge is no limit.
        times[times >= reference.end_time] += reference.end_time
        times[times <= 0] -= reference.end_time
    return times


def firing_room(
    thruster: Thruster,
    constraints: Iterable[Any],
    reference: Reference,
    at_last_burn: bool,
    flight: Flight | None = None,
) -> Part:
    """Firings stay short, apart, and inside the window's allowed stretches. The initial mass gives their lengths.

    Any shadow is that of `flight`, or else the chief's.
    """
    stretches = _allowed_times(list(constraints), reference, flight)
    chief = reference.chief
    longest_at_latus_rectum_s = LONGEST_RAD * math.sqrt((chief.a * (1 - chief.e**2)) ** 3 / reference.body.mu)
    scalars = thruster.mass / thruster.force, longest_at_latus_rectum_s, chief.e

    def express(trajectory: Trajectory, numbers: Expression) -> Expression:
        seconds_per_m_s, longest_s, e = ca.vertsplit(numbers[: len(scalars)])
        lows, highs = ca.vertsplit(numbers[len(scalars) :], len(stretches))
        rows = []
        previous_end = None
        for burn in trajectory.burns:
            low = lows[0]
            high = highs[0]
            if len(stretches) > 1:  # Those of the nearest stretch
                has_passed = burn.time_s > (highs[:-1] + lows[1:]) / 2
                low += ca.dot(has_passed, ca.diff(lows))
                high += ca.dot(has_passed, ca.diff(highs))

            duration = seconds_per_m_s * burn.size_m_s
            is_closing = at_last_burn and burn is trajectory.burns[-1]  # It must be over by its own moment.
            end = burn.time_s if is_closing else burn.time_s + duration / 2
            begin = end - duration

            rows.append(begin - low - _CLEAR_S)
            if previous_end is not None:
                rows.append(begin - previous_end - _CLEAR_S)
            rows.append(high - end if is_closing else high - end - _CLEAR_S)
            rows.append(longest_s / (1 + e * ca.cos(burn.anomaly_rad)) ** 1.5 - duration)
            previous_end = end
        return rows

    numbers = (*scalars, *stretches.T.ravel().tolist())
    structure = NAME, len(stretches), at_last_burn
    return Part(thruster, "constraint", NAME, "s", express, numbers, structure, _CLEAR_S / 2)
