"""Problems with many burns, a long window or many deputies, each beside a smaller one of its kind."""

from collections.abc import Iterator

import ocp
from benchmarks.scaling import LOW_ORBIT, ring
from benchmarks.timing import Row, ratio_row, report, side_by_side


def small_burns(size_m_s: float) -> ocp.Problem:
    """A formation that doubles and turns, on a weak thruster. It takes about 2.75 m/s."""
    start, target = ocp.Formation(rho_km=1), ocp.Formation(rho_km=2, alpha_deg=90)
    return ocp.Problem(LOW_ORBIT, start, target, constraints=[ocp.MaxBurn(size_m_s=size_m_s), ocp.MinGap(gap_s=20)])


def overtaking(orbits: float) -> ocp.Problem:
    """From 300 m behind the chief to 300 m ahead, no nearer than 200 m."""
    start, target = (ocp.RelativeState(position_m=[0, y, 0], velocity_m_s=[0, 0, 0]) for y in (-300, 300))
    window, keep_out = ocp.Window(orbits=orbits), ocp.KeepOut(radius_m=200)
    return ocp.Problem(LOW_ORBIT, start, target, window=window, constraints=[keep_out])


def _row(what: str, larger: ocp.Problem, smaller: ocp.Problem, goal: str) -> Row:
    plans: dict[bool, ocp.Plan] = {}
    times = side_by_side(
        lambda: plans.update({True: larger.solve()}), lambda: plans.update({False: smaller.solve()}), repeats=3
    )
    assert all(plan.status == "solved" for plan in plans.values())
    burns = " / ".join(str(sum(len(each.burns) for each in plans[key].deputies)) for key in (True, False))
    return ratio_row(f"{what} ({burns} burns)", times[0], times[1], goal)


def _rows() -> Iterator[Row]:
    yield _row("Burns of at most 0.028 / 0.29 m/s", small_burns(0.028), small_burns(0.29), "≤ 20")
    yield _row("A keep-out over 200 orbits / 20", overtaking(200), overtaking(20), "≤ 20")
    many, few = (ring(count, 180, 100, rho_km=2) for count in (20, 5))
    yield _row("20 deputies that cross, 100 m apart / 5", many, few, "≤ 19, as the pairs")
    hundred = ring(100, 90, rho_km=2)
    yield _row("100 deputies, assigned / not", hundred.replace(assign=True), hundred, "≤ 5")


def run() -> str:
    """The table."""
    return report(list(_rows()))
