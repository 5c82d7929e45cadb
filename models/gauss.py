"""Gauss's equations for an impulse in the satellite's own RTN axes (paper eq. 12)."""

import casadi as ca

from models.formula import Expression, formula
from models.kepler import true_anomaly, true_longitude
from models.vectors import Body


@formula(6, 4)
def gauss_classical(elements: Expression, body: Expression) -> Expression:
    """The 6 x 3 matrix of eq. 12. It divides by e and sin i."""
    a, e, i, _, argp, mean = ca.vertsplit(elements)
    f = true_anomaly(mean, e)
    cos, sin, eta = ca.cos(f), ca.sin(f), ca.sqrt(1 - e**2)
    p = a * eta**2
    r = p / (1 + e * cos)
    node = r * ca.sin(argp + f) / ca.sin(i)
    rows = [
        [2 * a**2 * e * sin, 2 * a**2 * p / r, 0],
        [p * sin, (p + r) * cos + r * e, 0],
        [0, 0, r * ca.cos(argp + f)],
        [0, 0, node],
        [-p * cos / e, (p + r) * sin / e, -node * ca.cos(i)],
        [eta * (p * cos - 2 * r * e) / e, -eta * (p + r) * sin / e, 0],
    ]
    return ca.blockcat(rows) / ca.sqrt(Body.of(body).mu * p)


@formula(6, 4)
def gauss_equinoctial(elements: Expression, body: Expression) -> Expression:
    """Eq. 12 carried into equinoctial elements by the chain rule, which cancels e and sin i."""
    a, ex, ey, hx, hy, mean = ca.vertsplit(elements)
    longitude = true_longitude(mean, ca.vertcat(ex, ey))
    cos, sin, eta = ca.cos(longitude), ca.sin(longitude), ca.sqrt(1 - ex**2 - ey**2)
    e_cos, e_sin = ex * cos + ey * sin, ex * sin - ey * cos
    p = a * eta**2
    r = p / (1 + e_cos)
    swing, tip = r * (hx * sin - hy * cos), r * (1 + hx**2 + hy**2) / 2
    rows = [
        [2 * a**2 * e_sin, 2 * a**2 * p / r, 0],
        [p * sin, (p + r) * cos + r * ex, -swing * ey],
        [-p * cos, (p + r) * sin + r * ey, swing * ex],
        [0, 0, tip * cos],
        [0, 0, tip * sin],
        [-p * e_cos / (1 + eta) - 2 * r * eta, (p + r) * e_sin / (1 + eta), swing],
    ]
    return ca.blockcat(rows) / ca.sqrt(Body.of(body).mu * p)
