"""The Earth's gravity field beyond the point mass: EGM2008, in Earth-fixed axes.

The acceleration is the gradient of the potential

    V = (mu / r) sum_n (R / r)^n sum_m P[n, m](sin lat) (C[n, m] cos(m lon) + S[n, m] sin(m lon))

over degrees n from 2 and orders m from 0 to n, where P, C and S are fully normalised.
"""

import math
from functools import cache
from importlib import resources

import casadi as ca
import numpy as np

from models.formula import Array, Expression

MU = 3.986004415e14  # In m^3/s^2
RADIUS = 6378136.3  # In m
J2 = math.sqrt(5) * 0.000484165143790815  # From the normalised C[2, 0]
MOST_DEGREE = 70  # Where egm2008.csv ends


@cache
def _coefficients() -> Array:
    """Fully normalised C and S, by degree and order."""
    lines = resources.files("models.truth").joinpath("egm2008.csv").read_text().splitlines()
    degrees, orders, cosines, sines = np.loadtxt(lines, delimiter=",", unpack=True)
    table = np.zeros((2, MOST_DEGREE + 1, MOST_DEGREE + 1))
    table[:, degrees.astype(int), orders.astype(int)] = cosines, sines
    return table


def _recurrence(degree: int) -> tuple[Array, Array]:
    """Scales s and factors k such that A[n, m] = s Q, where Q[n, m] = u Q[n - 1, m] - k Q[n - 2, m] and Q[m, m] = 1.

    A is the normalised Legendre function of u over the m-th power of the cosine (Holmes and Featherstone 2002).
    """
    scales = np.zeros((degree + 1, degree + 1))
    factors = np.zeros((degree + 1, degree + 1))
    scales[0, 0] = 1
    for n in range(1, degree + 1):
        m = np.arange(n)
        scales[n, :n] = scales[n - 1, :n] * np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
        diagonal_ratio_squared = (2 * n + 1) / (2 * n)
        if n == 1:  # Order 0 is normalised without the factor of 2 that every other order has.
            diagonal_ratio_squared *= 2
        scales[n, n] = scales[n - 1, n - 1] * math.sqrt(diagonal_ratio_squared)
        factors[n, :n] = ((n - 1) ** 2 - m**2) / ((2 * n - 1) * (2 * n - 3))
    return scales, factors


def _padded(column: Expression, length: int) -> Expression:
    return ca.vertcat(column, ca.SX.zeros(length - column.numel()))


def _sums_over_degree(
    degree: int, order: int, z: Expression, ratio_squared: Expression
) -> tuple[Expression, Expression]:
    """For each order m, the sums over n of C[n, m] and of S[n, m], each times (R / r)^(n - m) A[n, m].

    `z` is (R / r) sin lat, and `ratio_squared` is (R / r)^2. A row holds (R / r)^(n - m) Q[n, m] for one degree.
    """
    scales, factors = _recurrence(degree)
    cosines, sines = _coefficients()[:, : degree + 1, : degree + 1] * scales
    previous_row = ca.SX.zeros(0)
    row = ca.SX.ones(1)
    cosine_sums = ca.SX.zeros(1)
    sine_sums = ca.SX.zeros(1)
    for n in range(1, degree + 1):
        width = row.numel()
        next_row = z * row - ca.DM(factors[n, :width]) * (ratio_squared * _padded(previous_row, width))
        if n <= order:
            next_row = ca.vertcat(next_row, 1)  # Q[n, n]
        previous_row = row
        row = next_row

        orders = row.numel()
        cosine_sums = _padded(cosine_sums, orders) + ca.DM(cosines[n, :orders]) * row
        sine_sums = _padded(sine_sums, orders) + ca.DM(sines[n, :orders]) * row
    return cosine_sums, sine_sums


@cache
def field(degree: int, order: int) -> ca.Function:
    """Position -> acceleration. The potential is a polynomial in R x / r^2, so the poles are no special case."""
    position = ca.SX.sym("position", 3)
    inverse_squared = 1 / ca.sumsqr(position)
    x, y, z = ca.vertsplit(position * (RADIUS * inverse_squared))
    cosine_sums, sine_sums = _sums_over_degree(degree, order, z, RADIUS**2 * inverse_squared)

    # Horner's rule for the sum over m of (C - i S) (x + i y)^m
    real = 0
    imaginary = 0
    for m in reversed(range(cosine_sums.numel())):
        next_real = real * x - imaginary * y + cosine_sums[m]
        imaginary = real * y + imaginary * x - sine_sums[m]
        real = next_real

    potential = MU * ca.sqrt(inverse_squared) * real
    acceleration = ca.densify(ca.gradient(potential, position))
    return ca.Function("field", [position], [acceleration], {"never_inline": True})
