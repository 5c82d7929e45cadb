import casadi as ca
import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP, LEO, STATION, approach, assert_arrives, at_rest, dense_positions, dense_ranges, write


def test_inertial_readings(heo_plan):
    saved, time = heo_plan.to_dict(), 20_000.0
    chief, deputy = (
        reference.fly_saved(each, saved["final_time_s"])(time)[0] for each in (saved["chief"], *saved["deputies"])
    )
    for names, wanted in (
        (("chief_position_m", "chief_velocity_m_s"), chief),
        (("eci_position_m", "eci_velocity_m_s"), deputy),
    ):
        found = heo_plan.evaluate(lambda t, names=names: [getattr(t.state(time_s=time), name) for name in names])
        assert found == pytest.approx(wanted, abs=2e-3)
    assert heo_plan.evaluate(lambda t: t.state(time_s=time).to_rtn.T) == pytest.approx(reference.axes(chief).ravel())
    height = np.linalg.norm(deputy[:3]) - reference.RADIUS
    assert heo_plan.evaluate(lambda t: t.state(time_s=time).altitude_m) == pytest.approx(height, abs=2e-3)
    burns = heo_plan.evaluate(lambda t: [burn.delta_v_eci_m_s for burn in t.burns])
    assert burns == pytest.approx(np.ravel([burn.delta_v_eci_m_s for burn in heo_plan.burns]), abs=1e-9)


def test_burns_that_avoid_an_inertial_direction(heo, heo_plan):
    assert min(burn.delta_v_eci_m_s[2] for burn in heo_plan.burns) < -0.2
    plan = heo.replace(constraints=[lambda t: [burn.delta_v_eci_m_s[2] >= -0.1 for burn in t.burns]]).solve(4)
    assert_arrives(plan)
    assert min(burn.delta_v_eci_m_s[2] for burn in plan.burns) == pytest.approx(-0.1, abs=1e-4)


def test_an_inertial_offset_along_a_path():
    def north(state):
        return state.eci_position_m[2] - state.chief_position_m[2]

    def floor_halfway(trajectory):
        return trajectory.always(lambda state: north(state) >= 20, from_s=2500, until_s=3300)

    assert HOP.solve().evaluate(floor_halfway) < -5
    plan = HOP.replace(constraints=[floor_halfway]).solve()
    assert_arrives(plan)
    times, replay = np.linspace(2500, 3300, 3000), plan.replay()
    assert (replay.eci_states(times) - replay.chief_states(times))[:, 2].min() == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(
    "chief", [LEO, ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=50), ocp.Orbit(a_km=7000, e=0, i_deg=180)]
)
def test_the_transition_matrix_against_scipy(chief):
    plan = HOP.replace(chief=chief).solve()
    begin, end = 0.02 * plan.final_time_s, 0.9 * plan.final_time_s
    found = plan.evaluate(lambda t: t.transition(begin, end).T).reshape(6, 6)
    before = reference.integrate(reference.state_of(plan.to_dict()["chief"]), 0, begin)(begin)
    after, changes = reference.integrate(before, begin, end)(end), np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])
    starts = np.transpose([reference.relative(before, before + each) for each in changes])
    ends = np.transpose(
        [reference.relative(after, reference.integrate(before + each, begin, end)(end)) for each in changes]
    )
    assert (
        np.abs(np.linalg.solve(changes, found @ starts - ends)).max()
        < 2e-4 * np.abs(np.linalg.solve(changes, ends)).max()
    )


def test_always_over_three_deputies():
    def centred(trajectory):
        return trajectory.always(lambda *own: sum(s.position_m[0] for s in own) / 3 >= -100, beside=trajectory.others)

    deputies = [ocp.Deputy(f"d{k}", HOP.start, at_rest(0, 200 + 100 * k, 0), [centred] * (k == 0)) for k in range(3)]
    plan = ocp.Problem(LEO, deputies=deputies).solve()
    assert plan.status == "solved"
    assert np.mean([dense_positions(plan, k)[:, 0] for k in range(3)], axis=0).min() == pytest.approx(-100, abs=0.01)


def test_a_free_start_velocity_saves_the_first_burn(tmp_path):
    window = ocp.Window(orbits=0.4)
    two = HOP.replace(window=window).solve(2)
    plan = HOP.replace(window=window, start=ocp.RelativeState(position_m=[0, -300, 0], velocity_m_s="free")).solve()
    assert_arrives(plan)
    assert 0 < plan.cost <= two.burns[1].size_m_s * 1.001
    start = plan.deputies[0].start
    assert plan.replay().relative_states(0.0)[:3] == pytest.approx([0, -300, 0], abs=1e-6)
    assert HOP.replace(window=window, start=start).solve().cost == pytest.approx(plan.cost, rel=1e-3)
    plan.save(tmp_path / "plan.json")
    loaded = ocp.load_plan(tmp_path / "plan.json")
    assert (loaded.deputies[0].start, loaded.replay().plan.status) == (start, "solved")


def test_a_free_start_phase_beats_every_fixed_one(heo):
    plan = heo.replace(start=ocp.Formation(rho_km=10, alpha_deg="free")).solve()
    assert_arrives(plan)
    fixed = [heo.replace(start=ocp.Formation(rho_km=10, alpha_deg=alpha)).solve().cost for alpha in range(0, 360, 20)]
    assert 0.9 * min(fixed) < plan.cost < 1.001 * min(fixed)


def test_a_start_that_is_wholly_free_needs_no_burn():
    plan = HOP.replace(start=ocp.RelativeElements(roe_m="free"), target=ocp.Formation(rho_km=1)).solve()
    assert_arrives(plan)
    assert plan.burns == ()


def test_a_free_start_under_a_path_constraint():
    start = ocp.RelativeState(position_m=[0, "free", 0], velocity_m_s=[0, 0, 0])
    behind = ocp.Box(centre_m=[0, -400, 0], half_size_m=[200, 100, 200], until_s=100)
    plan = HOP.replace(start=start, constraints=[behind, ocp.KeepOut(radius_m=150)]).solve()
    assert_arrives(plan)
    fixed = [plan.problem.replace(start=at_rest(0, y, 0)).solve().cost for y in (-490, -420, -310)]
    assert plan.cost < 1.002 * min(fixed)
    assert dense_ranges(plan).min() == pytest.approx(150, abs=0.02)


@pytest.mark.parametrize("count", [None, 3])
def test_a_burn_is_large_enough_or_absent(heo, heo_plan, count):
    assert min(burn.size_m_s for burn in heo_plan.burns) < 0.5
    plan = heo.replace(constraints=[ocp.MinBurn(size_m_s=0.5)]).solve(count)
    assert_arrives(plan)
    assert min(burn.size_m_s for burn in plan.burns) >= 0.5
    assert plan.cost < 1.001 * heo.solve(2).cost


@pytest.mark.parametrize("axis", ["-T", [0, -2, 0]])
def test_a_corridor_is_in_the_bound(axis):
    plan = approach(ocp.Corridor(axis=axis, half_angle_deg=10)).solve()
    assert_arrives(plan)
    r, t, n = dense_positions(plan).T
    assert (np.hypot(r, n) + np.tan(np.radians(10)) * t).max() == pytest.approx(0, abs=2e-3)
    assert plan.lower_bound_m_s == pytest.approx(0.44377, rel=0.01)
    assert 0 < plan.gap < 0.015


def test_a_corridor_to_its_apex():
    plan = approach(ocp.Corridor(axis="-T", half_angle_deg=15)).replace(target=at_rest(0, 0, 0)).solve()
    assert_arrives(plan)
    r, t, n = dense_positions(plan).T
    assert (np.hypot(r, n) + np.tan(np.radians(15)) * t).max() < 2e-3
    assert plan.cost == pytest.approx(plan.problem.replace(target=at_rest(0, -0.05, 0)).solve().cost, rel=0.01)


def box_function(trajectory):
    return trajectory.always(
        lambda s: [side * (s.position_m - ca.DM([0, -200, 30])) <= ca.DM([20, 40, 20]) for side in (1, -1)]
    )


@pytest.mark.parametrize("box", [ocp.Box(centre_m=[0, -200, 30], half_size_m=[20, 40, 20]), box_function])
def test_a_box_is_in_the_bound(box):
    here = at_rest(0, -200, 30)
    plan = ocp.Problem(STATION, here, here, window=ocp.Window(duration_s=11100), constraints=[box]).solve()
    assert_arrives(plan)
    assert (np.abs(dense_positions(plan) - [0, -200, 30]) - [20, 40, 20]).max() < 3e-3
    assert plan.lower_bound_m_s == pytest.approx(0.17878, rel=0.01)


def test_ellipsoids():
    axes = np.array([170, 250, 400])
    plan = HOP.replace(constraints=[ocp.KeepOut(semi_axes_m=axes)]).solve()
    assert_arrives(plan)
    assert np.linalg.norm(dense_positions(plan) / axes, axis=1).min() == pytest.approx(1, abs=2e-4)
    axes = np.array([60, 98, 400])
    safe = HOP.replace(
        target=at_rest(0, -100, 0),
        window=ocp.Window(orbits=1),
        constraints=[ocp.PassiveSafety(semi_axes_m=axes, orbits=1)],
    ).solve()
    coasts = (
        dense_positions(safe, begin=b.time_s, end=b.time_s + safe.final_time_s, burns=k)
        for k, b in enumerate(safe.burns)
    )
    assert min(np.linalg.norm(each / axes, axis=1).min() for each in coasts) == pytest.approx(1, abs=1e-3)


def test_the_new_keys_of_a_file(tmp_path, run):
    text = """
    chief = { a_km = 6978, e = 0.001, i_deg = 51.6 }
    start = { position_m = [0, -300, 0], velocity_m_s = [0, 0, 0] }
    target = { position_m = [0, 300, 0], velocity_m_s = [0, 0, 0] }
    [constraints]
    min_burn_mm_s = 1
    keep_out_semi_axes_km = [0.05, 0.1, 0.05]
    passive_safety_orbits = 1
    boxes = [{ half_size_km = [1, 1, 1] }]
    corridors = [{ axis = "-t", half_angle_deg = 80, until_min = 5 }]
    """
    problem, axes = ocp.load(write(tmp_path / "case.toml", text)), [50, 100, 50]
    assert set(problem.constraints) == {
        ocp.MinBurn(size_m_s=0.001),
        ocp.KeepOut(semi_axes_m=axes),
        ocp.PassiveSafety(semi_axes_m=axes, orbits=1),
        ocp.Box(half_size_m=[1000] * 3),
        ocp.Corridor(axis=[0, -1, 0], half_angle_deg=80, until_s=300),
    }
    assert run("solve", "case.toml", "--out", "out").code == 0
    assert ocp.load_plan(tmp_path / "out" / "plan.json").problem == problem


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ocp.Corridor(axis="X", half_angle_deg=5), "three RTN components"),
        (lambda: ocp.Corridor(axis=[0, 0, 0], half_angle_deg=5), "no length"),
        (lambda: ocp.Corridor(axis="R", half_angle_deg=95), "at most 90"),
        (lambda: ocp.Box(half_size_m=[1, 1, 1], from_s=5, until_s=1), "not be before"),
        (lambda: HOP.replace(constraints=[ocp.Box(half_size_m=[1, 1, 1], from_h=9)]), "outside the window"),
        (lambda: ocp.KeepOut(radius_m=1, semi_axes_m=[1, 1, 1]), "keep one"),
        (lambda: ocp.KeepOut(), "radius_m: is missing"),
    ],
)
def test_bad_zones(make, words):
    with pytest.raises(ocp.InputError, match=words):
        make()
