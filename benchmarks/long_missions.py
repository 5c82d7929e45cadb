"""Long windows and long trains of burns, each beside one a tenth of its size, with their time and their memory."""

import ocp
from benchmarks.scaling import LOW_ORBIT
from benchmarks.timing import duration, in_new_process
from problems import month_in_a_box
from problems.reproduce.markdown import table


def reconfiguration(scale: float) -> ocp.Problem:
    """A formation that doubles and turns."""
    start = ocp.Formation(rho_km=1)
    target = ocp.Formation(rho_km=2, alpha_deg=45)
    return ocp.Problem(LOW_ORBIT, start, target, window=ocp.Window(orbits=2000 * scale))


def with_three_burns(scale: float) -> ocp.Problem:
    """The same with too few burns for the any-count optimum, so that branch and bound is needed."""
    return reconfiguration(scale).replace(impulses=3)


def month(scale: float) -> ocp.Problem:
    """Station keeping against drag."""
    return month_in_a_box.problem.replace(window=ocp.Window(duration_days=30 * scale))


def four_months(scale: float) -> ocp.Problem:
    """The same for as long as a window can be."""
    return month_in_a_box.problem.replace(window=ocp.Window(orbits=2000 * scale))


def electric_raise(scale: float) -> ocp.Problem:
    """A 5 mN thruster raises 150 kg, and fires for over half of the window."""
    return ocp.Problem(
        LOW_ORBIT,
        ocp.RelativeElements(roe_m=[0, 0, 0, 0, 0, 0]),
        ocp.RelativeElements(roe_m=[20_000 * scale, "free", 0, 0, 0, "free"]),
        window=ocp.Window(duration_days=6.5 * scale),
        spacecraft=ocp.Spacecraft(mass_kg=150, thrust_n=0.005, isp_s=1500, attitude="rtn"),
    )


_CASES = {
    "A formation over 2,000 orbits / 200": reconfiguration,
    "The same with three burns, and a proof": with_three_burns,
    "A box against drag for 30 days / 3": month,
    "The same for 2,000 orbits / 200": four_months,
    "An electric raise by 20 km / 2 km": electric_raise,
}
_SOLVE = """
from benchmarks.long_missions import {name} as problem
from benchmarks.timing import seconds
problem(0.1).solve()  # It builds the graphs.
plans = []
times = [seconds(lambda: plans.append(problem(scale).solve())) for scale in (1, 0.1)]
assert all(plan.status == "solved" for plan in plans)
result = times, [len(plan.burns) for plan in plans]
"""


def run() -> str:
    """The table."""
    rows = []
    for what, case in _CASES.items():
        ((long_s, short_s), burns), peak_mb = in_new_process(_SOLVE.format(name=case.__name__))
        measured = f"{duration(long_s)} / {duration(short_s)}"
        rows.append([what, " / ".join(map(str, burns)), measured, f"{long_s / short_s:.3g}", f"{peak_mb:.0f} MB"])
    return table(["Problem", "Burns", "Measured", "Ratio (goal ≤ 20)", "Peak memory"], rows)
