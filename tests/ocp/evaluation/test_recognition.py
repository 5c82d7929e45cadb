import numpy as np
import pytest

from ocp.evaluation.recognition import rules_of
from ocp.statement.problem import task_of
from tests.scenarios import HOP


def rules_for(constraint):
    return rules_of(task_of(HOP.replace(constraints=[constraint])), 0)[0]


@pytest.mark.parametrize("size", [*10.0 ** np.arange(-6, 4), *np.random.default_rng(0).lognormal(-2, 3, 5)])
def test_a_size_limit_is_found_at_any_value(size):
    assert rules_for(lambda t: [b.size_m_s**2 <= size**2 for b in t.burns]).largest == pytest.approx(size, rel=1e-6)
    assert rules_for(lambda t: sum(b.size_m_s for b in t.burns) <= size).budget == pytest.approx(size, rel=1e-6)


def test_a_limit_on_one_burn_is_no_rule():
    assert rules_for(lambda t: t.burns[0].size_m_s <= 0.01).largest == np.inf


def test_moments_axes_and_gaps():
    (interval,) = rules_for(lambda t: [b.anomaly_rad >= 2 for b in t.burns]).intervals
    assert interval == pytest.approx((2, 2 * np.pi))
    assert rules_for(lambda t: [b.delta_v_m_s[0] == 0 for b in t.burns]).axes == (False, True, True)
    gap = rules_for(lambda t: [b.time_s >= a.time_s + 100 for a, b in zip(t.burns, t.burns[1:])]).gap
    assert gap == pytest.approx(100)
