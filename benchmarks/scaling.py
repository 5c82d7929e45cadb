"""Time and memory against the window, the number of deputies and the size of a sweep. Memory needs Linux."""

import tempfile
from collections.abc import Iterator

import numpy as np

import ocp
from benchmarks.timing import Row, duration, in_new_process, ratio_row, report, seconds, side_by_side

LOW_ORBIT = ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6)


def window(orbits: float) -> ocp.Problem:
    """The paper's high-eccentricity change, with more time."""
    return ocp.example("heo_grow_and_turn").replace(window=ocp.Window(orbits=orbits))


def ring(count: int, turn_deg: float, separation_m: float | None = None, rho_km: float = 1) -> ocp.Problem:
    """Deputies spread around a 1 km formation in low orbit, which all change their phase and end at `rho_km`."""
    phases = np.linspace(0, 360, count, endpoint=False)
    deputies = [
        ocp.Deputy(
            str(k), ocp.Formation(rho_km=1, alpha_deg=phase), ocp.Formation(rho_km=rho_km, alpha_deg=phase + turn_deg)
        )
        for k, phase in enumerate(phases)
    ]
    constraints = [ocp.MinSeparation(distance_m=separation_m)] if separation_m else []
    return ocp.Problem(LOW_ORBIT, deputies=deputies, constraints=constraints)


def timed_sweep(cases: int, workers: int) -> float:
    """The duration of a refined sweep over phase and size, all of whose cases must be solved."""
    vary = {"target.alpha_deg": np.linspace(0, 90, 100), "target.rho_km": np.linspace(12, 30, cases // 100)}
    with tempfile.TemporaryDirectory() as folder:
        results: list[ocp.Sweep] = []
        taken = seconds(lambda: results.append(ocp.sweep(window(1), vary, out=folder, workers=workers, progress=False)))
        assert results[0].to_dict()["statuses"] == {"solved": cases}
    return taken


def _measured(expression: str) -> tuple[float, float]:
    return in_new_process(f"from benchmarks.scaling import *\nresult = {expression}")


def _memory_row(what: str, larger: float, smaller: float, goal: str) -> Row:
    return what, f"{larger:.0f} MB / {smaller:.0f} MB", f"{larger / smaller:.3g}", goal


def _problems() -> Iterator[Row]:
    times = side_by_side(*(window(orbits).solve for orbits in (1, 10, 100)))
    peaks = [_measured(f"window({orbits}).solve().cost")[1] for orbits in (1, 10, 100)]
    for k in (0, 1):
        yield ratio_row(f"Refined solve over {10 ** (k + 1)} orbits / {10**k}", times[k + 1], times[k], "≤ about 10")
        yield _memory_row("Its peak memory", peaks[k + 1], peaks[k], "≤ about 10; under 300 MB")
    many, few = side_by_side(ring(100, 60).solve, ring(10, 60).solve, repeats=3)
    yield ratio_row("100 independent deputies / 10", many, few, "about 10")
    alone = ring(8, 180).solve()
    broken = min(np.min(alone.evaluate(ocp.MinSeparation(distance_m=400), name)) for name in "0123456")
    (taken, status), peak = in_new_process(
        "import time\nfrom benchmarks.scaling import ring\nbegin = time.perf_counter()\n"
        "status = ring(8, 180, 400).solve().status\nresult = [time.perf_counter() - begin, status]"
    )
    what = f"Eight deputies cross a ring 400 m apart (left alone they pass within {400 + broken:.0f} m)"
    yield what, f"{status} in {duration(taken)}, {peak:.0f} MB", "", "solved"


def run() -> str:
    """The table for single problems."""
    return report(list(_problems()))


def run_sweeps() -> str:
    """The table for sweeps."""
    (serial, _), (parallel, large), (_, small) = (
        _measured(f"timed_sweep({cases}, {workers})") for cases, workers in ((10_000, 1), (10_000, 2), (1000, 2))
    )
    return report(
        [
            ratio_row("10,000 refined cases: one core / two", serial, parallel, "≥ 1.6"),
            _memory_row("Peak memory of any process: 10,000 cases / 1,000", large, small, "flat"),
        ]
    )
