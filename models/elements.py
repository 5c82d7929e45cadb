"""Conversions between classical elements, equinoctial elements and Cartesian states.

`models.vectors` names their entries.

Equinoctial elements are singular at i = 180 deg. For sense = -1 they are therefore taken in axes turned half a
turn about X, where a retrograde orbit is prograde and the J2 field is unchanged.
"""

import math

import casadi as ca

from models.formula import Expression, formula, wrap
from models.kepler import mean_longitude, true_longitude
from models.vectors import Body, Equinoctial


def sense_of(inclination: float) -> float:
    """The sense that keeps equinoctial elements regular at this inclination."""
    return 1.0 if inclination <= math.pi / 2 else -1.0


@formula(6, 4)
def turned(classical: Expression, body: Expression) -> Expression:
    """Classical elements in the axes of the body's sense. Applied twice, it gives the orbit back."""
    a, e, i, raan, argp, anomaly = ca.vertsplit(classical)
    sense = Body.of(body).sense
    half_turn = math.pi * (1 - sense) / 2
    return ca.vertcat(a, e, half_turn + sense * i, half_turn + sense * raan, argp - half_turn, anomaly)


@formula(6, 4)
def classical_to_equinoctial(classical: Expression, body: Expression) -> Expression:
    """The mean longitude keeps its count of revolutions."""
    a, e, i, raan, argp, anomaly = ca.vertsplit(turned(classical, body))
    perigee, tilt = raan + argp, ca.tan(i / 2)
    return ca.vertcat(
        a, e * ca.cos(perigee), e * ca.sin(perigee), tilt * ca.cos(raan), tilt * ca.sin(raan), perigee + anomaly
    )


@formula(6, 6, 4)
def equinoctial_to_classical(equinoctial: Expression, near: Expression, body: Expression) -> Expression:
    """Node and perigee are within half a turn of those of the classical `near`, or equal where undefined."""
    a, ex, ey, hx, hy, longitude = ca.vertsplit(equinoctial)
    _, _, _, near_raan, near_argp, _ = ca.vertsplit(turned(near, body))
    e, tilt = ca.hypot(ex, ey), ca.hypot(hx, hy)
    raan = near_raan + ca.if_else(tilt > 1e-14, wrap(ca.atan2(hy, hx) - near_raan), 0)
    argp = near_argp + ca.if_else(e > 1e-14, wrap(ca.atan2(ey, ex) - raan - near_argp), 0)
    sense = Body.of(body).sense
    half_turn = math.pi * (1 - sense) / 2
    i = half_turn + sense * 2 * ca.atan(tilt)
    return ca.vertcat(a, e, i, half_turn + sense * raan, argp + half_turn, longitude - raan - argp)


def true_longitude_of(equinoctial: Expression) -> Expression:
    """The true longitude of equinoctial elements."""
    orbit = Equinoctial.of(equinoctial)
    return true_longitude(orbit.longitude, orbit.eccentricity)


def plane_axes(tilt: Expression) -> tuple[Expression, Expression, Expression]:
    """The equinoctial axes for (hx, hy): two in the orbit's plane, and its normal (Broucke and Cefola 1972)."""
    hx, hy = ca.vertsplit(tilt)
    scale = 1 / (1 + hx**2 + hy**2)
    return (
        scale * ca.vertcat(1 + hx**2 - hy**2, 2 * hx * hy, -2 * hy),
        scale * ca.vertcat(2 * hx * hy, 1 - hx**2 + hy**2, 2 * hx),
        scale * ca.vertcat(2 * hy, -2 * hx, 1 - hx**2 - hy**2),
    )


def own_axes(tilt: Expression, longitude: Expression) -> Expression:
    """The direction cosine matrix whose rows are R, T and N at a true longitude."""
    first, second, normal = plane_axes(tilt)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    return ca.horzcat(cos * first + sin * second, cos * second - sin * first, normal).T


def polar_state(equinoctial: Expression, longitude: Expression, mu: Expression) -> Expression:
    """Radius, radial speed and transverse speed at a true longitude."""
    a, ex, ey, *_ = ca.vertsplit(equinoctial)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    p, w = a * (1 - ex**2 - ey**2), 1 + ex * cos + ey * sin
    speed = ca.sqrt(mu / p)
    return ca.vertcat(p / w, speed * (ex * sin - ey * cos), speed * w)


def _turn_state(state: Expression, sense: Expression) -> Expression:
    return state * ca.vertcat(1, sense, sense, 1, sense, sense)


@formula(6, 4)
def equinoctial_to_cartesian(equinoctial: Expression, body: Expression) -> Expression:
    """ECI position and velocity."""
    mu, _, _, sense = Body.of(body)
    longitude = true_longitude_of(equinoctial)
    axes = own_axes(Equinoctial.of(equinoctial).tilt, longitude).T
    polar = polar_state(equinoctial, longitude, mu)
    return _turn_state(ca.vertcat(axes[:, 0] * polar[0], axes[:, :2] @ polar[1:]), sense)


@formula(6, 1, 4)
def cartesian_to_equinoctial(state: Expression, near_longitude: Expression, body: Expression) -> Expression:
    """The mean longitude is within half a turn of `near_longitude`."""
    mu, _, _, sense = Body.of(body)
    position, velocity = ca.vertsplit(_turn_state(state, sense), 3)
    radius, momentum = ca.norm_2(position), ca.cross(position, velocity)
    tilt = ca.vertcat(-momentum[1], momentum[0]) / (ca.norm_2(momentum) + momentum[2])
    first, second, _ = plane_axes(tilt)
    laplace = ca.cross(velocity, momentum) / mu - position / radius
    eccentricity = ca.vertcat(ca.dot(laplace, first), ca.dot(laplace, second))
    longitude = mean_longitude(ca.atan2(ca.dot(position, second), ca.dot(position, first)), eccentricity)
    a = 1 / (2 / radius - ca.sumsqr(velocity) / mu)
    return ca.vertcat(a, eccentricity, tilt, near_longitude + wrap(longitude - near_longitude))
