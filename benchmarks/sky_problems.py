"""Seeded problems under real forces: ordinary ones, and three families that are hard on the simulator."""

import datetime
import math
from typing import Any

import casadi as ca
import numpy as np

import ocp
from benchmarks.sky_judge import Pulse

ORDINARY = 200
HARD = 120
_EARTH_KM = 6378.137
_AIR = {"density_kg_m3": 6.967e-13, "altitude_km": 500, "scale_height_km": 63.822}


def draw(seed: int) -> ocp.Problem:
    """Low, geostationary or highly eccentric in turn. Three in four have a thruster."""
    rng, kind = np.random.default_rng([11, seed]), seed % 3
    e = rng.uniform(*[(0, 0.01), (0, 5e-4), (0.6, 0.9)][kind])
    a_km = [rng.uniform(6850, 7500), 42164, rng.uniform(7000, 12_000) / (1 - e)][kind]
    epoch = datetime.datetime(2020, 1, 1) + datetime.timedelta(minutes=int(rng.integers(5_000_000)))
    angles: dict[str, Any] = dict(zip(("raan_deg", "argp_deg", "true_anomaly_deg"), rng.uniform(0, 360, 3)))
    chief = ocp.Orbit(a_km=a_km, e=e, i_deg=rng.uniform(0, 0.2 if kind == 1 else 180), epoch=epoch, **angles)
    size = 10 ** rng.uniform(2, 4 if kind else 3.3)
    ends = [ocp.RelativeElements(roe_m=size * rng.uniform(-1, 1, 6) * [0.02, 1, 1, 1, 1, 1]) for _ in range(2)]
    crafts: list[dict[str, Any]] = [
        dict(zip(("mass_kg", "radiation_area_m2", "drag_area_m2"), rng.uniform([50, 0.5, 0.5], [500, 5, 5])))
        for _ in range(2)
    ]
    if seed % 4:
        speed = (398600.0 / a_km**3) ** 0.5
        thrust = crafts[1]["mass_kg"] * size * speed**2 * 10 ** rng.uniform(0.2, 2.5)  # Burns of up to about a radian
        crafts[1] |= {
            "thrust_n": thrust,
            "isp_s": rng.uniform(60, 3000),
            "attitude": str(rng.choice(["rtn", "inertial"])),
        }
    return ocp.Problem(
        chief,
        *ends,
        window=ocp.Window(orbits=rng.uniform(1, 2.5)),
        environment=ocp.Environment(
            gravity_degree=int(rng.choice([2, 4, 8, 12])), sun=True, moon=True, atmosphere=_AIR
        ),
        chief_spacecraft=ocp.Spacecraft(**crafts[0]),
        spacecraft=ocp.Spacecraft(**crafts[1]),
    )


def _through_low_air(problem: ocp.Problem, rng: np.random.Generator) -> ocp.Problem:
    """A perigee of 150 to 400 km in the default atmosphere. The lower it is, the sooner the orbit climbs out."""
    perigee_km = rng.uniform(150, 400)
    least_climb_km = 10 if perigee_km > 300 else 2000
    apogee_km = perigee_km + math.exp(rng.uniform(math.log(least_climb_km), math.log(36_000)))
    a_km = _EARTH_KM + (perigee_km + apogee_km) / 2
    chief: dict[str, Any] = problem.chief.to_dict() | {"a_km": a_km, "e": (apogee_km - perigee_km) / (2 * a_km)}
    craft = ocp.Spacecraft(mass_kg=rng.uniform(150, 300), drag_area_m2=rng.uniform(2, 5), radiation_area_m2=2)
    return problem.replace(
        chief=ocp.Orbit(**chief),
        environment=ocp.Environment(gravity_degree=int(rng.choice([0, 2, 8])), sun=True, moon=True),
        chief_spacecraft=ocp.Spacecraft(mass_kg=240, drag_area_m2=4, radiation_area_m2=2),
        spacecraft=craft,
    )


def _with_strong_motor(problem: ocp.Problem, rng: np.random.Generator) -> ocp.Problem:
    """From 0.1 to 20 m/s^2, for a manoeuvre of tens of kilometres, with so low an Isp that the mass changes quickly."""
    size_m = rng.uniform(10e3, 50e3)
    start, target = (ocp.RelativeElements(roe_m=size_m * rng.uniform(-1, 1, 6) * [0.02, 1, 1, 1, 1, 1]) for _ in "st")
    motor: dict[str, Any] = {
        "mass_kg": 200,
        "thrust_n": 200 * 10 ** rng.uniform(-1, 1.3),
        "isp_s": rng.uniform(20, 220),
    }
    own = problem.spacecraft.to_dict() if problem.spacecraft else {}
    return problem.replace(start=start, target=target, spacecraft=ocp.Spacecraft(**own | motor))


def _with_rough_force(problem: ocp.Problem, rng: np.random.Generator) -> tuple[ocp.Problem, Pulse]:
    """A box or a bell of 0.5 to 30 s, which gives the chief or the deputy 0.01 to 0.3 m/s."""
    period_s = math.tau * math.sqrt(problem.chief.a_km**3 / 398600.0)
    middle_s = period_s * rng.uniform(0.1, 0.7)
    width_s = 10 ** rng.uniform(-0.3, 1.5)
    direction = rng.normal(size=3)
    peak = 10 ** rng.uniform(-2, -0.5) / width_s * direction / np.linalg.norm(direction)
    is_box, on_chief = rng.random(2) < 0.5
    half_widths = np.array([-1, 1]) if is_box else np.arange(-12, 13, 2)
    corners_s = (middle_s + width_s / 2 * half_widths).tolist()

    def shape(time_s: Any) -> Any:
        if is_box:
            return (time_s > corners_s[0]) * (time_s < corners_s[1])
        return ca.exp(-(((time_s - middle_s) / width_s) ** 2))

    def vent(satellite: ocp.Satellite) -> Any:
        return ca.DM(peak) * shape(satellite.time_s) if (satellite.name is None) == on_chief else [0, 0, 0]

    pulse = Pulse(bool(on_chief), lambda time_s: peak * float(shape(time_s)), corners_s)
    return problem.replace(forces=[vent]), pulse


def draw_any(seed: int) -> tuple[ocp.Problem, Pulse | None]:
    """An ordinary problem below `ORDINARY`, and from there the hard families in turn; and any force for the judge."""
    problem = draw(seed)
    if seed < ORDINARY:
        return problem, None
    rng = np.random.default_rng([19, seed])
    family = seed // 3 % 3  # Each meets all three kinds of orbit.
    if family == 0:
        return _through_low_air(problem, rng), None
    if family == 1:
        return _with_strong_motor(problem, rng), None
    return _with_rough_force(problem, rng)
