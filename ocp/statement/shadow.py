"""When a satellite is in the Earth's shadow."""

from functools import lru_cache

from models.formula import Array, Expression, formula
from models.truth.flight import Flight
from models.truth.refusals import FlightError
from models.truth.sky_forces import discs
from ocp.errors import InputError
from ocp.statement import moments
from ocp.statement.reference import Reference

CLEARANCE_RAD = 3e-3  # From the penumbra. It covers a plan that passes some kilometres from the flight that showed it.
_NARROWINGS = 3  # They place an edge to a five-hundredth of the clearance.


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

    try:
        lit = moments.where(is_lit, reference, _NARROWINGS)
    except FlightError as error:
        raise InputError("no_burn_in_shadow", f"the shadow cannot be found: {error}") from None
    return [(begin, end) for begin, end in moments.between(lit) if begin < reference.last and end > reference.first]
