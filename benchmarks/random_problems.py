"""Seeded random problems that cover every kind of orbit and placement."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import ocp

_CRITICAL_DEG = math.degrees(math.acos(math.sqrt(0.2)))
_SPECIAL_INCLINATIONS_DEG = (0.0, 180.0, 90.0, _CRITICAL_DEG, 180 - _CRITICAL_DEG)


@dataclass(frozen=True)
class Draw:
    """A problem, and the separation that its placements were scaled to."""

    problem: ocp.Problem
    separation_m: float


def _placement(rng: np.random.Generator, separation: float, chief: ocp.Orbit, mean_motion: float) -> Any:
    kind, unit = rng.integers(4), rng.uniform(-1, 1, 6)
    if rng.random() < 0.15:  # Planar and single-element changes have degenerate optima.
        unit *= rng.random(6) < 0.4
    if kind == 0:
        return ocp.Formation(rho_m=separation * rng.uniform(0.3, 1), alpha_deg=rng.uniform(-180, 360))
    if kind == 1:
        return ocp.RelativeElements(roe_m=separation * unit * [0.1, 1, 1, 1, 1, 1])
    if kind == 2:
        de, di, draan, dargp, danomaly = 0.5 * separation / chief.a_m * unit[1:]
        return ocp.ElementDifferences(
            da_m=0.1 * separation * unit[0],
            de=de,
            di_rad=di,
            draan_rad=draan,
            dargp_rad=dargp,
            dmean_anomaly_rad=danomaly,
        )
    # At perigee a radial offset changes a by 2 / (1 - e)^2 times as much; keep the deputy in formation.
    radial = 0.1 * (1 - chief.e) ** 2
    position = separation * unit[:3] * [radial, 1, 1]
    return ocp.RelativeState(position_m=position, velocity_m_s=separation * mean_motion * unit[3:] * [0.3, 0.03, 1])


def draw(seed: int) -> Draw:
    """e from 0 to 0.9, any inclination, 10 m to 100 km, half an orbit to 15, and for a third a burn count."""
    rng = np.random.default_rng([2003, seed])
    e = rng.choice([0.0, 10 ** rng.uniform(-5, -1), rng.uniform(0, 0.9), 0.9], p=[0.15, 0.15, 0.65, 0.05])
    inclination = rng.choice(_SPECIAL_INCLINATIONS_DEG) if rng.random() < 0.4 else rng.uniform(0, 180)
    raan, argp, anomaly = rng.uniform(0, 360, 3) * (rng.random(3) < 0.85)
    a = rng.uniform(7.1e6, 1.2e7) / (1 - e)
    chief = ocp.Orbit(a_m=a, e=e, i_deg=inclination, raan_deg=raan, argp_deg=argp, true_anomaly_deg=anomaly)
    separation, orbits = 10 ** rng.uniform(1, 5), 0.5 * 30 ** rng.random()
    window = ocp.Window(orbits=max(round(orbits), 0.5) if rng.random() < 0.3 else orbits)
    count = int(rng.integers(2, 6)) if rng.random() < 1 / 3 else None
    while True:
        start, target = (_placement(rng, separation, chief, math.sqrt(ocp.Earth().mu / a**3)) for _ in range(2))
        try:
            return Draw(ocp.Problem(chief, start, target, window=window, impulses=count), separation)
        except ocp.InputError:  # The deputy's perigee came out under the surface.
            continue
