"""How low a deputy flies and how near it comes, and the altitude that it keeps unless it is told another."""

import math

import numpy as np

from models.approach import closest_between
from models.formula import Array
from models.truth.flight import Flight, fly
from models.truth.integrator import FlightError
from ocp.flights.burns import lengths
from ocp.statement.orbit import Earth
from ocp.statement.path_constraints import MinAltitude
from ocp.statement.placements import Placement, has_free_parts
from ocp.statement.reference import Reference
from ocp.statement.task import Member

_ABOVE_THE_AIR_M = 120e3
_ABOVE_THE_GROUND_M = 10.0
_ALLOWANCE_M = 1.0


def _when_least(times: Array, states: Array) -> float:
    least, share = closest_between.rows(states[:-1], states[1:], np.diff(times)[:, None]).T
    best = least.argmin()
    return float(times[best] + share[best] * (times[best + 1] - times[best]))


def lowest_altitude(flight: Flight) -> float:
    """Above a sphere of the equatorial radius."""
    nodes = np.concatenate([*flight.coasts, flight.coasts[-1][-1:]])
    radial = np.zeros((len(nodes), 6))
    radial[:, 0] = lengths(nodes[:, 1:4])
    radial[:, 3] = (nodes[:, 1:4] * nodes[:, 4:]).sum(axis=1) / radial[:, 0]
    return math.hypot(*flight.states(_when_least(nodes[:, 0], radial))[:3]) - flight.earth.radius


def closest_approach(flight: Flight, chief: Flight) -> float:
    """The least distance from the chief."""
    nodes = np.concatenate([*flight.coasts, flight.coasts[-1][-1:]])
    offsets = nodes[:, 1:] - chief.coast_states(0, nodes[:, 0])
    return float(closest_between.rows(offsets[:-1], offsets[1:], np.diff(nodes[:, :1], axis=0))[:, 0].min())


def missing_floor(reference: Reference, member: Member, lowest: float) -> MinAltitude | None:
    """The default least altitude, if a deputy that flies as low as `lowest` breaks it and has none of its own.

    It is 120 km about the Earth, or less if the orbit of the chief, the start or the target is itself lower.
    """
    earth, body = Earth(), reference.body
    if lowest >= _ABOVE_THE_AIR_M - _ALLOWANCE_M or any(
        type(part.stated) is MinAltitude for part in member.requirements
    ):
        return None
    about_earth = abs(body.mu / earth.mu - 1) < 0.01 and abs(body.radius / earth.radius_m - 1) < 0.01
    states, target = [member.state], member.target and member.target.stated
    if isinstance(target, Placement) and not has_free_parts(target):
        states.append(reference.locate(target, *reference.nominal(reference.end_time))[1])
    try:
        orbits = [
            fly(state, 1.1 * math.tau / reference.mean_motion, body.gravity) for state in (reference.state, *states)
        ]
        floor = (
            min(_ABOVE_THE_AIR_M, min(map(lowest_altitude, [reference.flight, *orbits])) - _ALLOWANCE_M) * about_earth
        )
    except FlightError:
        floor = 0.0
    return (
        MinAltitude(altitude_m=max(floor, _ABOVE_THE_GROUND_M)) if lowest < floor - _ALLOWANCE_M or lowest < 0 else None
    )
