"""The real environment: seeded problems that SciPy flies again, and speed beside J2 and beside brahe."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import ocp
from benchmarks.ipopt_share import share_of_successes, word_of
from benchmarks.sky_judge import Judge
from benchmarks.sky_problems import HARD, ORDINARY, draw_any
from benchmarks.timing import Row, percentiles, ratio_row, report, side_by_side


def firings_fit(plan: ocp.Plan) -> bool:
    """Whether they lie in the window, one after another."""
    spans = [(each.start_s, each.start_s + each.duration_s) for burn in plan.burns if (each := burn.firing)]
    return bool((np.diff([0, *np.ravel(spans), plan.final_time_s]) > -1e-9).all())


def attempt(seed: int) -> tuple[str, list[float], str | None]:
    """What went wrong, if anything; the miss in mm, the gap in percent, the burns and the time; and IPOPT's word."""
    problem, pulse = draw_any(seed)
    begin = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=ocp.OcpWarning):
            plan = problem.solve()
    except (ocp.NoPlanError, ocp.InputError) as error:
        return str(error), [np.nan] * 4, None
    taken = time.perf_counter() - begin
    if plan.status != "solved":
        return plan.message, [np.nan] * 4, None
    reached = plan.replay().relative_states(plan.final_time_s)[:3]
    miss = float(np.linalg.norm(Judge(plan.to_dict(), pulse).arrival()[0] - reached)) + plan.miss.position_m
    fault = f"wrongly solved: miss {miss:.3g} m" if miss > 0.01 or not firings_fit(plan) else ""
    return fault, [1e3 * miss, np.nan if plan.gap is None else 100 * plan.gap, len(plan.burns), taken], word_of(plan)


def run_campaign(count: int = ORDINARY + HARD) -> str:
    """The distributions, and every fault."""
    with ProcessPoolExecutor() as pool:
        faults, values, words = zip(*pool.map(attempt, range(count)))
    names = "Miss in SciPy's flight, at most [mm]", "Gap to the bound [%]", "Burns", "Time to solve and refine [s]"
    wrong = sum(fault.startswith("wrongly") for fault in faults)
    heading = f"{faults.count('')} of {count} are solved and arrive; {wrong} are wrongly called solved."
    heading += " " + share_of_successes(words)
    listed = "\n".join(f"- seed {seed}: {fault}" for seed, fault in enumerate(faults) if fault)
    return "\n\n".join([heading, percentiles(dict(zip(names, np.transpose(values)))), listed]).strip()


def _against_brahe(degree: int) -> Row:
    """Ten low orbits under the field alone. brahe takes its quickest method and tolerance that come within 1 mm."""
    import brahe

    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    state, end = np.array([-3527169.3, 4652202.2, -3453121.3, -6039.945, -1187.155, 4564.388]), 55_536.0
    orbit, sky = (
        ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:], epoch="2026-02-09T07:00"),
        ocp.Environment(gravity_degree=degree),
    )
    epoch = brahe.Epoch.from_datetime(2026, 2, 9, 7, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    forces = brahe.ForceModelConfig(gravity=brahe.GravityConfiguration.spherical_harmonic(degree=degree, order=degree))

    def theirs(method: Any, tolerance: float) -> Any:
        config = (
            brahe.NumericalPropagationConfig.with_method(method).with_abs_tol(tolerance).with_rel_tol(1e-7 * tolerance)
        )
        propagator = brahe.NumericalOrbitPropagator(epoch, state, config, forces, None)
        propagator.propagate_to(epoch + end)
        return propagator.current_state()[:3]

    exact = theirs(brahe.IntegrationMethod.RKN1210, 1e-10)
    settings = [
        (
            method,
            next(each for each in 10.0 ** -np.arange(1, 11) if np.linalg.norm(theirs(method, each) - exact) < 1e-3),
        )
        for method in (brahe.IntegrationMethod.RKN1210, brahe.IntegrationMethod.RKF78)
    ]
    ours, *others = side_by_side(
        lambda: ocp.fly(orbit, [end], environment=sky),
        *(lambda each=each: theirs(*each) for each in settings),
    )
    apart = 1e3 * np.linalg.norm(ocp.fly(orbit, end, environment=sky)[:3] - exact)
    return ratio_row(
        f"Ten low orbits at degree {degree}: `ocp.fly` / brahe ({apart:.1f} mm apart)", ours, min(others), "near 1"
    )


def _speeds() -> Iterator[Row]:
    plain = ocp.example("heo_grow_and_turn")
    real = plain.replace(
        chief=ocp.Orbit(**plain.chief.to_dict(), epoch="2026-05-17"),
        environment=ocp.Environment(gravity_degree=12, sun=True, moon=True),
        chief_spacecraft=ocp.Spacecraft(mass_kg=240, radiation_area_m2=2.6),
        spacecraft=ocp.Spacecraft(mass_kg=200, radiation_area_m2=2.6),
    )
    times = side_by_side(lambda: real.replace().solve(), lambda: plain.replace().solve())
    yield ratio_row("`heo_grow_and_turn`, refined: degree 12, Sun, Moon and light / J2", times[0], times[1], "≤ 10")
    yield from map(_against_brahe, (4, 20))


def run() -> str:
    """The table of speeds."""
    return report(list(_speeds()))
