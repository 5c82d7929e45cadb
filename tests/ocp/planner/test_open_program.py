import casadi as ca
import numpy as np
import pytest

import ocp
from tests.scenarios import HOP, assert_arrives, at_rest, dense_ranges

QUIET = {
    "ipopt": {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}},
    "sqpmethod": {
        "print_time": False,
        "print_header": False,
        "print_iteration": False,
        "print_status": False,
        "qpsol_options": {"printLevel": "none"},
    },
}


def solved(program, solver="ipopt", **changes):
    function = ca.nlpsol("mine", solver, program.nlp, QUIET[solver])
    found = function(**program.arguments | changes)
    assert function.stats()["success"], function.stats()["return_status"]
    return found


@pytest.mark.parametrize("solver", QUIET)
@pytest.mark.parametrize("name", ["heo_grow_and_turn", "heo_grow", "leo_grow_and_turn", "heo_two_orbits"])
def test_three_burns_are_twelve_variables_for_any_solver(name, solver):
    problem = ocp.example(name)
    program = problem.program(impulses=3)
    assert program.nlp["x"].numel() == len(program.variable_names) == 12
    assert program.constraint_names == [f"target[{k}]" for k in range(1, 7)] + ["burn2.in_order", "burn3.in_order"]
    found = solved(program, solver)
    plan, ours = program.plan(found["x"]), problem.solve(3)
    assert_arrives(plan)
    assert plan.cost == pytest.approx(ours.cost, rel=5e-4)
    assert float(found["f"]) * program.cost_scale == pytest.approx(ours.unrefined.total_delta_v_m_s, rel=5e-4)


def test_the_variables_are_what_their_names_say(heo):
    program, plan = heo.program(2), heo.solve(2, refine=False)
    values = dict(zip(program.variable_names, program.arguments["x0"] * program.scales))
    assert np.degrees(values["burn2.anomaly"]) == pytest.approx(plan.burns[1].chief_true_anomaly_deg, abs=0.1)
    assert [values[f"burn1.dv_{axis}"] for axis in "rtn"] == pytest.approx(plan.burns[0].delta_v_rtn_m_s, abs=2e-3)


@pytest.mark.parametrize("solver", QUIET)
def test_solvers_come_back_from_a_disturbed_start(heo, solver):
    program = heo.program(3)
    found = solved(program, solver, x0=program.arguments["x0"] + np.random.default_rng(0).normal(0, 0.01, 12))
    assert program.plan(found["x"]).cost == pytest.approx(heo.solve(3).cost, rel=5e-4)


PAIR = [ocp.Deputy("a", HOP.start, HOP.target), ocp.Deputy("b", at_rest(0, -100, 50), at_rest(0, 500, 0))]


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": [ocp.KeepOut(radius_m=200)]},
        {"constraints": [ocp.MaxBurn(size_m_s=0.033), ocp.MinGap(gap_s=100)]},
        {"constraints": [ocp.NoBurn(times_s=[[-1, 500]])]},
        {"weights": [1, 9, 1]},
        {"at": "last_burn"},
        {"target": ocp.Formation(rho_km=1, alpha_deg="free"), "cost": ocp.SumOfComponents()},
        {"start": ocp.RelativeState(position_m=[0, -300, 0], velocity_m_s="free")},
        {"start": None, "target": None, "deputies": PAIR, "fuel": "worst"},
        {
            "forces": [
                ocp.Drag(chief_m2_kg=0.01, deputy_m2_kg=0.03, density_kg_m3=1e-12, altitude_km=600, scale_height_km=70)
            ]
        },
    ],
    ids=lambda changes: list(changes)[-1],
)
def test_other_formulations(changes):
    problem = HOP.replace(**changes)
    program = problem.program(3)
    assert len(set(program.variable_names)) == program.nlp["x"].numel()
    assert len(set(program.constraint_names)) == program.nlp["g"].numel()
    plan = program.plan(solved(program)["x"])
    assert (plan.status, plan.cost) == ("solved", pytest.approx(problem.solve(3).cost, rel=2e-3))
    if "keep_out" in str(plan.margins):
        assert dense_ranges(plan).min() > 199.97


def test_what_does_not_solve_the_program_is_no_plan(heo):
    program = heo.program(3)
    with pytest.raises(ocp.NoPlanError, match="misses the target"):
        program.plan(program.arguments["x0"] * np.tile([1, 0.9, 0.9, 0.9], 3))
    for wrong in [0] * 11, [np.nan] * 12, "x":
        with pytest.raises(ocp.InputError, match="12 finite numbers"):
            program.plan(wrong)
