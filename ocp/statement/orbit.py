"""The chief's orbit, the Earth and the time window."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from models.elements import (
    cartesian_to_equinoctial,
    classical_to_equinoctial,
    equinoctial_to_cartesian,
    equinoctial_to_classical,
    sense_of,
)
from models.formula import Array
from models.frames import turned_by
from models.kepler import mean_anomaly
from models.osculating import CALIBRATED, OsculatingMap
from models.vectors import Body, Classical, Equinoctial, Gravity
from ocp.errors import InputError
from ocp.statement.epochs import TIME_SYSTEMS, Epoch
from ocp.statement.keys import Key, Table

INERTIAL_FRAMES = ("GCRF", "EME2000", "ICRF", "TOD", "MOD", "TEME")
MAX_ECCENTRICITY = 0.995
_ELEMENT_STEMS = ("a", "e", "i", "raan", "argp", "mean_anomaly", "true_anomaly", "elements")


class Earth(Table):
    """The central body. `mu` is in m^3/s^2."""

    KEYS = (
        Key("mu", "", "gravitational parameter in m^3/s^2", positive=True),
        Key("radius", "m", "equatorial radius", positive=True),
        Key("j2", "", "oblateness coefficient"),
    )

    def __init__(
        self, *, mu: float | None = None, radius_m: float | None = None, j2: float | None = None, **other_units: Any
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        self._si.update({"mu": 3.986004418e14, "radius": 6378137.0, "j2": 1.08262668e-3} | self._si)
        if abs(self._si["j2"]) > 0.02:
            raise InputError("j2", "must lie within 0.02 of zero for a first-order theory; the Earth's is 1.08e-3")
        density = self._si["mu"] / 6.674e-11 / (4.19 * max(self._si["radius"], 1e-9) ** 3)
        if not 1 < density < 1e6:
            key = "mu" if density < 1 and "mu" in self._written else self._name("radius")
            raise InputError(key, f"gives a density of {density:.2g} kg/m^3; mu is in m^3/s^2, the radius in m")


def gravity_of(earth: Earth) -> Gravity:
    """The body's constants."""
    return Gravity(*map(float, (earth.mu, earth.radius_m, earth.j2)))


def is_the_earth(mu: float, radius: float) -> bool:
    """Whether a body's constants are within 1% of the Earth's."""
    earth = Earth()
    return abs(mu / earth.mu - 1) < 0.01 and abs(radius / earth.radius_m - 1) < 0.01


class Window(Table):
    """How long the manoeuvre may take: turns of the chief's true anomaly (default 1), or a duration."""

    KEYS = (
        Key("orbits", "", "turns of the chief's true anomaly", positive=True),
        Key("duration", "s", "length of the window", positive=True),
    )

    def __init__(self, *, orbits: float | None = None, duration_s: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _check(self) -> None:
        self._one_of("orbits", "duration", required=False)


class Orbit(Table):
    """An orbit at t = 0: classical elements, mean unless `elements="osculating"`, or an ECI state."""

    KEYS = (
        Key("a", "km", "semi-major axis, from the Earth's centre"),
        Key("e", "", "eccentricity", non_negative=True),
        Key("i", "deg", "inclination"),
        Key("raan", "deg", "right ascension of the ascending node; default 0"),
        Key("argp", "deg", "argument of perigee; default 0"),
        Key("mean_anomaly", "deg", "mean anomaly; default 0"),
        Key("true_anomaly", "deg", "true anomaly"),
        Key("elements", "", "the kind of elements given", str, choices=("mean", "osculating")),
        Key("position", "m", "ECI position", shape=(3,)),
        Key("velocity", "m_s", "ECI velocity", shape=(3,)),
        Key("epoch", "", "ISO 8601 date of t = 0", datetime.datetime),
        Key("time_system", "", "of the epoch; default UTC", str, choices=TIME_SYSTEMS),
        Key("frame", "", "name of the ECI frame; default GCRF", str, choices=INERTIAL_FRAMES),
        Key("frame_epoch", "", "the date of a TOD, MOD or TEME frame; default the epoch", datetime.datetime),
        Key("mass", "kg", "the satellite's mass, if no spacecraft states it", positive=True),
    )

    def __init__(
        self,
        *,
        a_km: float | None = None,
        e: float | None = None,
        i_deg: float | None = None,
        raan_deg: float | None = None,
        argp_deg: float | None = None,
        mean_anomaly_deg: float | None = None,
        true_anomaly_deg: float | None = None,
        elements: str | None = None,
        position_m: Sequence[float] | Array | None = None,
        velocity_m_s: Sequence[float] | Array | None = None,
        epoch: str | datetime.datetime | None = None,
        time_system: str | None = None,
        frame: str | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        epoch_of(self)
        frame_epoch_of(self)
        cartesian = [stem for stem in ("position", "velocity") if stem in self._si]
        for stem in ("position", "velocity") if cartesian else ("a", "e", "i"):
            self._one_of(stem)
        if cartesian:
            for stem in _ELEMENT_STEMS:
                self._one_of("position", stem)
            return
        self._one_of("mean_anomaly", "true_anomaly", required=False)
        if self._si["e"] > MAX_ECCENTRICITY:
            shape = "is not a closed orbit" if self._si["e"] >= 1 else "is too near a parabola"
            raise InputError("e", f"{self._si['e']:g} {shape}; e must be at most {MAX_ECCENTRICITY}")
        if self._si["a"] <= 0:
            raise InputError(self._name("a"), "must be above 0: only closed orbits are modelled")
        if not 0 <= self._si["i"] <= math.pi + 1e-9:
            raise InputError(self._name("i"), f"must lie from 0 to 180 deg, not {self.i_deg:g} deg")

    def _classical(self) -> Classical:
        values = {"raan": 0.0, "argp": 0.0, "mean_anomaly": 0.0} | self._si
        if "true_anomaly" in values:
            values["mean_anomaly"] = mean_anomaly(values["true_anomaly"], values["e"])
        for stem in _ELEMENT_STEMS[3:7]:
            if abs(values.get(stem, 0)) > 1e4:
                raise InputError(self._name(stem), "is more than 1,500 turns; give the angle within one turn")
        values["i"] = min(values["i"], math.pi)
        return Classical(*(float(values[stem]) for stem in Classical._fields))

    def _check_size(self, earth: Earth) -> None:
        a, e, radius, key = self._si["a"], self._si["e"], earth.radius_m, self._name("a")
        if a > 1000 * radius:
            raise InputError(key, f"{a / 1e3:g} km is far outside any Earth orbit; is it in metres? Then write a_m")
        if a * (1 - e) > radius:
            return
        if key == "a_m" and 1e3 * a * (1 - e) > radius:
            hint = "is it in kilometres? Then write a_km"
        elif a < radius:
            altitude = (a if key == "a_km" or a > 1e5 else 1e3 * a) / 1e3
            hint = f"is it an altitude? a is from the Earth's centre: a_km = {altitude + radius / 1e3:.7g}"
        else:
            hint = f"raise {key} or lower e"
        raise InputError(key, f"perigee is {(radius - a * (1 - e)) / 1e3:.6g} km below the surface; {hint}")

    def _check_state(self, state: Array, earth: Earth) -> None:
        mu, radius, _ = gravity_of(earth)
        distance, speed = np.linalg.norm(state[:3]), np.linalg.norm(state[3:])
        if distance <= radius:
            hint = "; is it in kilometres? Then write position_km" * bool(1e3 * distance > radius)
            raise InputError(self._name("position"), f"lies inside the Earth{hint}")
        if speed**2 >= 2 * mu / distance:
            raise InputError(self._name("velocity"), f"{speed:.6g} m/s is hyperbolic at this position")
        a = 1 / (2 / distance - speed**2 / mu)
        e = math.sqrt(max(1 - np.sum(np.cross(state[:3], state[3:]) ** 2) / (mu * a), 0))
        if a * (1 - e) <= radius:
            hint = "; is it in km/s? Then write velocity_km_s" * bool(speed < 12)
            raise InputError(self._name("velocity"), f"gives an orbit whose perigee is below the surface{hint}")
        if e > MAX_ECCENTRICITY:
            raise InputError(self._name("velocity"), f"gives e = {e:.4f}; e must be at most {MAX_ECCENTRICITY}")


def epoch_of(orbit: Orbit) -> Epoch | None:
    """The date of t = 0, if the orbit has one."""
    return None if orbit.epoch is None else Epoch.parse(orbit.epoch, orbit.time_system or "UTC")


def frame_epoch_of(orbit: Orbit) -> Epoch | None:
    """The date of the orbit's frame, if it is a frame of date."""
    if orbit.frame_epoch is None:
        return epoch_of(orbit)
    try:
        return Epoch.parse(orbit.frame_epoch, orbit.time_system or "UTC")
    except InputError as error:
        raise InputError("frame_epoch", error.reason) from None


def with_source(orbit: Orbit, digest: str) -> Orbit:
    """An orbit that remembers the checksum of the file that it was read from."""
    vars(orbit)["_source"] = digest
    return orbit


def source_of(orbit: object) -> str | None:
    """See `with_source`."""
    return vars(orbit).get("_source")


def resolve(
    orbit: Orbit, earth: Earth, periodic: OsculatingMap = CALIBRATED, equator: Array | None = None
) -> tuple[Body, Classical, Array]:
    """The body, the classical mean elements and the true ECI state. `equator` turns ECI into the elements' axes."""
    cartesian = orbit.position_m is not None
    if cartesian:
        state, near = np.array(orbit.position_m + orbit.velocity_m_s, dtype=float), Classical(*[0.0] * 6)
        orbit._check_state(state, earth)
        body = Body(*gravity_of(earth), 1.0 if np.cross(*turned_by(equator, state).reshape(2, 3))[2] >= 0 else -1.0)
    else:
        near = orbit._classical()
        orbit._check_size(earth)
        body = Body(*gravity_of(earth), sense_of(near.i))
        given = classical_to_equinoctial(near, body)
        if orbit.elements != "osculating":
            return body, near, turned_by(equator, periodic.state(given, body), back=True)
        state = equinoctial_to_cartesian(given, body)
    longitude = Equinoctial.of(classical_to_equinoctial(near, body)).longitude
    osculating = cartesian_to_equinoctial(turned_by(equator, state), longitude, body)
    mean = Classical.of(equinoctial_to_classical(periodic.to_mean(osculating, body), near, body))
    if cartesian:
        mean = mean._replace(mean_anomaly=(mean.mean_anomaly + 1e-9) % (2 * math.pi) - 1e-9)
    return body, mean, state
