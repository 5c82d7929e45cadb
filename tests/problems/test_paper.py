import numpy as np
import pytest

from problems import paper
from problems.reproduce.tables import printed_miss_m


@pytest.mark.parametrize("row", paper.rows(), ids=lambda row: f"table{row.table}-{row.alpha_deg:g}")
def test_every_row_is_solved_at_the_best_known_cost(row):
    plan = row.problem.solve(refine=False)
    assert plan.total_delta_v_m_s == pytest.approx(row.best_known_m_s, rel=0.002)
    assert plan.final_time_s == plan.burns[-1].time_s
    assert plan.lower_bound_m_s is None
    assert (abs(printed_miss_m(row)[0]) < 200) == row.reaches_target
    if row.reaches_target and row.table > 1:
        assert [burn.chief_true_anomaly_deg for burn in plan.burns] == pytest.approx(row.anomalies_deg, abs=0.05)
        assert np.array([burn.delta_v_rtn_m_s for burn in plan.burns]) == pytest.approx(
            np.array(row.impulses_m_s), abs=0.004
        )


def test_mean_velocity_burns_follow_the_model_better_than_physical_ones():
    plan = paper.rows()[19].problem.solve(refine=False)
    assert plan.miss.position_m == pytest.approx(99, rel=0.1)
    assert plan.replay("mean").miss.position_m < plan.miss.position_m / 4
    assert plan.replay("mean").plan.status == "solved"
