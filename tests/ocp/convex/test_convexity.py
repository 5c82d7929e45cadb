import casadi as ca
import pytest

import ocp
from tests.scenarios import HOP


def along(condition):
    return lambda trajectory: trajectory.always(lambda state: condition(state.position_m))


def halfway(condition):
    return lambda trajectory: condition(trajectory.state(time_s=2900).position_m)


@pytest.mark.parametrize(
    "constraint",
    [
        along(lambda r: r[0] >= -100),
        along(lambda r: r[0] ** 2 + (r[0] - r[2]) ** 2 <= 140**2),
        halfway(lambda r: ca.sumsqr(r) <= 80**2),
        ocp.Named(along(lambda r: ca.sqrt(r[0] ** 2 + r[2] ** 2 + 1) <= 100), "tube", convex=True),
        ocp.Named(along(lambda r: ca.tanh(r[0] / 200) >= -0.45), "bent_margin", convex=True),
        ocp.Named(halfway(lambda r: ca.norm_2(r) <= 80), "near", convex=True),
    ],
)
def test_a_convex_constraint_is_in_the_bound(constraint):
    plan = HOP.replace(constraints=[constraint]).solve()
    assert "without" not in plan.bound_note
    assert plan.lower_bound_m_s > 1.03 * HOP.solve().cost
    assert -0.003 < plan.gap < 0.012


@pytest.mark.parametrize(
    "constraint",
    [
        along(lambda r: ca.sumsqr(r) >= 200**2),
        along(lambda r: r[0] * r[1] <= 10_000),
        along(lambda r: ca.fmax(-r[0] - 150, r[1] ** 2 / 100 - 200)),
        halfway(lambda r: ca.sumsqr(r) >= 200**2),
        halfway(lambda r: ca.sumsqr(r) == 200**2),
    ],
)
def test_what_is_not_convex_is_left_out_and_cannot_be_declared_so(constraint):
    assert "without" in HOP.replace(constraints=[constraint]).solve().bound_note
    with pytest.raises(ocp.InputError, match="mine: is declared convex, but it is not"):
        HOP.replace(constraints=[ocp.Named(constraint, "mine", convex=True)]).solve()
