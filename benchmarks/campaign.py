"""1,000 seeded random problems. Each plan is flown again by SciPy, so that none is wrongly called solved."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import ocp
from benchmarks.baselines import scipy_flight
from benchmarks.ipopt_share import share_of_successes, word_of
from benchmarks.random_problems import draw
from benchmarks.timing import percentiles
from models.frames import eci_to_relative
from ocp.evaluation.arrival import aim
from ocp.plans.replay import fly_again
from ocp.statement.orbit import gravity_of

_LINEAR_SEPARATION_M = 5e3


@dataclass(frozen=True)
class _Outcome:
    seed: int
    status: str
    seconds: float = np.nan
    miss_mm: float = np.nan
    miss_mm_s: float = np.nan
    rough_miss_m: float = np.nan
    gap_percent: float = np.nan
    burns: float = np.nan
    linear: bool = False
    ipopt: str | None = None

    @property
    def arrives(self) -> bool:
        return self.miss_mm < 10 and self.miss_mm_s < 0.01


def _try(seed: int) -> _Outcome:
    drawn, begin = draw(seed), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ocp.OcpWarning)
            plan = drawn.problem.solve()
    except ocp.NoPlanError as error:
        return _Outcome(seed, str(error))
    taken, (deputy,) = time.perf_counter() - begin, plan.deputies
    states = np.array(plan.chief_position_m + plan.chief_velocity_m_s + deputy.position_m + deputy.velocity_m_s)
    burns = [(burn.time_s, np.array(burn.delta_v_rtn_m_s)) for burn in plan.burns]
    final = scipy_flight(states, burns, plan.final_time_s, gravity_of(plan.problem.earth), 3e-14)
    error_mm = 1e3 * (eci_to_relative(final[:6], final[6:]) - aim(fly_again(plan), deputy.target))  # type: ignore[arg-type]
    free = drawn.problem.impulses is None and plan.gap is not None
    return _Outcome(
        seed,
        plan.status,
        taken,
        float(np.linalg.norm(error_mm[:3])),
        float(np.linalg.norm(error_mm[3:])),
        plan.unrefined.miss.position_m if plan.unrefined else np.nan,
        100 * (plan.gap or 0) if free else np.nan,
        len(burns),
        drawn.separation_m < _LINEAR_SEPARATION_M,
        word_of(plan),
    )


def run(count: int = 1000) -> str:
    """The distribution, and every case that fails."""
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_try, range(count), chunksize=5))
    solved = [each for each in outcomes if each.status == "solved"]
    columns = {
        "Miss before refinement [m]": [each.rough_miss_m for each in solved],
        "Miss in SciPy's replay [mm]": [each.miss_mm for each in solved],
        "Velocity miss in SciPy's replay [mm/s]": [each.miss_mm_s for each in solved],
        "Gap to the bound, free count, separation under 5 km [%]": [each.gap_percent for each in solved if each.linear],
        "Gap to the bound, free count, 5 km to 100 km [%]": [each.gap_percent for each in solved if not each.linear],
        "Burns": [each.burns for each in solved],
        "Time to solve and refine, with any building of graphs [s]": [each.seconds for each in solved],
    }
    arriving = sum(each.arrives for each in solved)
    failures = [
        f"- seed {each.seed}: {each.status}, {each.miss_mm:.3g} mm, {each.miss_mm_s:.3g} mm/s"
        for each in outcomes
        if not (each.status == "solved" and each.arrives)
    ]
    heading = f"{arriving} of {count} are solved and arrive; {len(solved) - arriving} are wrongly called solved."
    heading += " " + share_of_successes(each.ipopt for each in solved)
    return "\n\n".join([heading, percentiles(columns), *failures])
