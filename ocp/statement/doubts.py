"""Warnings about orbits that come from different sources."""

import warnings
from collections.abc import Sequence

from ocp.errors import OcpWarning
from ocp.statement.epochs import Epoch
from ocp.statement.frames import FRAMES_OF_DATE
from ocp.statement.orbit import Orbit, epoch_of, origin_of
from ocp.statement.reference import Reference


def _breaks_passed(stated: object, reference: Reference) -> list[Epoch]:
    """Those between the date at which an ephemeris is read and the window's end."""
    origin, zero = origin_of(stated), reference.around.epoch
    if not (isinstance(stated, Orbit) and origin.track and zero):
        return []
    read, end = (origin.is_pinned and epoch_of(stated)) or zero, zero.plus(reference.end_time)
    return [each for each in origin.track.breaks if (each - read > 0) != (each - end >= 0)]


def warn_of_doubts(chief: Orbit, starts: Sequence[object], targets: Sequence[object], reference: Reference) -> None:
    """Say what is assumed, where another assumption would move a deputy by hundreds of metres."""
    own = [each for each in (*starts, *targets) if isinstance(each, Orbit)]
    fixed = [each for each in (chief, *own) if each.frame == "ITRF"]
    doubts = []
    if len(fixed) <= len(own) and any(each.ut1_minus_utc_s is None for each in fixed):
        doubts.append(
            "an ITRF state is turned with UT1 = UTC, which can misplace it by 400 m in low orbit beside an inertial "
            "one; give it ut1_minus_utc_s and polar_motion_arcsec"
        )
    is_tacit = chief.frame == "ITRF" or (chief.frame in FRAMES_OF_DATE and origin_of(chief) != origin_of(None))
    if is_tacit and any(each.frame is None for each in own):
        doubts.append(f"an orbit with no frame is taken to be in the chief's, {reference.around.frame.name}; state it")
    for role, orbit in ("chief", chief), *(("target", each) for each in targets):
        if inside := _breaks_passed(orbit, reference):
            doubts.append(
                f"the {role}'s ephemeris begins a new segment at {inside[0]}, but the {role} is flown as one coast, "
                "with no manoeuvre"
            )
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, OcpWarning, stacklevel=5)
