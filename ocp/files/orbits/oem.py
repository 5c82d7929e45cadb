"""Read a CCSDS Orbit Ephemeris Message, and interpolate it as it says."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.dates import iso_date
from ocp.errors import InputError, OcpWarning
from ocp.files.orbits.choice import records_of
from ocp.files.orbits.dating import orbit_from, with_keys
from ocp.files.orbits.messages import Block, blocks_of, number_from
from ocp.files.reading import digest_of, read_text
from ocp.files.writing import PathLike
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit
from ocp.text import metres, printable

_USUAL_DEGREE = "7"
_MOST_DEGREE = 25
_DOUBTFUL_M = 1.0
_SAME_TIME_S = 1e-6  # A date that was typed, or that passed through a datetime, ends at the microsecond.


@dataclass(frozen=True, eq=False)
class _Segment:
    """States in km and km/s at `times` after `origin`, of which those from `start` to `stop` may be used."""

    setting: Mapping[str, str]
    origin: Epoch
    times: Array
    states: Array
    start: Epoch
    stop: Epoch
    method: str
    degree: int

    def _through(self, count: int, time: float) -> Array:
        """The polynomial through the nearest few states. Hermite's also matches their velocities."""
        from scipy.interpolate import KroghInterpolator

        first = min(max(int(self.times.searchsorted(time)) - (count + 1) // 2, 0), len(self.times) - count)
        times, states = self.times[first : first + count] - time, self.states[first : first + count]
        if self.method == "HERMITE":
            return KroghInterpolator(times.repeat(2), states.reshape(-1, 3)).derivatives(0.0, 2).ravel()
        return KroghInterpolator(times, states)(0.0)

    def state_at(self, epoch: Epoch) -> tuple[Array, float]:
        """The state, and how many metres it moves when the polynomial takes one state more or fewer."""
        time, known = epoch - self.origin, len(self.times)
        if abs(self.times[nearest := np.abs(self.times - time).argmin()] - time) < 5e-10:
            return self.states[nearest], 0.0
        wanted = {"LINEAR": 2, "LAGRANGE": self.degree + 1, "HERMITE": math.ceil((self.degree + 1) / 2)}[self.method]
        count = min(max(wanted, 2), known)
        state, other = (self._through(each, time) for each in (count, count + 1 if count < known else count - 1 or 1))
        return state, 1e3 * math.dist(state[:3], other[:3])


def _rows_of(block: Block, system: str) -> tuple[list[Epoch], Array]:
    dates, states = list[Epoch](), np.empty((len(block.rows), 6))
    for (place, line), state in zip(block.rows, states):
        key, fields = block.key(place), line.split(None, 11)
        if len(fields) in (8, 11) and ":" in fields[1]:  # A blank in place of the T
            fields[:2] = [" ".join(fields[:2])]
        if len(fields) not in (7, 10):
            raise InputError(key, f"is not a date and six or nine numbers: {printable(line[:80])}")
        dates.append(Epoch.parse(iso_date(key, fields[0]), system, key))
        state[:] = [number_from(key, each) for each in fields[1:7]]
        if len(dates) > 1 and dates[-1] - dates[-2] <= 0:
            raise InputError(key, "is not later than the state before it; after a manoeuvre, begin a new segment")
    return dates, states


def _segment_of(block: Block) -> _Segment:
    setting = block.setting()
    system = setting["time_system"]
    if "frame_epoch" in setting:  # With its own time system, since an orbit may be asked for in another
        setting["frame_epoch"] = str(block.date("REF_FRAME_EPOCH", system))
    dates, states = _rows_of(block, system)
    start, stop = (
        block.date(keyword, system) if keyword in block.values else own
        for keyword, own in (("USEABLE_START_TIME", dates[0]), ("USEABLE_STOP_TIME", dates[-1]))
    )
    method = block.one_of("INTERPOLATION", ("LAGRANGE", "HERMITE", "LINEAR"), "LAGRANGE")
    degree = block.number("INTERPOLATION_DEGREE", default=_USUAL_DEGREE)
    if degree not in range(_MOST_DEGREE + 1):
        raise InputError(block.key("INTERPOLATION_DEGREE"), f"must be a whole number up to {_MOST_DEGREE}")
    span = start if start - dates[0] > 0 else dates[0], stop if stop - dates[-1] < 0 else dates[-1]
    return _Segment(
        setting, dates[0], np.array([each - dates[0] for each in dates]), states, *span, method, int(degree)
    )


@dataclass(frozen=True, eq=False)
class _Ephemeris:
    """One satellite's segments, in order of time."""

    source: str
    segments: list[_Segment]
    orbit_keys: Mapping[str, Any]

    @property
    def breaks(self) -> list[Epoch]:
        return [each.start for each in self.segments[1:]]

    def _segment_at(self, epoch: Epoch) -> _Segment:
        """Where two meet, the later: at a burn's own moment, the burn has happened."""
        begun = [each for each in self.segments if epoch - each.start > -_SAME_TIME_S]
        if covering := [each for each in begun if epoch - each.stop < _SAME_TIME_S]:
            return covering[-1]
        where = f"which runs from {self.segments[0].start} to {self.segments[-1].stop}"
        if 0 < len(begun) < len(self.segments):
            where = f"in a gap between its segments, from {begun[-1].stop} to {self.segments[len(begun)].start}"
        raise InputError("epoch", f"{epoch} is outside the ephemeris in {self.source}, {where}")

    def orbit_at(self, epoch: Epoch) -> Orbit:
        segment = self._segment_at(epoch)
        with np.errstate(all="ignore"):
            state, doubt = segment.state_at(epoch)
        if doubt > _DOUBTFUL_M:
            message = f"{self.source}: its states are too far apart for {segment.method} interpolation at {epoch}"
            warnings.warn(f"{message}, which may be off by {metres(doubt)}", OcpWarning, stacklevel=4)
        keys: dict[str, Any] = {**segment.setting, "epoch": epoch.after(0), "time_system": epoch.system}
        return with_keys(Orbit(position_km=state[:3], velocity_km_s=state[3:], **keys), self.orbit_keys)


def read_oem(
    path: PathLike,
    *,
    epoch: Any = None,
    time_system: str | None = None,
    satellite: str | int | None = None,
    **orbit_keys: Any,
) -> Orbit:
    """Read an ephemeris, and interpolate it at one date.

    Args:
        path: A CCSDS Orbit Ephemeris Message in KVN or XML.
        epoch: The date to read it at, as `Orbit` takes dates. Default None, for its first date; as a start or a target,
            it is then read again at the problem's t = 0.
        time_system: That of `epoch`: "UTC", "TAI", "TT" or "GPS". Default None, for the date's own, or else the file's.
        satellite: The name, catalogue number or designator of one among several. Default None, for the only one.
        **orbit_keys: `mass_kg`; and for ITRF, `ut1_minus_utc_s` and `polar_motion_arcsec`, as `Orbit` takes them.

    Returns:
        The `Orbit` of the state at that date, in the file's frame.

    Raises:
        InputError: The file cannot be read or is not a valid OEM about the Earth, no one satellite is chosen, or the
            date lies outside its segments.
    """
    source = str(path)
    blocks = [each for each in blocks_of(read_text(path, limits.EPHEMERIS_BYTES), source, "OEM") if each.rows]
    if not blocks:
        raise InputError(source, "holds no states")
    own = records_of(satellite, blocks, lambda each: each.identity, source)
    segments = sorted(map(_segment_of, own), key=lambda each: each.start.tai_nanoseconds)
    track = _Ephemeris(source, segments, orbit_keys)
    return orbit_from(track, segments[0].start, epoch, time_system, digest_of(Path(path)))
