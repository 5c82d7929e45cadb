import numpy as np
import pytest

from models import elements, frames
from models.element_sets import ELEMENT_SETS
from tests import reference


def test_conversions_agree_with_rotation_matrices_and_return():
    for classical in reference.random_orbits(1, 300):
        body = reference.body_for(classical)
        equinoctial = elements.classical_to_equinoctial(classical, body)
        state = elements.equinoctial_to_cartesian(equinoctial, body)
        assert state == pytest.approx(reference.cartesian(classical), abs=2e-6)
        back = elements.cartesian_to_equinoctial(state, equinoctial[5] + 2, body)
        assert back == pytest.approx(equinoctial, rel=1e-12, abs=1e-12)
        assert elements.equinoctial_to_classical(back, classical, body) == pytest.approx(classical, 1e-12, 1e-11)


def test_relative_states_follow_the_convention_and_return():
    rng = np.random.default_rng(2)
    for classical in reference.random_orbits(2, 50):
        chief = reference.cartesian(classical)
        deputy = chief + rng.normal(size=6) * [1e4, 1e4, 1e4, 5, 5, 5]
        relative = frames.eci_to_relative(chief, deputy)
        assert relative == pytest.approx(reference.relative(chief, deputy), abs=1e-9)
        assert frames.relative_to_eci(chief, relative) == pytest.approx(deputy, abs=1e-7)


@pytest.mark.parametrize("name", ELEMENT_SETS)
def test_the_gauss_update_is_a_real_burn_to_first_order(name):
    element_set, rng = ELEMENT_SETS[name], np.random.default_rng(3)
    for classical in reference.random_orbits(3, 200, singular=name == "nonsingular"):
        body, impulse = reference.body_for(classical), 1e-3 * rng.normal(size=3)
        before = element_set.from_equinoctial(elements.classical_to_equinoctial(classical, body), classical, body)
        change = element_set.gauss(before, body) @ impulse
        ahead, behind = (
            elements.equinoctial_to_cartesian(element_set.to_equinoctial(before + sign * change, body), body)
            for sign in (1, -1)
        )
        expected = reference.axes(reference.cartesian(classical)).T @ impulse
        assert (ahead - behind)[3:] / 2 == pytest.approx(expected, abs=1e-8)
        assert (ahead - behind)[:3] / 2 == pytest.approx(0, abs=1e-5)


def test_both_sets_coast_alike():
    for classical in reference.random_orbits(4, 50):
        body = reference.body_for(classical)
        expected = elements.classical_to_equinoctial(ELEMENT_SETS["classical"].coast(classical, 2e5, body), body)
        coasted = ELEMENT_SETS["nonsingular"].coast(elements.classical_to_equinoctial(classical, body), 2e5, body)
        assert coasted == pytest.approx(expected, abs=1e-12)


def test_a_sun_synchronous_node_turns_once_a_year():
    classical = np.array([reference.RADIUS + 800e3, 0, np.radians(98.603), 0, 0, 0])
    after = ELEMENT_SETS["classical"].coast(classical, 365.2422 * 86400, reference.body_for(classical))
    assert after[3] == pytest.approx(2 * np.pi, rel=2e-4)
