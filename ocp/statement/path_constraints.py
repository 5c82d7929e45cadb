"""Built-in constraints on where a deputy goes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import casadi as ca

from models.formula import Expression
from ocp import limits
from ocp.statement.keys import Key, si
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.readings import State
from ocp.vocabulary.trajectory import Trajectory, later_deputies

_RADIUS = Key("radius", "m", "radius of the sphere about the chief", positive=True, required=True)


def _length(vector: Expression) -> Expression:
    """A norm that has a slope at zero too."""
    return ca.sqrt(ca.sumsqr(vector) + 1e-12)


class Sphere(BuiltIn):
    """A constraint on a distance."""

    KEYS: ClassVar[tuple[Key, ...]] = (_RADIUS,)

    def __init__(self, *, radius_m: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _tolerance(self) -> float:
        return 1e-4 * self._numbers()[0]


class Obstacle(Sphere):
    """A sphere about the chief, or an ellipsoid on its RTN axes, to stay out of."""

    CONVEX = False
    KEYS: ClassVar[tuple[Key, ...]] = (
        replace(_RADIUS, required=False),
        Key("semi_axes", "m", "R, T and N semi-axes of the ellipsoid about the chief", shape=(3,), positive=True),
    )

    def _check(self) -> None:
        self._one_of("radius", "semi_axes")

    def _numbers(self) -> list[float]:
        """The least semi-axis, and its ratio to each."""
        axes = semi_axes_of(self)
        return [min(axes), *(min(axes) / each for each in axes)]

    def _clearance(self, numbers: Expression) -> Callable[[State], Expression]:
        """In metres along the shortest axis, which is never more than the true distance."""
        return lambda state: _length(state.position_m * numbers[1:4]) - numbers[0]


def semi_axes_of(obstacle: Obstacle) -> Sequence[float]:
    """R, T and N, in m."""
    return si(obstacle).get("semi_axes") or [si(obstacle)["radius"]] * 3


class KeepOut(Obstacle):
    """The deputy stays outside a sphere or an ellipsoid about the chief throughout the window.

    Args:
        radius_m: The sphere's radius, in m, above 0.
        semi_axes_m: The ellipsoid's R, T and N semi-axes, in m, above 0, in place of the radius.
        **other_units: An argument in a sibling unit, in its place, such as `radius_km`: _km for _m.

    Raises:
        InputError: Not exactly one shape is given, or an argument is unknown or out of range.

    Example:
        >>> ocp.KeepOut(radius_km=0.2).radius_m
        200.0
    """

    NAME = "keep_out"

    def __init__(
        self, *, radius_m: float | None = None, semi_axes_m: Sequence[float] | None = None, **other_units: Any
    ) -> None:
        self._read(locals())

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.always(self._clearance(numbers))


class MaxRange(Sphere):
    """The deputy stays inside a sphere about the chief throughout the window.

    Args:
        radius_m: The sphere's radius, in m, above 0. Required.
        **other_units: A sibling unit in place of `radius_m`: `radius_km`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "max_range"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.always(lambda state: numbers[0] - _length(state.position_m))


class PassiveSafety(Obstacle):
    """If any burn and all later ones fail, the deputy coasts outside a sphere or an ellipsoid about the chief.

    Args:
        radius_m: The sphere's radius, in m, above 0.
        semi_axes_m: The ellipsoid's R, T and N semi-axes, in m, above 0, in place of the radius.
        orbits: For how many orbits from the failed burn, above 0 and up to 200. Required.
        **other_units: An argument in a sibling unit, in its place, such as `radius_km`: _km for _m.

    Raises:
        InputError: Not exactly one shape is given, or an argument is missing, unknown or out of range.
    """

    NAME = "passive_safety"
    KEYS = (*Obstacle.KEYS, Key("orbits", "", "orbits of safe coasting after a failure", positive=True, required=True))

    def __init__(
        self,
        *,
        radius_m: float | None = None,
        semi_axes_m: Sequence[float] | None = None,
        orbits: float | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        super()._check()
        limits.check("orbits", self._si["orbits"], limits.SAFE_ORBITS, "orbits")

    def _numbers(self) -> list[float]:
        return [*super()._numbers(), self._si["orbits"]]

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.after_any_failure(self._clearance(numbers), orbits=numbers[4])


class MinSeparation(Sphere):
    """Every two deputies stay apart throughout the window. It belongs to the problem, not to one `Deputy`.

    Args:
        distance_m: The least distance between two deputies, in m, above 0. Required.
        **other_units: A sibling unit in place of `distance_m`: `distance_km`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "min_separation"
    CONVEX = False
    KEYS = (Key("distance", "m", "least distance between two deputies", positive=True, required=True),)

    def __init__(self, *, distance_m: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        def margin(mine: State, theirs: State) -> Expression:
            return _length(mine.position_m - theirs.position_m) - numbers[0]

        return [trajectory.always(margin, beside=other) for other in later_deputies(trajectory)]


class MinAltitude(BuiltIn):
    """The deputy stays above an altitude throughout the window. It replaces the default of 120 km about the Earth.

    Args:
        altitude_km: The least height above a sphere of the equatorial radius, in km, 0 or more. Required.
        **other_units: A sibling unit in place of `altitude_km`: `altitude_m`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "min_altitude"
    CONVEX = False
    KEYS = (Key("altitude", "km", "least altitude of a deputy", non_negative=True, required=True),)

    def __init__(self, *, altitude_km: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _tolerance(self) -> float:
        return 0.1

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.always(lambda state: state.altitude_m - numbers[0])
