"""Built-in constraints on where a deputy goes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import casadi as ca

from models.formula import Expression
from ocp import limits
from ocp.statement.frames import RELATIVE_FRAME, restate_in_rtn
from ocp.statement.keys import Key
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.readings import State
from ocp.vocabulary.trajectory import Trajectory, later_deputies

_RADIUS = Key("radius", "m", "radius of the sphere about the chief", positive=True, required=True)
_VELOCITY_TO_METRES = 1e3  # 1 mm/s counts as 1 m, as it does in low orbit.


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
        axes = self._si.get("semi_axes") or [self._si["radius"]] * 3
        return [min(axes), *(min(axes) / each for each in axes)]

    def _clearance(self, numbers: Expression) -> Callable[[State], Expression]:
        """In metres along the shortest axis, which is never more than the true distance."""
        return lambda state: _length(state.position_m * numbers[1:4]) - numbers[0]


class KeepOut(Obstacle):
    """The deputy stays outside a sphere or an ellipsoid about the chief throughout the window."""

    NAME = "keep_out"

    def __init__(
        self, *, radius_m: float | None = None, semi_axes_m: Sequence[float] | None = None, **other_units: Any
    ) -> None:
        self._read(locals())

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.always(self._clearance(numbers))


class MaxRange(Sphere):
    """The deputy stays inside a sphere about the chief throughout the window."""

    NAME = "max_range"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.always(lambda state: numbers[0] - _length(state.position_m))


class PassiveSafety(Obstacle):
    """If any burn and all later ones fail, the deputy stays outside the sphere or ellipsoid for `orbits` more."""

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
        limits.check("orbits", self._si["orbits"], limits.ORBITS, "orbits")

    def _numbers(self) -> list[float]:
        return [*super()._numbers(), self._si["orbits"]]

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.after_any_failure(self._clearance(numbers), orbits=numbers[4])


class MinSeparation(Sphere):
    """Every two deputies stay at least `distance` apart throughout the window."""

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
    """The deputy stays this high above a sphere of the equatorial radius. It replaces the default of 120 km."""

    NAME = "min_altitude"
    CONVEX = False
    KEYS = (Key("altitude", "km", "least altitude of a deputy", non_negative=True, required=True),)

    def __init__(self, *, altitude_km: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _tolerance(self) -> float:
        return 0.1

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.always(lambda state: state.altitude_m - numbers[0])


class Waypoint(BuiltIn):
    """The deputy passes an RTN position, and optionally a velocity, at a time or a true anomaly of the chief."""

    NAME = "waypoint"
    KEYS = (
        Key("time", "s", "when to pass", non_negative=True),
        Key("anomaly", "deg", "the chief's unwrapped true anomaly at which to pass"),
        Key("position", "m", "RTN position", shape=(3,), required=True),
        Key("velocity", "m_s", "RTN velocity, after any burn at that moment", shape=(3,)),
        RELATIVE_FRAME,
    )

    def __init__(
        self,
        *,
        time_s: float | None = None,
        anomaly_deg: float | None = None,
        position_m: Sequence[float] | None = None,
        velocity_m_s: Sequence[float] | None = None,
        frame: str | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        self._one_of("time", "anomaly")
        restate_in_rtn(self._si)

    def _numbers(self) -> list[float]:
        return [
            self._si["time" if "time" in self._si else "anomaly"],
            *self._si["position"],
            *self._si.get("velocity", ()),
        ]

    def _structure(self) -> Any:
        return type(self), frozenset(self._si)

    def _tolerance(self) -> float:
        return 1e-3

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        state = trajectory.state(time_s=numbers[0]) if "time" in self._si else trajectory.state(numbers[0])
        error = state.position_m - numbers[1:4]
        if "velocity" in self._si:
            error = ca.vertcat(error, _VELOCITY_TO_METRES * (state.velocity_m_s - numbers[4:]))
        return error == 0
