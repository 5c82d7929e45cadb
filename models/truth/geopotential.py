"""The Earth's gravity field beyond the point mass: EGM2008, in Earth-fixed axes."""

import math
from functools import cache
from importlib import resources

import casadi as ca
import numpy as np

from models.formula import Array

MU, RADIUS = 3.986004415e14, 6378136.3
J2 = math.sqrt(5) * 0.000484165143790815
MOST_DEGREE = 70


@cache
def _coefficients() -> Array:
    """Fully normalised C and S, by degree and order."""
    rows = np.loadtxt(resources.files("models.truth").joinpath("egm2008.csv").read_text().splitlines(), delimiter=",")
    table = np.zeros((2, MOST_DEGREE + 1, MOST_DEGREE + 1))
    table[:, rows[:, 0].astype(int), rows[:, 1].astype(int)] = rows[:, 2:].T
    return table


def _recurrence(degree: int) -> tuple[Array, Array]:
    """Scales s and factors k such that A[n, m] = s Q, where Q[n, m] = u Q[n - 1, m] - k Q[n - 2, m] and Q[m, m] = 1.

    A is the normalised Legendre function of u over the m-th power of the cosine (Holmes and Featherstone 2002).
    """
    scales, factors = np.zeros((2, degree + 1, degree + 1))
    scales[0, 0] = 1
    for n in range(1, degree + 1):
        m = np.arange(n)
        scales[n, :n] = scales[n - 1, :n] * np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
        scales[n, n] = scales[n - 1, n - 1] * math.sqrt((2 * n + 1) / (2 * n) * (2 if n == 1 else 1))
        factors[n, :n] = ((n - 1) ** 2 - m**2) / ((2 * n - 1) * (2 * n - 3))
    return scales, factors


@cache
def field(degree: int, order: int) -> ca.Function:
    """Position -> acceleration. The potential is a polynomial in R x / r^2, so the poles are no special case."""
    position, (scales, factors) = ca.SX.sym("position", 3), _recurrence(degree)
    cosines, sines = _coefficients()[:, : degree + 1, : degree + 1] * scales
    inverse_squared = 1 / ca.sumsqr(position)
    (x, y, z), squared = ca.vertsplit(position * (RADIUS * inverse_squared)), RADIUS**2 * inverse_squared
    older, old, sums = ca.SX.zeros(0), ca.SX.ones(1), [ca.SX.zeros(1), ca.SX.zeros(1)]
    for n in range(1, degree + 1):
        width = min(n, order + 1)
        lower = ca.vertcat(older, ca.SX.zeros(width - older.numel()))
        older, old = old, z * old - ca.DM(factors[n, :width]) * (squared * lower)
        old = ca.vertcat(old, ca.SX.ones(int(n <= order)))
        grown = ca.SX.zeros(old.numel() - width)
        sums = [
            ca.vertcat(own, grown) + ca.DM(each[n, : old.numel()]) * old for own, each in zip(sums, (cosines, sines))
        ]
    real, imaginary = 0, 0  # Horner's rule for the sum over m of (C - i S) (x + i y)^m
    for cosine, sine in reversed(list(zip(*map(ca.vertsplit, sums)))):
        real, imaginary = real * x - imaginary * y + cosine, real * y + imaginary * x - sine
    potential = MU * ca.sqrt(inverse_squared) * real
    return ca.Function("field", [position], [ca.densify(ca.gradient(potential, position))], {"never_inline": True})
