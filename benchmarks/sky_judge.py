"""A saved plan flown by SciPy, with Legendre functions from SciPy and ERFA. It shares no code with the package.

Frames, forces and constants follow tests/data/sky_propagation.json. The epoch must be UTC, after 2016.
"""

import datetime
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.special import sph_legendre_p_all

Array = Any
_MU, _RADIUS, _SPHERE, _AU = 3.986004415e14, 6378136.3, 6378137.0, 149597870700.0
_ROWS = np.loadtxt(Path(__file__).parent.parent / "models" / "truth" / "egm2008.csv", delimiter=",")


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
    lens = a * a * math.acos(x / a) + b * b * math.acos(min((c - x) / b, 1)) - c * math.sqrt(max(a * a - x * x, 0))
    return 1 - lens / (math.pi * a * a)


class Judge:
    """For the content of a plan file whose environment states its degree, and its atmosphere if there is drag."""

    def __init__(self, saved: dict[str, Any]) -> None:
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
                air, level = self._sky["atmosphere"], equator @ position
                wind = y[3:6] - spin * np.array([-level[1], level[0], 0]) @ equator
                thinning = math.exp((air["altitude_km"] - (r - _SPHERE) / 1e3) / air["scale_height_km"])
                pull -= air["density_kg_m3"] * thinning * area / y[6] * _norm(wind) * wind / 2
            if firing:
                direction = np.array(firing["direction"]) @ (_axes(y) if firing["frame"] == "rtn" else np.eye(3))
                pull, flow = (
                    pull + firing["thrust_n"] / y[6] * direction,
                    firing["thrust_n"] / firing["isp_s"] / 9.80665,
                )
            return np.concatenate((y[3:6], pull, [-flow]))

        return rates

    def _leg(self, y: Array, begin: float, end: float, craft: dict[str, Any], firing: Any = None) -> Array:
        """The integrator is started afresh at each edge of the penumbra."""

        def edge(time: float, y: Array) -> float:
            a, b, c = _discs(y[:3], self._ephemeris(time)[9:12])
            return abs(c - b) - a

        def middle(time: float, y: Array) -> float:  # A step may span the whole penumbra.
            _, b, c = _discs(y[:3], self._ephemeris(time)[9:12])
            return c - b

        options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-10}
        if end <= begin:
            return y
        events = [edge, middle] if craft.get("radiation_area_m2") else None
        found = solve_ivp(
            self._rates(craft, firing), (begin, end), y, events=events, dense_output=bool(events), **options
        )
        if not events or not sum(map(len, found.t_events)):
            return found.y[:, -1]
        near = (np.concatenate(found.t_events)[:, None] + np.arange(-400, 400, 0.5)).ravel()
        near = np.unique(near[(near > begin) & (near < end)])
        inside = np.array([edge(time, state) for time, state in zip(near, found.sol(near).T)])
        crossing = np.flatnonzero(inside[1:] * inside[:-1] < 0)
        cuts = [begin, *(near[crossing] + 0.5 * inside[crossing] / (inside[crossing] - inside[crossing + 1])), end]
        for span in zip(cuts, cuts[1:]):
            y = solve_ivp(self._rates(craft, firing), span, y, **options).y[:, -1]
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
        chief = self.final_state(self._saved["chief"], scenario.get("chief_spacecraft", {}))
        deputy = self.final_state(self._saved["deputies"][0], scenario.get("spacecraft", {}))
        return _axes(chief) @ (deputy - chief)[:3], deputy[6]
