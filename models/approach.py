"""The closest approach between two states, from the cubic that joins them."""

import casadi as ca

from models.formula import Expression, formula


@formula(6, 6, 1)
def closest_between(before: Expression, after: Expression, duration: Expression) -> Expression:
    """The least length of the cubic, and the share of the duration at which it comes, by Gauss-Newton steps."""
    chord, leaving, arriving = after[:3] - before[:3], duration * before[3:], duration * after[3:]
    square, cube = 3 * chord - 2 * leaving - arriving, leaving + arriving - 2 * chord
    least, share = ca.fmin(ca.sumsqr(before[:3]), ca.sumsqr(after[:3])), 0.5
    where = ca.sumsqr(after[:3]) < ca.sumsqr(before[:3])
    for _ in range(5):
        position = before[:3] + share * (leaving + share * (square + share * cube))
        velocity = leaving + share * (2 * square + 3 * share * cube)
        least, where = ca.fmin(least, ca.sumsqr(position)), ca.if_else(ca.sumsqr(position) < least, share, where)
        bend = ca.sumsqr(velocity) + ca.fmax(ca.dot(position, 2 * square + 6 * share * cube), 0)
        share = ca.fmin(ca.fmax(share - ca.dot(position, velocity) / (bend + 1e-300), 0), 1)
    return ca.vertcat(ca.sqrt(least), where)
