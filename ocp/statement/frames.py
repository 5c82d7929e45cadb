"""The named frames that a state may be given in, and the turns between them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.formula import Array
from models.frames import turned_by
from ocp.errors import InputError
from ocp.statement.epochs import Epoch
from ocp.statement.keys import Key

FRAMES_OF_DATE = ("TOD", "MOD", "TEME")
FRAMES = ("GCRF", "EME2000", "ICRF", *FRAMES_OF_DATE, "ITRF")
RELATIVE_FRAME = Key(
    "frame", "", "of the relative state; default RTN", str, choices=("RTN", "RSW", "RIC", "QSW", "LVLH")
)
_LVLH_AXES = ((2, -1), (0, 1), (1, -1))  # For each of R, T and N: x is ahead, and z is down.


def restate_in_rtn(values: dict[str, Any]) -> None:
    """Take the frame out of a table's SI values, and turn its position and velocity. A free part stays free."""
    if values.pop("frame", None) == "LVLH":
        for stem in values.keys() & {"position", "velocity"}:
            values[stem] = tuple(values[stem][axis] and sign * values[stem][axis] for axis, sign in _LVLH_AXES)


def in_lvlh(vector: Sequence[float]) -> list[float]:
    """From RTN."""
    return [sign * part + 0.0 for (_, sign), part in sorted(zip(_LVLH_AXES, vector))]


def usual_name(frame: str) -> str:
    """J2000 is EME2000, and the realisations of the ITRF differ by centimetres."""
    name = frame.strip().upper()
    return "EME2000" if name == "J2000" else "ITRF" if re.fullmatch(r"ITRF[-_ ]?\d*", name) else frame


@dataclass(frozen=True)
class Frame:
    """An inertial frame. One of date is frozen at `date`."""

    name: str = "GCRF"
    date: Epoch | None = None

    @property
    def from_gcrf(self) -> Array:
        """The matrix from GCRF into it."""
        from models.truth.ephemeris import frame_matrix

        if self.date is None and self.name in FRAMES_OF_DATE:
            raise InputError("epoch", f"is missing; {self.name} is a frame of date")
        return frame_matrix(self.name, self.date.since_j2000_s if self.date else 0.0)

    def _identity(self) -> tuple[str, int | None]:
        return self.name, self.date.tai_nanoseconds if self.date and self.name in FRAMES_OF_DATE else None

    def turned(self, state: Array, source: "Frame") -> Array:
        """A state from another frame, in this one."""
        if source._identity() == self._identity():
            return state
        return turned_by(self.from_gcrf @ source.from_gcrf.T, state)


def from_earth_fixed(state: Array, epoch: Epoch, ut1_minus_utc: float, pole_arcsec: Sequence[float]) -> Array:
    """An ITRF state in GCRF."""
    from models.truth.ephemeris import earth_fixed_to_gcrf

    pole = np.multiply(pole_arcsec, math.pi / 648000)
    return earth_fixed_to_gcrf(state, epoch.since_j2000_s, ut1_minus_utc, pole)
