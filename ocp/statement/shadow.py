"""When a satellite is in the Earth's shadow."""

import math
from functools import lru_cache

import numpy as np

from models.formula import Array, Expression, formula
from models.truth.flight import Flight
from models.truth.refusals import FlightError
from models.truth.sky_forces import discs
from ocp.errors import InputError
from ocp.statement.reference import Reference

CLEARANCE_RAD = 3e-3  # From the penumbra. It covers a plan that passes some kilometres from the flight that showed it.
_PER_ORBIT = 256
_HALVINGS = 12  # They place an edge to a five-hundredth of the clearance.
_OUTSIDE_RAD = 1.0  # How far past the window a shadow is continued, so that it covers the edge


@formula(6, 3)
def _clearance(state: Expression, sun: Expression) -> Expression:
    sun_radius, earth_radius, apart = discs(state[:3], sun)
    return apart - sun_radius - earth_radius - CLEARANCE_RAD


@lru_cache(maxsize=4)
def shadows(reference: Reference, flight: Flight | None = None) -> list[tuple[float, float]]:
    """The stretches of the chief's anomaly in which a flight is in or near the penumbra; by default, the chief's."""
    sun = reference.sun

    def is_lit(anomalies: Array) -> Array:
        times = reference.time(anomalies)
        return _clearance((flight or reference.flight).states(times), sun(times[None]).full().T) >= 0

    orbits = (reference.last - reference.first) / math.tau
    samples = np.linspace(reference.first, reference.last, 2 + math.ceil(_PER_ORBIT * orbits))
    try:
        lit = is_lit(samples)
    except FlightError as error:
        raise InputError("no_burn_in_shadow", f"the shadow cannot be found: {error}") from None

    changes = np.flatnonzero(lit[1:] != lit[:-1])
    light = samples[changes + ~lit[changes]]
    dark = samples[changes + lit[changes]]
    for _ in range(_HALVINGS if len(changes) else 0):
        middle = (light + dark) / 2
        is_middle_lit = is_lit(middle)
        light = np.where(is_middle_lit, middle, light)
        dark = np.where(is_middle_lit, dark, middle)

    edges = light.tolist()
    if not lit[0]:
        edges.insert(0, reference.first - _OUTSIDE_RAD)
    if not lit[-1]:
        edges.append(reference.last + _OUTSIDE_RAD)
    return list(zip(edges[::2], edges[1::2]))
