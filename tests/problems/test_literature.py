import pytest

import ocp
from problems import literature
from tests.scenarios import assert_arrives

CASES = pytest.mark.parametrize("case", literature.cases(), ids=lambda case: case.name)


@CASES
def test_costs_and_bounds_are_the_best_known(case):
    plan = case.problem.solve(refine=False)
    assert plan.total_delta_v_m_s == pytest.approx(case.linear_m_s, rel=0.002)
    assert plan.lower_bound_m_s == pytest.approx(case.linear_m_s, rel=0.002)
    for count, best in case.best_m_s.items():
        limited = case.problem.solve(count, refine=False)
        assert len(limited.burns) <= count
        assert limited.total_delta_v_m_s == pytest.approx(best, rel=0.002)


@CASES
@pytest.mark.parametrize("count", [None, 2])
def test_refined_plans_arrive_and_stay_optimal(case, count):
    plan = case.problem.solve(count)
    assert_arrives(plan)
    assert plan.total_delta_v_m_s == pytest.approx(plan.unrefined.total_delta_v_m_s, rel=0.003)
    assert len(plan.burns) <= (count or 6)


def test_atv_with_fixed_thrusters():
    plan = ocp.example("atv").replace(cost=ocp.SumOfComponents()).solve()
    assert sum(abs(part) for burn in plan.burns for part in burn.delta_v_rtn_m_s) == pytest.approx(0.0108415, rel=0.002)
    assert plan.cost == pytest.approx(0.0108415, rel=0.002)
    assert abs(plan.gap) < 1e-3
