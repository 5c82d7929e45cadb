import casadi as ca
import pytest

from ocp.evaluation.forms import has_one_curvature, is_affine

X, P = ca.SX.sym("x", 3), ca.SX.sym("p")


@pytest.mark.parametrize(
    ("expression", "affine", "one_curvature"),
    [
        (ca.cos(P) * X[0] - X[1] / P + 2, True, True),
        (ca.sumsqr(X - P) + X[0] * X[1], False, True),
        (X[0] - ca.cos(P) * ca.norm_2(X - 1), False, True),
        (ca.sqrt(ca.sumsqr(X) + P**2), False, True),
        (ca.sqrt(ca.sumsqr(X) - 1), False, False),
        (ca.norm_2(X) - ca.norm_2(X - 1), False, False),
        (ca.norm_2(X) + X[0] ** 2, False, False),
        (X[0] ** 3, False, False),
        (ca.fmax(X[0], X[1]), False, False),
        (ca.if_else(X[0] > 0, X[1], 2 * X[1]), False, False),
    ],
)
def test_the_form_of_an_expression(expression, affine, one_curvature):
    assert (is_affine(expression, X), has_one_curvature(expression, X)) == (affine, one_curvature)
