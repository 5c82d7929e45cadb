import casadi as ca
import numpy as np
import pytest

from models.kepler import eccentric_longitude, mean_anomaly, true_anomaly


@pytest.mark.parametrize("e", [0, 1e-12, 0.1, 0.5, 0.8182, 0.95, 0.99])
def test_keplers_equation_is_solved_to_rounding(e):
    small = np.logspace(-12, 0, 200)
    mean = np.r_[np.linspace(-20, 20, 4001), small, -small, np.pi - small, 0]
    eccentric = eccentric_longitude(mean, [e, 0])
    assert np.all(np.abs(eccentric - e * np.sin(eccentric) - mean) <= 4e-16 * np.maximum(1, np.abs(mean)))


@pytest.mark.parametrize("e", [0, 0.3, 0.99])
def test_anomalies_run_across_revolutions(e):
    true = np.linspace(-15, 40, 3001)
    mean = mean_anomaly(true, e)
    assert np.all(np.diff(mean) > 0)
    assert mean_anomaly(np.pi * np.arange(-3, 9), e) == pytest.approx(np.pi * np.arange(-3, 9), abs=1e-12)
    assert true_anomaly(mean, e) == pytest.approx(true, abs=1e-10)


def test_the_papers_anomalies():
    assert np.degrees(mean_anomaly(np.radians([105, 90]), 0.8182)) == pytest.approx([11.76, 8.142], abs=5e-3)


@pytest.mark.parametrize(("mean", "e"), [(0, 0), (1.3, 0), (0, 0.9), (0.01, 0.99), (np.pi, 0.5), (9.0, 0.7)])
def test_derivatives_equal_the_closed_forms(mean, e):
    x = ca.SX.sym("x", 2)
    f = true_anomaly(x[0], x[1])
    hessian, gradient = ca.Function("d", [x], ca.hessian(f, x))([mean, e])
    f = true_anomaly(mean, e)
    w, eta = 1 + e * np.cos(f), np.sqrt(1 - e * e)
    assert gradient.full().ravel() == pytest.approx([w**2 / eta**3, (1 + w) * np.sin(f) / eta**2], abs=1e-9)
    assert float(hessian[0, 0]) == pytest.approx(-2 * e * np.sin(f) * w**3 / eta**6, rel=1e-9, abs=1e-9)
