"""Whether a flight parts from the ephemeris that it was read from, by more than the forces that it lacks explain.

There are two signs. A burn shows as a jump: flown from one of the file's states to the next, the satellite ends with
the wrong velocity. Slow thrust, or a wrong drag, shows only in the distance that builds up.
"""

import math
from typing import NamedTuple

import numpy as np

from models.formula import CASADI_LOCK, Array
from models.truth.refusals import FlightError
from models.truth.sky_forces import standard_density_of
from ocp.errors import InputError
from ocp.statement.orbit import Orbit, origin_of, read_at
from ocp.statement.own_orbits import state_at_own_date
from ocp.statement.reference import Reference

_MOST_STATES = 1000  # Of a file, each of which takes two short flights
_KAULA = 1e-5  # A normalised coefficient of degree n is about this over n^2 (Kaula 1966).
_DEGREES = np.arange(2, 120)
_PEAK_OVER_MEAN = 3.0  # Of the gravity field's terms together
_POLE_ERROR_RAD = 0.005  # Between the true pole and a frame's Z axis, in these decades
_EARTH_J2 = 1.083e-3
_MOON_TIDE = 2.3e-13  # In m/s^2 for each metre from the Earth's centre, at most
_SUN_TIDE = 0.9e-13
_LIGHT_M_S2 = 3e-7  # On a light satellite
_BALLISTIC_M2_KG = 0.05  # Cd A / m of a light satellite, with room for an active Sun
_ROUNDING_M_S = 2e-3  # Of a file's velocities
_ROUNDING_M = 50.0  # The same for positions, with an Earth-fixed file's want of polar motion
_LASTING_SHARE = 0.3  # Of the speed that a periodic force gives in a radian: what stays as an error of the energy
_FARTHEST_SHARE = 0.005  # Of the radius. No flight is of use at a greater distance, whatever explains it.


class Parting(NamedTuple):
    """The greatest distance from the file and its time; and the time and size of the greatest jump, if there is one."""

    distance_m: float
    time_s: float
    jump_time_s: float | None
    jump_m_s: float


def _periodic_lack(reference: Reference, radii: Array) -> Array:
    """The most that the gravity left out of a problem can accelerate a satellite, at some radii."""
    body = reference.body
    sky = reference.around.environment
    gravity = body.mu / radii**2
    ratios = body.radius / radii

    degree = sky.gravity_degree if sky and sky.gravity_degree else 1
    lacking = _DEGREES[degree < _DEGREES]
    by_degree = _KAULA / lacking**2 * np.sqrt((lacking + 1) * (2 * lacking + 1) ** 2) * ratios[:, None] ** lacking
    share = _PEAK_OVER_MEAN * np.linalg.norm(by_degree, axis=1)
    oblateness = 3 * ratios**2
    share += oblateness * abs(_EARTH_J2 - body.j2)
    if sky is None:
        share += oblateness * _EARTH_J2 * _POLE_ERROR_RAD

    tide = 0.0 if sky and sky.moon else _MOON_TIDE
    tide += 0.0 if sky and sky.sun else _SUN_TIDE
    return share * gravity + tide * radii


def _steady_lack(reference: Reference, radii: Array) -> Array:
    """The same for light and air, which are never well known."""
    squared_speeds = reference.body.mu / radii
    return _LIGHT_M_S2 + standard_density_of(radii - reference.body.radius) * _BALLISTIC_M2_KG * squared_speeds / 2


def _compared(times: Array, listed: Array, reference: Reference, name: str | None) -> Parting | None:
    """For a file's states at ordered times, of which the first is where the flight starts."""
    flown = [listed[0]]
    jumps = []
    for begin, end, before, after in zip(times, times[1:], listed, listed[1:]):
        flown.append(reference.carried(flown[-1], begin, end, name))
        jumps.append(math.dist(reference.carried(before, begin, end, name)[3:], after[3:]))
    distances = np.linalg.norm((flown - listed)[:, :3], axis=1)

    radii = np.linalg.norm(listed[:, :3], axis=1)
    steps_s = np.abs(np.diff(times))
    climbs = np.abs((listed[:, :3] * listed[:, 3:]).sum(axis=1)) / radii
    # Between two states, the satellite may pass lower than either.
    lowest = np.maximum(np.minimum(radii[:-1], radii[1:]) - climbs[:-1] * steps_s / 2, radii.min())
    periodic = _periodic_lack(reference, lowest)
    steady = _steady_lack(reference, lowest)
    excess = np.array(jumps) - (periodic + steady) * steps_s - _ROUNDING_M_S

    # An error dv of the speed drifts along the track at 3 dv; faster from an eccentric orbit's perigee.
    e = reference.chief.e
    radian_s = np.sqrt(lowest**3 / reference.body.mu)
    speed_errors = np.maximum.accumulate(_LASTING_SHARE * periodic * radian_s) + (steady * steps_s).cumsum()
    explained = _ROUNDING_M + 3 * (1 + e) / (1 - e) * (speed_errors * steps_s).cumsum()
    explained = np.minimum(explained, _FARTHEST_SHARE * radii.max())

    farthest = distances.argmax()
    if excess.max() > 0 and distances[farthest] > _ROUNDING_M:
        step = excess.argmax()
        return Parting(distances[farthest], times[farthest], times[step : step + 2].mean(), jumps[step])
    if (distances[1:] > explained).any():
        return Parting(distances[farthest], times[farthest], None, 0.0)
    return None


def parting_of(orbit: Orbit, until_s: float, reference: Reference, name: str | None) -> Parting | None:
    """For an orbit that is flown from the date at which it is read to a time. None if its file, if any, agrees."""
    track = origin_of(orbit).track
    zero = reference.around.epoch
    if track is None or zero is None:
        return None
    try:
        begin_s, state = state_at_own_date(orbit if name is None else read_at(orbit, zero), reference)
        first, last = map(zero.plus, sorted((begin_s, until_s)))
        listed = [state_at_own_date(each, reference) for each in track.listed_between(first, last, _MOST_STATES)]
        if until_s < begin_s:
            listed.reverse()
        if begin_s == until_s or not listed:
            return None
        times, states = zip((begin_s, state), *listed)
        with CASADI_LOCK:
            return _compared(np.array(times), np.array(states), reference, name)
    except (FlightError, InputError):  # A state that is no orbit is refused if it is ever used.
        return None
