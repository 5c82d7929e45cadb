"""The real forces, the spacecraft that feel them, and a thruster's firings."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from models.truth import geopotential
from models.truth.push import STANDARD_GRAVITY, Push, Thruster
from ocp import limits
from ocp.errors import InputError, within
from ocp.statement.keys import Key, Table, read_table
from ocp.statement.orbit import Earth, Orbit

_THRUST = Key("thrust", "n", "the thruster's force; left out, burns are impulses", positive=True)
_ISP = Key("isp_s", "", "its specific impulse", positive=True)


class Atmosphere(Table):
    """Air whose density falls exponentially with the height above a sphere."""

    KEYS = (
        Key("density", "kg_m3", "air density at the given altitude", non_negative=True, required=True),
        Key("altitude", "km", "altitude of that density", non_negative=True, required=True),
        Key("scale_height", "km", "height over which density falls by e", positive=True, required=True),
    )


class Environment(Table):
    """The forces of the real sky. Radiation pressure and drag act on any `Spacecraft` that has an area for them.

    It needs the chief's epoch, from 1900 to 2100, and takes the place of a problem's `earth`.

    Args:
        gravity_degree: The degree and order of EGM2008, up to 70; 0 is a point mass. Default None, for J2 alone.
        sun: Whether the Sun's gravity acts. Default False.
        moon: Whether the Moon's gravity acts. Default False.
        atmosphere: Exponential air, as a dict of `density_kg_m3` at `altitude_km`, and `scale_height_km`; _m serves for
            _km. Default None, for a standard table of densities.
        **other_units: No argument has a sibling unit, so an unknown name is refused.

    Raises:
        InputError: An argument is unknown or out of range, or the atmosphere lacks a key.

    Example:
        >>> sky = ocp.Environment(gravity_degree=8, sun=True, moon=True)
    """

    KEYS = (
        Key("gravity_degree", "", "EGM2008's degree and order; 0 is a point mass; default J2", int, non_negative=True),
        Key("sun", "", "the Sun's gravity", bool),
        Key("moon", "", "the Moon's gravity", bool),
        Key("atmosphere", "", "exponential air, in place of the standard table", dict),
    )

    def __init__(
        self,
        *,
        gravity_degree: int | None = None,
        sun: bool | None = None,
        moon: bool | None = None,
        atmosphere: Mapping[str, float] | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        limits.check("gravity_degree", self.gravity_degree or 0, geopotential.MOST_DEGREE, "as a degree")
        if "atmosphere" in self._si:
            with within("atmosphere"):
                self._si["atmosphere"] = air = read_table(Atmosphere, self._si["atmosphere"])
            self._written["atmosphere"] = "atmosphere", air.to_dict()


def earth_of(environment: Environment) -> Earth:
    """The body of the mean-element model."""
    oblate = environment.gravity_degree not in (0, 1)
    return Earth(mu=geopotential.MU, radius_m=geopotential.RADIUS, j2=geopotential.J2 * oblate)


class Spacecraft(Table):
    """A satellite's mass, the areas that light and air push on, and its thruster.

    The areas need an `Environment`; a thruster does not.

    Args:
        mass_kg: The mass at t = 0, in kg, above 0. Required.
        radiation_area_m2: Cr A, in m^2. Default None, for no radiation pressure.
        drag_area_m2: Cd A, in m^2. Default None, for no drag.
        thrust_n: The thruster's force, in N, above 0. Default None: burns are impulses, which leave the mass as it is.
        isp_s: Its specific impulse, in s, above 0. Required with `thrust_n`.
        attitude: The axes in which a firing's direction is fixed: "inertial" (default) or "rtn".
        **other_units: No argument has a sibling unit, so an unknown name is refused.

    Raises:
        InputError: An argument is missing, unknown or out of range.

    Example:
        >>> craft = ocp.Spacecraft(mass_kg=200, thrust_n=1, isp_s=220)
    """

    KEYS = (
        Key("mass", "kg", "the mass at t = 0", positive=True, required=True),
        Key("radiation_area", "m2", "Cr A; left out, no radiation pressure", non_negative=True),
        Key("drag_area", "m2", "Cd A; left out, no drag", non_negative=True),
        _THRUST,
        _ISP,
        Key("attitude", "", "the axes in which a firing's direction is fixed", str, choices=("inertial", "rtn")),
    )

    def __init__(
        self,
        *,
        mass_kg: float | None = None,
        radiation_area_m2: float | None = None,
        drag_area_m2: float | None = None,
        thrust_n: float | None = None,
        isp_s: float | None = None,
        attitude: Literal["inertial", "rtn"] | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        if self.thrust_n and not self.isp_s:
            raise InputError("isp_s", "is missing; a thruster needs its specific impulse")


def weighed(stated: object) -> Spacecraft | None:
    """A spacecraft of just the mass that an orbit states, if it is one and does."""
    return Spacecraft(mass_kg=stated.mass_kg) if isinstance(stated, Orbit) and stated.mass_kg else None


def thruster_of(spacecraft: Spacecraft | None) -> Thruster | None:
    """None for impulses."""
    if spacecraft is None or not spacecraft.thrust_n:
        return None
    exhaust = spacecraft.isp_s * STANDARD_GRAVITY
    return Thruster(spacecraft.mass_kg, spacecraft.thrust_n, exhaust, spacecraft.attitude == "rtn")


class Firing(Table):
    """Constant thrust along a direction that is fixed in ECI or in the satellite's own RTN.

    Args:
        start_s: When it ignites, in s after t = 0. Required.
        duration_s: How long it burns, in s, 0 or more. Required.
        thrust_n: Its force, in N, above 0. Required.
        isp_s: Its specific impulse, in s, above 0. It has no sibling units. Required.
        frame: The axes of the direction: "rtn", or "inertial", which may also be written "ECI" or "GCRF". Required.
        direction: Three components, of any length but zero. Required.
        **other_units: An argument in a sibling unit, in its place, such as `start_min`: _min, _h or _days for _s. It
            also takes the keyword below.
        propellant_kg: The mass that it burns, in kg. A plan's firings report it. It follows from the rest, so a flight
            does not read it. Default None.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    KEYS = (
        Key("start", "s", "when it ignites", non_negative=True, required=True),
        Key("duration", "s", "how long it burns", non_negative=True, required=True),
        Key("thrust", "n", "its force", positive=True, required=True),
        Key("isp_s", "", "its specific impulse", positive=True, required=True),
        Key("frame", "", "inertial or rtn", str, choices=("inertial", "rtn", "ECI", "GCRF"), required=True),
        Key("direction", "", "three components, of any length", shape=(3,), required=True),
        Key("propellant", "kg", "", non_negative=True),
    )

    def __init__(
        self,
        *,
        start_s: float | None = None,
        duration_s: float | None = None,
        thrust_n: float | None = None,
        isp_s: float | None = None,
        frame: str | None = None,
        direction: Sequence[float] | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        if not any(self.direction):
            raise InputError("direction", "has no length")


def pushes_of(firings: Sequence[Firing], mass: float, key: str = "firings") -> list[Push]:
    """Firings in order of time, which must not overlap or burn the whole mass."""
    pushes: list[Push] = []
    for each in sorted(firings, key=lambda each: each.start_s):
        if pushes and each.start_s < pushes[-1].start + pushes[-1].duration - 1e-9:
            raise InputError(key, f"the one at {each.start_s:.9g} s starts before the one before it has ended")
        length, flow = sum(part**2 for part in each.direction) ** 0.5, each.thrust_n / (each.isp_s * STANDARD_GRAVITY)
        x, y, z = (part / length for part in each.direction)
        pushes.append(Push(mass, each.start_s, each.duration_s, each.thrust_n, flow, x, y, z, each.frame == "rtn"))
        if (mass := mass - pushes[-1].propellant) <= 0:
            raise InputError(key, f"the one at {each.start_s:.9g} s burns more than the whole mass")
    return pushes


def firing_of(push: Push) -> Firing:
    """The record of a push."""
    return Firing(
        start_s=float(push.start),
        duration_s=float(push.duration),
        thrust_n=float(push.force),
        isp_s=round(push.force / push.flow / STANDARD_GRAVITY, 9),
        frame="rtn" if push.in_rtn else "inertial",
        direction=[float(push.x), float(push.y), float(push.z)],
        propellant_kg=float(push.propellant),
    )
