"""Read a CCSDS Orbit Ephemeris Message, and interpolate it as it says."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.dates import iso_date
from ocp.errors import InputError, OcpWarning
from ocp.files.orbits.choice import records_of
from ocp.files.orbits.dating import orbit_from, with_keys
from ocp.files.orbits.library import parsed
from ocp.files.orbits.messages import STATE_UNITS, Block, blocks_of, has_lost_digits, number_from
from ocp.files.orbits.segments import Doubt, Segment
from ocp.files.writing import PathLike
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit, Origin
from ocp.text import metres, metres_a_second, printable

_USUAL_DEGREE = "7"
_MOST_DEGREE = 25
_DOUBTFUL = Doubt(position_m=0.5, velocity_m_s=2e-3)  # The true error can be several times the doubt.
_WHOLE_STEP = 0.99  # Of the last step. A STOP_TIME may lie less than a step after the last state.
_LEAST_STEP_S = 1e-3
_SAME_TIME_S = 1e-6  # A date that was typed, or that passed through a datetime, ends at the microsecond.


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


def _without_a_cut_row(block: Block) -> Block:
    """The segment without its last row, if the file ends within that and it has lost digits."""
    place, line = block.rows[-1]
    fields = line.split()[1:]
    numbers = fields[1:] if fields and ":" in fields[0] else fields
    is_whole = len(numbers) > len(STATE_UNITS) or (len(numbers) == len(STATE_UNITS) and not has_lost_digits(numbers))
    if block.unfinished != place or is_whole:
        return block
    if len(block.rows) == 1:
        raise InputError(block.key(place), "is cut short, so its segment holds no states")
    warnings.warn(
        f"{block.key(place)}: the file is cut short within this state, which is left out", OcpWarning, stacklevel=4
    )
    return replace(block, rows=block.rows[:-1])


def _warn_if_it_ends_early(block: Block, dates: list[Epoch]) -> None:
    try:
        stop = block.date("STOP_TIME", dates[-1].system)
    except InputError:  # Nothing else reads it, so a file serves without it.
        return
    last_step_s = dates[-1] - dates[-2] if len(dates) > 1 else _LEAST_STEP_S
    if stop - dates[-1] >= _WHOLE_STEP * last_step_s:
        message = f"{block.source}: its states end at {dates[-1]}, before its STOP_TIME of {stop}; is it cut short?"
        warnings.warn(message, OcpWarning, stacklevel=4)


def _segment_of(block: Block) -> Segment:
    setting = block.setting()
    system = setting["time_system"]
    if "frame_epoch" in setting:  # With its own time system, since an orbit may be asked for in another
        setting["frame_epoch"] = str(block.date("REF_FRAME_EPOCH", system))
    dates, states = _rows_of(_without_a_cut_row(block), system)
    _warn_if_it_ends_early(block, dates)
    start, stop = (
        block.date(keyword, system) if keyword in block.values else own
        for keyword, own in (("USEABLE_START_TIME", dates[0]), ("USEABLE_STOP_TIME", dates[-1]))
    )
    method = block.one_of("INTERPOLATION", ("LAGRANGE", "HERMITE", "LINEAR"), "LAGRANGE")
    degree = block.number("INTERPOLATION_DEGREE", default=_USUAL_DEGREE)
    if degree not in range(_MOST_DEGREE + 1):
        raise InputError(block.key("INTERPOLATION_DEGREE"), f"must be a whole number up to {_MOST_DEGREE}")
    span = start if start - dates[0] > 0 else dates[0], stop if stop - dates[-1] < 0 else dates[-1]
    return Segment(setting, dates[0], np.array([each - dates[0] for each in dates]), states, *span, method, int(degree))


@dataclass(frozen=True, eq=False)
class _Ephemeris:
    """One satellite's segments, in order of time."""

    source: str
    segments: list[Segment]
    orbit_keys: Mapping[str, Any]

    def listed_between(self, begin: Epoch, end: Epoch, most: int) -> list[Orbit]:
        listed: list[tuple[Segment, int]] = []
        for segment in self.segments:
            low = max(begin - segment.origin, segment.start - segment.origin)
            high = min(end - segment.origin, segment.stop - segment.origin)
            listed += [(segment, int(row)) for row in np.flatnonzero((segment.times >= low) & (segment.times <= high))]
        listed.sort(key=lambda entry: entry[0].origin.plus(entry[0].times[entry[1]]).tai_nanoseconds)
        chosen = np.linspace(0, len(listed) - 1, min(most, len(listed))).round().astype(int)
        return [
            self._orbit(segment, segment.origin.plus(segment.times[row]), segment.states[row])
            for segment, row in (listed[index] for index in chosen)
        ]

    def _orbit(self, segment: Segment, epoch: Epoch, state: Array) -> Orbit:
        keys: dict[str, Any] = {**segment.setting, "epoch": epoch.after(0), "time_system": epoch.system}
        return with_keys(Orbit(position_km=state[:3], velocity_km_s=state[3:], **keys), self.orbit_keys)

    def _segment_at(self, epoch: Epoch) -> Segment:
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
        if doubt.position_m > _DOUBTFUL.position_m or doubt.velocity_m_s > _DOUBTFUL.velocity_m_s:
            message = (
                f"{self.source}: its states are too far apart for {segment.method} interpolation at {epoch}, too "
                f"uneven, or across a burn; it may be off by {metres(doubt.position_m)} and "
                f"{metres_a_second(doubt.velocity_m_s)}"
            )
            warnings.warn(message, OcpWarning, stacklevel=4)
        return self._orbit(segment, epoch, state)


def _parse(text: str, source: str) -> list[Block]:
    return [block for block in blocks_of(text, source, "OEM") if block.is_segment or block.rows]


def _segments_of(satellite: str | int | None, blocks: list[Block], source: str) -> list[Block]:
    """One satellite's segments that hold states. A file that is cut short may end in one that holds none."""
    filled = [block for block in blocks if block.rows]
    own = (
        records_of(satellite, filled if satellite is None else blocks, lambda each: each.identity, source)
        if filled
        else []
    )
    own = [block for block in own if block.rows]
    if not own:
        raise InputError(
            source, f"holds no states{'' if satellite is None else ' of that satellite'}; is it cut short?"
        )
    if not blocks[-1].rows:
        warnings.warn(f"{source}: its last segment holds no states; is it cut short?", OcpWarning, stacklevel=3)
    return own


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
        time_system: That of `epoch`: "UTC", "TAI", "TT", "TDB" or "GPS". Default None, for
            the date's own, or else the file's.
        satellite: The name, catalogue number or designator of one among several. Default None, for the only one.
        **orbit_keys: `mass_kg`; and for ITRF, `ut1_minus_utc_s` and `polar_motion_arcsec`, as `Orbit` takes them.

    Returns:
        The `Orbit` of the state at that date, in the file's frame.

    Raises:
        InputError: The file cannot be read or is not a valid OEM about the Earth, no one satellite is chosen, or the
            date lies outside its segments.
    """
    source = str(path)
    blocks, checksum = parsed(path, limits.EPHEMERIS_BYTES, _parse)
    own = _segments_of(satellite, blocks, source)
    segments = sorted(map(_segment_of, own), key=lambda each: each.start.tai_nanoseconds)
    track = _Ephemeris(source, segments, orbit_keys)
    return orbit_from(track, segments[0].start, epoch, time_system, Origin(checksum, object=own[0].identity.object))
