"""Relative motion by projection on the unit sphere (paper eqs. 1-5). The kinematics are exact."""

import casadi as ca

from models.elements import own_axes, polar_state
from models.formula import Expression, formula
from models.vectors import Body, Equinoctial


@formula(3, 3)
def unit_sphere_offset(chief: Expression, deputy: Expression) -> Expression:
    """Eq. 3, for two sets of (raan, i, argument of latitude).

    The fourth term of the paper's y has a cosine where eq. 1 gives the sine used here.
    """
    draan, _, dtheta = ca.vertsplit(deputy - chief)
    i_chief, i_deputy, both = chief[1], deputy[1], chief[2] + deputy[2]
    cos_c, cos_d = ca.cos(i_chief / 2) ** 2, ca.cos(i_deputy / 2) ** 2
    sin_c, sin_d = 1 - cos_c, 1 - cos_d
    cross = ca.sin(i_chief) * ca.sin(i_deputy) / 2
    terms = [
        (cos_c * cos_d, dtheta + draan),
        (sin_c * sin_d, dtheta - draan),
        (sin_c * cos_d, -both - draan),
        (cos_c * sin_d, -both + draan),
        (cross, dtheta),
        (-cross, -both),
    ]
    tipping = ca.sin(i_chief) * ca.cos(i_deputy) * ca.cos(draan) - ca.cos(i_chief) * ca.sin(i_deputy)
    return ca.vertcat(
        sum(weight * ca.cos(angle) for weight, angle in terms) - 1,
        sum(weight * ca.sin(angle) for weight, angle in terms),
        -ca.sin(i_chief) * ca.sin(draan) * ca.cos(deputy[2]) - tipping * ca.sin(deputy[2]),
    )


@formula(6, 1, 4)
def sphere_point(elements: Expression, longitude: Expression, body: Expression) -> Expression:
    """(hx, hy, true longitude, radius, radial speed, transverse speed) for equinoctial elements."""
    return ca.vertcat(Equinoctial.of(elements).tilt, longitude, polar_state(elements, longitude, Body.of(body).mu))


@formula(6, 4)
def series_point(elements: Expression, body: Expression) -> Expression:
    """`sphere_point` from the second-order eccentricity series of eqs. 4 and 5, and their rates."""
    a, ex, ey, hx, hy, mean = ca.vertsplit(elements)
    e_cos, e_sin = ex * ca.cos(mean) + ey * ca.sin(mean), ex * ca.sin(mean) - ey * ca.cos(mean)
    radius = a * (1 - e_cos + e_sin**2)
    n = ca.sqrt(Body.of(body).mu / a**3)
    return ca.vertcat(
        hx,
        hy,
        mean + 2 * e_sin + 2.5 * e_sin * e_cos,
        radius,
        n * a * e_sin * (1 + 2 * e_cos),
        n * radius * (1 + 2 * e_cos + 2.5 * (e_cos**2 - e_sin**2)),
    )


@formula(6, 6)
def relative_state(chief: Expression, deputy: Expression) -> Expression:
    """RTN position (eqs. 1, 2) and velocity from two sphere points."""
    turn = own_axes(chief[:2], chief[2]) @ own_axes(deputy[:2], deputy[2]).T
    position = deputy[3] * turn[:, 0] - ca.vertcat(chief[3], 0, 0)
    frame = chief[5] / chief[3] * ca.vertcat(-position[1], position[0], 0)
    return ca.vertcat(position, turn[:, :2] @ deputy[4:] - ca.vertcat(chief[4:], 0) - frame)
