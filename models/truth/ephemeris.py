"""The Sun, the Moon and the turning Earth from ERFA, as polynomials in time that a CasADi graph can evaluate."""

import math
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import erfa
import numpy as np

from models.formula import Array, Expression

DAY_S = 86400.0
AU_M = 149597870700.0
LONGEST_STEP_S = DAY_S / 4  # A day's polynomials hold this far beyond it.
SPIN_RAD_S = math.tau * 1.00273781191135448 / DAY_S  # Of the Earth rotation angle (IERS Conventions 2010, eq. 5.15)
_J2000, _TT_AHEAD_S, _HALF_SPAN_S = 2451545.0, 32.184, DAY_S / 2 + LONGEST_STEP_S
_SHAPES = {"equator": (9, 4), "sun": (3, 5), "moon": (3, 7)}  # Components and terms
TABLE_WIDTH = 2 + sum(rows * terms for rows, terms in _SHAPES.values())


@dataclass(frozen=True)
class Sky:
    """At one time: the matrix from ECI to the true equator, the Earth's angle in that, and the Sun and Moon in ECI."""

    equator: Expression
    angle: Expression
    sun: Expression
    moon: Expression

    @classmethod
    def at(cls, time: Expression, table: Expression) -> "Sky":
        """From the symbols of one day's table."""
        since, found, place = time - table[0], {}, 2
        for name, (rows, terms) in _SHAPES.items():
            found[name] = ca.SX.zeros(rows)
            for _ in range(terms):
                found[name], place = found[name] * (since / _HALF_SPAN_S) + table[place : place + rows], place + rows
        return cls(ca.reshape(found["equator"], 3, 3).T, table[1] + SPIN_RAD_S * since, found["sun"], found["moon"])


def _ut1(date_s: float, ahead_of_utc_s: float = 0.0) -> tuple[float, float]:
    """A Julian date in two parts."""
    leaps = erfa.ufunc.dat(*erfa.jd2cal(_J2000, date_s / DAY_S))[0]
    leaps = erfa.ufunc.dat(*erfa.jd2cal(_J2000, (date_s - leaps) / DAY_S))[0]  # The day in UTC may be the one before.
    whole, seconds = divmod(date_s - leaps, DAY_S)
    return _J2000 + whole, (seconds + ahead_of_utc_s) / DAY_S


def earth_fixed_to_gcrf(state: Array, date_s: float, ut1_minus_utc_s: float, pole_rad: Array) -> Array:
    """An ITRF position and velocity (IERS Conventions 2010, eq. 5.1)."""
    days = (date_s + _TT_AHEAD_S) / DAY_S
    position, velocity = state.reshape(2, 3) @ erfa.pom00(*pole_rad, erfa.sp00(_J2000, days))
    turned = erfa.rz(erfa.era00(*_ut1(date_s, ut1_minus_utc_s)), erfa.c2i06a(_J2000, days))
    return (np.array([position, velocity + np.cross([0, 0, SPIN_RAD_S], position)]) @ turned).ravel()


def frame_matrix(frame: str, date_s: float) -> Array:
    """The matrix from GCRF into a named frame, frozen at a date in TAI seconds after 2000-01-01T12:00 TAI."""
    days = (date_s + _TT_AHEAD_S) / DAY_S
    if frame == "TEME":  # The sidereal time of 1982 turns it into the Earth's frame (Vallado et al., AIAA 2006-6753).
        return erfa.rz(erfa.era00(*_ut1(date_s)) - erfa.gmst82(*_ut1(date_s)), erfa.c2i06a(_J2000, days))
    dated = {"EME2000": lambda *date: erfa.bp06(*date)[0], "MOD": erfa.pmat06, "TOD": erfa.pnm06a}
    return dated[frame](_J2000, days) if frame in dated else np.eye(3)


class Ephemeris:
    """For one epoch, in TAI seconds after 2000-01-01T12:00 TAI, and one ECI frame with its date.

    UT1 is taken as UTC and TDB as TT, and there is no polar motion.
    """

    def __init__(self, epoch_s: float, frame: str, frame_date_s: float) -> None:
        self._epoch_s, self._tables = epoch_s, dict[int, Array]()
        self._into_frame = frame_matrix(frame, frame_date_s)
        self.equator: Array = self._equators(np.zeros(1)).reshape(3, 3)

    def _days(self, times: Array | float) -> Array:
        return (self._epoch_s + _TT_AHEAD_S + np.asarray(times)) / DAY_S

    def _equators(self, times: Array) -> Array:
        """The celestial intermediate frame, whose X axis stays within an arcsecond of the GCRF's meridian."""
        return (erfa.c2i06a(_J2000, self._days(times)) @ self._into_frame.T).reshape(-1, 9)

    def sun(self, times: Array) -> Array:
        """Geometric positions from the Earth's centre."""
        return -AU_M * erfa.ufunc.epv00(_J2000, self._days(times))[0]["p"] @ self._into_frame.T

    def _moon(self, times: Array) -> Array:
        return AU_M * erfa.moon98(_J2000, self._days(times))["p"] @ self._into_frame.T

    def table(self, day: int) -> Array:
        """What `Sky.at` reads, for one day after the epoch."""
        if day not in self._tables:
            middle = (day + 0.5) * DAY_S
            pieces = [[middle, erfa.era00(*_ut1(self._epoch_s + middle))]]
            for source, (_, terms) in zip((self._equators, self.sun, self._moon), _SHAPES.values()):
                nodes = np.polynomial.chebyshev.chebpts1(terms)
                pieces.append(np.linalg.solve(np.vander(nodes), source(middle + _HALF_SPAN_S * nodes)).ravel().tolist())
            self._tables[day] = np.concatenate(pieces)
        return self._tables[day]

    def sun_function(self, end: float) -> ca.Function:
        """Time -> the Sun's position, as one Chebyshev series from t = 0 to `end`."""
        nodes = np.polynomial.chebyshev.chebpts1(terms := 8 + int(end / DAY_S / 3))
        series = np.polynomial.chebyshev.chebfit(nodes, self.sun((nodes + 1) * end / 2), terms - 1)
        time, latest, later = ca.SX.sym("time"), ca.SX.zeros(3), ca.SX.zeros(3)
        share = ca.fmin(2 * time / end - 1, 1)
        for row in series[:0:-1]:  # Clenshaw's recurrence
            latest, later = 2 * share * latest - later + row, latest
        return ca.Function("sun", [time], [share * latest - later + series[0]])


ephemeris_for = lru_cache(maxsize=16)(Ephemeris)
