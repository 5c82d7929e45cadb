import math

import numpy as np
import pytest

from models.lambert import lambert
from tests import reference


def arcs(first, second, duration_s, turns):
    """The velocities at the start of both branches."""
    positions = [np.tile(state[:3], (2, 1)) for state in (first, second)]
    normals = np.tile(np.cross(first[:3], first[3:]), (2, 1))
    return lambert(
        *positions, np.full(2, duration_s), normals, np.full(2, turns), np.array([False, True]), reference.MU
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_kepler_orbit_is_found_from_two_of_its_points(seed):
    rng = np.random.default_rng(seed)
    elements = np.array([rng.uniform(2e7, 4e7), rng.uniform(0, 0.6), *rng.uniform(0.2, 3, 4)])
    turns, swept = seed % 4, rng.uniform(0.5, 5.8)
    first = reference.cartesian(elements)
    second = reference.cartesian(elements + [0, 0, 0, 0, 0, swept])
    duration_s = (math.tau * turns + swept) * math.sqrt(elements[0] ** 3 / reference.MU)
    leaving, arriving = arcs(first, second, duration_s, turns)
    branch = np.nanargmin(np.linalg.norm(leaving - first[3:], axis=1))
    assert leaving[branch] == pytest.approx(first[3:], abs=0.01)
    assert arriving[branch] == pytest.approx(second[3:], abs=0.01)


def test_there_is_no_arc_with_too_many_turns():
    first, second = (reference.cartesian([7e6, 0, 1, 0, 0, anomaly]) for anomaly in (0, 2))
    assert np.isnan(arcs(first, second, 3000.0, 3)).all()
