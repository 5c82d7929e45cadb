import numpy as np
import pytest

from models.elements import cartesian_to_equinoctial, classical_to_equinoctial
from models.osculating import BROUWER, CALIBRATED, SHORT_PERIOD, critical_divisor
from models.secular import coast_equinoctial
from tests import reference

MAPS = pytest.mark.parametrize("chosen", [SHORT_PERIOD, BROUWER, CALIBRATED], ids=["short", "full", "energy"])


def orbits_for(chosen, seed, count):
    for classical in reference.random_orbits(seed, count):
        if not chosen.long_period or critical_divisor(classical[2]) > 0.2:
            yield classical


@MAPS
def test_the_round_trip(chosen):
    for classical in orbits_for(chosen, 5, 200):
        body = reference.body_for(classical)
        mean = classical_to_equinoctial(classical, body)
        assert chosen.mean_elements(chosen.state(mean, body), mean[5], body) == pytest.approx(mean, 1e-12, 1e-12)


@MAPS
def test_the_error_against_integration_falls_as_j2_squared(chosen):
    for classical in orbits_for(chosen, 6, 12):
        errors, end = [], 4.5 * np.sqrt(classical[0] ** 3 / reference.MU)
        for j2 in (reference.J2, reference.J2 / 4):
            body = reference.body_for(classical, j2)
            mean = classical_to_equinoctial(classical, body)
            predicted = chosen.to_osculating(coast_equinoctial(mean, end, body), body)
            flown = reference.integrate(chosen.state(mean, body), 0, end, j2)(end)
            error = cartesian_to_equinoctial(flown, predicted[5], body) - predicted
            errors.append(np.linalg.norm(error / [classical[0], 1, 1, 1, 1, 1]))
        assert errors[0] / errors[1] == pytest.approx(16, rel=0.05)


def test_calibration_gives_the_mean_energy():
    for classical in reference.random_orbits(7, 50):
        body = reference.body_for(classical)
        state = CALIBRATED.state(classical_to_equinoctial(classical, body), body)
        a, e, i = classical[:3]
        r, scale = np.linalg.norm(state[:3]), reference.MU * reference.J2 * reference.RADIUS**2
        exact = state[3:] @ state[3:] / 2 - reference.MU / r + scale * (3 * (state[2] / r) ** 2 - 1) / (2 * r**3)
        mean = -reference.MU / (2 * a) - scale * (3 * np.cos(i) ** 2 - 1) / (4 * a**3 * (1 - e * e) ** 1.5)
        assert exact == pytest.approx(mean, rel=1e-13)


def test_the_long_period_term_of_e_is_brouwers():
    a, e, i, argp = 2e7, 0.6, 0.7, 0.4
    classical = np.array([a, e, i, 1.0, argp, 2.0])
    body = reference.body_for(classical)
    mean = classical_to_equinoctial(classical, body)
    full, short = (np.hypot(*chosen.to_osculating(mean, body)[1:3]) for chosen in (BROUWER, SHORT_PERIOD))
    c2, gamma = np.cos(i) ** 2, reference.J2 / 2 * (reference.RADIUS / (a * (1 - e * e))) ** 2
    expected = gamma / 8 * e * (1 - e * e) * (1 - 11 * c2 - 40 * c2**2 / (1 - 5 * c2)) * np.cos(2 * argp)
    assert full - short == pytest.approx(expected, rel=2e-3)
