"""Solving, replaying, propagating and dispersing, each beside its alternative."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ocp
from benchmarks.baselines import Multistart, dense_convex, scipy_coast, scipy_flight
from benchmarks.timing import Row, ratio_row, report, seconds, side_by_side
from models.formula import Array
from models.truth.flight import fly
from ocp.files.examples import example_text
from ocp.statement.orbit import gravity_of
from ocp.statement.problem import task_of
from problems import paper

_TOLERANCES = (1e-11, 3e-12, 1e-12, 3e-13, 1e-13, 3e-14)
_OREKIT = Path(__file__).parent.parent / "tests" / "data" / "j2_propagation.json"


def _solving(name: str) -> Iterator[Row]:
    base, calls = ocp.example(name), itertools.count()

    def fresh() -> ocp.Problem:
        """New numbers for each solve, stated inside the timing."""
        assert isinstance(base.target, ocp.Formation)
        return base.replace(
            target=ocp.Formation(rho_km=base.target.rho_km + 1e-4 * next(calls), alpha_deg=base.target.alpha_deg),
            impulses=4,
        )

    multistart, costs = Multistart(base, 4), list[float]()
    ours, refined, convex = side_by_side(
        lambda: fresh().solve(refine=False), lambda: fresh().solve(), dense_convex(base), repeats=25
    )
    starts = seconds(lambda: costs.extend(multistart.costs(20)))
    excess = base.solve(4, refine=False).cost / min(costs) - 1
    yield ratio_row(
        f"`{name}`: 20 random starts / unrefined solve (our cost {excess:+z.3%} against their best)",
        starts,
        ours,
        "≥ 50",
    )
    yield ratio_row(f"`{name}`: cvxpy on 721 points / unrefined solve", convex, ours, "≥ 3")
    yield ratio_row(f"`{name}`: refined / unrefined solve", refined, ours, "≤ 5")


def _cold_start() -> Iterator[Row]:
    environment = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "case.toml"
        scenario.write_text(example_text("heo_grow_and_turn"))

        def run(*arguments: str) -> None:
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)

        times = side_by_side(
            lambda: run("-m", "ocp", "solve", str(scenario), "--json"),
            lambda: run("-c", "import casadi, numpy, scipy.linalg"),
        )
    yield ratio_row("Cold `ocp solve --json` / importing casadi, numpy and scipy.linalg", times[0], times[1], "≤ 3")


def _errors_against_orekit() -> tuple[float, float, float]:
    """Over ten orbits at e = 0.8182: SciPy's loosest tolerance that gives 1 mm, its error, and ours, in mm."""
    (case,) = (each for each in json.loads(_OREKIT.read_text())["cases"] if each["name"] == "heo_e0.8182")
    start, last = (
        np.array(case["initial_state"]["position_m"] + case["initial_state"]["velocity_m_s"]),
        case["states"][-1],
    )
    burns = [(each["time_s"], np.array(each["delta_v_rtn_m_s"])) for each in case["impulses"]]
    earth = gravity_of(ocp.Earth())

    def error_mm(state: Array) -> float:
        return 1e3 * float(np.linalg.norm(state[:3] - last["position_m"]))

    errors = {each: error_mm(scipy_flight(start, burns, last["time_s"], earth, each)) for each in _TOLERANCES}
    tolerance = next((each for each in _TOLERANCES if errors[each] < 1), _TOLERANCES[-1])
    ours = fly(start, last["time_s"], earth, [time for time, _ in burns], [impulse for _, impulse in burns])
    return tolerance, errors[tolerance], error_mm(ours.final_state)


def _replay() -> Iterator[Row]:
    plan = ocp.example("heo_grow_and_turn").replace(window=ocp.Window(orbits=10)).solve()
    earth, end, (deputy,) = gravity_of(plan.problem.earth), plan.final_time_s, plan.deputies
    states = np.array(plan.chief_position_m + plan.chief_velocity_m_s + deputy.position_m + deputy.velocity_m_s)
    burns = [(burn.time_s, np.array(burn.delta_v_rtn_m_s)) for burn in plan.burns]
    tolerance, theirs, ours = _errors_against_orekit()
    times = side_by_side(
        lambda: scipy_flight(states, burns, end, earth, tolerance), lambda: plan.replay().miss, repeats=25
    )
    what = f"Ten orbits, e = 0.82: DOP853 at rtol {tolerance:g} / replay ({theirs:.1f}, {ours:.1f} mm from Orekit)"
    yield ratio_row(what, times[0], times[1], "≥ 10")


def _propagation() -> Iterator[Row]:
    problem = paper.coast(0.8182, 180, 0).replace(window=ocp.Window(orbits=100))
    task, moments = task_of(problem), problem.propagate(points=10_000).times_s
    states, earth = (task.reference.state, task.members[0].state), task.reference.body.gravity
    analytic, scipy, simulator = side_by_side(
        lambda: problem.propagate(points=10_000).relative_position_m,
        lambda: scipy_coast(np.concatenate(states), 0, moments[-1], earth, 1e-12, t_eval=moments),
        lambda: [fly(state, moments[-1], earth).states(moments) for state in states],
        repeats=5,
    )
    yield ratio_row(
        "10,000 points over 100 orbits: DOP853 at rtol 1e-12 for the pair / analytic model", scipy, analytic, "≥ 20"
    )
    yield ratio_row("The same: our simulator / analytic model", simulator, analytic, "")


def _dispersion() -> Iterator[Row]:
    """The loop flies only the deputy, and finds no closest approach."""
    plan, rng = ocp.example("heo_grow_and_turn").solve(), np.random.default_rng(0)
    state, earth = (
        np.array(plan.deputies[0].position_m + plan.deputies[0].velocity_m_s),
        gravity_of(plan.problem.earth),
    )

    def loop() -> None:
        for _ in range(1000):
            burns = [(burn.time_s, np.array(burn.delta_v_rtn_m_s) * rng.normal(1, 0.01)) for burn in plan.burns]
            scipy_flight(state, burns, plan.final_time_s, earth, 1e-12)

    yield ratio_row(
        "1,000 dispersion samples: DOP853 loop at rtol 1e-12 / `disperse`",
        seconds(loop),
        side_by_side(plan.disperse)[0],
        "≥ 10",
    )


def run() -> str:
    """The table."""
    parts = [
        _solving("heo_grow_and_turn"),
        _solving("heo_two_orbits"),
        _solving("leo_grow_and_turn"),
        _cold_start(),
        _replay(),
        _propagation(),
        _dispersion(),
    ]
    return report(list(itertools.chain(*parts)))
