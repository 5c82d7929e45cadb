"""Turn a state from one named ECI frame into another."""

from models.formula import Array
from ocp.errors import InputError
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit, epoch_of, frame_epoch_of


def from_gcrf(frame: str, date: Epoch | None) -> Array:
    """The matrix from GCRF into a frame, which may be that of a date."""
    from models.truth.ephemeris import frame_matrix

    if date is None and frame in ("TOD", "MOD", "TEME"):
        raise InputError("epoch", f"is missing; {frame} is a frame of date")
    return frame_matrix(frame, date.since_j2000_s if date else 0.0)


def between(source: Orbit, goal: Orbit) -> Array | None:
    """The matrix from one orbit's frame into another's, or None if they are the same."""
    frames = [(each.frame or goal.frame or "GCRF", frame_epoch_of(each) or epoch_of(goal)) for each in (source, goal)]
    if len({(frame, date and date.tai_nanoseconds) for frame, date in frames}) == 1:
        return None
    return from_gcrf(*frames[1]) @ from_gcrf(*frames[0]).T
