"""Warnings about orbits that come from different sources."""

import warnings
from collections.abc import Sequence

from ocp.errors import OcpWarning
from ocp.statement.frames import FRAMES_OF_DATE
from ocp.statement.orbit import Orbit, origin_of
from ocp.statement.reference import Reference


def warn_of_doubts(chief: Orbit, starts: Sequence[object], targets: Sequence[object], reference: Reference) -> None:
    """Say what is assumed, where another assumption would move a deputy by hundreds of metres."""
    own, epoch = [each for each in (*starts, *targets) if isinstance(each, Orbit)], reference.around.epoch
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
        track = origin_of(orbit).track
        if inside := [
            each for each in (track.breaks if track else ()) if epoch and 0 < each - epoch < reference.end_time
        ]:
            doubts.append(
                f"the {role}'s ephemeris begins a new segment at {inside[0]}, but the {role} is flown as one coast, "
                "with no manoeuvre"
            )
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, OcpWarning, stacklevel=5)
