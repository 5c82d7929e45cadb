"""Ways to place a deputy about a chief. Each gives the deputy's mean equinoctial elements.

They take the chief as a `models.vectors.Anchor`.
"""

import math

import casadi as ca

from models.elements import classical_to_equinoctial, equinoctial_to_classical, turned
from models.formula import Expression, formula, rotate, wrap
from models.frames import relative_to_eci
from models.osculating import CALIBRATED
from models.secular import cos_inclination
from models.vectors import Anchor, Body, Classical, Equinoctial

# Under J2, mean elements are known to about J2^2: below this e the true perigee direction is mostly that error.
_CIRCULAR_E_OVER_J2 = 0.05


@formula(6, 4)
def anchor_of(classical: Expression, body: Expression) -> Expression:
    """The anchor for classical mean elements."""
    angles = Classical.of(turned(classical, body))
    return ca.vertcat(classical_to_equinoctial(classical, body), angles.raan, angles.raan + angles.argp)


@formula(6, 8, 4)
def anchor_near(mean: Expression, nominal: Expression, body: Expression) -> Expression:
    """The anchor for mean equinoctial elements, with the `nominal` anchor's angles where they have none."""
    near, own, earth = Anchor.of(nominal), Equinoctial.of(mean), Body.of(body)
    node = ca.if_else(ca.norm_2(near.tilt) > 1e-9, wrap(_angle(own.tilt) - near.node), 0)
    eccentric = ca.norm_2(near.eccentricity) > 1e-9 + _CIRCULAR_E_OVER_J2 * ca.fabs(earth.j2)
    perigee = ca.if_else(eccentric, wrap(_angle(own.eccentricity) - near.perigee), 0)
    return ca.vertcat(mean, near.node + node, near.perigee + perigee)


def _inclination(anchor: Expression) -> Expression:
    chief = Anchor.of(anchor)
    return 2 * ca.atan(rotate(chief.tilt, -chief.node)[0])


def _angle(vector: Expression) -> Expression:
    return ca.atan2(vector[1], vector[0])


def _across(vector: Expression) -> Expression:
    return ca.vertcat(-vector[1], vector[0])


def _direction(angle: Expression) -> Expression:
    return ca.vertcat(ca.cos(angle), ca.sin(angle))


def _period_matching(anchor: Expression, e_de: Expression, di: Expression, body: Expression) -> Expression:
    """The difference in a that cancels along-track J2 drift (eq. 8), from e de and the di of the anchor's axes."""
    chief, earth = Anchor.of(anchor), Body.of(body)
    eta_squared, i = 1 - ca.sumsqr(chief.eccentricity), _inclination(anchor)
    size = earth.j2 * earth.radius**2 / (2 * chief.a) * (3 * ca.sqrt(eta_squared) + 4) / eta_squared**2
    return size * ((3 * ca.cos(i) ** 2 - 1) * e_de / eta_squared - ca.sin(2 * i) * di)


def _first_order(anchor: Expression, relative: Expression) -> Expression:
    """Add, to first order, (da/a, dlambda, de towards and across the node, di, sin i draan) to the anchor.

    The eccentricity part leaves out the turn of the node, which cancels against sin i here.
    """
    chief = Anchor.of(anchor)
    twist = ca.tan(_inclination(anchor) / 2) * relative[5]  # draan (1 - cos i)
    return chief.elements + ca.vertcat(
        chief.a * relative[0],
        rotate(relative[2:4], chief.node) + twist * _across(chief.eccentricity),
        rotate(relative[4:6], chief.node) / (1 + cos_inclination(anchor)),
        relative[1] + twist,
    )


@formula(8, 6, 4)
def from_differences(anchor: Expression, differences: Expression, body: Expression) -> Expression:
    """Add differences of classical mean elements, exactly."""
    chief, earth = Anchor.of(anchor), Body.of(body)
    da, de, di, draan, dargp, danomaly = ca.vertsplit(differences)
    di, draan = earth.sense * di, earth.sense * draan
    return ca.vertcat(
        chief.a + da,
        rotate(chief.eccentricity + de * _direction(chief.perigee), draan + dargp),
        ca.tan((_inclination(anchor) + di) / 2) * _direction(chief.node + draan),
        chief.longitude + wrap(draan + dargp + danomaly),
    )


@formula(8, 6, 4)
def from_differences_unwrapped(anchor: Expression, differences: Expression, body: Expression) -> Expression:
    """The same, with a difference of mean anomaly that keeps its count of turns."""
    danomaly = Classical.of(differences).mean_anomaly
    ahead = ca.vertcat(ca.SX(5, 1), danomaly)
    return from_differences(anchor, differences - ahead, body) + ahead


@formula(8, 2, 4)
def from_formation_classical(anchor: Expression, formation: Expression, body: Expression) -> Expression:
    """Eq. 8 to the letter, for (rho, alpha). It divides by e and sin i."""
    chief, earth = Anchor.of(anchor), Body.of(body)
    a, e, i, _, argp, anomaly = ca.vertsplit(equinoctial_to_classical(chief.elements, ca.DM.zeros(6), body))
    size, alpha = formation[0] / a, formation[1]
    di = size * ca.cos(alpha)
    de = -size / 2 * (ca.sin(argp + alpha) + 2 * e * ca.sin(anomaly + argp + alpha))
    draan = -size * ca.sin(alpha) / ca.sin(i)
    danomaly = size / (2 * e) * ca.cos(argp + alpha)
    da = _period_matching(anchor, e * de, earth.sense * di, body)
    return from_differences(anchor, ca.vertcat(da, de, di, draan, -draan * ca.cos(i) - danomaly, danomaly), body)


@formula(8, 2, 4)
def from_formation(anchor: Expression, formation: Expression, body: Expression) -> Expression:
    """The first-order equivalent of eq. 8 that divides by neither e nor sin i."""
    chief, earth = Anchor.of(anchor), Body.of(body)
    # In turned axes the node is the other one, so the phase counted from it moves by half a turn.
    size, alpha = formation[0] / chief.a, formation[1] + math.pi * (1 - earth.sense) / 2
    eccentricity = rotate(chief.eccentricity, -chief.node)
    de = -size * (
        ca.vertcat(ca.sin(alpha), ca.cos(alpha)) / 2 + eccentricity * ca.sin(chief.longitude - chief.node + alpha)
    )
    di = size * ca.cos(alpha)
    da = _period_matching(anchor, ca.dot(eccentricity, de), di, body)
    return _first_order(anchor, ca.vertcat(da / chief.a, 0, de, di, -size * ca.sin(alpha)))


def _turn_relative(relative: Expression, sense: Expression) -> Expression:
    return relative * ca.vertcat(1, 1, sense, sense, sense, sense)


@formula(8, 6, 4)
def from_relative_elements(anchor: Expression, roe_m: Expression, body: Expression) -> Expression:
    """Apply quasi-nonsingular relative elements, a (da, dlambda, dex, dey, dix, diy).

    Their definition is followed exactly while the node moves by less than a radian. Nearer the equator it has no
    useful meaning, and (dix, diy) tilts the plane about the chief's node and the axis across it.
    """
    chief, earth = Anchor.of(anchor), Body.of(body)
    relative = _turn_relative(roe_m / chief.a, earth.sense)
    i = _inclination(anchor)
    inclined = ca.sin(i) > ca.fabs(relative[5]) + 1e-9
    draan = relative[5] / ca.if_else(inclined, ca.sin(i), 1)
    exact = ca.vertcat(
        chief.a * (1 + relative[0]),
        rotate(chief.eccentricity + rotate(relative[2:4], chief.node), draan),
        ca.tan((i + relative[4]) / 2) * _direction(chief.node + draan),
        chief.longitude + relative[1] + draan * (1 - ca.cos(i)),
    )
    return ca.if_else(inclined, exact, _first_order(anchor, relative))


@formula(8, 6, 4)
def to_relative_elements(anchor: Expression, deputy: Expression, body: Expression) -> Expression:
    """The inverse of `from_relative_elements`."""
    chief, own, earth = Anchor.of(anchor), Equinoctial.of(deputy), Body.of(body)
    i, tilt = _inclination(anchor), rotate(own.tilt, -chief.node)
    tipped = rotate(own.tilt - chief.tilt, -chief.node) * (1 + ca.cos(i))
    inclined = ca.logic_and(ca.sin(i) > 1e-9, ca.fabs(_angle(tilt)) < 1)
    tilt = ca.if_else(inclined, tilt, ca.vertcat(1, 0))
    draan = _angle(tilt)
    exact = ca.vertcat(
        -draan * (1 - ca.cos(i)),
        rotate(rotate(own.eccentricity, -draan) - chief.eccentricity, -chief.node),
        2 * ca.atan(ca.norm_2(tilt)) - i,
        draan * ca.sin(i),
    )
    twist = ca.tan(i / 2) * tipped[1]
    de = own.eccentricity - chief.eccentricity - twist * _across(chief.eccentricity)
    rest = ca.if_else(inclined, exact, ca.vertcat(-twist, rotate(de, -chief.node), tipped))
    relative = ca.vertcat(own.a / chief.a - 1, own.longitude - chief.longitude + rest[0], rest[1:])
    return chief.a * _turn_relative(relative, earth.sense)


def from_relative_state(anchor: Expression, relative: Expression, body: Expression) -> Expression:
    """Apply a true RTN position and velocity. It calls the maps that exist, since a copy is slow to build."""
    chief = Anchor.of(anchor)
    return CALIBRATED.mean_elements(
        relative_to_eci(CALIBRATED.state(chief.elements, body), relative), chief.longitude, body
    )
