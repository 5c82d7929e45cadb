"""Against central differences of whole solves, which a sweep makes with the same keys."""

import pytest

import ocp
from tests.scenarios import HEO_TEXT, HOP, approach, at_rest, write


def floor(trajectory):
    return trajectory.always(lambda state: state.position_m[0] >= trajectory.parameter("floor_m"))


def late_fuel(trajectory):
    return sum(burn.size_m_s * (1 + trajectory.parameter("rate") * burn.time_s) for burn in trajectory.burns)


HEO = ocp.example("heo_grow_and_turn").replace(impulses=3)
SHORT = HOP.replace(window=ocp.Window(duration_s=4000), impulses=3)
AROUND = HOP.replace(constraints=[ocp.KeepOut(radius_m=200), ocp.MaxRange(radius_km=5)], impulses=4)
DRAG = ocp.Drag(chief_m2_kg=0.01, deputy_m2_kg=0.05, density_kg_m3=1e-11, altitude_km=600, scale_height_km=70)
PAIR = [ocp.Deputy("a", HOP.start, HOP.target), ocp.Deputy("b", at_rest(0, -100, 50), at_rest(0, 900, 0))]
CASES = [
    (AROUND, "constraints.keep_out_m", 200, 2),
    (AROUND, "target.position_m[2]", 300, 3),
    (HEO, "target.rho_km", 20, 0.2),
    (HEO, "target.alpha_deg", 90, 0.5),
    (HEO, "start.rho_km", 10, 0.1),
    (HEO.replace(constraints=[ocp.MaxBurn(size_m_s=1), ocp.MinGap(gap_h=2)]), "constraints.max_burn_m_s", 1, 0.005),
    (SHORT, "window.duration_s", 4000, 20),
    (SHORT, "target.velocity_m_s[1]", 0, 0.002),
    (SHORT.replace(window=ocp.Window(orbits=0.7)), "window.orbits", 0.7, 0.005),
    (SHORT.replace(constraints=[ocp.NoBurn(times_s=[[-1, 500]])]), "constraints.no_burn_s[1][2]", 500, 10),
    (
        SHORT.replace(constraints=[ocp.Waypoint(time_s=900, position_m=[-90, -250, 9])]),
        "constraints.waypoints[1].time_s",
        900,
        5,
    ),
    (SHORT.replace(forces=[DRAG]), "drag.deputy_m2_kg", 0.05, 0.005),
    (SHORT.replace(forces=[DRAG]), "window.duration_s", 4000, 20),
    (HOP.replace(constraints=[floor], parameters={"floor_m": -110}, impulses=4), "parameters.floor_m", -110, 1),
    (SHORT.replace(cost=late_fuel, parameters={"rate": 0}), "parameters.rate", 0, 1e-6),
    (SHORT.replace(cost=ocp.LeastTime(budget_m_s=0.5)), "cost.budget_m_s", 0.5, 0.005),
    (
        approach(ocp.Corridor(axis="-T", half_angle_deg=10)).replace(impulses=5),
        "constraints.corridors[1].half_angle_deg",
        10,
        0.4,
    ),
    (
        approach(ocp.Corridor(axis="-T", half_angle_deg=10, from_s=900)).replace(impulses=4),
        "constraints.corridors[1].from_s",
        900,
        10,
    ),
    (SHORT.replace(start=None, target=None, deputies=PAIR), "deputies[2].target.position_m[2]", 900, 5),
    (SHORT.replace(start=None, target=None, deputies=PAIR, fuel="worst"), "window.duration_s", 4000, 20),
]


@pytest.mark.parametrize(("problem", "key", "value", "step"), CASES, ids=[case[1] for case in CASES])
def test_against_central_differences(problem, key, value, step, tmp_path):
    below, above = ocp.sweep(
        problem, {key: [value - step, value + step]}, out=tmp_path, workers=1, progress=False
    ).rows()
    difference = (above["cost"] - below["cost"]) / (2 * step)
    assert abs(difference) * step > 1e-5 * above["cost"]
    assert problem.solve().sensitivities()[key] == pytest.approx(difference, rel=0.02)


def test_a_constraint_that_does_not_bind_costs_nothing():
    slopes = AROUND.replace(constraints=[*AROUND.constraints, ocp.MaxBurn(size_m_s=1)]).solve().sensitivities()
    assert slopes["constraints.max_range_km"] == slopes["constraints.max_burn_m_s"] == 0
    assert "window.duration_s" in slopes


def test_the_command_and_a_saved_plan(run):
    slopes = run("solve", write("case.toml", HEO_TEXT), "--sensitivities", "--json").json["sensitivities"]
    assert ocp.load_plan(write("plan.json", run.out)).sensitivities() == pytest.approx(slopes, rel=1e-3, abs=1e-9)
    assert f"{slopes['target.rho_km']:.5g}" in run("solve", "case.toml", "--sensitivities").out


def test_a_plan_that_lost_its_functions_has_none(tmp_path):
    HOP.replace(constraints=[floor], parameters={"floor_m": -110}).solve().save(tmp_path / "plan.json")
    with pytest.raises(ocp.InputError, match="cannot carry floor"):
        ocp.load_plan(tmp_path / "plan.json").sensitivities()


def test_parameters_are_checked(tmp_path):
    with pytest.raises(ocp.InputError, match="did you mean flor_m"):
        HOP.replace(constraints=[floor], parameters={"flor_m": 1}).solve()
    with pytest.raises(ocp.InputError, match="parameters.a: must be a number"):
        HOP.replace(parameters={"a": "1"})
    with pytest.raises(ocp.InputError, match="not a parameter"):
        ocp.sweep(HOP, {"parameters.a": [1]}, out=tmp_path)
