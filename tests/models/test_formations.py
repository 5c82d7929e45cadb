import numpy as np
import pytest

from models import formations
from models.elements import classical_to_equinoctial, equinoctial_to_cartesian, equinoctial_to_classical
from models.relative_motion import THEORIES
from tests import reference


def placed(place, classical, values):
    """The deputy's classical mean elements."""
    body = reference.body_for(classical)
    return equinoctial_to_classical(place(formations.anchor_of(classical, body), values, body), classical, body)


def equation_8(chief, rho, alpha):
    a, e, i, _, argp, mean = chief
    di, eta = rho / a * np.cos(alpha), np.sqrt(1 - e * e)
    de = -rho / (2 * a) * (np.sin(argp + alpha) + 2 * e * np.sin(mean + argp + alpha))
    size = reference.J2 * reference.RADIUS**2 / (2 * a) * (3 * eta + 4) / eta**4
    da = size * (-(1 - 3 * np.cos(i) ** 2) * e / eta**2 * de - np.sin(2 * i) * di)
    dargp = rho / a * (np.sin(alpha) / np.tan(i) - np.cos(argp + alpha) / (2 * e))
    return np.array(
        [da, de, di, -rho * np.sin(alpha) / (a * np.sin(i)), dargp, rho / (2 * a * e) * np.cos(argp + alpha)]
    )


def test_both_formations_follow_equation_8():
    for alpha, chief in enumerate(reference.random_orbits(8, 100, singular=False)):
        exact = placed(formations.from_formation_classical, chief, [5e3, alpha]) - chief
        assert exact == pytest.approx(equation_8(chief, 5e3, alpha), rel=1e-7, abs=1e-8)
        first_order = placed(formations.from_formation, chief, [10.0, alpha]) - chief
        expected = equation_8(chief, 10.0, alpha)
        assert first_order[0] == pytest.approx(expected[0], abs=1e-7)
        assert first_order[1:] == pytest.approx(expected[1:], abs=2e-4 * np.abs(expected[1:]).max())


@pytest.mark.parametrize("inclination", [0, 1.0, 2.5, np.pi])
def test_a_formation_about_a_circular_chief_projects_to_a_circle(inclination):
    chief = np.array([7e6, 0, inclination, 0.7, 0.3, 0])
    body, anomaly = reference.body_for(chief, 0), np.linspace(0, 7, 40)
    deputy = formations.from_formation(formations.anchor_of(chief, body), [100.0, 0.5], body)
    phase = anomaly + 0.3 + 0.5
    expected = 100 * np.c_[np.sin(phase) / 2, np.cos(phase), np.sin(phase)]
    assert THEORIES["mean"].relative_state(anomaly, chief, deputy, body)[:, :3] == pytest.approx(expected, abs=0.01)


def test_differences_add_exactly_about_any_chief():
    rng = np.random.default_rng(9)
    for chief in reference.random_orbits(9, 100):
        body, differences = reference.body_for(chief), rng.normal(size=6) * [1e3, *[1e-3] * 5]
        deputy = formations.from_differences(formations.anchor_of(chief, body), differences, body)
        expected = equinoctial_to_cartesian(classical_to_equinoctial(chief + differences, body), body)
        assert equinoctial_to_cartesian(deputy, body) == pytest.approx(expected, abs=1e-5)


def test_relative_elements_follow_their_definition():
    rng = np.random.default_rng(10)
    for chief in reference.random_orbits(10, 100, singular=False):
        roe = 2e4 * rng.normal(size=6)
        deputy = placed(formations.from_relative_elements, chief, roe)
        da, _, di, draan, dargp, dmean = deputy - chief
        de = deputy[1] * np.exp(1j * deputy[4]) - chief[1] * np.exp(1j * chief[4])
        longitude = dmean + dargp + draan * np.cos(chief[2])
        expected = chief[0] * np.array([da / chief[0], longitude, de.real, de.imag, di, draan * np.sin(chief[2])])
        assert roe == pytest.approx(expected, abs=1e-5)


def test_relative_elements_return_about_any_chief():
    rng = np.random.default_rng(11)
    for chief in reference.random_orbits(11, 100):
        body, roe = reference.body_for(chief), 2e4 * rng.normal(size=6)
        anchor = formations.anchor_of(chief, body)
        deputy = formations.from_relative_elements(anchor, roe, body)
        assert formations.to_relative_elements(anchor, deputy, body) == pytest.approx(roe, abs=1e-5)
