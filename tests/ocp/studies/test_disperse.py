import copy

import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP, LEO, at_rest, dense_positions, dense_ranges

SIGMAS = {"size_percent": 0.1, "pointing_deg": 0.05, "timing_s": 0.5, "position_m": 0.01, "velocity_m_s": 1e-5}


def one_sigma_changes(deputy, name):
    """A saved deputy, once for each independent error of one kind, with that error at one standard deviation."""
    sigma = SIGMAS[name]
    if name in deputy:
        for axis in np.eye(3):
            yield deputy | {name: deputy[name] + sigma * axis}
        return
    for index, burn in enumerate(deputy["burns"]):
        impulse = np.array(burn["delta_v_rtn_m_s"])
        changes = {
            "size_percent": [{"delta_v_rtn_m_s": impulse * (1 + sigma / 100)}],
            "pointing_deg": [
                {"delta_v_rtn_m_s": impulse + np.radians(sigma) * np.cross(axis, impulse)} for axis in np.eye(3)
            ],
            "timing_s": [{"time_s": burn["time_s"] + sigma * (1 if index == 0 else -1)}],
        }
        for change in changes[name]:
            changed = copy.deepcopy(deputy)
            changed["burns"][index] |= change
            yield changed


@pytest.mark.parametrize("name", SIGMAS)
def test_the_spread_is_that_of_linear_covariance(name):
    plan = HOP.replace(target=at_rest(100, 300, 200), window=ocp.Window(orbits=0.7)).solve(2)
    saved, end = plan.to_dict(), plan.final_time_s
    chief, nominal = reference.arrival(saved)
    finals = [reference.fly_saved(changed, end)(end)[0] for changed in one_sigma_changes(saved["deputies"][0], name)]
    columns = np.array([reference.relative(chief, final) - reference.relative(chief, nominal) for final in finals])
    expected, errors = columns.T @ columns, plan.disperse(6000, seed=3, **{name: SIGMAS[name]}).final_error[0]
    scale = np.outer(*[np.sqrt(np.diag(expected))] * 2)
    assert errors.T @ errors / len(errors) / scale == pytest.approx(expected / scale, abs=0.06)


def test_without_errors_it_is_the_plan(heo_plan):
    dispersion = heo_plan.disperse(3, size_percent=0)
    assert dispersion.miss_m == pytest.approx(heo_plan.miss.position_m, abs=1e-5)
    assert dispersion.closest_m == pytest.approx(dense_ranges(heo_plan).min(), abs=0.1)


def test_the_closest_approach_between_deputies():
    deputies = [ocp.Deputy("a", HOP.start, HOP.target), ocp.Deputy("b", HOP.target, HOP.start)]
    plan = ocp.Problem(LEO, deputies=deputies).solve()
    expected = np.linalg.norm(dense_positions(plan, 0) - dense_positions(plan, 1), axis=1).min()
    assert plan.disperse(2, timing_s=0).closest_deputy_m == pytest.approx(expected, abs=0.01)


def test_a_seed_repeats(heo_plan):
    first, again, other = (heo_plan.disperse(50, seed=seed).to_dict() for seed in (1, 1, 2))
    assert first == again and first["deputies"] != other["deputies"]


@pytest.mark.parametrize(
    "options",
    [{"samples": 0}, {"samples": 10**9}, {"seed": -1}, {"timing_s": 1e9}, {"size_percent": np.nan}, {"size": 1}],
)
def test_bad_options_are_named(heo_plan, options):
    with pytest.raises(ocp.InputError, match=next(iter(options))):
        heo_plan.disperse(**options)
