"""Problems that need no burn, or one, or that leave most of the target free."""

from itertools import pairwise

import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP, LEO, assert_arrives, at_rest

ECCENTRIC = ocp.Orbit(a_km=30000, e=0.75, i_deg=63, argp_deg=40, true_anomaly_deg=200)
START = ocp.RelativeState(position_m=[-40, 90, 25], velocity_m_s=[0.004, -0.002, 0.001])


def reached(chief, duration_s, burn_s=0.0, impulse=(0, 0, 0)):
    """The problem whose target is where SciPy finds the deputy after one impulse, in ECI."""
    window = ocp.Window(duration_s=duration_s)
    saved = ocp.Problem(chief, START, at_rest(0, 0, 0), window=window).solve().to_dict()
    deputy = reference.state_of(saved["deputies"][0])
    if burn_s:
        deputy = reference.integrate(deputy, 0, burn_s)(burn_s) + np.r_[0, 0, 0, impulse]
    deputy = reference.integrate(deputy, burn_s, duration_s)(duration_s)
    final = reference.relative(
        reference.integrate(reference.state_of(saved["chief"]), 0, duration_s)(duration_s), deputy
    )
    return ocp.Problem(chief, START, ocp.RelativeState(position_m=final[:3], velocity_m_s=final[3:]), window=window)


@pytest.mark.parametrize("count", [None, 1, 4])
@pytest.mark.parametrize("cost", [ocp.SumOfNorms(), ocp.SumOfComponents()])
@pytest.mark.parametrize("place", [at_rest(0, 0, 0), ocp.RelativeElements(roe_m=[0, 170, 450, -310, -280, 290])])
def test_a_deputy_at_its_target_makes_no_burn(place, cost, count):
    plan = ocp.Problem(ECCENTRIC, place, place, earth=ocp.Earth(j2=0), cost=cost).solve(count)
    assert (len(plan.burns), plan.cost, plan.solver) == (0, 0, None)
    assert_arrives(plan)


def test_a_sum_of_squares_at_the_target_is_zero():
    plan = ocp.Problem(LEO, at_rest(0, 0, 0), at_rest(0, 0, 0), cost=ocp.SumOfSquares()).solve(1)
    assert (plan.status, len(plan.burns), plan.cost) == ("solved", 0, 0)


@pytest.mark.parametrize(("chief", "duration_s"), [(LEO, 7000), (ECCENTRIC, 42000)])
@pytest.mark.parametrize("count", [None, 2])
def test_a_target_on_the_coast_takes_no_burn(chief, duration_s, count):
    plan = reached(chief, duration_s).solve(count)
    assert len(plan.burns) == 0
    assert_arrives(plan)


@pytest.mark.parametrize(("chief", "duration_s"), [(LEO, 7000), (ECCENTRIC, 42000)])
@pytest.mark.parametrize("seed", range(3))
def test_one_burn_is_found_again(chief, duration_s, seed):
    rng = np.random.default_rng(seed)
    impulse = rng.normal(0, 0.01, 3)
    burn_s = rng.uniform(0.1, 0.9) * duration_s
    plan = reached(chief, duration_s, burn_s, impulse).solve(1)
    assert_arrives(plan)
    assert plan.cost == pytest.approx(np.linalg.norm(impulse), rel=1e-3)
    assert plan.burns[0].time_s == pytest.approx(burn_s, abs=1e-3 * duration_s)


def test_free_elements_cost_what_the_fixed_ones_alone_need():
    """A change of the eccentricity vector by a de takes n a de / 2 along the track (Gauss's equations)."""
    start = ocp.RelativeElements(roe_m=[0, 0, 0, 150, 0, 500])
    target = ocp.RelativeElements(roe_m=["free", "free", 0, 350, 0, "free"])
    plan = ocp.Problem(LEO, start, target, window=ocp.Window(orbits=15), earth=ocp.Earth(j2=0)).solve(4)
    least = np.sqrt(ocp.Earth().mu / LEO.a_m**3) * 200 / 2
    assert plan.cost == pytest.approx(least, rel=0.003)
    assert plan.lower_bound_m_s == pytest.approx(least, rel=0.003)


def test_burns_at_one_moment_stay_apart_only_if_something_needs_both():
    def moments(plan):
        return sum(later.time_s - earlier.time_s > 1 for earlier, later in pairwise(plan.burns)) + 1

    plain = HOP.solve(6)
    assert moments(plain) == len(plain.burns) < 6
    largest = max(burn.size_m_s for burn in plain.burns)
    limited = HOP.replace(constraints=[ocp.MaxBurn(size_m_s=0.6 * largest)]).solve(6)
    assert len(limited.burns) > len(plain.burns)
    assert limited.cost == pytest.approx(plain.cost, rel=0.005)
