"""Secular J2 motion of mean elements, and the chief's true anomaly as a clock (paper eqs. 6, 7, 9, 10)."""

import casadi as ca

from models.formula import Expression, formula, rotate
from models.kepler import mean_anomaly, true_anomaly
from models.vectors import Body, Classical, Equinoctial


@formula(1, 1, 1, 4)
def secular_rates(a: Expression, e_squared: Expression, cos_i: Expression, body: Expression) -> Expression:
    """Rates of the node, the argument of perigee and the mean anomaly (eq. 7)."""
    mu, radius, j2, _ = Body.of(body)
    n = ca.sqrt(mu / a**3)
    rate = 0.75 * n * j2 * (radius / (a * (1 - e_squared))) ** 2
    return ca.vertcat(
        -2 * rate * cos_i, rate * (5 * cos_i**2 - 1), n + rate * ca.sqrt(1 - e_squared) * (3 * cos_i**2 - 1)
    )


@formula(6, 4)
def classical_rates(mean: Expression, body: Expression) -> Expression:
    """Eq. 7 for classical mean elements."""
    a, e, i, *_ = Classical.of(mean)
    return secular_rates(a, e**2, ca.cos(i), body)


def cos_inclination(equinoctial: Expression) -> Expression:
    """cos i, in the axes of the body's sense."""
    tilt_squared = ca.sumsqr(Equinoctial.of(equinoctial).tilt)
    return (1 - tilt_squared) / (1 + tilt_squared)


@formula(6, 1, 4)
def coast_classical(mean: Expression, duration: Expression, body: Expression) -> Expression:
    """Classical mean elements after a duration, which may be negative (eq. 6)."""
    shape, angles = ca.vertsplit(mean, 3)
    return ca.vertcat(shape, angles + duration * classical_rates(mean, body))


@formula(6, 1, 4)
def coast_equinoctial(mean: Expression, duration: Expression, body: Expression) -> Expression:
    """Eq. 6 for equinoctial mean elements."""
    a, eccentricity, tilt, longitude = Equinoctial.of(mean)
    rates = secular_rates(a, ca.sumsqr(eccentricity), cos_inclination(mean), body)
    node, argp, anomaly = ca.vertsplit(duration * rates)
    return ca.vertcat(a, rotate(eccentricity, node + argp), rotate(tilt, node), longitude + node + argp + anomaly)


@formula(1, 6, 4)
def time_at(anomaly: Expression, chief: Expression, body: Expression) -> Expression:
    """When the chief, with these classical mean elements at t = 0, reaches a true anomaly (eqs. 9, 10)."""
    start, (_, _, rate) = Classical.of(chief), ca.vertsplit(classical_rates(chief, body))
    return (mean_anomaly(anomaly, start.e) - start.mean_anomaly) / rate


@formula(1, 6, 4)
def anomaly_at(time: Expression, chief: Expression, body: Expression) -> Expression:
    """The inverse of `time_at`."""
    start, (_, _, rate) = Classical.of(chief), ca.vertsplit(classical_rates(chief, body))
    return true_anomaly(start.mean_anomaly + time * rate, start.e)


time_rate, time_curvature = time_at.slopes(1), time_at.curvature(1, 1)  # By the anomaly
