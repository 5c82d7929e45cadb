"""Third bodies, sunlight and the standard atmosphere, as CasADi expressions in ECI (Montenbruck and Gill, ch. 3).

With r the satellite's position, s that of the Sun or the Moon, and P the pressure of light at 1 au:

    third body = mu ((s - r) / |s - r|^3 - s / |s|^3)
    light      = (the share of the Sun in view) P au^2 (Cr A / m) (r - s) / |r - s|^3
    density    = exp(a function of height that is linear between the rows of a table)
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import Expression, Formula

SUN_MU = 1.3271244004127942e20  # In m^3/s^2, from DE440
MOON_MU = 4.902800118e12  # In m^3/s^2, from DE440
SPHERE_RADIUS_M = 6378137.0  # For the shadow and for heights in the air
_SUN_RADIUS_M = 695.7e6
_PRESSURE_TIMES_AU_SQUARED = 4.56e-6 * 149597870700.0**2  # In N
_TINY_RAD = 1e-300  # Keeps a quotient finite where the two discs are concentric.

_M_PER_KM = 1e3
# Height in km, and density: Vallado, Fundamentals of Astrodynamics and Applications, table 8-4
_STANDARD_AIR = {
    0: 1.225, 25: 3.899e-2, 30: 1.774e-2, 40: 3.972e-3, 50: 1.057e-3, 60: 3.206e-4, 70: 8.770e-5, 80: 1.905e-5,
    90: 3.396e-6, 100: 5.297e-7, 110: 9.661e-8, 120: 2.438e-8, 130: 8.484e-9, 140: 3.845e-9, 150: 2.070e-9,
    180: 5.464e-10, 200: 2.789e-10, 250: 7.248e-11, 300: 2.418e-11, 350: 9.518e-12, 400: 3.725e-12, 450: 1.585e-12,
    500: 6.967e-13, 600: 1.454e-13, 700: 3.614e-14, 800: 1.170e-14, 900: 5.245e-15, 1000: 3.019e-15,
}  # fmt: skip
LAYER_HEIGHTS_M = tuple(_M_PER_KM * height for height in _STANDARD_AIR)
_TOP_SCALE_HEIGHT_KM = 268.0  # Above the table's last height


class Discs(NamedTuple):
    """As a satellite sees them: the angular radii of the Sun and of the Earth, and the angle between their centres."""

    sun: Expression
    earth: Expression
    apart: Expression

    @property
    def above_limb(self) -> Expression:
        """The angle of the Sun's centre above the Earth's limb. In the penumbra, it is within `sun` of zero."""
        return self.apart - self.earth


def _over_cube(vector: Expression) -> Expression:
    squared = ca.sumsqr(vector)
    return vector / (squared * ca.sqrt(squared))


def third_body(position: Expression, body: Expression, mu: float) -> Expression:
    """Its pull on the satellite less that on the Earth (eq. 3.37)."""
    return mu * (_over_cube(body - position) - _over_cube(body))


def discs(position: Expression, sun: Expression) -> Discs:
    """The Sun's disc and the Earth's, from a position."""
    to_sun = sun - position
    return Discs(
        sun=ca.asin(_SUN_RADIUS_M / ca.norm_2(to_sun)),
        earth=ca.asin(ca.fmin(SPHERE_RADIUS_M / ca.norm_2(position), 1)),
        apart=ca.atan2(ca.norm_2(ca.cross(to_sun, position)), -ca.dot(to_sun, position)),
    )


def radiation(position: Expression, sun: Expression, area_over_mass: Expression) -> Expression:
    """On a cannonball, lit by the share of the Sun's disc that the Earth leaves uncovered (eqs. 3.75, 3.92-3.94)."""
    a, b, c = discs(position, sun)
    x = (c**2 + a**2 - b**2) / (2 * c + _TINY_RAD)  # From the Sun's centre to the chord that the discs share
    y = ca.sqrt(ca.fmax(a**2 - x**2, 0))  # Half of that chord
    covered = a**2 * ca.atan2(y, x) + b**2 * ca.atan2(y, c - x) - c * y
    in_view = 1 - covered / (math.pi * a**2)
    return in_view * _PRESSURE_TIMES_AU_SQUARED * area_over_mass * _over_cube(position - sun)


def standard_density(height_m: Expression) -> Expression:
    """Exponential between the table's heights, and above the last."""
    heights_m = np.array(LAYER_HEIGHTS_M)
    logarithms = np.log(list(_STANDARD_AIR.values()))
    top_slope = -1 / _M_PER_KM / _TOP_SCALE_HEIGHT_KM
    slopes = np.append(np.diff(logarithms) / np.diff(heights_m), top_slope)
    # A sum of ramps, one from each height up, needs no branch to find the layer.
    slope_changes = ca.DM(np.diff(slopes, prepend=0))
    ramps = ca.fmax(height_m - heights_m, 0)
    return ca.exp(logarithms[0] + ca.dot(slope_changes, ramps))


standard_density_of = Formula(standard_density, (1,))  # The same for numbers
