"""Anomalies and Kepler's equation (paper eq. 9). Every conversion is continuous across revolutions.

The formulas are written for longitudes and the eccentricity vector (ex, ey), which stay smooth at e = 0.
An anomaly is the longitude for the vector (e, 0).
"""

import math

import casadi as ca

from models.formula import Expression, formula, wrap


def _offsets(longitude: Expression, eccentricity: Expression) -> tuple[Expression, Expression]:
    """e cos and e sin of the anomaly that belongs to a longitude."""
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    return eccentricity[0] * cos + eccentricity[1] * sin, eccentricity[0] * sin - eccentricity[1] * cos


def _markley_starter(mean: Expression, e: Expression) -> Expression:
    """E within 1e-3 rad for |M| <= pi (Markley, Celestial Mechanics 63, 1995)."""
    alpha = (3 * math.pi**2 + 1.6 * math.pi * (math.pi - ca.fabs(mean)) / (1 + e)) / (math.pi**2 - 6)
    d = 3 * (1 - e) + alpha * e
    q = 2 * alpha * d * (1 - e) - mean**2
    r = 3 * alpha * d * (d - 1 + e) * mean + mean**3
    w = (ca.fabs(r) + ca.sqrt(q**3 + r**2)) ** (2 / 3)
    return (2 * r * w / (w**2 + w * q + q**2) + mean) / d


@formula(1, 2)
def eccentric_longitude(mean_longitude: Expression, eccentricity: Expression) -> Expression:
    """Solve Kepler's equation to rounding, with exact first and second derivatives."""
    mean = wrap(mean_longitude - ca.atan2(eccentricity[1], eccentricity[0]))
    lead = _markley_starter(mean, ca.norm_2(eccentricity)) - mean
    # Rounding hides the starter, which is singular at e = 0, from differentiation.
    longitude = ca.floor((mean_longitude + lead) * 2.0**30) / 2.0**30
    for _ in range(2):  # Halley's method triples the correct digits, and the correct derivatives, per step.
        e_cos, e_sin = _offsets(longitude, eccentricity)
        error, slope = (longitude - mean_longitude) - e_sin, 1 - e_cos
        longitude -= error / (slope - error * e_sin / (2 * slope))
    return longitude


@formula(1, 2)
def true_longitude(mean_longitude: Expression, eccentricity: Expression) -> Expression:
    """Mean to true longitude, through Kepler's equation."""
    eccentric = eccentric_longitude(mean_longitude, eccentricity)
    e_cos, e_sin = _offsets(eccentric, eccentricity)
    return eccentric + 2 * ca.atan(e_sin / (1 + ca.sqrt(1 - ca.sumsqr(eccentricity)) - e_cos))


@formula(1, 2)
def mean_longitude(true_longitude: Expression, eccentricity: Expression) -> Expression:
    """True to mean longitude, in closed form."""
    e_cos, e_sin = _offsets(true_longitude, eccentricity)
    eta = ca.sqrt(1 - ca.sumsqr(eccentricity))
    return true_longitude - 2 * ca.atan(e_sin / (1 + eta + e_cos)) - eta * e_sin / (1 + e_cos)


@formula(1, 1)
def true_anomaly(mean_anomaly: Expression, e: Expression) -> Expression:
    """Mean to true anomaly."""
    return true_longitude(mean_anomaly, ca.vertcat(e, 0))


@formula(1, 1)
def mean_anomaly(true_anomaly: Expression, e: Expression) -> Expression:
    """True to mean anomaly."""
    return mean_longitude(true_anomaly, ca.vertcat(e, 0))


@formula(1, 1)
def stretch(anomaly: Expression, ratio: Expression) -> Expression:
    """The angle whose half has `ratio` times the tangent of half the anomaly."""
    beta = (ratio - 1) / (ratio + 1)
    return anomaly + 2 * ca.atan(beta * ca.sin(anomaly) / (1 - beta * ca.cos(anomaly)))
