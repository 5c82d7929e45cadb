"""Proofs for the 1,000 seeded problems, each with a count, against plans that are found without branch and bound."""

import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

import ocp
from benchmarks import random_problems
from benchmarks.timing import percentiles

_COUNTS = (2, 3, 4, 5)
_FALSE = 1.002  # Times the cost of a plan that arrives
_KEEP_OUTS = 10
_KEEP_OUT_LIMIT_S = 5.0


@dataclass(frozen=True)
class _Outcome:
    seed: int
    reason: str | None = None  # Why nothing is proved
    gap_percent: float = np.nan
    any_count_gap_percent: float = np.nan
    over_the_rival: float = np.nan
    seconds: float = np.nan


def _rival_cost(problem: ocp.Problem, count: int) -> float:
    """That of a plan from screening. Branch and bound does not cover a least gap, and so gives no seed."""
    with suppress(ocp.NoPlanError):
        rival = problem.replace(constraints=[ocp.MinGap(gap_s=1e-3)]).solve(count, prove=False)
        if rival.status == "solved":
            return rival.cost
    return np.inf


def _try(seed: int) -> _Outcome:
    with warnings.catch_warnings(action="ignore", category=ocp.OcpWarning):
        problem = random_problems.draw(seed).problem
        count = problem.impulses or _COUNTS[seed % len(_COUNTS)]
        begin = time.perf_counter()
        try:
            plan = problem.solve(count)
        except ocp.NoPlanError:
            return _Outcome(seed, "there is no plan")
        taken = time.perf_counter() - begin
        if plan.proof is None:
            return _Outcome(seed, plan.proof_note, seconds=taken)
        over_the_rival = plan.proof.lower_bound / min(plan.cost, _rival_cost(problem, count)) if plan.cost else 0.0
    any_count_gap = np.nan if plan.gap is None else plan.gap
    return _Outcome(seed, None, 100 * plan.proof.gap, 100 * any_count_gap, over_the_rival, taken)


def _keep_out_problem(seed: int) -> ocp.Problem:
    """A hop from behind the chief to ahead of it, round a sphere that takes up most of the room between."""
    rng = np.random.default_rng([5, seed])
    e = rng.uniform(0, 0.7)
    chief = ocp.Orbit(a_km=7200 / (1 - e), e=e, i_deg=rng.uniform(20, 100), true_anomaly_deg=rng.uniform(0, 360))
    positions = rng.normal(0, 50, (2, 3)) + [[0, -500, 0], [0, 500, 0]]
    start, target = (ocp.RelativeState(position_m=position, velocity_m_s=[0, 0, 0]) for position in positions)
    sphere = ocp.KeepOut(radius_m=rng.uniform(0.6, 0.9) * np.linalg.norm(positions, axis=1).min())
    return ocp.Problem(chief, start, target, window=ocp.Window(orbits=rng.uniform(0.8, 2)), constraints=[sphere])


def _keep_out_gaps(seed: int) -> tuple[float, float]:
    with warnings.catch_warnings(action="ignore", category=ocp.OcpWarning):
        plan = _keep_out_problem(seed).solve(prove=True, time_limit_s=_KEEP_OUT_LIMIT_S)
    return 100 * (plan.gap or np.nan), np.nan if plan.proof is None else 100 * plan.proof.gap


def run(count: int = 1000) -> str:
    """The share that is proved, the gaps, and every proof that a plan beats."""
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_try, range(count), chunksize=5))
        without_the_sphere, with_the_sphere = zip(*pool.map(_keep_out_gaps, range(_KEEP_OUTS)))
    reasons = Counter(outcome.reason for outcome in outcomes)
    false = [outcome for outcome in outcomes if outcome.over_the_rival > _FALSE]
    columns = {
        "Proved gap [%]": [outcome.gap_percent for outcome in outcomes],
        "Gap to the bound for any count [%]": [outcome.any_count_gap_percent for outcome in outcomes],
        "Time to solve, refine and prove [s]": [outcome.seconds for outcome in outcomes],
        f"{_KEEP_OUTS} keep-outs: gap to the bound, which ignores the sphere [%]": without_the_sphere,
        f"The same: proved gap after {_KEEP_OUT_LIMIT_S:g} s [%]": with_the_sphere,
    }
    heading = f"{reasons.pop(None, 0)} of {count} are proved; {len(false)} proofs are false."
    listed = [f"- {number} have none: {reason}" for reason, number in reasons.most_common()]
    listed += [f"- seed {outcome.seed}: {outcome.over_the_rival - 1:.2%} over a plan" for outcome in false]
    return "\n\n".join([heading, percentiles(columns), "\n".join(listed)])
