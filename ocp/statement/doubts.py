"""Warnings about orbits that come from different sources, where another assumption would move a deputy far."""

import warnings
from collections.abc import Iterator, Sequence

from ocp.errors import OcpWarning
from ocp.statement.deputy import Deputy
from ocp.statement.epochs import Epoch
from ocp.statement.frames import FRAMES_OF_DATE
from ocp.statement.orbit import Orbit, epoch_of, origin_of
from ocp.statement.parting import parting_of
from ocp.statement.reference import Reference
from ocp.text import metres, metres_a_second, printable

_SAME_DATE_S = 60.0  # The Earth turns the pole's offset by 5 cm in this time.
_ADVICE = "give each ut1_minus_utc_s and polar_motion_arcsec"


def _date_used(orbit: Orbit, zero: Epoch | None) -> Epoch | None:
    """The date of the state that the problem takes from an orbit."""
    origin = origin_of(orbit)
    return zero if origin.track and not origin.is_pinned else epoch_of(orbit) or zero


def _of_orientation(orbits: list[Orbit], zero: Epoch | None) -> Iterator[str]:
    """An error of the Earth's orientation cancels only among ITRF states that share it."""
    fixed = [each for each in orbits if each.frame == "ITRF"]
    if not fixed or zero is None or len(orbits) == 1:
        return
    orientations = {(each.ut1_minus_utc_s, each.polar_motion_arcsec) for each in fixed}
    times = [(_date_used(each, zero) or zero) - zero for each in fixed]
    is_one_date = max(times) - min(times) < _SAME_DATE_S
    is_complete = all(None not in orientation for orientation in orientations)

    if len(fixed) < len(orbits) and not is_complete:
        yield (
            "an ITRF state is turned with UT1 = UTC or with no polar motion, which can misplace it by 400 m in low "
            "orbit beside an inertial one; give it ut1_minus_utc_s and polar_motion_arcsec"
        )
    elif len(orientations) > 1 and (is_one_date or not is_complete):
        yield f"ITRF states are turned with different Earth orientations, which can part them by 400 m; {_ADVICE}"
    elif not is_one_date and any(polar_motion is None for _, polar_motion in orientations):
        yield f"ITRF states of two dates are turned with no polar motion, which can part them by 30 m; {_ADVICE}"


def _of_frames(chief: Orbit, own: list[Orbit], reference: Reference) -> Iterator[str]:
    is_tacit = chief.frame == "ITRF" or (chief.frame in FRAMES_OF_DATE and origin_of(chief) != origin_of(None))
    if is_tacit and any(each.frame is None for each in own):
        yield f"an orbit with no frame is taken to be in the chief's, {reference.around.frame.name}; state it"


def _of_dates(orbits: list[Orbit]) -> Iterator[str]:
    dates = [date for date in map(epoch_of, orbits) if date is not None]
    if len({date.system for date in dates}) > 1 and any(date.predates_its_system for date in dates):
        yield "there was no UTC before 1960, so such a date is read as TAI; give every date in one time system"


def _of_ephemeris(role: str, orbit: object, until_s: float, reference: Reference, name: str | None) -> Iterator[str]:
    zero = reference.around.epoch
    parting = parting_of(orbit, until_s, reference, name) if isinstance(orbit, Orbit) else None
    if parting is None or zero is None:
        return
    words = (
        f"{role} parts from its own ephemeris by {metres(parting.distance_m)} at "
        f"{zero.plus(parting.time_s)} (t = {parting.time_s:.0f} s), which is more than the forces left out explain"
    )
    if parting.jump_time_s is not None:
        size = metres_a_second(parting.jump_m_s)
        words += f"; the file has a manoeuvre of about {size} near t = {parting.jump_time_s:.0f} s"
        if name is None:
            words += ", which chief_burns can state"
    yield words


def warn_of_doubts(chief: Orbit, deputies: Sequence[Deputy], reference: Reference) -> None:
    """Say what is assumed."""
    ends = [deputy.start for deputy in deputies] + [deputy.target for deputy in deputies]
    own = [each for each in ends if isinstance(each, Orbit)]
    doubts = [
        *_of_orientation([chief, *own], reference.around.epoch),
        *_of_frames(chief, own, reference),
        *_of_dates([chief, *own]),
        *_of_ephemeris("the chief", chief, reference.end_time, reference, None),
    ]
    for deputy in deputies:
        whose = f" of {printable(deputy.name)}" if len(deputies) > 1 else ""
        doubts += _of_ephemeris(f"the start{whose}", deputy.start, 0.0, reference, deputy.name)
        doubts += _of_ephemeris(f"the target{whose}", deputy.target, reference.end_time, reference, deputy.name)
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, OcpWarning, stacklevel=5)
