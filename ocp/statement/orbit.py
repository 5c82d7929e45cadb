"""The chief's orbit, the Earth and the time window."""

import copy
import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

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
from ocp.dates import TIME_SYSTEMS
from ocp.errors import InputError
from ocp.statement.epochs import Epoch, split_system
from ocp.statement.frames import FRAMES, FRAMES_OF_DATE, Frame, from_earth_fixed, usual_name
from ocp.statement.keys import Key, Table

MAX_ECCENTRICITY = 0.995
_ELEMENT_STEMS = ("a", "e", "i", "raan", "argp", "mean_anomaly", "true_anomaly", "elements")


class Earth(Table):
    """The central body: a point mass with J2.

    Args:
        mu: The gravitational parameter, in m^3/s^2. Default 3.986004418e14.
        radius_m: The equatorial radius, in m. Default 6378137.
        j2: The oblateness coefficient, within 0.02 of zero. Default 1.08262668e-3.
        **other_units: A sibling unit in place of `radius_m`: `radius_km`.

    Raises:
        InputError: An argument is unknown or out of range, or `mu` and the radius give a density that no body has.
    """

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
    """How long the manoeuvre may take, from t = 0. Give at most one argument; with none, it is one orbit.

    Args:
        orbits: Turns of the chief's true anomaly, above 0. A problem takes up to 2,000.
        duration_s: Its length, in s, above 0.
        end: The date at which it ends, as `Orbit` takes dates. It needs the chief's epoch, and is in the chief's time
            system unless it states its own.
        **other_units: A sibling unit in place of `duration_s`: `duration_min`, `duration_h` or `duration_days`.

    Raises:
        InputError: An argument is unknown or out of range, or more than one is given.

    Example:
        >>> ocp.Window(duration_h=2).duration_s
        7200.0
    """

    KEYS = (
        Key("orbits", "", "turns of the chief's true anomaly", positive=True),
        Key("duration", "s", "length of the window", positive=True),
        Key("end", "", "the date at which it ends", datetime.datetime),
    )

    def __init__(
        self, *, orbits: float | None = None, duration_s: float | None = None, end: Any = None, **other_units: Any
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        self._one_of("orbits", "duration", "end", required=False)


class Track(Protocol):
    """A file's own way to a satellite's state at any date."""

    def orbit_at(self, epoch: Epoch) -> "Orbit":
        """The state at a date. Raises `InputError` if the file does not reach it."""

    def listed_between(self, begin: Epoch, end: Epoch, most: int) -> list["Orbit"]:
        """At most so many of the states that the file lists from one date to a later, in order."""


class SpaceObject(NamedTuple):
    """A satellite's name and international designator, as a CCSDS message has them. Either may be empty."""

    name: str = ""
    designator: str = ""


@dataclass(frozen=True)
class Origin:
    """The file that an orbit was read from. An orbit that `is_pinned` was read at a date that the user chose."""

    checksum: str | None = None
    track: Track | None = None
    is_pinned: bool = False
    object: SpaceObject = SpaceObject()


class Orbit(Table):
    """An orbit at its epoch, for a chief, a start or a target.

    Give classical elements (at least `a_km`, `e` and `i_deg`), or an ECI state (`position_m` and `velocity_m_s`). An
    argument reads back as an attribute, in any sibling unit; one that was left out reads as None.

    Args:
        a_km: The semi-major axis, in km from the Earth's centre.
        e: The eccentricity, from 0 to 0.995.
        i_deg: The inclination, from 0 to 180 deg.
        raan_deg: The right ascension of the ascending node, in deg. Default 0.
        argp_deg: The argument of perigee, in deg. Default 0.
        mean_anomaly_deg: The mean anomaly, in deg. Default 0.
        true_anomaly_deg: The true anomaly, in deg, in place of the mean one.
        elements: Whether the elements are "mean" (default) or "osculating".
        position_m: The true ECI position, three values in m. It may also be called `eci_position_m`.
        velocity_m_s: The true ECI velocity, three values in m/s. It may also be called `eci_velocity_m_s`.
        epoch: The orbit's date: text such as "2026-08-01T12:00:00" or "1 Aug 2026 12:00:00", a `datetime`, a NumPy
            `datetime64` or an astropy `Time`. The chief's is t = 0. Default None, which for a start or a target means
            t = 0.
        time_system: That of the epoch: "UTC" (default), "TAI", "TT", "TDB" or "GPS".
        frame: "GCRF", "ICRF", "EME2000" (or "J2000"), "TOD", "MOD", "TEME", or for a state with an epoch "ITRF".
            Default GCRF for a chief, and otherwise the chief's.
        **other_units: An argument in a sibling unit, in its place, such as `a_m`: _m or _km; _deg or _rad; _m_s, _km_s
            or _mm_s. It also takes the four keywords below.
        frame_epoch: The date of a TOD, MOD or TEME frame. Default the epoch.
        mass_kg: The satellite's mass, in kg, if no `Spacecraft` states it. Default None.
        ut1_minus_utc_s: UT1 - UTC, in s, only for a state in ITRF. Default 0.
        polar_motion_arcsec: The pole's x and y, in arcsec, only for a state in ITRF. Default 0.

    Raises:
        InputError: An argument is missing, unknown or out of range, or a quantity is given in two forms. An orbit that
            meets the surface is refused when it is used.

    Example:
        >>> ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6, epoch="2026-08-01T00:00:00").a_m
        6978000.0
    """

    KEYS = (
        Key("a", "km", "semi-major axis, from the Earth's centre"),
        Key("e", "", "eccentricity", non_negative=True),
        Key("i", "deg", "inclination"),
        Key("raan", "deg", "right ascension of the ascending node; default 0"),
        Key("argp", "deg", "argument of perigee; default 0"),
        Key("mean_anomaly", "deg", "mean anomaly; default 0"),
        Key("true_anomaly", "deg", "true anomaly"),
        Key("elements", "", "the kind of elements given", str, choices=("mean", "osculating")),
        Key("position", "m", "ECI position", shape=(3,), alias="eci_position"),
        Key("velocity", "m_s", "ECI velocity", shape=(3,), alias="eci_velocity"),
        Key("epoch", "", "the date of this orbit; the chief's is t = 0", datetime.datetime),
        Key("time_system", "", "of the epoch; default UTC", str, choices=TIME_SYSTEMS),
        Key("frame", "", "default GCRF, or the chief's", str, choices=FRAMES, usual=usual_name),
        Key("frame_epoch", "", "the date of a TOD, MOD or TEME frame; default the epoch", datetime.datetime),
        Key("mass", "kg", "the satellite's mass, if no spacecraft states it", positive=True),
        Key("ut1_minus_utc_s", "", "for an ITRF state; default 0"),
        Key("polar_motion", "arcsec", "the pole's x and y, for an ITRF state; default 0", shape=(2,)),
    )
    _origin = Origin()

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
        epoch: Any = None,
        time_system: str | None = None,
        frame: str | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        self._take_time_system()
        epoch_of(self)
        frame_of(self)
        self._check_earth_fixed()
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

    def _take_time_system(self) -> None:
        date, named = split_system(self._si.get("epoch", ""))
        if named is not None:
            if self._si.get("time_system", named) != named:
                raise InputError("epoch", f"is in {named}, but time_system is {self.time_system}; keep one")
            for stem, value in [("epoch", date), *[("time_system", named)] * (named != "UTC")]:
                self._written[stem], self._si[stem] = (stem, value), value

    def _check_earth_fixed(self) -> None:
        if self.frame == "ITRF" and not (self.position_m and self.epoch):
            raise InputError("frame", "ITRF turns with the Earth, so it needs a position, a velocity and an epoch")
        for stem in self._si.keys() & {"ut1_minus_utc_s", "polar_motion"}:
            if self.frame != "ITRF":
                raise InputError(self._name(stem), "is only for a state in ITRF")
            if np.abs(self._si[stem]).max() > 1:
                raise InputError(self._name(stem), "must lie within 1 of zero; is it in thousandths?")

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
            key = self._name("position")
            hint = f"; is it in kilometres? Then write {key[:-1]}km" * bool(
                key[-2:] == "_m" and 1e3 * distance > radius
            )
            raise InputError(key, f"lies inside the Earth{hint}")
        if speed**2 >= 2 * mu / distance:
            raise InputError(self._name("velocity"), f"{speed:.6g} m/s is hyperbolic at this position")
        a = 1 / (2 / distance - speed**2 / mu)
        e = math.sqrt(max(1 - np.sum(np.cross(state[:3], state[3:]) ** 2) / (mu * a), 0))
        if a * (1 - e) <= radius:
            key = self._name("velocity")
            hint = f"; is it in km/s? Then write {key.partition('velocity')[0]}velocity_km_s" * bool(speed < 12)
            raise InputError(key, f"gives an orbit whose perigee is below the surface{hint}")
        if e > MAX_ECCENTRICITY:
            raise InputError(self._name("velocity"), f"gives e = {e:.4f}; e must be at most {MAX_ECCENTRICITY}")


def epoch_of(orbit: Orbit) -> Epoch | None:
    """The orbit's date, if it has one."""
    return None if orbit.epoch is None else Epoch.parse(orbit.epoch, orbit.time_system or "UTC")


def frame_of(orbit: Orbit, undated: Epoch | None = None) -> Frame:
    """The inertial frame that `resolve` gives the orbit's state in."""
    date = orbit.frame_epoch and Epoch.parse(orbit.frame_epoch, orbit.time_system or "UTC", "frame_epoch")
    return Frame("GCRF" if orbit.frame in (None, "ITRF") else orbit.frame, date or epoch_of(orbit) or undated)


def orbit_through(state: Array, epoch: Epoch | None, frame: Frame, **more: Any) -> Orbit:
    """The orbit of an ECI state."""
    keys: dict[str, Any] = {"frame": frame.name, "epoch": epoch and str(epoch)}
    if frame.name in FRAMES_OF_DATE and frame.date and not (epoch and frame.date - epoch == 0):
        keys["frame_epoch"] = str(frame.date)
    return Orbit(position_m=state[:3], velocity_m_s=state[3:], **keys, **more)


def with_origin(orbit: Orbit, origin: Origin) -> Orbit:
    """A new orbit that remembers where it came from."""
    orbit = copy.copy(orbit)
    vars(orbit)["_origin"] = origin
    return orbit


def read_at(orbit: Orbit, epoch: Epoch | None) -> Orbit:
    """The orbit at another date, if its file can give that and the user has not chosen one."""
    origin = origin_of(orbit)
    return origin.track.orbit_at(epoch) if origin.track and epoch and not origin.is_pinned else orbit


def origin_of(stated: object) -> Origin:
    """Empty for what was not read from a file."""
    return stated._origin if isinstance(stated, Orbit) else Origin()


def resolve(
    orbit: Orbit, earth: Earth, periodic: OsculatingMap = CALIBRATED, equator: Array | None = None
) -> tuple[Body, Classical, Array]:
    """The body, the classical mean elements and the true ECI state. `equator` turns ECI into the elements' axes."""
    cartesian = orbit.position_m is not None
    if cartesian:
        state, near = np.array(orbit.position_m + orbit.velocity_m_s, dtype=float), Classical(*[0.0] * 6)
        if orbit.frame == "ITRF" and (epoch := epoch_of(orbit)):
            state = from_earth_fixed(state, epoch, orbit.ut1_minus_utc_s or 0, orbit.polar_motion_arcsec or (0, 0))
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
