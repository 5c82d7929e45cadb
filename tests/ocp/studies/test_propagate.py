import numpy as np
import pytest

import ocp
from ocp.statement.problem import task_of
from problems import paper
from tests import reference

MOLNIYA = ocp.Problem(
    ocp.Orbit(a_km=26560, e=0.72, i_deg=63.435, argp_deg=270), ocp.Formation(rho_km=20), window=ocp.Window(orbits=10)
)
# The largest error in metres for phases 0 and 90 deg, from a separate implementation of the three models.
ERRORS = {
    (0.8182, 180): {"mean": (33, 32), "brouwer": (1.3, 0.7), "calibrated": (0.7, 0.6)},
    (0.8182, 0): {"mean": (543, 5739), "brouwer": (541, 5741), "calibrated": (0.5, 2.2)},
    (0.4, 180): {"mean": (155, 50), "brouwer": (11, 1.5), "calibrated": (9.5, 1.2)},
    (0.4, 0): {"mean": (182, 311), "brouwer": (70, 337), "calibrated": (9.0, 4.1)},
}


@pytest.mark.parametrize("start", ERRORS)
def test_the_errors_of_each_model(start):
    for model, expected in ERRORS[start].items():
        errors = [np.abs(paper.coast(*start, alpha).propagate(model).error_m).max() for alpha in (0, 90)]
        assert errors == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("alpha", [0, 90])
def test_molniya_needs_no_special_care(alpha):
    assert np.abs(MOLNIYA.replace(start=ocp.Formation(rho_km=20, alpha_deg=alpha)).propagate().error_m).max() < 0.5


@pytest.mark.parametrize("anomaly", [0, 20, 60, 120, 180, 270, 340])
@pytest.mark.parametrize("alpha", [0, 90, 225])
def test_20_km_stays_within_5_m_from_any_anomaly_and_from_cartesian_states(anomaly, alpha):
    chief = ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=50, true_anomaly_deg=anomaly)
    problem = ocp.Problem(chief, ocp.Formation(rho_km=20, alpha_deg=alpha), window=ocp.Window(orbits=10))
    run, state = problem.propagate(), task_of(problem).reference.state
    start = ocp.RelativeState(position_m=run.truth_states[0, 0, :3], velocity_m_s=run.truth_states[0, 0, 3:])
    cartesian = problem.replace(chief=ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:]), start=start).propagate()
    for each in (run, cartesian):
        assert np.linalg.norm(each.error_m, axis=1).max() < 5


def test_positions_and_velocities_agree_with_scipy_for_several_deputies():
    chief = reference.cartesian([2e7, 0.6, 2.2, 1, 2, 0.1])
    others = [chief + np.array([900, -400, 700, 0.1, -0.2, 0.3]) * sign for sign in (1, -1)]
    orbits = [ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:]) for state in (chief, *others)]
    run = ocp.Problem(orbits[0], deputies=[ocp.Deputy(name, start) for name, start in zip("ab", orbits[1:])]).propagate(
        points=30
    )
    flown = [reference.integrate(state, 0, run.times_s[-1])(run.times_s).T for state in (chief, *others)]
    for states, deputy in zip(run.states, flown[1:]):
        expected = np.array([reference.relative(*pair) for pair in zip(flown[0], deputy)])
        assert states[:, :3] == pytest.approx(expected[:, :3], abs=0.5)
        assert states[:, 3:] == pytest.approx(expected[:, 3:], abs=5e-4)


def test_models_explain_their_limits():
    with pytest.raises(ocp.InputError, match="critical inclination"):
        MOLNIYA.propagate("brouwer")
    with pytest.warns(ocp.OcpWarning, match="critical inclination"):
        MOLNIYA.replace(chief=ocp.Orbit(a_km=26560, e=0.72, i_deg=64)).propagate("brouwer")
    with pytest.warns(ocp.OcpWarning, match="series model holds for e up to"):
        MOLNIYA.propagate("series")
    mean, short = (MOLNIYA.propagate(model) for model in ("mean", "short_period"))
    assert mean.truth_states == pytest.approx(short.truth_states)


def test_short_period_terms_alone_do_as_well_as_brouwers_map():
    assert np.abs(paper.coast(0.8182, 180, 0).propagate("short_period").error_m).max() < 1.6
