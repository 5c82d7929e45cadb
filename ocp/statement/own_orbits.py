"""A start or a target that is an orbit of its own: brought to the chief's frame and time, and restated about it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from models.formula import CASADI_LOCK, Array, Expression
from models.frames import eci_to_relative
from models.truth.flight import Flight, fly
from models.truth.refusals import FlightError
from ocp import limits
from ocp.errors import InputError
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import (
    Earth,
    Orbit,
    epoch_of,
    frame_of,
    orbit_through,
    origin_of,
    read_at,
    resolve,
    with_origin,
)
from ocp.statement.placements import ARRIVAL_TOLERANCE_M, RelativeState, placed_at
from ocp.statement.protocols import BuiltIn
from ocp.statement.reference import Reference
from ocp.statement.task import Goal
from ocp.vocabulary.trajectory import Trajectory, miss_from_goal


class OnGoal(BuiltIn):
    """The target of a task that has a goal."""

    NAME = "target"

    def _tolerance(self) -> float:
        return ARRIVAL_TOLERANCE_M

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return miss_from_goal(trajectory)


def goal_of(orbit: Orbit, reference: Reference, name: str) -> Goal:
    """For an orbit that `about_the_chief` has flown."""
    flight = _flight_of(orbit, reference, name)
    start = about_the_chief(0.0, orbit, reference, name)
    mean, _ = reference.locate(start, reference.anchor(0.0), reference.state)
    return Goal(reference.element_set.from_equinoctial(mean, reference.chief, reference.body), flight)


def state_at_own_date(orbit: Orbit, reference: Reference) -> tuple[float, Array]:
    """The time of an orbit's date, and its state then in the chief's frame."""
    around = reference.around
    body = reference.body
    own = epoch_of(orbit)
    frame = frame_of(orbit, around.epoch) if orbit.frame else around.frame
    at_own_date = replace(around, epoch=own or around.epoch, frame=frame)
    at_own_date.check()
    earth = Earth(mu=body.mu, radius_m=body.radius, j2=body.j2)
    _, _, state = resolve(orbit, earth, equator=at_own_date.equator)
    return own - around.epoch if own and around.epoch else 0.0, around.frame.turned(state, frame)


def state_at(time: float, orbit: Orbit, reference: Reference, name: str | None) -> Array:
    """An orbit's state in the chief's frame, flown as the deputy `name`, or as the chief if that is None."""
    around = reference.around
    own = epoch_of(orbit)
    if own is not None and around.epoch is None:
        raise InputError("epoch", f"is {own}, but the chief has none; give chief.epoch, which is the date of t = 0")
    try:
        orbit = read_at(orbit, around.epoch)
    except InputError as error:
        raise InputError(error.key, f"{error.reason}; that date is t = 0, which chief.epoch sets") from None

    own = epoch_of(orbit)
    span_s = time - (own - around.epoch if own and around.epoch else 0.0)
    orbits = abs(span_s) * reference.mean_motion / math.tau
    limits.check("epoch", orbits, limits.ORBITS_BETWEEN_EPOCHS, "orbits between two epochs")
    begin, state = state_at_own_date(orbit, reference)
    if begin == time:
        return state
    with _flying():
        return reference.carried(state, begin, time, name)


@contextmanager
def _flying() -> Iterator[None]:
    try:
        with CASADI_LOCK:
            yield
    except FlightError as error:
        raise InputError("", f"cannot be flown from its epoch: {error}") from None


def _flight_of(orbit: Orbit, reference: Reference, name: str) -> Flight:
    """A target's orbit over the window. It is flown once for a problem and all its plans."""
    flown = reference.around.flown_orbits
    if (id(orbit), name) not in flown:
        state = state_at(0.0, orbit, reference, name)
        with _flying():
            flight = fly(state, reference.end_time, reference.body.gravity, integrator=reference.integrator(name))
        flown[id(orbit), name] = orbit, flight  # The orbit is kept so that its id stays its own.
    _, flight = flown[id(orbit), name]
    return flight


def flown_to(epoch: Epoch, chief: Orbit, reference: Reference) -> Orbit:
    """The chief at another date."""
    state = state_at(epoch - (epoch_of(chief) or epoch), chief, reference, None)
    return with_origin(orbit_through(state, epoch, reference.around.frame, mass_kg=chief.mass_kg), origin_of(chief))


def about_the_chief(time: float, orbit: Orbit, reference: Reference, name: str) -> RelativeState:
    """Where an orbit is at a time, as the chief sees it."""
    chief = reference.state
    if time or (id(orbit), name) in reference.around.flown_orbits:
        flight = _flight_of(orbit, reference, name)
        with _flying():
            state = flight.states(time)
    else:
        state = state_at(0.0, orbit, reference, name)
    try:
        with CASADI_LOCK:
            relative = eci_to_relative(reference.flight.states(time) if time else chief, state)
    except FlightError as error:
        raise InputError("", f"the chief cannot be flown: {error}") from None
    if not math.isfinite(relative.sum()):
        raise InputError("", "is not an orbit near the chief's")
    return placed_at(relative)
