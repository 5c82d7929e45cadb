"""Missions, judged by SciPy's flights, closed forms, and optima that were found without this package."""

import math
from datetime import datetime
from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

import ocp
from benchmarks import mission_problems
from tests import reference
from tests.scenarios import HOP, LEO, assert_arrives, at_rest

ANYWHERE = ocp.RelativeState(position_m="free", velocity_m_s="free")
TWO_BODY = ocp.Earth(j2=0)


def orbit(a_km, e, *angles_deg):
    """From osculating elements: i, raan, argp and the mean anomaly."""
    state = reference.cartesian([1e3 * a_km, e, *np.radians(angles_deg)])
    return ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:])


def relative_states(plan, times):
    saved = plan.to_dict()
    chief = saved["chief"] | {
        "burns": [{"time_s": b.time_s, "delta_v_rtn_m_s": b.delta_v_m_s} for b in plan.problem.chief_burns]
    }
    flights = [reference.fly_saved(each, plan.final_time_s)(times) for each in (chief, saved["deputies"][0])]
    return np.array([reference.relative(*pair) for pair in zip(*flights)])


def seconds(duration_s):
    return ocp.Window(duration_s=duration_s)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 6, 8, 9, 11, 13, 14, 15, 16, 19, 27, 30])
def test_a_drawn_mission_is_solved_for_less(seed):
    mission = mission_problems.draw(seed)
    plan = mission.problem.solve()
    assert plan.status == "solved" and mission.faults(plan) == []
    assert plan.cost < mission.cost


def test_the_judge_of_drawn_missions_sees_a_broken_plan():
    mission = mission_problems.draw(4)
    assert mission.faults(mission.problem.replace(constraints=[]).solve()) == ["misses the stage"]


def test_a_tour_at_free_times_is_met_in_order_and_within_its_spans():
    points = [[-50, 0, 0], [0, 0, 70], [0, 110, 0], [50, 0, -20]]
    waypoints = [ocp.Waypoint(position_m=point, time_s="free") for point in points]
    waypoints[2] = ocp.Waypoint(position_m=points[2], time_s="free", from_s=5000, until_s=6500)
    parked = at_rest(0, -200, 0)
    chief = orbit(6928, 0.001, 53, 20, 40, 10)
    plan = ocp.Problem(chief, parked, parked, window=seconds(12000), constraints=waypoints).solve()
    times = plan.deputies[0].waypoint_times_s
    assert list(times) == sorted(times) and 5000 <= times[2] <= 6500
    assert relative_states(plan, times)[:, :3] == pytest.approx(np.array(points), abs=0.01)
    assert plan.cost < 1.02 * 0.270552  # From a search over the times, with a cone program for each
    assert "was searched" in str(plan)


def test_the_summary_numbers_constraints_of_one_name_as_they_were_listed():
    limits = [ocp.MaxBurn(size_m_s=7), ocp.MinGap(gap_s=1), ocp.MaxBurn(size_m_s=3)]
    plan = HOP.replace(constraints=limits).solve()
    largest = max(np.linalg.norm(burn.delta_v_rtn_m_s) for burn in plan.burns)
    rows = [line.split() for line in str(plan).splitlines()]
    shown = {row[1]: float(row[2]) for row in rows if row[:1] == ["max_burn"]}
    assert shown == pytest.approx({"1": 7 - largest, "2": 3 - largest}, abs=1e-3)
    assert [len(row) for row in rows if row[:1] == ["min_gap"]] == [3]


TOUR = [ocp.Waypoint(position_m=point, time_s="free") for point in ([-80, 0, 0], [0, 150, 40])]


def test_free_times_are_chosen_for_the_count():
    plan = HOP.replace(constraints=TOUR).solve(3)
    assert plan.status == "solved" and plan.cost < 1.02 * 1.211  # From a search on Clohessy and Wiltshire's equations


def test_two_deputies_do_not_choose_the_same_moment_for_one_point():
    deputies = [ocp.Deputy(name, at_rest(0, -y, 0), at_rest(0, y, 0)) for name, y in (("a", 300), ("b", 500))]
    apart = ocp.Problem(LEO, deputies=deputies, constraints=[*TOUR, ocp.MinSeparation(distance_m=10)]).solve()
    assert apart.status == "solved" and apart.cost < 1.071  # What times that are fixed 300 s apart cost


def test_a_formation_on_the_way_costs_the_two_transfers():
    first, second = ocp.Formation(rho_km=0.5, alpha_deg=30), ocp.Formation(rho_km=1.2, alpha_deg=140)
    out = ocp.Problem(LEO, at_rest(0, -1000, 0), first, window=seconds(9000)).solve()
    whole = ocp.Problem(LEO, out.problem.start, second, window=seconds(20000))
    plan = whole.replace(constraints=[ocp.Waypoint(time_s=9000, placement=first)]).solve()
    assert relative_states(plan, [9000])[0, :3] == pytest.approx(relative_states(out, [9000])[0, :3], abs=0.02)
    assert sum(burn.size_m_s for burn in plan.burns if burn.time_s <= 9000) == pytest.approx(out.cost, rel=0.01)
    assert plan.deputies[0].waypoint_times_s == (9000,) and plan.gap < 0.01
    assert "was searched" not in str(plan)


def test_each_spelling_of_passes_costs_the_same():
    def in_view(state):
        return ca.cos(math.tau * state.time_s / 5000) - math.cos(math.tau / 25)

    spans = [[max(5000 * turn - 200, 0), 5000 * turn + 200] for turn in range(5)]
    approach = ocp.Problem(LEO, at_rest(0, -2000, 0), at_rest(0, -300, 150), window=seconds(21000))
    costs = []
    for spelling in (
        ocp.BurnOnly(times_s=spans),
        ocp.BurnOnly(when=in_view),
        lambda trajectory: [in_view(trajectory.state(time_s=burn.time_s)) for burn in trajectory.burns],
    ):
        plan = approach.replace(constraints=[spelling]).solve()
        assert all(abs((burn.time_s + 2500) % 5000 - 2500) < 200.001 for burn in plan.burns)
        assert_arrives(plan)
        assert plan.gap < 0.005
        costs.append(plan.cost)
    assert np.ptp(costs) < 0.003 * costs[0] and costs[0] > 1.01 * approach.solve().cost


def test_arcs_of_anomaly_repeat_on_every_orbit():
    problem = ocp.example("heo_two_orbits").replace(constraints=[ocp.BurnOnly(anomalies_deg=[[120, 150], [200, 220]])])
    anomalies = np.array([burn.chief_true_anomaly_deg for burn in problem.solve().burns])
    assert all(120 <= anomaly <= 150 or 200 <= anomaly <= 220 for anomaly in anomalies % 360)
    assert anomalies.max() > 360


def test_a_periodic_hover_costs_what_hills_equations_say():
    # Over a cycle, the mean radial thrust must cancel 3 n^2 x, which is least at the box's upper face.
    chief, period_s = ocp.Orbit(a_km=6878, e=0.0001, i_deg=51.6), 5670
    box = ocp.Box(centre_m=[-60, 0, 0], half_size_m=[15, 30, 15])
    plan = ocp.Problem(chief, ANYWHERE, ocp.Periodic(), window=seconds(period_s), constraints=[box]).solve()
    assert plan.cost == pytest.approx(3 * reference.MU / 6878e3**3 * 45 * period_s, rel=0.012)
    states = relative_states(plan, np.linspace(0, period_s, 2000))
    assert np.all(np.abs(states[:, :3] - box.centre_m) <= np.array(box.half_size_m) + 0.005)
    start = plan.deputies[0].start
    assert states[-1] == pytest.approx(np.r_[start.position_m, start.velocity_m_s], abs=0.005)


@pytest.mark.parametrize("orbits", [1, 2, 0.5])
def test_a_free_start_does_not_wander_where_a_periodic_target_is_blind_to_it(orbits):
    plan = ocp.Problem(LEO, ANYWHERE, ocp.Periodic(), window=ocp.Window(orbits=orbits)).solve()
    assert plan.status == "solved" and not plan.burns
    assert np.linalg.norm(plan.deputies[0].start.position_m) < 100


def test_a_target_that_is_all_free_conflicts_with_no_path():
    box = ocp.Box(centre_m=[-50, 0, 0], half_size_m=[15, 30, 15])
    plan = ocp.Problem(LEO, at_rest(-50, 0, 0), ANYWHERE, window=seconds(2000), constraints=[box]).solve()
    assert plan.status == "solved" and plan.burns


def test_a_deputy_beside_a_chief_that_burns_copies_its_burn():
    station, delta_v = at_rest(0, -20, 0), [0.1, 1.2, -0.3]
    reboost = ocp.Impulse(time_s=3000, delta_v_m_s=delta_v)
    zone = ocp.Box(centre_m=station.position_m, half_size_m=[1, 1, 1])
    plan = ocp.Problem(LEO, station, station, window=seconds(9000), chief_burns=[reboost], constraints=[zone]).solve()
    assert plan.cost == pytest.approx(np.linalg.norm(delta_v), rel=0.005)
    positions = relative_states(plan, np.linspace(0, 9000, 3001))[:, :3]
    assert np.abs(positions - station.position_m).max() < 1.002
    assert positions[-1] == pytest.approx(station.position_m, abs=0.01)
    assert plan.to_dict()["format"] == 3


def test_a_deputy_follows_a_chief_that_falls_a_whole_turn_behind():
    station = at_rest(0, -2000, 0)
    reboost = ocp.Impulse(time_s=3000, delta_v_m_s=[0, 150, 0])  # It loses 3 dv / v, or 0.06 turns, in each orbit.
    plan = ocp.Problem(LEO, station, station, window=ocp.Window(orbits=15), chief_burns=[reboost]).solve()
    assert plan.status == "solved" and plan.cost == pytest.approx(150, rel=0.03)
    assert relative_states(plan, [plan.final_time_s])[0, :3] == pytest.approx(station.position_m, abs=0.01)


def test_a_dodge_with_two_burns():
    def clear(trajectory):
        return ca.norm_2(trajectory.state(time_s=8000).position_m - ca.DM([10, 20, 0])) >= 500

    slot, chief = at_rest(0, 0, 0), orbit(6978, 0.001, 51.6, 30, 60, 0)
    plan = ocp.Problem(chief, slot, slot, window=seconds(17400), constraints=[clear]).solve(2)
    assert np.linalg.norm(relative_states(plan, [8000])[0, :3] - [10, 20, 0]) > 499.95
    assert plan.cost < 1.02 * 0.259990  # From a search over pairs of times


def test_a_cone_that_is_written_with_a_norm_is_in_the_bound():
    def lit(state):
        return ca.dot(state.position_m, state.sun_direction) >= math.cos(0.26) * ca.norm_2(state.position_m)

    chief = ocp.Orbit(a_km=42164, e=0.001, i_deg=1, epoch=datetime(2027, 3, 20, 3))
    free = ocp.Problem(chief, at_rest(0, -800, 0), at_rest(0, -50, 0), window=seconds(40000))
    sunward = np.ravel(free.solve().evaluate(lambda trajectory: trajectory.state().sun_direction))
    free = free.replace(target=at_rest(*60 * sunward))
    plan = free.replace(constraints=[lambda trajectory: trajectory.always(lit, from_s=9000)]).solve()
    assert plan.status == "solved" and "without" not in plan.bound_note
    assert plan.gap < 0.01 and plan.cost > 1.05 * free.solve().cost


def test_a_limit_on_latitude_sees_the_chiefs_real_drift():
    def in_the_slot(state):
        reach_m = math.sin(math.radians(0.05)) * ca.norm_2(state.eci_position_m)
        return [state.eci_position_m[2] <= reach_m, state.eci_position_m[2] >= -reach_m]

    state = reference.cartesian([42165e3, 1e-4, *np.radians([0.04, 90, 0, 20])])
    plan = ocp.Problem(
        ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:], epoch=datetime(2027, 1, 10)),
        at_rest(0, -8000, 0),
        ocp.RelativeState(position_m=[0, -8000, "free"], velocity_m_s=[0, 0, "free"]),
        window=ocp.Window(duration_days=8),
        environment=ocp.Environment(gravity_degree=2, sun=True, moon=True),
        constraints=[lambda trajectory: trajectory.always(in_the_slot)],
    ).solve()
    assert plan.status == "solved"
    assert plan.cost == pytest.approx(0.292250, rel=0.01)  # From a cone program on flown tables


@pytest.mark.parametrize(("low_km", "high_km", "turn_deg"), [(6678, 42164, 0), (6878, 26560, 20), (9000, 7000, 0)])
def test_hohmanns_transfer(low_km, high_km, turn_deg):
    r1, r2 = 1e3 * low_km, 1e3 * high_km
    v1, v2 = math.sqrt(reference.MU / r1), math.sqrt(reference.MU / r2)
    leaving = v1 * math.sqrt(2 * r2 / (r1 + r2))
    arriving = leaving * r1 / r2
    first_turn = np.radians(np.linspace(0, turn_deg, 2000))
    first = np.sqrt(v1**2 + leaving**2 - 2 * v1 * leaving * np.cos(first_turn))
    second = np.sqrt(v2**2 + arriving**2 - 2 * v2 * arriving * np.cos(math.radians(turn_deg) - first_turn))

    wait_s, flight_s = 1500, math.pi * math.sqrt(((r1 + r2) / 2) ** 3 / reference.MU)
    chief = orbit(low_km, 0, turn_deg, 0, 0, -math.degrees(v1 / r1 * wait_s))
    goal = orbit(high_km, 0, 0, 0, 0, 180 - math.degrees(v2 / r2 * (wait_s + flight_s)))
    plan = ocp.Problem(chief, at_rest(0, 0, 0), goal, window=seconds(flight_s + 4000), earth=TWO_BODY).solve()
    assert plan.cost == pytest.approx((first + second).min(), rel=1e-3)
    assert_arrives(plan)
    assert plan.lower_bound_m_s is None and "was searched" in str(plan)


def test_phasing_by_half_a_turn_takes_the_higher_orbit():
    # Two turns of the phasing orbit last as long as two and a half of the chief's.
    radius = 6778e3
    a = radius * 1.25 ** (2 / 3)
    each_m_s = math.sqrt(reference.MU * (2 / radius - 1 / a)) - math.sqrt(reference.MU / radius)
    chief, behind = orbit(6778, 0, 51.6, 0, 0, 0), orbit(6778, 0, 51.6, 0, 0, -180)
    plan = ocp.Problem(chief, behind, at_rest(0, 0, 0), window=seconds(16660), earth=TWO_BODY).solve(2)
    assert 0.95 * 2 * each_m_s < plan.cost < 1.001 * 2 * each_m_s
    assert_arrives(plan)


def electric_raise(*constraints, days=2):
    craft = ocp.Spacecraft(mass_kg=150, thrust_n=0.005, isp_s=1500, attitude="rtn")
    higher = ocp.RelativeElements(roe_m=[4000, "free", 0, 0, 0, "free"])
    window = ocp.Window(duration_days=days)
    return ocp.Problem(LEO, at_rest(0, 0, 0), higher, window=window, spacecraft=craft, constraints=constraints)


def test_a_long_train_of_firings_costs_what_edelbaum_says(tmp_path):
    plan = electric_raise(ocp.MinGap(gap_s=200)).solve()
    assert plan.status == "solved" and plan.solver is None and 150 < len(plan.burns) < 300
    assert plan.cost == pytest.approx(math.sqrt(reference.MU / 6978e3) - math.sqrt(reference.MU / 6982e3), rel=0.005)
    firings = [burn.firing for burn in plan.burns]
    assert min(later.start_s - earlier.start_s - earlier.duration_s for earlier, later in pairwise(firings)) > 199.999

    assert len(str(plan).splitlines()) < 40 and f"{len(firings)} burns of" in str(plan)
    assert len(plan.rows()) == len(firings)
    plan.save(tmp_path / "plan.json")
    figure = ocp.load_plan(tmp_path / "plan.json").replay().plot(tmp_path / "transfer.png")
    assert not any(panel.texts for panel in figure.axes)
    with pytest.raises(ocp.InputError, match="in IPOPT's program is above the limit of 100"):
        plan.sensitivities()


def in_a_box_against_drag(days, chief_m2_kg=0.1):
    """The problem, and the delta-v of the difference in drag."""
    station, a = at_rest(0, -300, 0), 6748e3
    air = {"density_kg_m3": 3e-12, "altitude_m": a - reference.RADIUS, "scale_height_km": 1e6}
    problem = ocp.Problem(
        ocp.Orbit(a_m=a, e=0.0008, i_deg=90),
        station,
        station,
        window=ocp.Window(duration_days=days),
        constraints=[ocp.Box(centre_m=station.position_m, half_size_m=[20, 50, 20])],
        forces=[ocp.Drag(chief_m2_kg=chief_m2_kg, deputy_m2_kg=chief_m2_kg + 0.006, **air)],
    )
    return problem, 3e-12 * 0.006 * reference.MU / a / 2 * days * 86400


@pytest.mark.parametrize("chief_m2_kg", [0.1, 1.8])  # The chief gains a third of a radian, or a whole turn.
def test_days_in_a_box_cost_the_integral_of_the_drag(chief_m2_kg):
    problem, drag_m_s = in_a_box_against_drag(4, chief_m2_kg)
    plan = problem.solve()
    assert plan.status == "solved" and plan.margins[0].margin > -0.002
    assert plan.cost == pytest.approx(drag_m_s, rel=0.02)


def test_days_in_a_box_with_a_count():
    problem, drag_m_s = in_a_box_against_drag(3)
    plan = problem.solve(20)
    assert plan.status == "solved" and len(plan.burns) <= 20
    assert plan.cost == pytest.approx(drag_m_s, rel=0.02)


def test_days_in_a_box_beside_a_chief_that_reboosts():
    problem, drag_m_s = in_a_box_against_drag(3)
    plan = problem.replace(chief_burns=[ocp.Impulse(time_s=2e5, delta_v_m_s=[0, 2, 0])]).solve()
    assert plan.status == "solved" and plan.margins[0].margin > -0.002
    assert plan.cost == pytest.approx(2 + drag_m_s, rel=0.005)


def test_a_window_of_many_hundred_orbits():
    start = ocp.RelativeElements(roe_m=[0, -9000, 0, 0, 0, 0])
    target = ocp.RelativeElements(roe_m=[0, -300, 0, 0, 0, "free"])
    plan = ocp.Problem(LEO, start, target, window=ocp.Window(orbits=400)).solve()
    assert plan.status == "solved"
    assert plan.cost == pytest.approx(2 * 8700 / (3 * plan.final_time_s), rel=0.02)  # A drift of 3 dv t, and its end
