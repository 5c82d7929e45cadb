import contextlib
import signal
import warnings
from dataclasses import replace

import numpy as np
import pytest

import ocp
from benchmarks.baselines import Multistart
from benchmarks.random_problems import draw
from ocp.evaluation.trace import Trace
from ocp.ladder import sources
from ocp.program import callbacks
from ocp.program.callbacks import Ipopt
from tests.scenarios import HOP, LEO, assert_arrives, at_rest


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_arrive(seed):
    drawn = draw(seed)
    plan = drawn.problem.solve()
    assert_arrives(plan)
    times = [burn.time_s for burn in plan.burns]
    assert times == sorted(times) and times[0] >= 0 and times[-1] <= plan.final_time_s
    assert len(times) <= (drawn.problem.impulses or 8)
    if drawn.separation_m < 5e3 and drawn.problem.impulses is None:
        assert abs(plan.gap) < 0.005


@pytest.mark.parametrize("changes", [{"weights": [3, 1, 2]}, {"at": "last_burn", "impulses": 3}, {"impulses": 2}])
def test_searches_are_no_worse_than_multistart_and_repeat(changes):
    problem = ocp.example("heo_turn_back").replace(**changes)
    plan = problem.solve(refine=False)
    assert plan.cost <= 1.0005 * min(Multistart(problem, problem.impulses or 3).costs(12))
    assert plan.cost == pytest.approx(sum(burn.weight * burn.size_m_s for burn in plan.burns))
    assert plan.to_dict() == problem.solve(refine=False).to_dict()


def test_more_weighted_burns_than_the_coarse_grid_has_points(heo):
    plan = heo.replace(weights=[2.0] * 10 + [1.0] * 20).solve(refine=False)
    assert plan.cost == pytest.approx(2.7915, rel=0.002) and {burn.weight for burn in plan.burns} == {1}


def test_a_dear_burn_is_left_out(heo):
    plan = heo.replace(weights=[1, 50, 1]).solve(refine=False)
    assert [burn.weight for burn in plan.burns] == [1, 1]
    assert plan.cost == pytest.approx(2.919, rel=1e-3)


def test_the_program_has_four_variables_a_burn_and_is_built_once(heo, monkeypatch):
    runs, solve = [], Ipopt.solve
    monkeypatch.setattr(Ipopt, "solve", lambda *args, **inputs: runs.append(inputs) or solve(*args, **inputs))
    heo.solve(4)
    (inputs,) = runs
    assert (len(inputs["x0"]), (inputs["ubg"] == 0).sum()) == (16, 6)
    for builder in (Ipopt, Trace):
        monkeypatch.setattr(builder, "__init__", lambda *_: pytest.fail("a graph was built again"))
    other = heo.replace(
        chief=ocp.Orbit(a_km=42000, e=0.81, i_deg=51, true_anomaly_deg=104),
        target=ocp.Formation(rho_km=21, alpha_deg=89),
    )
    assert len(other.solve(4).burns) == 4


def test_plans_of_any_size_behave_alike(heo):
    def cost_per_metre(rho):
        problem = heo.replace(start=ocp.Formation(rho_m=rho), target=ocp.Formation(rho_m=2 * rho, alpha_deg=90))
        return problem.solve().total_delta_v_m_s / rho

    assert [cost_per_metre(rho) for rho in (0.3, 300e3)] == pytest.approx([cost_per_metre(1e3)] * 2, rel=0.015)


def test_spare_burns_are_dropped():
    assert len(ocp.example("heo_grow").solve(12).burns) == 3
    assert ocp.Problem(LEO, at_rest(0, 0, 0), at_rest(0, 0, 0)).solve(3).burns == ()


@pytest.mark.parametrize("count", [None, 2])
def test_burns_half_a_turn_apart_at_the_windows_ends(count):
    target = ocp.RelativeElements(roe_m=[1000, -750 * np.pi, 0, 0, 0, 0])
    problem = ocp.Problem(
        ocp.Orbit(a_km=7000, e=0, i_deg=40), ocp.ElementDifferences(), target, window=ocp.Window(orbits=0.5)
    )
    plan = problem.solve(count)
    assert_arrives(plan)
    assert plan.total_delta_v_m_s == pytest.approx(0.539, rel=0.02)


@pytest.mark.parametrize(("seconds", "count"), [(5, None), (30, 2), (300, None)])
def test_a_quick_hop_is_a_push_and_a_stop(seconds, count):
    plan = HOP.replace(window=ocp.Window(duration_s=seconds)).solve(count)
    assert_arrives(plan)
    assert [burn.time_s for burn in plan.burns] == pytest.approx([0, seconds], abs=1e-3 * seconds)
    assert plan.total_delta_v_m_s == pytest.approx(2 * 600 / seconds, rel=0.02)
    assert plan.unrefined.miss.position_m < 6  # 1% of the hop; Gauss's equations would miss by more than all of it.


def test_one_burn_serves_where_it_can():
    problem = ocp.Problem(LEO, ocp.ElementDifferences(), ocp.ElementDifferences(di_rad=1e-4), earth=ocp.Earth(j2=0))
    plan = problem.solve(1)
    assert len(plan.burns) == 1
    assert_arrives(plan)


def test_one_burn_for_a_general_target_is_no_plan(heo):
    with pytest.raises(ocp.NoPlanError, match=r"misses the target by [\d.]+ km.*a\*d") as caught:
        heo.solve(1)
    assert caught.value.miss_m > 1000 and caught.value.conflicts == ("burns.count",)


def test_a_plan_that_cannot_be_made_to_arrive_says_so():
    problem = ocp.Problem(
        LEO,
        ocp.ElementDifferences(),
        ocp.ElementDifferences(di_rad=1e-4),
        earth=ocp.Earth(j2=0),
        forces=[lambda satellite: [0, 1e-6 * (satellite.name is not None), 0]],
    )
    with pytest.warns(ocp.OcpWarning, match="does not hold"):
        plan = problem.solve(1)
    assert plan.status == "missed" and "misses the target" in plan.message and len(plan.burns) == 1
    assert plan.miss.position_m > 1


@pytest.mark.parametrize("refine", [True, False])
def test_burns_that_hold_survive_a_failure_of_ipopt(heo, refine, monkeypatch):
    best, solve = heo.solve(2, refine=refine), Ipopt.solve

    def failing(*arguments, **inputs):
        run = solve(*arguments, **inputs)
        return replace(run, x=np.full_like(run.x, np.nan), status="Restoration_Failed")

    monkeypatch.setattr(Ipopt, "solve", failing)
    with warnings.catch_warnings(action="error"):  # No limit of the user's is to blame.
        plan = heo.solve(2, refine=refine)
    assert (plan.status, plan.solver.status) == ("solved", "Restoration_Failed")
    assert "Restoration_Failed" in str(plan)
    assert plan.cost == pytest.approx(best.cost, rel=1e-3)
    if refine:
        assert_arrives(plan)


@pytest.mark.parametrize("form", ["anomalies", "pairs", "plan"])
def test_a_guess_is_enough_to_start_from(heo, form, monkeypatch):
    best = heo.solve(2, refine=False)
    pairs = [(burn.chief_true_anomaly_deg + 3, burn.delta_v_rtn_m_s) for burn in best.burns]
    guess = {"anomalies": [anomaly for anomaly, _ in pairs], "pairs": pairs, "plan": best}[form]
    monkeypatch.setattr(sources, "SOURCES", (sources.from_guesses,))
    assert heo.solve(2, refine=False, guess=guess).cost == pytest.approx(best.cost, rel=1e-5)


def test_the_solver_is_silent_and_ignores_a_stray_options_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    callbacks._built.cache_clear()
    assert HOP.solve().status == "solved"
    assert capfd.readouterr() == ("", "")
    HOP.solve(verbose=True)
    assert "Optimal Solution Found" in capfd.readouterr().out


def test_ctrl_c_ends_a_solve_even_if_something_swallows_it():
    def swallowing(trajectory):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return []

    with pytest.raises(KeyboardInterrupt):
        HOP.replace(constraints=[swallowing]).solve()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler and HOP.solve().status == "solved"
