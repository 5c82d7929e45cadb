import itertools

import pytest

import ocp
from ocp import deadline
from tests.scenarios import HEO_TEXT, HOP, assert_arrives, dense_ranges, write

AROUND = HOP.replace(constraints=[ocp.KeepOut(radius_m=200)])


def test_the_plan_has_ipopts_status_and_counts(heo, tmp_path):
    plan = heo.solve(3)
    assert (plan.solver.status, plan.solver.variables, plan.solver.constraints) == ("Solve_Succeeded", 12, 8)
    assert heo.solve(3, ipopt={"tol": 1e-9, "mu_init": 0.01}).solver.iterations > plan.solver.iterations
    plan.save(tmp_path / "plan.json")
    assert ocp.load_plan(tmp_path / "plan.json").solver == plan.solver


def test_too_few_iterations_give_a_plan_that_holds_and_a_warning(heo):
    with pytest.warns(ocp.OcpWarning, match="Maximum_Iterations_Exceeded, because of your limit max_iter = 0"):
        plan = heo.solve(3, ipopt={"max_iter": 0})
    assert plan.solver.status == "Maximum_Iterations_Exceeded"
    assert_arrives(plan)
    with pytest.warns(ocp.OcpWarning, match="your limit max_iter"):
        heo.replace(ipopt={"max_iter": 0}).compare([3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_iters": 5}, "ipopt.max_iters: is not an option"),
        ({"max_iter": "many"}, "ipopt.max_iter: IPOPT does not accept 'many'"),
        ({"tol": -1}, "ipopt.tol: IPOPT does not accept -1"),
        ({"mu_strategy": "fast"}, "monotone, adaptive"),
        ({"linear_solver": "ma57"}, "ipopt.linear_solver"),
        ({"tol": [1]}, "a number or text"),
        (["tol"], "names to values"),
    ],
)
def test_a_wrong_option_is_named(options, words, capfd):
    with pytest.raises(ocp.InputError, match=words):
        HOP.solve(ipopt=options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("options", [{"hessian_approximation": "limited-memory"}, {"mu_strategy": "adaptive"}])
def test_other_methods_reach_the_same_cost(heo, options):
    assert heo.solve(3, ipopt=options).cost == pytest.approx(heo.solve(3).cost, rel=1e-3)


def test_the_solver_table(run):
    write("case.toml", HEO_TEXT + "\n[solver]\ntime_limit_min = 1\nipopt = { max_iter = 0 }\n")
    assert (ocp.load("case.toml").time_limit_s, run("solve", "case.toml").code) == (60, 0)
    assert "your limit max_iter = 0" in run.err
    assert ocp.load("case.toml").solve(ipopt={"max_iter": 50}).status == "solved"
    write("case.toml", HEO_TEXT + '\n[solver.ipopt]\noutput_file = "case.toml"\n')
    assert run("solve", "case.toml").code == 2
    assert "only in Python" in run.err


@pytest.fixture
def clock(monkeypatch):
    """Each look at it takes a tick, so that no test depends on the machine's speed."""

    def set_tick(seconds):
        ticks = itertools.count()
        monkeypatch.setattr(deadline, "monotonic", lambda: seconds * next(ticks))

    return set_tick


def test_the_best_plan_so_far_is_returned(clock):
    best = AROUND.solve(time_limit_s=1000)
    clock(1e-3)
    plan = AROUND.solve(time_limit_s=0.001)
    assert (best.solver.out_of_time, plan.solver.out_of_time) == (False, True)
    assert_arrives(plan)
    assert dense_ranges(plan).min() > 199.97
    assert "cut the search short" in str(plan)


def test_running_out_of_time_is_said(clock, run):
    known = AROUND.solve()
    clock(0.5)
    with pytest.raises(ocp.NoPlanError, match="time ran out at the limit of 1 s"):
        AROUND.solve(time_limit_s=1)
    assert AROUND.solve(guess=known, time_limit_s=1).cost == pytest.approx(known.cost)
    assert run("solve", write("case.toml", HEO_TEXT), "--time-limit-s", 0.1).code == 1
    assert run("solve", "case.toml", "--time-limit-s", 0).code == 2
