"""How low a deputy flies and how near it comes, and the altitude that it keeps unless it is told another."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from models.approach import closest_between
from models.formula import Array
from models.truth.flight import Flight, fly
from models.truth.refusals import FlightError
from models.truth.step import Node
from ocp.flights.burns import lengths
from ocp.statement.orbit import is_the_earth
from ocp.statement.path_constraints import MinAltitude
from ocp.statement.placements import Placement, has_free_parts
from ocp.statement.reference import Reference
from ocp.statement.task import Member

_ABOVE_THE_AIR_M = 120e3
_ABOVE_THE_GROUND_M = 10.0
_ALLOWANCE_M = 1.0
_OVER_AN_ORBIT = 1.1  # Periods. Such a flight passes perigee.


def _least_length(times: Array, states: Array) -> tuple[float, float]:
    """The least length of a vector, and its time, from rows of the vector and its rate."""
    distances = lengths(states[:, :3])
    nearest = distances.argmin()
    receding = (states[:, :3] * states[:, 3:]).sum(axis=1)
    turning = np.flatnonzero((receding[:-1] <= 0) & (receding[1:] >= 0))
    durations = times[turning + 1] - times[turning]
    least, shares = closest_between.rows(states[turning], states[turning + 1], durations[:, None]).T
    between_nodes = zip(least.tolist(), (times[turning] + shares * durations).tolist())
    return min([(float(distances[nearest]), float(times[nearest])), *between_nodes])


def lowest_altitude(flight: Flight) -> float:
    """Above a sphere of the equatorial radius."""
    nodes = Node(np.concatenate(flight.coasts))
    radial = np.zeros((len(nodes.time_s), 6))  # The radius alone is nearer a cubic than the position is.
    radial[:, 0] = lengths(nodes.position)
    radial[:, 3] = (nodes.position * nodes.velocity).sum(axis=1) / radial[:, 0]
    _, time = _least_length(nodes.time_s, radial)
    burn_times = [Node(coast[0]).time_s for coast in flight.coasts[1:]]
    state = flight.coast_states(bisect.bisect_right(burn_times, time), time)
    return math.hypot(*state[:3]) - flight.earth.radius


def closest_approach(flight: Flight, chief: Flight) -> float:
    """The least distance from the chief."""
    nodes = Node(np.concatenate(flight.coasts))
    distance, _ = _least_length(nodes.time_s, nodes.state - chief.coast_states(0, nodes.time_s))
    return distance


def _closest_pass(one: Flight, other: Flight) -> float:
    times = np.unique(np.concatenate([coast[:, 0] for coast in (*one.coasts, *other.coasts)]))
    leaving = one.states(times[:-1]) - other.states(times[:-1])
    just_before = np.nextafter(times[1:], 0)  # A burn there has not yet changed the velocity.
    arriving = one.states(just_before) - other.states(just_before)
    return float(closest_between.rows(leaving, arriving, np.diff(times)[:, None])[:, 0].min())


def least_separation(flights: Sequence[Flight], chief: Flight) -> tuple[float, int, int]:
    """The least distance between two flights, and which they are. Pairs that samples show to stay apart are skipped."""
    times = np.linspace(chief.coasts[0][:-1, 0], chief.coasts[0][1:, 0], 4).T.ravel()
    states = np.array([flight.states(times) for flight in flights])
    pairs = []
    for one in range(len(flights) - 1):
        offsets = states[one + 1 :] - states[one]
        distances, speeds = (np.linalg.norm(part, axis=2) for part in np.split(offsets, 2, axis=2))
        reach = np.maximum(speeds[:, 1:], speeds[:, :-1]) * np.diff(times)
        at_least = np.maximum(np.minimum(distances[:, 1:], distances[:, :-1]) - reach, 0).min(axis=1)
        pairs += [(distance, one, other) for other, distance in enumerate(at_least, one + 1)]
    least = math.inf, 0, 1
    for distance, one, other in sorted(pairs):
        if distance >= least[0]:
            break
        least = min(least, (_closest_pass(flights[one], flights[other]), one, other))
    return least


def missing_altitude_limit(reference: Reference, member: Member, lowest: float) -> MinAltitude | None:
    """The default least altitude, if a deputy that flies as low as `lowest` breaks it and has none of its own.

    It is 120 km about the Earth, or less if the orbit of the chief, the start or the target is itself lower.
    """
    has_its_own = any(type(part.stated) is MinAltitude for part in member.requirements)
    if lowest >= _ABOVE_THE_AIR_M - _ALLOWANCE_M or has_its_own:
        return None
    limit = _default_altitude(reference, member)
    if lowest < limit - _ALLOWANCE_M or lowest < 0:
        return MinAltitude(altitude_m=max(limit, _ABOVE_THE_GROUND_M))
    return None


def _default_altitude(reference: Reference, member: Member) -> float:
    body = reference.body
    if not is_the_earth(body.mu, body.radius):
        return 0.0
    states = [reference.state, member.state]
    target = member.target and member.target.stated
    if isinstance(target, Placement) and not has_free_parts(target):
        _, at_the_target = reference.locate(target, *reference.nominal(reference.end_time))
        states.append(at_the_target)
    duration = _OVER_AN_ORBIT * math.tau / reference.mean_motion
    try:
        flights = [reference.flight, *(fly(state, duration, body.gravity) for state in states)]
    except FlightError:
        return 0.0
    return min(_ABOVE_THE_AIR_M, min(map(lowest_altitude, flights)) - _ALLOWANCE_M)
