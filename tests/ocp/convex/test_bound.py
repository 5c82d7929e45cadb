import numpy as np
import pytest
from scipy.optimize import linprog

import ocp
from benchmarks.baselines import dense_rows
from benchmarks.random_problems import draw
from ocp.convex.bound import lower_bound, primer_ceiling
from ocp.convex.relaxation import Relaxation
from ocp.statement.problem import task_of
from ocp.tuning import TUNING
from tests import reference
from tests.scenarios import HOP


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_between_grid_points(seed):
    task = task_of(draw(seed).problem)
    optimum = Relaxation(task, TUNING).on_tables
    grid, primer = optimum.freedom.grid, optimum.primer
    highest = primer.at(
        np.zeros(60_000, dtype=int), np.linspace(task.reference.first, task.reference.last, 60_000)
    ).max()
    assert highest <= primer_ceiling(primer, grid, primer.at(grid.owners, grid.anomalies)) < highest + 1e-3
    assert lower_bound(optimum) <= optimum.fuel <= lower_bound(optimum) * 1.001


def test_the_bound_is_under_a_dense_linear_program(heo):
    problem = heo.replace(cost=ocp.SumOfComponents())
    matrix, need = dense_rows(problem, 3000)
    optimum = linprog(np.ones(2 * matrix.shape[1]), A_eq=np.c_[matrix, -matrix], b_eq=need).fun
    assert optimum * (1 - 3e-4) < problem.solve(refine=False).lower_bound_m_s <= optimum


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (ocp.ElementDifferences(di_rad=1e-5), 1e-5),  # A plane change costs v di.
        (ocp.ElementDifferences(da_m=70, dmean_anomaly_rad="free"), 5e-6),  # Hohmann: v da / 2a
        (ocp.RelativeElements(roe_m=[0, "free", 70, 0, 0, 0]), 5e-6),  # v de / 2
    ],
)
def test_closed_forms(target, expected):
    plan = ocp.Problem(
        ocp.Orbit(a_km=7000, e=0, i_deg=40), ocp.ElementDifferences(), target, earth=ocp.Earth(j2=0)
    ).solve()
    speed = np.sqrt(reference.MU / 7e6)
    assert plan.total_delta_v_m_s == pytest.approx(speed * expected, rel=2e-4)
    assert plan.lower_bound_m_s == pytest.approx(speed * expected, rel=2e-4)


def test_the_bound_is_not_clamped(heo):
    plan = heo.solve(refine=False)
    assert plan.total_delta_v_m_s < plan.lower_bound_m_s
    assert "linearised" in plan.bound_note


def test_a_drifting_start_keeps_the_bound_tight():
    chief = ocp.Orbit(a_km=24000, e=0.68, i_deg=21, true_anomaly_deg=10)
    start = ocp.RelativeState(position_m=[1500, 800, -600], velocity_m_s=[0.1, 0.2, -0.1])
    assert abs(ocp.Problem(chief, start, HOP.target, window=ocp.Window(orbits=13.6)).solve().gap) < 0.005


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"weights": [1, 2, 1]}, "unequal weights"),
        ({"at": "last_burn", "impulses": 2}, "last burn"),
        ({"cost": ocp.SumOfSquares(), "impulses": 3}, "squares"),
        ({"target": ocp.Formation(rho_km=20, alpha_deg="free")}, "free angle"),
    ],
)
def test_where_there_is_no_bound_the_plan_says_why(heo, changes, reason):
    plan = heo.replace(**changes).solve(refine=False)
    assert plan.lower_bound_m_s is None and plan.gap is None
    assert reason in plan.bound_note
