"""Costs, free targets, forces and the user's own functions."""

import casadi as ca
import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP, assert_arrives, at_rest, dense_positions


def test_each_cost_wins_by_its_own_measure(heo):
    measures = {
        ocp.SumOfNorms(): lambda burns: np.linalg.norm(burns, axis=1).sum(),
        ocp.SumOfComponents(): lambda burns: np.abs(burns).sum(),
        ocp.SumOfSquares(): lambda burns: np.square(burns).sum(),
    }
    plans = {cost: heo.replace(cost=cost).solve(4) for cost in measures}
    for cost, measure in measures.items():
        values = {
            other: measure(np.array([burn.delta_v_rtn_m_s for burn in plan.burns])) for other, plan in plans.items()
        }
        assert plans[cost].cost == pytest.approx(values[cost])
        assert all(values[cost] < 0.99 * value for other, value in values.items() if other != cost)
        assert_arrives(plans[cost])


@pytest.mark.parametrize("count", [None, 2])
def test_least_time_spends_the_budget_and_no_shorter_window_would_do(count):
    plan = HOP.replace(cost=ocp.LeastTime(budget_m_s=1)).solve(count)
    assert_arrives(plan)
    assert 0.999 < plan.total_delta_v_m_s <= 1 and plan.cost == pytest.approx(plan.final_time_s)
    assert HOP.replace(window=ocp.Window(duration_s=0.99 * plan.final_time_s)).solve(count).total_delta_v_m_s > 1


def test_too_small_a_budget_is_named():
    with pytest.raises(ocp.NoPlanError, match="under budget"):
        HOP.replace(cost=ocp.LeastTime(budget_m_s=0.01)).solve()


@pytest.mark.parametrize("count", [None, 2])
def test_a_free_phase_beats_every_fixed_one(heo, count):
    plan = heo.replace(target=ocp.Formation(rho_km=20, alpha_deg="free")).solve(count)
    phases = [*range(0, 360, 30), plan.deputies[0].target.alpha_deg]
    fixed = [heo.replace(target=ocp.Formation(rho_km=20, alpha_deg=alpha)).solve(count).cost for alpha in phases]
    assert plan.cost == pytest.approx(min(fixed), rel=1e-3)
    assert_arrives(plan)


def test_a_free_velocity_saves_the_last_burn():
    plan = HOP.replace(target=ocp.RelativeState(position_m=[0, 300, 0], velocity_m_s="free")).solve()
    assert dense_positions(plan)[-1] == pytest.approx([0, 300, 0], abs=0.01)
    assert plan.cost == pytest.approx(HOP.solve().cost / 2, rel=0.01)


def test_a_target_as_a_function(tmp_path):
    def drift_free_at_1_km(trajectory):
        return [ca.norm_2(trajectory.state().position_m) - 1000, trajectory.relative_elements_m()[0]]

    plan = HOP.replace(target=drift_free_at_1_km).solve()
    assert np.linalg.norm(dense_positions(plan)[-1]) == pytest.approx(1000, abs=0.01)
    assert plan.evaluate(drift_free_at_1_km) == pytest.approx([0, 0], abs=0.005)
    plan.save(tmp_path / "plan.json")
    assert ocp.load_plan(tmp_path / "plan.json").replay().miss.position_m < 0.01


def test_a_variable_of_ones_own():
    def on_a_ring(trajectory):
        angle, state = trajectory.variable("angle", guess=[0, 1.5, 3, 4.5]), trajectory.state()
        return state.position_m - 500 * ca.vertcat(0, ca.cos(angle), ca.sin(angle))

    plan = HOP.replace(target=on_a_ring).solve()
    assert np.cos(plan.deputies[0].variables["angle"]) < -0.99  # The near side, behind the chief
    assert np.linalg.norm(dense_positions(plan)[-1]) == pytest.approx(500, abs=0.01)


def test_constraints_on_burns_and_on_a_state(heo, heo_plan):
    def early(trajectory):
        return trajectory.burns[-1].time_s <= 60000

    def high(trajectory):
        return trajectory.state(anomaly_deg=180).position_m[0] >= 6000

    plan = heo.replace(constraints=[ocp.Named(early, "done early", "s"), high]).solve(4)
    assert heo_plan.evaluate(early) < 0 and heo_plan.evaluate(high) < 0
    assert plan.burns[-1].time_s < 60000.01 and plan.evaluate(high) == pytest.approx(0, abs=0.05)
    assert [(margin.name, margin.unit) for margin in plan.margins] == [("done early", "s"), ("high", "")]
    assert_arrives(plan)


def test_a_path_constraint_on_part_of_the_window():
    plan = HOP.replace(constraints=[lambda t: t.always(lambda state: state.position_m[0] >= -60, from_s=4000)]).solve()
    assert dense_positions(plan, begin=4000)[:, 0].min() == pytest.approx(-60, rel=1e-3)
    assert dense_positions(plan)[:, 0].min() < -70


def test_a_function_is_read_afresh_for_each_solve(heo):
    latest = {"time_s": 60000}
    problem = heo.replace(constraints=[lambda t: t.burns[-1].time_s <= latest["time_s"]], impulses=2)
    problem.solve()
    latest["time_s"] = 40000
    assert problem.solve().burns[-1].time_s == pytest.approx(40000, abs=1)


def test_any_expression_is_measured_on_the_truth(heo_plan):
    saved = heo_plan.to_dict()
    states = (reference.fly_saved(each, 9e4)(30000.0)[0] for each in (saved["chief"], saved["deputies"][0]))
    assert heo_plan.evaluate(lambda t: t.state(time_s=30000).position_m) == pytest.approx(
        reference.relative(*states)[:3], abs=1e-3
    )
    assert heo_plan.evaluate(ocp.SumOfNorms()) == pytest.approx(heo_plan.total_delta_v_m_s)
    assert heo_plan.evaluate(lambda t: t.always(lambda s: s.position_m[2])) == pytest.approx(
        dense_positions(heo_plan)[:, 2].min(), abs=0.05
    )
    assert heo_plan.evaluate(lambda t: t.elements()[2]) == pytest.approx(np.radians(50), abs=1e-6)
    second_order = 20e3**2 / 42095.7e3  # The default formation is eq. 8 to first order.
    assert heo_plan.evaluate(lambda t: t.relative_elements_m()[4:]) == pytest.approx([0, -20e3], abs=second_order)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constraints": [lambda t: None]}, "must return a CasADi expression"),
        ({"constraints": [lambda t: t.burns[0].time_s != 5]}, "only <=, >= and =="),
        ({"constraints": [lambda t: t.burns[5].time_s >= 5], "impulses": 2}, "burns.count"),
        ({"cost": lambda t: t.burns[0].delta_v_m_s}, "single number"),
        ({"constraints": [lambda t: 0 <= t.burns[0].time_s <= 5]}, "uses a symbol as true or false"),
        ({"forces": [lambda satellite: [0, 0, 1e-6 if satellite.time_s > 9 else 0]]}, "casadi.if_else"),
        ({"forces": [lambda satellite: 1.0]}, "three ECI components"),
    ],
)
def test_mistakes_in_functions_are_named(changes, words):
    with pytest.raises(ocp.InputError, match=words):
        HOP.replace(**changes).solve()


def test_a_cost_with_a_kink_still_gets_a_plan_and_the_smooth_form_is_optimal():
    problem = HOP.replace(target=at_rest(0, -100, 0), impulses=4)
    kinked = problem.replace(cost=lambda t: sum(ca.sum1(ca.fabs(burn.delta_v_m_s)) for burn in t.burns)).solve()
    assert kinked.status == "solved"
    assert_arrives(kinked)
    smooth = problem.replace(cost=lambda t: sum(ca.sum1(t.absolute(burn.delta_v_m_s)) for burn in t.burns))
    assert smooth.solve().cost == pytest.approx(problem.replace(cost=ocp.SumOfComponents()).solve().cost, rel=0.005)


def flown_with(plan, chief_force, deputy_force):
    saved, end = plan.to_dict(), plan.final_time_s
    entries = ((saved["chief"], chief_force), (saved["deputies"][0], deputy_force))
    return reference.relative(*(reference.fly_saved(entry, end, extra=force)(end)[0] for entry, force in entries))


def test_differential_drag():
    def drag(ballistic):
        def acceleration(_, state):
            air = state[3:] - np.cross([0, 0, 7.292115e-5], state[:3])
            density = 2e-12 * np.exp((600e3 + reference.RADIUS - np.linalg.norm(state[:3])) / 70e3)
            return -0.5 * density * ballistic * np.linalg.norm(air) * air

        return acceleration

    force = ocp.Drag(chief_m2_kg=0.01, deputy_m2_kg=0.04, density_kg_m3=2e-12, altitude_km=600, scale_height_km=70)
    plan = HOP.replace(forces=[force]).solve()
    assert np.linalg.norm(flown_with(HOP.solve(), drag(0.01), drag(0.04))[:3] - [0, 300, 0]) > 30
    assert flown_with(plan, drag(0.01), drag(0.04))[:3] == pytest.approx([0, 300, 0], abs=0.01)
    assert plan.lower_bound_m_s is None


def test_a_force_of_ones_own(tmp_path):
    def leak(satellite):
        return [0, 0, 0] if satellite.name is None else [2e-6 * ca.sin(satellite.time_s / 900), 0, 1e-6]

    plan = HOP.replace(forces=[leak]).solve()
    assert flown_with(plan, None, lambda time, _: [2e-6 * np.sin(time / 900), 0, 1e-6])[:3] == pytest.approx(
        [0, 300, 0], abs=0.01
    )
    plan.save(tmp_path / "plan.json")
    with pytest.raises(ocp.InputError, match="Python force leak"):
        ocp.load_plan(tmp_path / "plan.json").replay()
    assert ocp.load_plan(tmp_path / "plan.json", forces=[leak]).replay().miss.position_m < 0.01
