"""The Sun, the Moon and the turning Earth from ERFA, as polynomials in time that a CasADi graph can evaluate.

Each day after the epoch has a `DayTable`. With t0 the middle of that day and s = (t - t0) / _HALF_SPAN_S,

    the equator's matrix, the Sun, the Moon = polynomials in s, through ERFA's values at Chebyshev points
    the Earth's angle                       = its angle at t0 + SPIN_RAD_S (t - t0)

A time is in seconds after the epoch. A date is in TAI seconds after 2000-01-01T12:00 TAI.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import erfa
import numpy as np
from numpy.polynomial import chebyshev

from models.formula import Array, Expression
from models.truth.layout import Layout, Scalar, Vector

DAY_S = 86400.0
AU_M = 149597870700.0
SPIN_RAD_S = math.tau * 1.00273781191135448 / DAY_S  # Of the Earth rotation angle (IERS Conventions 2010, eq. 5.15)

_J2000 = 2451545.0  # The Julian date of 2000-01-01T12:00
_TT_AHEAD_S = 32.184  # Of TAI
_HALF_SPAN_S = 0.75 * DAY_S  # The polynomials reach past their day, and are best away from their ends.

# The terms of a day's polynomials. The Moon moves quickest, and needs most.
_EQUATOR_TERMS = 4
_SUN_TERMS = 5
_MOON_TERMS = 7
_MATRIX_ENTRIES = 3 * 3

# One series for the Sun over a whole flight needs more terms, the longer the flight.
_LEAST_SERIES_TERMS = 8
_DAYS_PER_SERIES_TERM = 3


class DayTable(Layout):
    """One day's sky. A polynomial is a vector of coefficients for each power in turn, from the highest."""

    middle_time_s = Scalar()
    middle_angle_rad = Scalar()
    equator = Vector(_MATRIX_ENTRIES * _EQUATOR_TERMS)  # The matrix is listed row by row.
    sun = Vector(3 * _SUN_TERMS)
    moon = Vector(3 * _MOON_TERMS)


def _fitted(source: Callable[[Array], Array], middle_time_s: float, terms: int) -> Array:
    """The polynomial through the values that `source` gives for times about a day's middle."""
    points = chebyshev.chebpts1(terms)
    values = source(middle_time_s + _HALF_SPAN_S * points)
    return np.linalg.solve(np.vander(points), values).ravel()


def _evaluated(polynomial: Expression, width: int, s: Expression) -> Expression:
    """The `width` components of a polynomial of `_fitted`, by Horner's rule."""
    value = ca.SX.zeros(width)
    for coefficients in ca.vertsplit(polynomial, width):
        value = value * s + coefficients
    return value


@dataclass(frozen=True)
class Sky:
    """At one time: the matrix from ECI to the true equator, the Earth's angle in that, and the Sun and Moon in ECI."""

    equator: Expression
    angle: Expression
    sun: Expression
    moon: Expression

    @classmethod
    def at(cls, time: Expression, table: Expression) -> "Sky":
        """From the symbols of one `DayTable`."""
        day = DayTable(table)
        since_middle_s = time - day.middle_time_s
        s = since_middle_s / _HALF_SPAN_S
        entries = _evaluated(day.equator, _MATRIX_ENTRIES, s)
        return cls(
            equator=ca.reshape(entries, 3, 3).T,  # CasADi fills a matrix column by column.
            angle=day.middle_angle_rad + SPIN_RAD_S * since_middle_s,
            sun=_evaluated(day.sun, 3, s),
            moon=_evaluated(day.moon, 3, s),
        )

    @property
    def pole(self) -> Expression:
        """The Earth's axis in ECI."""
        return self.equator[2, :].T


def _tt_days(date_s: float) -> float:
    """Days of TT after `_J2000`."""
    return (date_s + _TT_AHEAD_S) / DAY_S


def _tai_minus_utc_s(since_j2000_s: float) -> float:
    calendar_date = erfa.jd2cal(_J2000, since_j2000_s / DAY_S)
    difference_s, _status = erfa.ufunc.dat(*calendar_date)
    return difference_s


def _ut1(date_s: float, ahead_of_utc_s: float = 0.0) -> tuple[float, float]:
    """A Julian date in two parts."""
    leaps_s = _tai_minus_utc_s(date_s)
    leaps_s = _tai_minus_utc_s(date_s - leaps_s)  # The day in UTC may be the one before.
    whole_days, seconds = divmod(date_s - leaps_s, DAY_S)
    return _J2000 + whole_days, (seconds + ahead_of_utc_s) / DAY_S


def earth_fixed_to_gcrf(state: Array, date_s: float, ut1_minus_utc_s: float, pole_rad: Array) -> Array:
    """An ITRF position and velocity (IERS Conventions 2010, eq. 5.1)."""
    days = _tt_days(date_s)
    polar_motion = erfa.pom00(*pole_rad, erfa.sp00(_J2000, days))
    position, velocity = state.reshape(2, 3) @ polar_motion
    inertial_velocity = velocity + np.cross([0, 0, SPIN_RAD_S], position)
    earth_angle = erfa.era00(*_ut1(date_s, ut1_minus_utc_s))
    from_gcrf = erfa.rz(earth_angle, erfa.c2i06a(_J2000, days))
    return (np.array([position, inertial_velocity]) @ from_gcrf).ravel()


def frame_matrix(frame: str, date_s: float) -> Array:
    """The matrix from GCRF into a named frame, frozen at a date in TAI seconds after 2000-01-01T12:00 TAI."""
    days = _tt_days(date_s)
    if frame == "TEME":  # The sidereal time of 1982 turns it into the Earth's frame (Vallado et al., AIAA 2006-6753).
        ut1 = _ut1(date_s)
        return erfa.rz(erfa.era00(*ut1) - erfa.gmst82(*ut1), erfa.c2i06a(_J2000, days))
    if frame == "EME2000":
        bias, _precession, _both = erfa.bp06(_J2000, days)
        return bias
    if frame == "MOD":
        return erfa.pmat06(_J2000, days)
    if frame == "TOD":
        return erfa.pnm06a(_J2000, days)
    return np.eye(3)


class Ephemeris:
    """For one epoch, in TAI seconds after 2000-01-01T12:00 TAI, and one ECI frame with its date.

    UT1 is taken as UTC and TDB as TT, and there is no polar motion.
    """

    def __init__(self, epoch_s: float, frame: str, frame_date_s: float) -> None:
        self._epoch_s = epoch_s
        self._tables: dict[int, Array] = {}
        self._into_frame = frame_matrix(frame, frame_date_s)
        self.equator: Array = self._equators(np.zeros(1)).reshape(3, 3)

    def _days(self, times: Array | float) -> Array:
        """Days of TT after `_J2000`."""
        return (self._epoch_s + _TT_AHEAD_S + np.asarray(times)) / DAY_S

    def _equators(self, times: Array) -> Array:
        """The celestial intermediate frame, whose X axis stays within an arcsecond of the GCRF's meridian."""
        from_gcrf = erfa.c2i06a(_J2000, self._days(times))
        return (from_gcrf @ self._into_frame.T).reshape(-1, _MATRIX_ENTRIES)

    def sun(self, times: Array) -> Array:
        """Geometric positions from the Earth's centre."""
        earth_from_sun, _barycentric, _status = erfa.ufunc.epv00(_J2000, self._days(times))
        return -AU_M * earth_from_sun["p"] @ self._into_frame.T

    def _moon(self, times: Array) -> Array:
        moon_from_earth = erfa.moon98(_J2000, self._days(times))
        return AU_M * moon_from_earth["p"] @ self._into_frame.T

    def table(self, day: int) -> Array:
        """The numbers of the `DayTable` for one day after the epoch."""
        if day not in self._tables:
            middle_time_s = day * DAY_S + DAY_S / 2
            table = DayTable.zeros()
            table.middle_time_s = middle_time_s
            table.middle_angle_rad = erfa.era00(*_ut1(self._epoch_s + middle_time_s))
            table.equator = _fitted(self._equators, middle_time_s, _EQUATOR_TERMS)
            table.sun = _fitted(self.sun, middle_time_s, _SUN_TERMS)
            table.moon = _fitted(self._moon, middle_time_s, _MOON_TERMS)
            self._tables[day] = table.vector
        return self._tables[day]

    def sun_function(self, end: float) -> ca.Function:
        """Time -> the Sun's position, as one Chebyshev series from t = 0 to `end`."""
        terms = _LEAST_SERIES_TERMS + int(end / DAY_S / _DAYS_PER_SERIES_TERM)
        points = chebyshev.chebpts1(terms)
        positions = self.sun((points + 1) * end / 2)
        series = chebyshev.chebfit(points, positions, terms - 1)

        time = ca.SX.sym("time")
        s = ca.fmin(2 * time / end - 1, 1)  # Past its end, the series would diverge.

        # Clenshaw's recurrence: b[k] = 2 s b[k + 1] - b[k + 2] + series[k], from the highest k down to 1.
        b_next = ca.SX.zeros(3)
        b_after_next = ca.SX.zeros(3)
        for coefficients in reversed(series[1:]):
            b = 2 * s * b_next - b_after_next + coefficients
            b_after_next = b_next
            b_next = b
        return ca.Function("sun", [time], [s * b_next - b_after_next + series[0]])


ephemeris_for = lru_cache(maxsize=16)(Ephemeris)
