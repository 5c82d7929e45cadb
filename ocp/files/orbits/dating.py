"""What a user may add to a file: the date to read it at, and the keys that it does not state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ocp.dates import iso_date
from ocp.errors import InputError
from ocp.statement.epochs import Epoch, implied_system
from ocp.statement.keys import find_key, read_table
from ocp.statement.orbit import Orbit, Origin, Track, with_origin

_ADDED = ("mass", "ut1_minus_utc_s", "polar_motion")
_SYSTEM = find_key("time_system", Orbit.KEYS)


def with_keys(orbit: Orbit, added: Mapping[str, Any]) -> Orbit:
    """An orbit from a file, with a mass or the Earth's orientation."""
    for name in added:
        if find_key(name.lower(), Orbit.KEYS).stem not in _ADDED:
            raise InputError(name, "cannot be given with a file, which states the orbit itself; keep one")
    return read_table(Orbit, orbit.to_dict() | dict(added)) if added else orbit


def date_from(epoch: Any, time_system: str | None, files_own: str) -> Epoch:
    """A user's date, which is in the file's time system unless it says otherwise."""
    text = iso_date("epoch", epoch)
    return Epoch.parse(text, _SYSTEM.clean("time_system", time_system or implied_system(text, files_own), ()))


def orbit_from(track: Track, first: Epoch, epoch: Any, time_system: str | None, origin: Origin) -> Orbit:
    """The orbit at a user's date; or else at the file's first, with the track that gives it at any t = 0."""
    if epoch is None and time_system is not None:
        raise InputError("time_system", "is that of epoch, which is not given; the file states its own")
    date = first if epoch is None else date_from(epoch, time_system, first.system)
    return with_origin(track.orbit_at(date), replace(origin, track=track, is_pinned=epoch is not None))
