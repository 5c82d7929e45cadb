"""Constraints as plain functions, against optima that a staged cone program and a multistart found."""

import casadi as ca
import numpy as np
import pytest

import ocp
from benchmarks import constrained
from tests.scenarios import HOP, STATION, approach, assert_arrives, at_rest, dense_positions

TAN = np.tan(np.radians(10))


def corridor(trajectory):
    def inside(state):
        r, t, n = ca.vertsplit(state.position_m)
        return ca.sqrt(r**2 + n**2 + 1e-6) <= -TAN * t

    return trajectory.always(inside)


def box(centre, half_size):
    def inside(state):
        return [state.position_m - centre <= half_size, centre - state.position_m <= half_size]

    return lambda trajectory: trajectory.always(inside)


def test_a_corridor_nears_the_optimum_with_a_modest_count():
    plan = approach(corridor).solve()
    assert_arrives(plan)
    r, t, n = dense_positions(plan).T
    assert (np.hypot(r, n) + TAN * t).max() < 1e-3
    assert 0.44377 * 0.999 < plan.cost < 0.44377 * 1.01
    assert len(plan.burns) <= 12


def test_every_count_in_a_corridor():
    known = {4: 0.47539, 5: 0.45706, 6: 0.45117, 7: 0.44879, 8: 0.44734}
    problem = approach(corridor)
    plans = problem.compare(known).plans
    assert {count: plan.cost for count, plan in plans.items()} == pytest.approx(known, rel=0.005)
    assert problem.solve(6).cost == pytest.approx(plans[6].cost, rel=0.005)


def test_a_speed_limit():
    def slow(trajectory):
        return trajectory.always(lambda s: ca.sqrt(ca.sumsqr(s.velocity_m_s) + 1e-11) <= 0.03 - 1e-3 * s.position_m[1])

    problem = ocp.Problem(STATION, at_rest(0, -300, 0), at_rest(0, -10, 0), window=ocp.Window(duration_s=3000))
    plan = problem.replace(constraints=[slow]).solve(6)
    assert_arrives(plan)
    assert plan.cost == pytest.approx(0.25487, rel=0.005)


def test_a_box_against_drag():
    drag = ocp.Drag(chief_m2_kg=0.01, deputy_m2_kg=0.012, density_kg_m3=3e-12, altitude_km=400, scale_height_km=60)
    here, limits = at_rest(0, -200, 0), box(ca.DM([0, -200, 0]), ca.DM([15, 30, 15]))
    problem = ocp.Problem(STATION, here, here, window=ocp.Window(duration_s=83250), constraints=[limits], forces=[drag])
    plan = problem.solve()
    assert (plan.status, plan.cost) == ("solved", pytest.approx(0.015154, rel=0.01))


@pytest.mark.parametrize(
    ("built_in", "function"),
    [
        ([ocp.KeepOut(radius_m=200)], lambda t: t.always(lambda s: ca.sumsqr(s.position_m) >= 200**2)),
        ([ocp.NoBurn(times_s=[[-1, 900]])], lambda t: [burn.time_s >= 900 for burn in t.burns]),
        (
            [ocp.MaxBurn(size_m_s=0.01), ocp.MinGap(gap_s=200)],
            lambda t: (
                [b.size_m_s <= 0.01 for b in t.burns]
                + [b.time_s - a.time_s >= 200 for a, b in zip(t.burns, t.burns[1:])]
            ),
        ),
    ],
)
def test_a_function_solves_as_its_built_in_does(built_in, function):
    expected, found = (HOP.replace(constraints=each).solve() for each in (built_in, [function]))
    assert_arrives(found)
    assert found.cost == pytest.approx(expected.cost, rel=0.005)
    assert expected.cost > 1.02 * HOP.solve().cost


@pytest.mark.parametrize("seed", range(1, 7))
def test_drawn_problems_are_solved_no_dearer_than_drawn(seed):
    outcome = constrained.attempt(seed)
    assert (outcome.solved, outcome.faults) == (True, [])
