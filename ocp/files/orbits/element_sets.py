"""Element sets for SGP4, whether from a TLE or an OMM."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ocp.errors import InputError, OcpWarning
from ocp.files.orbits.dating import orbit_from, with_keys
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit, Origin
from ocp.text import printable

_STALE_DAYS = 14
# Ephemeris types (502.0-B-3, 4.2.4.7). Catalogues write 0 for SGP4's elements.
_SGP4 = "2"
_SGP4_XP = "4"
_OTHER_THEORIES = {"3": "PPT3", "6": "special perturbations"}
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

    def listed_between(self, begin: Epoch, end: Epoch, most: int) -> list[Orbit]:
        return []  # SGP4's states are a theory's, and no record of what the satellite did.

    def orbit_at(self, epoch: Epoch) -> Orbit:
        from sgp4.api import SGP4_ERRORS

        nearest = min(self.sets, key=lambda each: abs(epoch - each.epoch))
        minutes = epoch.calendar_seconds_since(nearest.epoch) / 60
        if (days := abs(minutes) / 1440) > _STALE_DAYS:
            message = f"{self.source}: the elements are {days:.0f} days from {epoch}, where they may be far off"
            warnings.warn(message, OcpWarning, stacklevel=4)
        fault, position, velocity = nearest.record().sgp4_tsince(minutes)
        if fault or not all(abs(each) < 1e9 for each in position + velocity):
            reason = SGP4_ERRORS.get(fault, "the elements are not those of an orbit")
            raise InputError(self.source, f"SGP4 fails at {epoch}: {reason}")
        dating: dict[str, Any] = {"epoch": epoch.after(0), "time_system": epoch.system, "frame": "TEME"}
        return with_keys(Orbit(position_km=position, velocity_km_s=velocity, **dating), self.orbit_keys)


def check_theory(key: str, ephemeris_type: str) -> None:
    """Refuse elements that SGP4 would misread, and warn of those that were fitted with another theory."""
    number = ephemeris_type.strip().lstrip("0")
    if number == _SGP4_XP:
        raise InputError(key, f"ephemeris type {number} is for SGP4-XP, which cannot be honoured")
    if number not in ("", _SGP4):
        theory = _OTHER_THEORIES.get(number, "an unknown theory")
        message = f"{key}: ephemeris type {printable(number[:9])} is for {theory}; SGP4 flies it, and may be far off"
        warnings.warn(message, OcpWarning, stacklevel=4)


def orbit_of_sets(
    source: str,
    sets: Sequence[ElementSet],
    origin: Origin,
    epoch: Any,
    time_system: str | None,
    orbit_keys: Mapping[str, Any],
) -> Orbit:
    """See `read_tle`."""
    orbit = orbit_from(_History(source, sets, orbit_keys), sets[0].epoch, epoch, time_system, origin)
    warnings.warn(_ACCURACY, OcpWarning, stacklevel=3)
    return orbit
