"""Secular J2 motion of mean elements, and the chief's true anomaly as a clock (paper eqs. 6, 7, 9, 10)."""

import casadi as ca

from models.formula import Expression, formula, rotate
from models.kepler import mean_anomaly, true_anomaly


@formula(1, 1, 1, 4)
def secular_rates(a: Expression, e_squared: Expression, cos_i: Expression, body: Expression) -> Expression:
    """Rates of the node, the argument of perigee and the mean anomaly (eq. 7)."""
    n = ca.sqrt(body[0] / a**3)
    rate = 0.75 * n * body[2] * (body[1] / (a * (1 - e_squared))) ** 2
    return ca.vertcat(
        -2 * rate * cos_i, rate * (5 * cos_i**2 - 1), n + rate * ca.sqrt(1 - e_squared) * (3 * cos_i**2 - 1)
    )


@formula(6, 4)
def classical_rates(mean: Expression, body: Expression) -> Expression:
    """Eq. 7 for classical mean elements."""
    return secular_rates(mean[0], mean[1] ** 2, ca.cos(mean[2]), body)


def cos_inclination(equinoctial: Expression) -> Expression:
    """cos i, in the axes of the body's sense."""
    tilt_squared = ca.sumsqr(equinoctial[3:5])
    return (1 - tilt_squared) / (1 + tilt_squared)


@formula(6, 1, 4)
def coast_classical(mean: Expression, duration: Expression, body: Expression) -> Expression:
    """Classical mean elements after a duration, which may be negative (eq. 6)."""
    return ca.vertcat(mean[:3], mean[3:] + duration * classical_rates(mean, body))


@formula(6, 1, 4)
def coast_equinoctial(mean: Expression, duration: Expression, body: Expression) -> Expression:
    """Eq. 6 for equinoctial mean elements."""
    rates = secular_rates(mean[0], ca.sumsqr(mean[1:3]), cos_inclination(mean), body)
    node, argp, anomaly = ca.vertsplit(duration * rates)
    return ca.vertcat(mean[0], rotate(mean[1:3], node + argp), rotate(mean[3:5], node), mean[5] + node + argp + anomaly)


@formula(1, 6, 4)
def time_at(anomaly: Expression, chief: Expression, body: Expression) -> Expression:
    """When the chief, with these classical mean elements at t = 0, reaches a true anomaly (eqs. 9, 10)."""
    return (mean_anomaly(anomaly, chief[1]) - chief[5]) / classical_rates(chief, body)[2]


@formula(1, 6, 4)
def anomaly_at(time: Expression, chief: Expression, body: Expression) -> Expression:
    """The inverse of `time_at`."""
    return true_anomaly(chief[5] + time * classical_rates(chief, body)[2], chief[1])
