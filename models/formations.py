"""Ways to place a deputy about a chief. Each gives the deputy's mean equinoctial elements.

They take the chief as an *anchor*: its six mean equinoctial elements, then the directions of its node and its
perigee. Those two angles keep a meaning where the orbit is exactly equatorial or circular.
"""

import math

import casadi as ca

from models.elements import classical_to_equinoctial, equinoctial_to_classical, turned
from models.formula import Expression, formula, rotate, wrap
from models.frames import relative_to_eci
from models.osculating import CALIBRATED
from models.secular import cos_inclination

# Under J2, mean elements are known to about J2^2: below this e the true perigee direction is mostly that error.
_CIRCULAR_E_OVER_J2 = 0.05


@formula(6, 4)
def anchor_of(classical: Expression, body: Expression) -> Expression:
    """The anchor for classical mean elements."""
    angles = turned(classical, body)
    return ca.vertcat(classical_to_equinoctial(classical, body), angles[3], angles[3] + angles[4])


@formula(6, 8, 4)
def anchor_near(mean: Expression, nominal: Expression, body: Expression) -> Expression:
    """The anchor for mean equinoctial elements, with the `nominal` anchor's angles where they have none."""
    node = ca.if_else(ca.norm_2(nominal[3:5]) > 1e-9, wrap(ca.atan2(mean[4], mean[3]) - nominal[6]), 0)
    eccentric = ca.norm_2(nominal[1:3]) > 1e-9 + _CIRCULAR_E_OVER_J2 * ca.fabs(body[2])
    perigee = ca.if_else(eccentric, wrap(ca.atan2(mean[2], mean[1]) - nominal[7]), 0)
    return ca.vertcat(mean, nominal[6] + node, nominal[7] + perigee)


def _inclination(anchor: Expression) -> Expression:
    return 2 * ca.atan(rotate(anchor[3:5], -anchor[6])[0])


def _direction(angle: Expression) -> Expression:
    return ca.vertcat(ca.cos(angle), ca.sin(angle))


def _period_matching(anchor: Expression, e_de: Expression, di: Expression, body: Expression) -> Expression:
    """The difference in a that cancels along-track J2 drift (eq. 8), from e de and the di of the anchor's axes."""
    eta_squared, i = 1 - ca.sumsqr(anchor[1:3]), _inclination(anchor)
    size = body[2] * body[1] ** 2 / (2 * anchor[0]) * (3 * ca.sqrt(eta_squared) + 4) / eta_squared**2
    return size * ((3 * ca.cos(i) ** 2 - 1) * e_de / eta_squared - ca.sin(2 * i) * di)


def _first_order(anchor: Expression, relative: Expression) -> Expression:
    """Add, to first order, (da/a, dlambda, de towards and across the node, di, sin i draan) to the anchor.

    The eccentricity part leaves out the turn of the node, which cancels against sin i here.
    """
    twist = ca.tan(_inclination(anchor) / 2) * relative[5]  # draan (1 - cos i)
    return anchor[:6] + ca.vertcat(
        anchor[0] * relative[0],
        rotate(relative[2:4], anchor[6]) + twist * ca.vertcat(-anchor[2], anchor[1]),
        rotate(relative[4:6], anchor[6]) / (1 + cos_inclination(anchor)),
        relative[1] + twist,
    )


@formula(8, 6, 4)
def from_differences(anchor: Expression, differences: Expression, body: Expression) -> Expression:
    """Add differences of classical mean elements, exactly."""
    da, de, di, draan, dargp, danomaly = ca.vertsplit(differences)
    di, draan = body[3] * di, body[3] * draan
    return ca.vertcat(
        anchor[0] + da,
        rotate(anchor[1:3] + de * _direction(anchor[7]), draan + dargp),
        ca.tan((_inclination(anchor) + di) / 2) * _direction(anchor[6] + draan),
        anchor[5] + wrap(draan + dargp + danomaly),
    )


@formula(8, 2, 4)
def from_formation_classical(anchor: Expression, formation: Expression, body: Expression) -> Expression:
    """Eq. 8 to the letter, for (rho, alpha). It divides by e and sin i."""
    a, e, i, _, argp, anomaly = ca.vertsplit(equinoctial_to_classical(anchor[:6], ca.DM.zeros(6), body))
    size, alpha = formation[0] / a, formation[1]
    di = size * ca.cos(alpha)
    de = -size / 2 * (ca.sin(argp + alpha) + 2 * e * ca.sin(anomaly + argp + alpha))
    draan = -size * ca.sin(alpha) / ca.sin(i)
    danomaly = size / (2 * e) * ca.cos(argp + alpha)
    da = _period_matching(anchor, e * de, body[3] * di, body)
    return from_differences(anchor, ca.vertcat(da, de, di, draan, -draan * ca.cos(i) - danomaly, danomaly), body)


@formula(8, 2, 4)
def from_formation(anchor: Expression, formation: Expression, body: Expression) -> Expression:
    """The first-order equivalent of eq. 8 that divides by neither e nor sin i."""
    # In turned axes the node is the other one, so the phase counted from it moves by half a turn.
    size, alpha = formation[0] / anchor[0], formation[1] + math.pi * (1 - body[3]) / 2
    eccentricity = rotate(anchor[1:3], -anchor[6])
    de = -size * (ca.vertcat(ca.sin(alpha), ca.cos(alpha)) / 2 + eccentricity * ca.sin(anchor[5] - anchor[6] + alpha))
    di = size * ca.cos(alpha)
    da = _period_matching(anchor, ca.dot(eccentricity, de), di, body)
    return _first_order(anchor, ca.vertcat(da / anchor[0], 0, de, di, -size * ca.sin(alpha)))


def _turn_relative(relative: Expression, sense: Expression) -> Expression:
    return relative * ca.vertcat(1, 1, sense, sense, sense, sense)


@formula(8, 6, 4)
def from_relative_elements(anchor: Expression, roe_m: Expression, body: Expression) -> Expression:
    """Apply quasi-nonsingular relative elements, a (da, dlambda, dex, dey, dix, diy).

    Their definition is followed exactly while the node moves by less than a radian. Nearer the equator it has no
    useful meaning, and (dix, diy) tilts the plane about the chief's node and the axis across it.
    """
    relative = _turn_relative(roe_m / anchor[0], body[3])
    i = _inclination(anchor)
    inclined = ca.sin(i) > ca.fabs(relative[5]) + 1e-9
    draan = relative[5] / ca.if_else(inclined, ca.sin(i), 1)
    exact = ca.vertcat(
        anchor[0] * (1 + relative[0]),
        rotate(anchor[1:3] + rotate(relative[2:4], anchor[6]), draan),
        ca.tan((i + relative[4]) / 2) * _direction(anchor[6] + draan),
        anchor[5] + relative[1] + draan * (1 - ca.cos(i)),
    )
    return ca.if_else(inclined, exact, _first_order(anchor, relative))


@formula(8, 6, 4)
def to_relative_elements(anchor: Expression, deputy: Expression, body: Expression) -> Expression:
    """The inverse of `from_relative_elements`."""
    i, tilt = _inclination(anchor), rotate(deputy[3:5], -anchor[6])
    tipped = rotate(deputy[3:5] - anchor[3:5], -anchor[6]) * (1 + ca.cos(i))
    inclined = ca.logic_and(ca.sin(i) > 1e-9, ca.fabs(ca.atan2(tilt[1], tilt[0])) < 1)
    tilt = ca.if_else(inclined, tilt, ca.vertcat(1, 0))
    draan = ca.atan2(tilt[1], tilt[0])
    exact = ca.vertcat(
        -draan * (1 - ca.cos(i)),
        rotate(rotate(deputy[1:3], -draan) - anchor[1:3], -anchor[6]),
        2 * ca.atan(ca.norm_2(tilt)) - i,
        draan * ca.sin(i),
    )
    twist = ca.tan(i / 2) * tipped[1]
    de = deputy[1:3] - anchor[1:3] - twist * ca.vertcat(-anchor[2], anchor[1])
    rest = ca.if_else(inclined, exact, ca.vertcat(-twist, rotate(de, -anchor[6]), tipped))
    relative = ca.vertcat(deputy[0] / anchor[0] - 1, deputy[5] - anchor[5] + rest[0], rest[1:])
    return anchor[0] * _turn_relative(relative, body[3])


@formula(8, 6, 4)
def from_relative_state(anchor: Expression, relative: Expression, body: Expression) -> Expression:
    """Apply a true RTN position and velocity."""
    return CALIBRATED.mean_elements(relative_to_eci(CALIBRATED.state(anchor[:6], body), relative), anchor[5], body)
