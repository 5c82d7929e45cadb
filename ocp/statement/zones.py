"""Built-in convex zones that a deputy stays inside, for all of the window or a part."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from models.formula import Expression
from ocp.errors import InputError
from ocp.statement.keys import Key
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.readings import State
from ocp.vocabulary.trajectory import Trajectory

_SPAN = (
    Key("from", "s", "when it begins to hold; default the window's start", non_negative=True),
    Key("until", "s", "when it ceases to hold; default the arrival", non_negative=True),
)
_TOLERANCE_M = 1e-3
_ROUNDING_M = 3e-4  # Gives a cone a slope on its axis and at its apex.


class Zone(BuiltIn):
    """Its numbers are the two ends of its span, and then those of its shape."""

    def _check(self) -> None:
        if self._si.get("from", 0) > self._si.get("until", math.inf):
            raise InputError(self._name("until"), f"must not be before {self._name('from')}")

    def _shape(self) -> list[float]:
        raise NotImplementedError

    def _margin(self, shape: Expression) -> Callable[[State], Expression]:
        raise NotImplementedError

    def _numbers(self) -> list[float]:
        return [self._si.get("from", 0.0), self._si.get("until", 0.0), *self._shape()]

    def _structure(self) -> Any:
        return type(self), "from" in self._si, "until" in self._si

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        span = {f"{stem}_s": numbers[index] for index, stem in enumerate(("from", "until")) if stem in self._si}
        return trajectory.always(self._margin(numbers[2:]), **span)


class Box(Zone):
    """The deputy stays inside a box on the chief's RTN axes."""

    NAME = "box"
    KEYS = (
        Key("centre", "m", "RTN position of the centre; default the chief", shape=(3,)),
        Key("half_size", "m", "half the R, T and N edges", shape=(3,), positive=True, required=True),
        *_SPAN,
    )

    def __init__(
        self,
        *,
        centre_m: Sequence[float] | None = None,
        half_size_m: Sequence[float] | None = None,
        from_s: float | None = None,
        until_s: float | None = None,
        **other_units: Any,
    ) -> None:
        """The box holds for all of the window, or for a part.

        Args:
            centre_m: The RTN position of its centre, three values in m. Default the chief.
            half_size_m: Half its R, T and N edges, three values in m, above 0. Required.
            from_s: When it begins to hold, in s after t = 0. Default the window's start.
            until_s: When it ceases to hold, in s after t = 0. Default the arrival.
            **other_units: An argument in a sibling unit, in its place, such as `centre_km`: _km for _m; _min, _h or
                _days for _s.

        Raises:
            InputError: An argument is missing, unknown or out of range, or the span ends before it begins.
        """
        self._read(locals())

    def _shape(self) -> list[float]:
        return [*self._si.get("centre", (0.0, 0.0, 0.0)), *self._si["half_size"]]

    def _tolerance(self) -> float:
        return max(1e-4 * min(self._si["half_size"]), _TOLERANCE_M)

    def _margin(self, shape: Expression) -> Callable[[State], Expression]:
        centre, half_size = ca.vertsplit(shape, 3)
        return lambda state: [half_size + side * (state.position_m - centre) for side in (1, -1)]


class Corridor(Zone):
    """The deputy stays inside a cone from the chief, about an axis such as "-T", or about any RTN vector."""

    NAME = "corridor"
    KEYS = (
        Key("axis", "", "where the cone points from the chief", shape=(3,), required=True, may_be_axis=True),
        Key("half_angle", "deg", "from the axis to the wall, up to 90 deg", positive=True, required=True),
        *_SPAN,
    )

    def __init__(
        self,
        *,
        axis: str | Sequence[float] | None = None,
        half_angle_deg: float | None = None,
        from_s: float | None = None,
        until_s: float | None = None,
        **other_units: Any,
    ) -> None:
        """The cone has its apex at the chief, and holds for all of the window, or for a part.

        Args:
            axis: Where it points: "R", "T" or "N", with any sign, or three RTN components of any length. Required.
            half_angle_deg: From the axis to the wall, above 0 and up to 90 deg. Required.
            from_s: When it begins to hold, in s after t = 0. Default the window's start.
            until_s: When it ceases to hold, in s after t = 0. Default the arrival.
            **other_units: An argument in a sibling unit, in its place, such as `half_angle_rad`: _rad for _deg; _min,
                _h or _days for _s.

        Raises:
            InputError: An argument is missing, unknown or out of range, the axis has no length, or the span ends before
                it begins.
        """
        self._read(locals())

    def _check(self) -> None:
        super()._check()
        if not math.hypot(*self._si["axis"]):
            raise InputError("axis", "has no length")
        if self._si["half_angle"] > math.pi / 2 + 1e-12:
            raise InputError(self._name("half_angle"), "must be at most 90 deg")

    def _shape(self) -> list[float]:
        axis, angle = self._si["axis"], self._si["half_angle"]
        return [*(each / math.hypot(*axis) for each in axis), math.sin(angle), math.cos(angle)]

    def _tolerance(self) -> float:
        return _TOLERANCE_M

    def _margin(self, shape: Expression) -> Callable[[State], Expression]:
        axis, sine, cosine = ca.vertsplit(shape, [0, 3, 4, 5])

        def distance_from_the_wall(state: State) -> Expression:
            across = ca.sqrt(ca.sumsqr(ca.cross(axis, state.position_m)) + _ROUNDING_M**2) - _ROUNDING_M
            return sine * ca.dot(axis, state.position_m) - cosine * across

        return distance_from_the_wall
