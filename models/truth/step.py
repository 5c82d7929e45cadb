"""One eighth-order step of Cowell's method, and the estimate of its error.

It integrates the ECI position r, the velocity v and the energy E per unit mass:

    r' = v
    v' = gravity(r) + further(t, r, v)
    E' = further(t, r, v) . v

Errors are shares of the radius. The step's own error in r and v is one part. The other is the error in E, which makes
the satellite drift along its track ever after. It counts as the drift over an angle of the orbit:

    drift / r = (3 / 2) angle |dE / E|,     |dE| <= |v| |the error of dv that `further` makes|
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import Array, Expression
from models.truth.forces import energy, gravity
from models.truth.layout import Layout, Scalar, Span, Vector
from models.truth.tableau import FIFTH_ORDER_ERROR, STAGES, THIRD_ORDER_WEIGHTS, WEIGHTS
from models.vectors import Gravity

SMOOTH_DRIFT_RAD = 1.0  # The gravity field's errors change sign from step to step, so they do not last.
ROUGH_DRIFT_RAD = math.tau
_THIRD_ORDER_SHARE = 0.1  # In the blend of the two estimates (Hairer, Norsett and Wanner, II.10)
_LEAST_ENERGY_SHARE = 1e-3  # Of mu / r. An orbit that is open, or nearly so, would have no tolerance at all.
_TINY = 1e-300  # Keeps the error of a step of no length from being 0 / 0.


class Node(Layout):
    """A time, and the ECI state then."""

    time_s = Scalar()
    position = Vector(3)
    velocity = Vector(3)
    state = Span(position, velocity)


class Increment(Layout):
    """The change of state in one step, the work per unit mass that further forces do in it, and its error."""

    position = Vector(3)
    velocity = Vector(3)
    work = Scalar()
    error = Scalar()
    state = Span(position, velocity)


class Further(NamedTuple):
    """The acceleration beyond the point mass and J2. The `rough` part is what may have corners or jumps."""

    smooth: Expression
    rough: Expression


FurtherAt = Callable[[Expression, Expression, Expression], Further]  # (time, position, velocity)


def _stage_weights() -> Array:
    """The tableau as a square matrix."""
    matrix = np.zeros((len(STAGES), len(STAGES)))
    for row, weights in zip(matrix, STAGES):
        row[: len(weights)] = weights
    return matrix


_TABLEAU = _stage_weights()
_FIFTH = np.array(FIFTH_ORDER_ERROR)
_THIRD = np.subtract(WEIGHTS, THIRD_ORDER_WEIGHTS)
STAGE_FRACTIONS: Array = _TABLEAU.sum(axis=1)


def _weighted(stages: Expression, weights: Array) -> Expression:
    """The weighted sum of a matrix's columns, with no work for a weight of zero."""
    return stages @ ca.sparsify(ca.DM(weights))


def _blended(fifth: Expression, third: Expression) -> Expression:
    """The error of the eighth-order step, from the squared lengths of its differences from the other two.

    It extrapolates their trend, so it holds only for a smooth force.
    """
    return fifth / ca.sqrt(fifth + _THIRD_ORDER_SHARE**2 * third + _TINY)


def _state_error(node: Node, h: Expression, accelerations: Expression, mu: Expression) -> Expression:
    """Of the position, and of the velocity over the time in which a circular orbit there turns a radian."""
    radius = ca.norm_2(node.position)

    def squared(weights: Array) -> Expression:
        of_position = h**2 * ca.sumsqr(_weighted(accelerations, weights @ _TABLEAU))
        of_velocity = radius**3 / mu * ca.sumsqr(_weighted(accelerations, weights))
        return of_position + of_velocity

    return ca.fabs(h) * _blended(squared(_FIFTH), squared(_THIRD)) / radius


def drift_per_impulse(node: Node, mu: Expression) -> Expression:
    """The drift, as a share of the radius, that an error of 1 m/s can cause in a radian of the orbit."""
    potential = mu / ca.norm_2(node.position)
    orbital_energy = ca.fmax(ca.fabs(ca.sumsqr(node.velocity) / 2 - potential), _LEAST_ENERGY_SHARE * potential)
    return 1.5 * ca.norm_2(node.velocity) / orbital_energy


def _drift_error(node: Node, h: Expression, further: Further, mu: Expression) -> Expression:
    """From the stages' further accelerations. The rough ones get the plain difference from order five."""
    of_smooth = _blended(ca.sumsqr(_weighted(further.smooth, _FIFTH)), ca.sumsqr(_weighted(further.smooth, _THIRD)))
    of_rough = ca.norm_2(_weighted(further.rough, _FIFTH))
    return ca.fabs(h) * (SMOOTH_DRIFT_RAD * of_smooth + ROUGH_DRIFT_RAD * of_rough) * drift_per_impulse(node, mu)


def increment(node: Node, h: Expression, earth: Expression, further_at: FurtherAt | None) -> Increment:
    """One Runge-Kutta step of length h.

    With A the tableau, c its row sums and a[j] the acceleration at stage j, stage i lies at

        dt = c[i] h
        dr = c[i] h v + h^2 sum_j (A A)[i, j] a[j]
        dv = h sum_j A[i, j] a[j]

    In this form, Nystrom's, stage velocities cost nothing when no force needs them.
    """
    accelerations = ca.SX(3, len(STAGES))
    further = Further(ca.SX(3, len(STAGES)), ca.SX(3, len(STAGES)))

    def offsets(weights: Array, fraction: float) -> tuple[Expression, Expression]:
        dr = fraction * (h * node.velocity) + h**2 * _weighted(accelerations, weights @ _TABLEAU)
        return dr, h * _weighted(accelerations, weights)

    work = 0
    for stage, fraction in enumerate(STAGE_FRACTIONS.tolist()):
        dr, dv = offsets(_TABLEAU[stage], fraction)
        position = node.position + dr
        velocity = node.velocity + dv
        accelerations[:, stage] = gravity(position, earth)
        if further_at is not None:
            smooth, rough = further_at(node.time_s + fraction * h, position, velocity)
            further.smooth[:, stage] = smooth
            further.rough[:, stage] = rough
            accelerations[:, stage] += smooth + rough
            work += WEIGHTS[stage] * h * ca.dot(smooth + rough, velocity)

    mu = Gravity.of(earth).mu
    error = _state_error(node, h, accelerations, mu)
    if further_at is not None:
        error += _drift_error(node, h, further, mu)
    dr, dv = offsets(np.array(WEIGHTS), fraction=1.0)
    return Increment.of(position=dr, velocity=dv, work=work, error=error)


def with_energy(state: Expression, wanted: Expression, earth: Expression) -> Expression:
    """A state whose speed is made to fit an energy (Nacozy 1971). This keeps errors of the state from drifting."""
    position, velocity = ca.vertsplit(state, 3)
    shortfall = wanted - energy(state, earth)
    return ca.vertcat(position, velocity * (1 + shortfall / ca.sumsqr(velocity)))
