import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from models.elements import classical_to_equinoctial
from models.relative_motion import THEORIES
from models.secular import coast_classical, time_at
from models.unit_sphere import unit_sphere_offset
from tests import reference


def test_equation_3_equals_equation_1():
    chiefs, deputies = np.random.default_rng(12).uniform(-7, 7, (2, 500, 3))
    turn = Rotation.from_euler("ZXZ", chiefs).inv() * Rotation.from_euler("ZXZ", deputies)
    assert unit_sphere_offset(chiefs, deputies) == pytest.approx(turn.apply([1, 0, 0]) - [1, 0, 0], abs=1e-14)


def test_the_kinematics_are_exact_at_any_separation():
    for chief in reference.random_orbits(13, 40):
        body, deputy = reference.body_for(chief), chief + np.array([2e5, 0.02, 0.1, 0.2, -0.3, 0.4])
        anomaly = chief[5] + 9
        time = time_at(anomaly, chief, body)
        states = [reference.cartesian(coast_classical(each, time, body)) for each in (chief, deputy)]
        state = THEORIES["mean"].relative_state(anomaly, chief, classical_to_equinoctial(deputy, body), body)
        assert state == pytest.approx(reference.relative(*states), abs=2e-5)


def test_the_series_error_falls_as_e_cubed():
    errors = []
    for e in (0.02, 0.01):
        chief = np.array([8e6, e, 1, 2, 3, 0])
        body, anomalies = reference.body_for(chief), np.linspace(0, 6.3, 50)
        deputy = classical_to_equinoctial(chief + np.array([0, 0, 0, 0, 0, 1e-3]), body)
        series, exact = (THEORIES[name].relative_state(anomalies, chief, deputy, body) for name in ("series", "mean"))
        errors.append(np.abs(series - exact)[:, :3].max())
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
def test_symbols_and_arrays_of_deputies_agree(symbol):
    chief = np.array([4e7, 0.8, 1, 2, 3, 0])
    body, theory, anomalies = reference.body_for(chief), THEORIES["calibrated"], np.linspace(0, 20, 300)
    deputies = classical_to_equinoctial(chief + 1e-4 * np.random.default_rng(14).normal(size=(3, 6)), body)
    states = theory.relative_state(anomalies, chief, deputies[:, None], body)
    anomaly = symbol.sym("f")
    function = ca.Function("state", [anomaly], [theory.relative_state(anomaly, chief, deputies[2], body)])
    assert states.shape == (3, 300, 6)
    assert function(anomalies[171]).full().ravel() == pytest.approx(states[2, 171], abs=1e-6)
