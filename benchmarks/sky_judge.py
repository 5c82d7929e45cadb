"""A saved plan flown by SciPy, with Legendre functions from SciPy and ERFA. It shares no code with the package.

Frames, forces and constants follow tests/data/sky_propagation.json. The epoch must be UTC, after 2016.
"""

import datetime
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq
from scipy.special import sph_legendre_p_all

Array = Any
_MU, _RADIUS, _SPHERE, _AU = 3.986004415e14, 6378136.3, 6378137.0, 149597870700.0
_ROWS = np.loadtxt(Path(__file__).parent.parent / "models" / "truth" / "egm2008.csv", delimiter=",")

# Height in km, and density: Vallado, Fundamentals of Astrodynamics and Applications, table 8-4
_AIR = {
    120: 2.438e-8, 130: 8.484e-9, 140: 3.845e-9, 150: 2.070e-9, 180: 5.464e-10, 200: 2.789e-10, 250: 7.248e-11,
    300: 2.418e-11, 350: 9.518e-12, 400: 3.725e-12, 450: 1.585e-12, 500: 6.967e-13, 600: 1.454e-13, 700: 3.614e-14,
    800: 1.170e-14, 900: 5.245e-15, 1000: 3.019e-15,
}  # fmt: skip
_HEIGHTS_KM = np.array(list(_AIR), dtype=float)
_LOG_DENSITIES = np.log(list(_AIR.values()))
_TOP_SCALE_HEIGHT_KM = 268.0
_ROUGH = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-8}
_TIGHT = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-11}


class Pulse(NamedTuple):
    """A user's force on the chief or on the deputy, which is smooth between the times in `corners_s`."""

    on_chief: bool
    acceleration: Callable[[float], Array]
    corners_s: list[float]


def _density(height_km: float, air: dict[str, float] | None) -> float:
    if air is not None:
        return air["density_kg_m3"] * math.exp((air["altitude_km"] - height_km) / air["scale_height_km"])
    above_km = max(height_km - _HEIGHTS_KM[-1], 0)
    return math.exp(np.interp(height_km, _HEIGHTS_KM, _LOG_DENSITIES) - above_km / _TOP_SCALE_HEIGHT_KM)


def _norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def _axes(state: Array) -> Array:
    normal = np.cross(state[:3], state[3:6])
    radial, normal = state[:3] / _norm(state[:3]), normal / _norm(normal)
    return np.array([radial, np.cross(normal, radial), normal])


def _discs(position: Array, sun: Array) -> tuple[float, float, float]:
    far, near = _norm(sun - position), _norm(position)
    return math.asin(695.7e6 / far), math.asin(_SPHERE / near), math.acos((position - sun) @ position / far / near)


def _lit(a: float, b: float, c: float) -> float:
    if abs(c - b) >= a:
        return float(c > b)
    x = (c * c + a * a - b * b) / (2 * c)
    lens = (
        a * a * math.acos(min(max(x / a, -1), 1))
        + b * b * math.acos(min((c - x) / b, 1))
        - c * math.sqrt(max(a * a - x * x, 0))
    )
    return 1 - lens / (math.pi * a * a)


class Judge:
    """For the content of a plan file whose environment states its degree."""

    def __init__(self, saved: dict[str, Any], pulse: Pulse | None = None) -> None:
        self._pulse = pulse
        self._saved, self._sky, self._end = saved, saved["scenario"]["environment"], saved["final_time_s"]
        epoch = datetime.datetime.fromisoformat(saved["scenario"]["chief"]["epoch"])
        utc, times = (epoch - datetime.datetime(2000, 1, 1, 12)).total_seconds(), np.arange(-2e4, self._end + 2e4, 3e3)
        date = 2451545.0, (utc + 69.184 + times) / 86400
        columns = erfa.c2i06a(*date).reshape(-1, 9), -_AU * erfa.epv00(*date)[0]["p"], _AU * erfa.moon98(*date)["p"]
        self._ephemeris, self._angle = (
            make_interp_spline(times, np.hstack(columns), 5),
            erfa.era00(date[0], utc / 86400),
        )
        n, m, cosines, sines = _ROWS[_ROWS[:, 0] <= self._sky["gravity_degree"]].T
        self._n, self._m = n.astype(int), m.astype(int)
        self._terms = (cosines - 1j * sines) * (-1) ** m * np.sqrt(4 * math.pi * np.where(m > 0, 2, 1))

    def _field(self, position: Array, angle: float) -> Array:
        """In the intermediate frame, from the potential's gradient in spherical coordinates."""
        r, degree = _norm(position), self._sky["gravity_degree"]
        polar, east = math.acos(position[2] / r), math.atan2(position[1], position[0])
        values, slopes = sph_legendre_p_all(degree, degree, polar, diff_n=1)[:, self._n, self._m]
        terms = self._terms * (_RADIUS / r) ** self._n * np.exp(1j * self._m * (east - angle))
        up, south = -(self._n + 1) * values @ terms.real, slopes @ terms.real
        along = -self._m * values @ terms.imag / math.sin(polar)
        out, cos, sin = up * math.sin(polar) + south * math.cos(polar), math.cos(east), math.sin(east)
        return (
            _MU
            / r**2
            * np.array(
                [out * cos - along * sin, out * sin + along * cos, up * math.cos(polar) - south * math.sin(polar)]
            )
        )

    def _rates(self, craft: dict[str, Any], firing: dict[str, Any] | None) -> Callable[[float, Array], Array]:
        def rates(time: float, y: Array) -> Array:
            position, now, r = y[:3], self._ephemeris(time), _norm(y[:3])
            equator, sun, spin = now[:9].reshape(3, 3), now[9:12], 7.292115146706979e-5
            pull, flow = -_MU * position / r**3, 0.0
            if len(self._n):
                pull += self._field(equator @ position, self._angle + spin * time) @ equator
            for name, body, mu in ("sun", sun, 1.3271244004127942e20), ("moon", now[12:], 4.902800118e12):
                if self._sky.get(name):
                    pull += mu * ((body - position) / _norm(body - position) ** 3 - body / _norm(body) ** 3)
            if area := craft.get("radiation_area_m2"):
                away = position - sun
                pull += _lit(*_discs(position, sun)) * 4.56e-6 * _AU**2 * area / y[6] * away / _norm(away) ** 3
            if area := craft.get("drag_area_m2"):
                level = equator @ position
                wind = y[3:6] - spin * np.array([-level[1], level[0], 0]) @ equator
                density = _density((r - _SPHERE) / 1e3, self._sky.get("atmosphere"))
                pull -= density * area / y[6] * _norm(wind) * wind / 2
            if "pulse" in craft:
                pull += craft["pulse"](time)
            if firing:
                direction = np.array(firing["direction"]) @ (_axes(y) if firing["frame"] == "rtn" else np.eye(3))
                pull, flow = (
                    pull + firing["thrust_n"] / y[6] * direction,
                    firing["thrust_n"] / firing["isp_s"] / 9.80665,
                )
            return np.concatenate((y[3:6], pull, [-flow]))

        return rates

    def _quantities(self, craft: dict[str, Any], times: Array, states: Array) -> Array:
        """A row for each time, of numbers that pass zero at the corners of the light and of the air."""
        columns = [np.ones((len(times), 1))]
        if craft.get("radiation_area_m2"):
            suns = self._ephemeris(times)[:, 9:12]
            a, b, c = np.array([_discs(state[:3], sun) for state, sun in zip(states, suns)]).T
            columns.append(np.column_stack((c - b - a, c - b + a)))
        if craft.get("drag_area_m2") and "atmosphere" not in self._sky:
            heights_km = (np.linalg.norm(states[:, :3], axis=1) - _SPHERE) / 1e3
            columns.append(heights_km[:, None] - _HEIGHTS_KM)
        return np.hstack(columns)

    def _corners(self, y: Array, begin: float, end: float, craft: dict[str, Any], firing: Any) -> list[float]:
        """From a first flight, which is sampled finely."""
        found = solve_ivp(self._rates(craft, firing), (begin, end), y, dense_output=True, **_ROUGH)
        times = np.linspace(found.t[:-1], found.t[1:], 8, endpoint=False).T.ravel()
        times = np.append(times, end)
        values = self._quantities(craft, times, found.sol(times).T)

        def quantity(time: float, column: int) -> float:
            return self._quantities(craft, np.array([time]), found.sol(time)[None])[0, column]

        crossings = np.argwhere(values[1:] * values[:-1] < 0)
        return sorted(brentq(quantity, times[row], times[row + 1], args=(column,)) for row, column in crossings)

    def _leg(self, y: Array, begin: float, end: float, craft: dict[str, Any], firing: Any = None) -> Array:
        """The integrator is started afresh at each corner of a force."""
        known = [time for time in craft.get("corners_s", ()) if begin < time < end]
        for first, last in pairwise([begin, *known, end]):
            if last <= first:
                continue
            own = craft
            if "pulse" in craft:  # A jump must not reach the stages at the ends.
                inside = np.nextafter([first, last], [last, first])
                own = craft | {"pulse": lambda time, inside=inside: craft["pulse"](np.clip(time, *inside))}
            for span in pairwise([first, *self._corners(y, first, last, own, firing), last]):
                y = solve_ivp(self._rates(own, firing), span, y, **_TIGHT).y[:, -1]
        return y

    def final_state(self, entry: dict[str, Any], craft: dict[str, Any]) -> Array:
        """The position, velocity and mass of the chief's or a deputy's entry."""
        y, now = np.array([*entry["position_m"], *entry["velocity_m_s"], craft.get("mass_kg", 1.0)]), 0.0
        for burn in entry.get("burns", ()):
            firing = burn.get("firing")
            start = firing["start_s"] if firing else burn["time_s"]
            y, now = self._leg(y, now, start, craft), start + (firing["duration_s"] if firing else 0)
            y = (
                self._leg(y, start, now, craft, firing)
                if firing
                else y + np.r_[0, 0, 0, burn["delta_v_rtn_m_s"] @ _axes(y), 0]
            )
        return self._leg(y, now, self._end, craft)

    def arrival(self) -> tuple[Array, float]:
        """The first deputy's final RTN position and mass."""
        scenario = self._saved["scenario"]
        crafts = [scenario.get(name, {}) for name in ("chief_spacecraft", "spacecraft")]
        if self._pulse is not None:
            pushed = 0 if self._pulse.on_chief else 1
            crafts[pushed] = crafts[pushed] | {"pulse": self._pulse.acceleration, "corners_s": self._pulse.corners_s}
        chief = self.final_state(self._saved["chief"], crafts[0])
        deputy = self.final_state(self._saved["deputies"][0], crafts[1])
        return _axes(chief) @ (deputy - chief)[:3], deputy[6]
