import json

import numpy as np
import pytest

from models.truth.flight import fly
from models.truth.integrator import integrator_with
from models.truth.refusals import FlightError
from tests import reference

CASES = json.loads((reference.DATA / "j2_propagation.json").read_text())["cases"]
START = reference.cartesian([9e6, 0.2, 1, 2, 3, 4])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_orekit_trajectories_are_met_within_2_mm(case):
    times = [state["time_s"] for state in case["states"]]
    flight = fly(
        reference.state_of(case["initial_state"]),
        times[-1],
        reference.EARTH,
        [burn["time_s"] for burn in case["impulses"]],
        [burn["delta_v_rtn_m_s"] for burn in case["impulses"]],
    )
    error = flight.states(times) - [reference.state_of(state) for state in case["states"]]
    assert np.linalg.norm(error[:, :3], axis=1).max() < 2e-3
    assert np.linalg.norm(error[:, 3:], axis=1).max() < 2e-6


def test_a_burn_has_a_left_and_a_right_value():
    flight = fly(START, 2000.0, reference.EARTH, [500.0], [np.array([0, 1.0, 0])])
    before, after = flight.coast_states(0, 500.0), flight.states(500.0)
    assert reference.axes(before) @ (after - before)[3:] == pytest.approx([0, 1, 0], abs=1e-11)
    assert flight.coast_states(0, 9000.0) == pytest.approx(reference.integrate(START, 0, 9000)(9000), abs=1e-4)


def test_a_further_force_sees_time_and_velocity():
    integrator = integrator_with(lambda time, position, velocity: 1e-10 * time * velocity, may_pulse=True)
    expected = reference.integrate(START, 0, 8000, extra=lambda time, state: 1e-10 * time * state[3:])(8000)
    assert fly(START, 8000.0, reference.EARTH, integrator=integrator).final_state == pytest.approx(expected, abs=1e-4)


def test_a_crash_is_an_error():
    with pytest.raises(FlightError, match="hits the Earth"):
        fly(START, 2e4, reference.EARTH, [0.0], [np.array([0, -5000.0, 0])])
