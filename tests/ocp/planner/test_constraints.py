"""Each built-in binds: the plan without it breaks it, and the plan with it holds it in SciPy's replay."""

import numpy as np
import pytest

import ocp
from benchmarks.random_problems import draw
from tests import reference
from tests.scenarios import HOP, assert_arrives, dense_ranges


def solved(problem, *constraints, impulses=None):
    plan = problem.replace(constraints=constraints).solve(impulses)
    assert_arrives(plan)
    return plan


def times(plan):
    return np.array([burn.time_s for burn in plan.burns])


def test_keep_out_at_high_eccentricity(heo, heo_plan):
    plan = solved(heo, ocp.KeepOut(radius_km=8))
    assert dense_ranges(heo_plan).min() < 7500
    assert dense_ranges(plan).min() == pytest.approx(8000, rel=1e-3)
    assert "without keep_out" in plan.bound_note and plan.gap > 0


def test_keep_out_on_a_quick_pass_through_the_chief():
    problem = HOP.replace(start=ocp.RelativeState(position_m=[0, 0, 3000], velocity_m_s=[0, 0, 0]))
    problem = problem.replace(
        target=ocp.RelativeState(position_m=[0, 0, -3100], velocity_m_s=[0, 0, 0]), window=ocp.Window(orbits=0.5)
    )
    assert dense_ranges(problem.solve(), points=40_000).min() < 10
    assert dense_ranges(solved(problem, ocp.KeepOut(radius_m=30)), points=40_000).min() == pytest.approx(30, rel=1e-3)


def test_keep_out_with_two_burns_a_whole_turn_apart():
    plan = solved(HOP, ocp.KeepOut(radius_m=200), impulses=2)
    assert len(plan.burns) == 2 and dense_ranges(plan).min() > 199.8


def test_keep_out_after_large_late_burns():
    problem = draw(146).problem.replace(window=ocp.Window(orbits=3), impulses=None)
    free, plan = problem.solve(), solved(problem, ocp.KeepOut(radius_km=21))
    assert dense_ranges(free).min() < 18e3 and dense_ranges(plan).min() == pytest.approx(21e3, rel=1e-3)
    assert plan.cost < 1.2 * free.cost


def test_max_range(heo, heo_plan):
    plan = solved(heo, ocp.MaxRange(radius_km=58))
    assert dense_ranges(heo_plan).max() > 60e3
    assert dense_ranges(plan).max() == pytest.approx(58e3, rel=1e-3)
    assert plan.lower_bound_m_s > 1.05 * heo_plan.lower_bound_m_s and abs(plan.gap) < 0.005


def test_max_range_with_fewer_burns_than_its_optimum(heo):
    plan = solved(heo, ocp.MaxRange(radius_km=58), impulses=3)
    assert len(plan.burns) == 3 and dense_ranges(plan).max() < 58e3 * 1.001 and plan.gap < 0.05


def test_a_sphere_that_is_broken_before_any_burn_is_allowed(heo):
    with pytest.raises(ocp.NoPlanError, match="before it may burn") as caught:
        heo.replace(constraints=[ocp.KeepOut(radius_km=8.5), ocp.NoBurn(times_h=[[0, 12]])]).solve()
    assert caught.value.conflicts == ("keep_out", "no_burn")


@pytest.mark.parametrize("count", [None, 5])
def test_max_burn(heo, heo_plan, count):
    plan = solved(heo, ocp.MaxBurn(size_m_s=0.6), impulses=count)
    assert max(burn.size_m_s for burn in heo_plan.burns) > 0.6 >= max(burn.size_m_s for burn in plan.burns)
    assert np.diff(times(plan)).min() >= 1 and len(plan.burns) <= (count or 10)


def test_max_burn_with_a_gap_raises_the_bound(heo, heo_plan):
    plan = solved(heo, ocp.MaxBurn(size_m_s=0.3), ocp.MinGap(gap_h=1.5))
    assert max(burn.size_m_s for burn in plan.burns) <= 0.3 and np.diff(times(plan)).min() >= 5400
    assert plan.lower_bound_m_s > 1.003 * heo_plan.lower_bound_m_s and -0.002 < plan.gap < 0.01


def test_min_gap(heo, heo_plan):
    assert np.diff(times(heo_plan)).min() < 25000 <= np.diff(times(solved(heo, ocp.MinGap(gap_s=25000)))).min()


def test_no_burn_in_time(heo, heo_plan):
    def inside(plan):
        return ((times(plan) <= 20000) | ((times(plan) >= 50000) & (times(plan) <= 70000))).any()

    plan = solved(heo, ocp.NoBurn(times_s=[[0, 20000], [50000, 70000]]))
    assert inside(heo_plan) and not inside(plan) and abs(plan.gap) < 0.005


def test_no_burn_in_anomaly_repeats_on_every_orbit():
    def inside(plan):
        return any(150 < burn.chief_true_anomaly_deg % 360 < 230 for burn in plan.burns)

    problem = ocp.example("heo_two_orbits")
    plan = solved(problem, ocp.NoBurn(anomalies_deg=[[-210, -130]]))
    assert inside(problem.solve()) and not inside(plan) and abs(plan.gap) < 0.005


@pytest.mark.parametrize("count", [None, 3])
def test_thrust_axes(heo, heo_plan, count):
    plan = solved(heo, ocp.ThrustAxes(["T", "N"]), impulses=count)
    assert any(burn.delta_v_rtn_m_s[0] for burn in heo_plan.burns)
    assert not any(burn.delta_v_rtn_m_s[0] for burn in plan.burns)
    assert count or abs(plan.gap) < 0.005


def test_firing_points(heo, heo_plan):
    plan = solved(heo, ocp.FiringPoints(anomalies_deg=[120, 170, 200, 300]))
    assert [burn.chief_true_anomaly_deg for burn in plan.burns] == pytest.approx([120, 170, 200, 300])
    assert plan.total_delta_v_m_s > 1.02 * heo_plan.total_delta_v_m_s and abs(plan.gap) < 0.005


def test_the_best_two_of_several_firing_times(heo):
    offered = [0, 1e4, 4e4, 6e4, 8e4]
    pairs = [(early, late) for early in offered for late in offered if early < late]
    costs = [heo.replace(constraints=[ocp.FiringPoints(times_s=pair)]).solve(refine=False).cost for pair in pairs]
    plan = solved(heo, ocp.FiringPoints(times_s=offered), impulses=2)
    assert times(plan) == pytest.approx(pairs[np.argmin(costs)], abs=1e-6)


@pytest.mark.parametrize("velocity", [None, [0, 0.01, 0]])
def test_waypoint(velocity):
    def passing(plan):
        saved = plan.to_dict()
        return reference.relative(
            *(reference.fly_saved(each, 6000)(2000 + 1e-6)[0] for each in (saved["chief"], saved["deputies"][0]))
        )

    plan = solved(HOP, ocp.Waypoint(time_s=2000, position_m=[200, 0, 100], velocity_m_s=velocity))
    assert np.linalg.norm(passing(HOP.solve())[:3] - [200, 0, 100]) > 100
    assert passing(plan)[:3] == pytest.approx([200, 0, 100], abs=0.01)
    assert velocity is None or passing(plan)[3:] == pytest.approx(velocity, abs=1e-5)
    assert abs(plan.gap) < 0.005


@pytest.mark.parametrize(
    ("constraints", "count", "conflicts"),
    [
        ([ocp.KeepOut(radius_m=400)], None, {"keep_out", "start"}),
        ([ocp.KeepOut(radius_m=200), ocp.Waypoint(time_s=2000, position_m=[50, 0, 0])], None, {"keep_out", "waypoint"}),
        ([ocp.MaxBurn(size_m_s=0.01), ocp.ThrustAxes("RTN")], 4, {"max_burn", "burns.count"}),
        (
            [ocp.MaxBurn(size_m_s=0.01), ocp.MinGap(gap_s=2000), ocp.NoBurn(times_s=[[5, 9]])],
            None,
            {"max_burn", "min_gap"},
        ),
        ([ocp.ThrustAxes("N")], None, {"axes"}),
        ([ocp.NoBurn(times_s=[[0, 1e6]])], None, {"no_burn"}),
    ],
)
def test_conflicts_are_named(constraints, count, conflicts):
    with pytest.raises(ocp.NoPlanError) as caught:
        HOP.replace(constraints=constraints).solve(count)
    assert set(caught.value.conflicts) == conflicts
    assert all(name in str(caught.value) for name in conflicts)
