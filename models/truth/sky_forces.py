"""Third bodies, sunlight and the standard atmosphere, as CasADi expressions in ECI (Montenbruck and Gill, ch. 3)."""

import math

import casadi as ca
import numpy as np

from models.formula import Expression

SUN_MU, MOON_MU = 1.3271244004127942e20, 4.902800118e12  # DE440
SPHERE_RADIUS_M = 6378137.0  # For the shadow and for heights in the air
_SUN_RADIUS_M, _PRESSURE_TIMES_AU_SQUARED = 695.7e6, 4.56e-6 * 149597870700.0**2
_STEPS_IN_PENUMBRA = 6
# Height in km, and density: Vallado, Fundamentals of Astrodynamics and Applications, table 8-4
_STANDARD_AIR = {
    0: 1.225, 25: 3.899e-2, 30: 1.774e-2, 40: 3.972e-3, 50: 1.057e-3, 60: 3.206e-4, 70: 8.770e-5, 80: 1.905e-5,
    90: 3.396e-6, 100: 5.297e-7, 110: 9.661e-8, 120: 2.438e-8, 130: 8.484e-9, 140: 3.845e-9, 150: 2.070e-9,
    180: 5.464e-10, 200: 2.789e-10, 250: 7.248e-11, 300: 2.418e-11, 350: 9.518e-12, 400: 3.725e-12, 450: 1.585e-12,
    500: 6.967e-13, 600: 1.454e-13, 700: 3.614e-14, 800: 1.170e-14, 900: 5.245e-15, 1000: 3.019e-15,
}  # fmt: skip
_TOP_SCALE_HEIGHT_KM = 268.0


def _over_cube(vector: Expression) -> Expression:
    squared = ca.sumsqr(vector)
    return vector / (squared * ca.sqrt(squared))


def third_body(position: Expression, body: Expression, mu: float) -> Expression:
    """Its pull on the satellite less that on the Earth (eq. 3.37)."""
    return mu * (_over_cube(body - position) - _over_cube(body))


def discs(position: Expression, sun: Expression) -> tuple[Expression, Expression, Expression]:
    """The angular radii of the Sun and of the Earth, and the angle between their centres."""
    to_sun = sun - position
    apart = ca.atan2(ca.norm_2(ca.cross(to_sun, position)), -ca.dot(to_sun, position))
    return ca.asin(_SUN_RADIUS_M / ca.norm_2(to_sun)), ca.asin(ca.fmin(SPHERE_RADIUS_M / ca.norm_2(position), 1)), apart


def radiation(position: Expression, sun: Expression, area_over_mass: Expression) -> Expression:
    """On a cannonball, lit by the share of the Sun's disc that the Earth leaves uncovered (eqs. 3.75, 3.92-3.94)."""
    a, b, c = discs(position, sun)
    x = (c**2 + a**2 - b**2) / (2 * c + 1e-300)
    y = ca.sqrt(ca.fmax(a**2 - x**2, 0))
    covered = a**2 * ca.atan2(y, x) + b**2 * ca.atan2(y, c - x) - c * y
    return (1 - covered / (math.pi * a**2)) * _PRESSURE_TIMES_AU_SQUARED * area_over_mass * _over_cube(position - sun)


def shadow_step(state: Expression, sun: Expression) -> Expression:
    """The longest step that cannot pass far into the penumbra, where the light is not smooth in time."""
    position, velocity = state[:3], state[3:]
    (a, b, c), (_, next_b, next_c) = discs(position, sun), discs(position + 0.1 * velocity, sun)
    turning, rate = ca.norm_2(velocity) / ca.norm_2(position), ((next_c - next_b) - (c - b)) / 0.1
    room, closing = ca.fmax(ca.fabs(c - b) - a, 0), -ca.sign(c - b) * rate
    bending = 2 * turning**2 * (1 + 1 / b)  # More than the rate can change by
    reach = (ca.sqrt(closing**2 + 2 * bending * room) - closing) / bending * (room > 0)
    reach = ca.if_else(c < b, ca.fmin(reach, 0.8 * (c + b - a) / turning), reach)
    return ca.fmax(reach, 2 * a / _STEPS_IN_PENUMBRA / ca.fmax(ca.fabs(rate), 0.1 * turning))


def standard_density(height_m: Expression) -> Expression:
    """Exponential between the table's heights, and above the last."""
    heights, logarithms = 1e3 * np.array(list(_STANDARD_AIR)), np.log(list(_STANDARD_AIR.values()))
    slopes = np.append(np.diff(logarithms) / np.diff(heights), -1e-3 / _TOP_SCALE_HEIGHT_KM)
    return ca.exp(logarithms[0] + ca.dot(ca.DM(np.diff(slopes, prepend=0)), ca.fmax(height_m - heights, 0)))
