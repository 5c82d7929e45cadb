"""Element sets for SGP4, whether from a TLE or an OMM."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ocp.errors import InputError, OcpWarning
from ocp.files.orbits.dating import orbit_from, with_keys
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit

_STALE_DAYS = 14
_ACCURACY = (
    "a TLE or OMM is good only to about a kilometre, and worsens by the day; "
    "a plan from one suits a study, and a close approach needs better orbits"
)


@dataclass(frozen=True)
class ElementSet:
    """`record` makes the sgp4 package's own object, which cannot be pickled."""

    epoch: Epoch
    record: Callable[[], Any]


@dataclass(frozen=True, eq=False)
class _History:
    """One satellite's element sets, of which the nearest in time serves."""

    source: str
    sets: Sequence[ElementSet]
    orbit_keys: Mapping[str, Any]
    breaks: Sequence[Epoch] = ()

    def orbit_at(self, epoch: Epoch) -> Orbit:
        from sgp4.api import SGP4_ERRORS

        nearest = min(self.sets, key=lambda each: abs(epoch - each.epoch))
        minutes = (epoch - nearest.epoch - epoch.leap_seconds + nearest.epoch.leap_seconds) / 60  # Of UTC's calendar
        if (days := abs(minutes) / 1440) > _STALE_DAYS:
            message = f"{self.source}: the elements are {days:.0f} days from {epoch}, where they may be far off"
            warnings.warn(message, OcpWarning, stacklevel=4)
        fault, position, velocity = nearest.record().sgp4_tsince(minutes)
        if fault or not all(abs(each) < 1e9 for each in position + velocity):
            reason = SGP4_ERRORS.get(fault, "the elements are not those of an orbit")
            raise InputError(self.source, f"SGP4 fails at {epoch}: {reason}")
        dating: dict[str, Any] = {"epoch": epoch.after(0), "time_system": epoch.system, "frame": "TEME"}
        return with_keys(Orbit(position_km=position, velocity_km_s=velocity, **dating), self.orbit_keys)


def orbit_of_sets(
    source: str,
    sets: Sequence[ElementSet],
    checksum: str | None,
    epoch: Any,
    time_system: str | None,
    orbit_keys: Mapping[str, Any],
) -> Orbit:
    """See `read_tle`."""
    orbit = orbit_from(_History(source, sets, orbit_keys), sets[0].epoch, epoch, time_system, checksum)
    warnings.warn(_ACCURACY, OcpWarning, stacklevel=3)
    return orbit
