"""When the formation is in the Earth's shadow."""

import math
from functools import lru_cache

import numpy as np

from models.formula import Array, Expression, formula
from models.truth.integrator import FlightError
from models.truth.sky_forces import discs
from ocp.errors import InputError
from ocp.statement.reference import Reference

_CLEARANCE_RAD = 3e-3  # Of the chief from the penumbra. It covers a deputy within 0.3% of the orbit's radius.
_PER_ORBIT = 256


@formula(6, 3)
def _clearance(state: Expression, sun: Expression) -> Expression:
    sun_radius, earth_radius, apart = discs(state[:3], sun)
    return apart - sun_radius - earth_radius - _CLEARANCE_RAD


@lru_cache(maxsize=4)
def shadows(reference: Reference) -> list[tuple[float, float]]:
    """The stretches of anomaly in which the chief's true flight is in or near the penumbra."""
    sun, span = reference.sun, reference.last - reference.first

    def clearance(anomalies: Array) -> Array:
        times = reference.time(anomalies)
        return _clearance(reference.flight.states(times), sun(times[None]).full().T)

    samples = np.linspace(reference.first, reference.last, 2 + math.ceil(_PER_ORBIT * span / math.tau))
    try:
        lit = clearance(samples) >= 0
    except FlightError as error:
        raise InputError("no_burn_in_shadow", f"the chief cannot be flown: {error}") from None
    changes = np.flatnonzero(lit[1:] != lit[:-1])
    light, dark = samples[changes + ~lit[changes]], samples[changes + lit[changes]]
    for _ in range(12 if len(changes) else 0):
        middle = (light + dark) / 2
        is_lit = clearance(middle) >= 0
        light, dark = np.where(is_lit, middle, light), np.where(is_lit, dark, middle)
    edges = [reference.first - 1] * (not lit[0]) + light.tolist() + [reference.last + 1] * (not lit[-1])
    return list(zip(edges[::2], edges[1::2]))
