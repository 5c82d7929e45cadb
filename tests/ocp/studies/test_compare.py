import numpy as np
import pytest

import ocp
from benchmarks.random_problems import draw


@pytest.mark.parametrize("seed", range(30, 36))
def test_the_cost_never_rises_with_the_count(seed):
    comparison = draw(seed).problem.compare(range(2, 7), refine=False)
    assert np.all(np.diff([comparison.plans[count].total_delta_v_m_s for count in range(2, 7)]) <= 0)
    assert all(len(plan.burns) <= count for count, plan in comparison.plans.items())


def test_the_recommendation_follows_the_tolerance(heo):
    assert [heo.compare([2, 3, 4], tolerance=tolerance).recommended for tolerance in (0.05, 0.01, 0.001)] == [2, 3, 4]


def test_a_count_with_no_plan_is_a_row(heo, tmp_path):
    comparison = heo.compare([3, 1])
    assert [entry["status"] for entry in comparison.to_list()] == ["solved", "no_plan"]
    assert "no plan" in str(comparison) and "3 burns" in str(comparison)
    assert comparison.plot(tmp_path / "compare.png").axes[0].lines[0].get_ydata() == [comparison.plans[3].cost]


def test_too_few_weights_are_named(heo):
    with pytest.raises(ocp.InputError, match="burns.weights"):
        heo.replace(weights=[1, 2]).compare([2, 3])
