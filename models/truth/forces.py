"""Accelerations of the truth simulator, as CasADi expressions in ECI.

With r the distance from the centre, z the height over the equator and w the Earth's spin:

    U       = -(mu / r) (1 - J2 (R / r)^2 (3 z^2 / r^2 - 1) / 2)
    gravity = -grad U
    energy  = |velocity|^2 / 2 + U
    drag    = -density (Cd A / m) |u| u / 2,   where u = velocity - w x position
"""

import casadi as ca

from models.formula import Expression
from models.vectors import Gravity

EARTH_ROTATION_RAD_S = 7.292115e-5


def gravity(position: Expression, earth: Expression) -> Expression:
    """Point mass and J2 about +Z."""
    mu, radius, j2 = Gravity.of(earth)
    inverse_squared = 1 / ca.sumsqr(position)
    central = -mu * inverse_squared * ca.sqrt(inverse_squared)
    oblate = 1.5 * j2 * radius**2 * inverse_squared * central
    z = position[2]
    shared = central + oblate * (1 - 5 * z**2 * inverse_squared)
    return position * ca.vertcat(shared, shared, shared + 2 * oblate)


def oblateness(position: Expression, mu: float, radius: float, j2: float) -> Expression:
    """The part of `gravity` that J2 adds, free of the point mass's rounding error."""
    inverse_squared = 1 / ca.sumsqr(position)
    oblate = -1.5 * j2 * mu * radius**2 * inverse_squared**2 * ca.sqrt(inverse_squared)
    shared = oblate * (1 - 5 * position[2] ** 2 * inverse_squared)
    return position * ca.vertcat(shared, shared, shared + 2 * oblate)


def energy(state: Expression, earth: Expression) -> Expression:
    """The energy per unit mass that `gravity` conserves."""
    mu, radius, j2 = Gravity.of(earth)
    position, velocity = ca.vertsplit(state, 3)
    z = position[2]
    inverse_squared = 1 / ca.sumsqr(position)
    oblate = j2 * radius**2 * inverse_squared * (3 * z**2 * inverse_squared - 1) / 2
    return ca.sumsqr(velocity) / 2 - mu * ca.sqrt(inverse_squared) * (1 - oblate)


def drag(
    position: Expression,
    velocity: Expression,
    density: Expression,
    ballistic: Expression,
    spin: Expression = (0, 0, EARTH_ROTATION_RAD_S),
) -> Expression:
    """Drag in air that turns with the Earth; `ballistic` is Cd A / m in m^2/kg."""
    airspeed = velocity - ca.cross(ca.vertcat(spin[0], spin[1], spin[2]), position)
    return -0.5 * density * ballistic * ca.norm_2(airspeed) * airspeed
