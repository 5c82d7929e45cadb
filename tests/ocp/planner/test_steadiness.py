"""Properties that hold for any optimum, on seeded problems. The search is local, so each holds to half a percent."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

import ocp
from tests.scenarios import approach, at_rest

CLOSE = 0.005
SEEDS = range(12)


def drawn(seed, length=1.0, nudge=1.0, constrained=True):
    """A transfer of a few hundred metres times `length`. Each seed takes the next kind of constraint."""
    rng = np.random.default_rng([17, seed])
    e = rng.choice([0.0, 0.002, 0.3, 0.7])
    angles = dict(zip(("argp_deg", "true_anomaly_deg"), rng.uniform(0, 360, 2)))
    chief = ocp.Orbit(a_km=nudge * 7200 / (1 - e), e=e, i_deg=rng.uniform(20, 100), **angles)
    start, target = length * rng.uniform(-150, 150, (2, 6)) * [0, 1, 1, 1, 1, 1]
    start[1] -= 700 * length
    target[1] += 700 * length * nudge
    constraints = [
        ocp.KeepOut(radius_m=200 * length * nudge),
        ocp.ThrustAxes("TN"),
        ocp.NoBurn(times_s=[[0, 1500 * nudge]]),
        ocp.Waypoint(time_s=3000, position_m=[100 * length * nudge, -200 * length, 0]),
    ]
    return ocp.Problem(
        chief,
        ocp.RelativeElements(roe_m=start),
        ocp.RelativeElements(roe_m=target),
        window=ocp.Window(orbits=rng.uniform(1.2, 2.5)),
        constraints=[constraints[seed % len(constraints)]] if constrained else [],
    )


def solved(problem, count=None):
    plan = problem.solve(count)
    assert plan.status == "solved"
    assert all(burn.size_m_s > 1e-9 for burn in plan.burns)
    assert all(later.time_s > earlier.time_s for earlier, later in pairwise(plan.burns))
    return plan


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("count", [None, 4])
def test_a_nudge_moves_no_cost(seed, count):
    nudged = solved(drawn(seed, nudge=1 + 1e-9), count)
    assert nudged.cost == pytest.approx(solved(drawn(seed), count).cost, rel=CLOSE)


@pytest.mark.parametrize("nudge", [1e-9, 1e-8, -1e-7])
def test_a_nudge_does_not_move_the_cost_of_a_corridor_to_its_apex(nudge):
    def cost(half_angle_deg):
        corridor = ocp.Corridor(axis="-T", half_angle_deg=half_angle_deg)
        return solved(approach(corridor).replace(target=at_rest(0, 0, 0))).cost

    assert cost(15 * (1 + nudge)) == pytest.approx(cost(15), rel=CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
def test_cost_scales_with_length(seed):
    assert 10 * solved(drawn(seed, length=0.1)).cost == pytest.approx(solved(drawn(seed)).cost, rel=CLOSE)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_more_burn_never_costs_more(seed):
    problem = drawn(seed)
    costs = [solved(problem, count).cost for count in (4, 5, 6, None)]
    assert all(more <= (1 + CLOSE) * fewer for fewer, more in pairwise(costs))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("count", [None, 4])
def test_one_constraint_fewer_never_costs_more(seed, count):
    free = solved(drawn(seed, constrained=False), count)
    assert free.cost <= (1 + CLOSE) * solved(drawn(seed), count).cost


def test_the_search_goes_on_when_a_candidate_beats_the_any_count_optimum():
    """The loop ends 7% high on this curved target, and the first candidate under that is still 2.4% dear."""
    chief = ocp.Orbit(a_km=46837, e=0.84, i_deg=35.9, argp_deg=151, true_anomaly_deg=34)

    def on_a_sphere(trajectory):
        return ca.norm_2(trajectory.state().position_m) - 260

    problem = ocp.Problem(chief, at_rest(-142, -1200, 70.6), on_a_sphere, window=ocp.Window(orbits=0.60612))
    best_known_m_s = 0.1774
    assert solved(problem, 2).cost < 1.01 * best_known_m_s
