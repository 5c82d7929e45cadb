"""Built-in constraints on when, how hard and along which axes a deputy may burn."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Expression, wrap
from models.truth.flight import Flight
from ocp.errors import InputError
from ocp.statement import moments
from ocp.statement.keys import Key
from ocp.statement.moments import Interval
from ocp.statement.protocols import BuiltIn
from ocp.statement.reference import Reference
from ocp.statement.shadow import shadows
from ocp.vocabulary.readings import shadow_margin_deg
from ocp.vocabulary.trajectory import Trajectory

CLEARANCE_RAD = 1e-8  # Keeps a burn outside a no-burn interval after rounding.


@dataclass(frozen=True)
class Rules:
    """Limits that hold for every burn of a deputy. `intervals` of the chief's true anomaly may be single points.

    `largest` limits one burn, `budget` their sum, and `gap` the time between two.
    """

    intervals: tuple[tuple[float, float], ...]
    axes: tuple[bool, bool, bool] = (True, True, True)
    largest: float = math.inf
    gap: float = 0.0
    budget: float = math.inf

    @property
    def fixed(self) -> bool:
        """Whether burns can fire only at single points."""
        return all(low == high for low, high in self.intervals)

    def within(self, intervals: Iterable[Interval]) -> "Rules":
        """These rules with burns only in some ordered intervals of anomaly."""
        return replace(self, intervals=tuple(moments.common(self.intervals, intervals)))

    def without(self, intervals: Iterable[Interval]) -> "Rules":
        """These rules with no burn strictly inside any of some intervals."""
        return self.within(moments.between(intervals))

    def clear_of(self, intervals: Iterable[Interval]) -> "Rules":
        """The same, with no burn at their ends either."""
        return self.without((begin - CLEARANCE_RAD, end + CLEARANCE_RAD) for begin, end in intervals)


class BurnBound(BuiltIn):
    """A constraint that is a bound on the burns' variables. Its expression only reports the margin."""

    BY_BOUNDS = True

    def _restrict(self, rules: Rules, reference: Reference) -> Rules:
        raise NotImplementedError


class SizeLimit(BuiltIn):
    """A constraint on delta-v."""

    UNIT = "m/s"
    KEYS = (Key("size", "m_s", "greatest size of one burn", positive=True, required=True),)

    def __init__(self, *, size_m_s: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _tolerance(self) -> float:
        return 1e-7 * self._si["size"]


class MaxBurn(SizeLimit):
    """No burn is larger than a size. Without `MinGap`, burns stay at least a second apart.

    Args:
        size_m_s: The greatest size of one burn, in m/s, above 0. Required.
        **other_units: A sibling unit in place of `size_m_s`: `size_km_s` or `size_mm_s`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "max_burn"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return [numbers[0] - burn.size_m_s for burn in trajectory.burns]


class MinBurn(SizeLimit):
    """A burn has at least a size, or is absent.

    Args:
        size_m_s: The least size of one burn, in m/s, above 0. Required.
        **other_units: A sibling unit in place of `size_m_s`: `size_km_s` or `size_mm_s`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "min_burn"
    CONVEX = False
    KEYS = (Key("size", "m_s", "least size of one burn", positive=True, required=True),)

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return [burn.size_m_s - numbers[0] for burn in trajectory.burns]


class Budget(SizeLimit):
    """The total delta-v that `LeastTime` may spend."""

    NAME = "budget"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return numbers[0] - sum(burn.size_m_s for burn in trajectory.burns)


class MinGap(BuiltIn):
    """A deputy's successive burns are at least a time apart.

    With a thruster, that time runs from the end of one firing to the start of the next.

    Args:
        gap_s: The least time between burns, in s, 0 or more. Required.
        **other_units: A sibling unit in place of `gap_s`: `gap_min`, `gap_h` or `gap_days`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "min_gap"
    UNIT = "s"
    CONVEX = False
    KEYS = (Key("gap", "s", "least time between burns", non_negative=True, required=True),)

    def __init__(self, *, gap_s: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _tolerance(self) -> float:
        return 1e-4

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        burns = trajectory.burns
        return [later.time_s - earlier.time_s - numbers[0] for earlier, later in zip(burns, burns[1:])]


class ThrustAxes(BurnBound):
    """Burns have components only along some of the deputy's own RTN axes.

    Args:
        axes: One or more of "R", "T" and "N", such as ["T", "N"].

    Raises:
        InputError: There is no axis, or one is unknown.
    """

    NAME = "axes"
    UNIT = "m/s"
    KEYS = (Key("axes", "", "allowed thrust axes", str, (0,), choices=("R", "T", "N"), required=True),)

    def __init__(self, axes: Sequence[str]) -> None:
        self._read({"axes": list(axes)})

    def _check(self) -> None:
        if not self._si["axes"]:
            raise InputError("axes", "needs at least one of R, T and N")

    def _restrict(self, rules: Rules, reference: Reference) -> Rules:
        r, t, n = (allowed and not forbidden for allowed, forbidden in zip(rules.axes, self._numbers()))
        return replace(rules, axes=(r, t, n))

    def _numbers(self) -> list[float]:
        return [float(axis not in self._si["axes"]) for axis in "RTN"]

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return [-ca.norm_inf(numbers * burn.delta_v_m_s) for burn in trajectory.burns]


class Timing(BurnBound):
    """Given either in time or in the chief's true anomaly."""

    def _check(self) -> None:
        stem = self._one_of(*(key.stem for key in self.KEYS))
        vars(self).update(_stem=stem, _timed=stem == self.KEYS[0].stem)
        vars(self)["UNIT"] = "s" if self._timed else "deg"

    def _numbers(self) -> list[float]:
        return np.ravel(self._si[self._stem]).tolist()

    def _structure(self) -> Any:
        return type(self), self._timed, len(self._numbers())

    def _check_intervals(self) -> None:
        if any(begin >= end for begin, end in self._si[self._stem]):
            hint = "" if self._timed else "; across perigee, write [-30, 30] or [330, 390]"
            raise InputError(self._name(self._stem), f"each interval must end after it begins{hint}")

    def _intervals(self, reference: Reference) -> list[Interval]:
        """The stated ones, in the chief's unwrapped anomaly."""
        stated = self._si[self._stem]
        if not self._timed:
            return moments.on_every_orbit(stated, reference)
        times = np.clip(np.reshape(stated, (-1, 2)), -1, reference.end_time + 1)
        return [(begin, end) for begin, end in reference.anomaly(times).tolist()]


class NoBurn(Timing):
    """No burn in some intervals, or in the Earth's shadow. Give exactly one argument.

    Args:
        times_s: Intervals [[from, to], ...], in s after t = 0.
        anomalies_deg: Intervals [[from, to], ...] of the chief's true anomaly, in deg, which repeat on every orbit.
            Across perigee, write [-30, 30] or [330, 390].
        shadow: True for no burn in the shadow or its penumbra. It needs the chief's epoch.
        **other_units: An argument in a sibling unit, in its place, such as `times_min`: _min, _h or _days for _s; _rad
            for _deg.

    Raises:
        InputError: Not exactly one argument is given, it is unknown, or an interval does not end after it begins.

    Example:
        >>> not_at_perigee = ocp.NoBurn(anomalies_deg=[[-30, 30]])
    """

    NAME = "no_burn"
    KEYS = (
        Key("times", "s", "intervals of time with no burn", shape=(0, 2)),
        Key("anomalies", "deg", "intervals of true anomaly, on every orbit, with no burn", shape=(0, 2)),
        Key("shadow", "", "no burn in the Earth's shadow or its penumbra", bool),
    )

    def __init__(
        self,
        *,
        times_s: Sequence[Sequence[float]] | None = None,
        anomalies_deg: Sequence[Sequence[float]] | None = None,
        shadow: bool | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        super()._check()
        if self._stem != "shadow":
            self._check_intervals()

    def _numbers(self) -> list[float]:
        return [] if self._stem == "shadow" else super()._numbers()

    def _structure(self) -> Any:
        return None if self.shadow else super()._structure()  # The Sun's path is no number of its own.

    def _restrict(self, rules: Rules, reference: Reference) -> Rules:
        return rules if self._stem == "shadow" else rules.clear_of(self._intervals(reference))

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        if self.shadow:
            return [shadow_margin_deg(trajectory.state(burn.anomaly_rad)) for burn in trajectory.burns]
        if not self._numbers():
            return []
        middle, half = (numbers[::2] + numbers[1::2]) / 2, (numbers[1::2] - numbers[::2]) / 2
        if self._timed:
            return [ca.mmin(ca.fabs(burn.time_s - middle) - half) for burn in trajectory.burns]
        return [ca.mmin(ca.fabs(wrap(burn.anomaly_rad - middle)) - half) * math.degrees(1) for burn in trajectory.burns]


class FiringPoints(Timing):
    """Burns fire only at some points, of which some may go unused. Give exactly one argument.

    Args:
        times_s: The times, in s after t = 0.
        anomalies_deg: The chief's unwrapped true anomalies, in deg.
        **other_units: An argument in a sibling unit, in its place, such as `times_min`: _min, _h or _days for _s; _rad
            for _deg.

    Raises:
        InputError: Not exactly one argument is given, or it is not a list of numbers. The problem refuses an empty
            list, and a point outside its window.
    """

    NAME = "firing_points"
    KEYS = (
        Key("times", "s", "the only times at which to burn", shape=(0,)),
        Key("anomalies", "deg", "the only unwrapped true anomalies at which to burn", shape=(0,)),
    )

    def __init__(
        self,
        *,
        times_s: Sequence[float] | None = None,
        anomalies_deg: Sequence[float] | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _restrict(self, rules: Rules, reference: Reference) -> Rules:
        key = f"firing_{self._name(self._stem)}"
        if not self._numbers():
            raise InputError(key, "needs at least one firing point")
        points = sorted({reference.inside(key, value, self._timed) for value in self._numbers()})
        allowed = [point for point in points if any(low <= point <= high for low, high in rules.intervals)]
        return replace(rules, intervals=tuple((point, point) for point in allowed))

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        if self._timed:
            return [-ca.mmin(ca.fabs(burn.time_s - numbers)) for burn in trajectory.burns]
        return [-ca.mmin(ca.fabs(burn.anomaly_rad - numbers)) * math.degrees(1) for burn in trajectory.burns]


def bounded_by(constraints: Iterable[Any], reference: Reference, flight: Flight | None = None) -> Rules:
    """Where in the window, and along which axes, some constraints let a deputy burn.

    Any shadow is that of `flight`, or else the chief's.
    """
    rules = Rules(((reference.first, reference.last),))
    for constraint in constraints:
        if isinstance(constraint, NoBurn) and constraint.shadow:
            rules = rules.without(shadows(reference, flight))
        elif isinstance(constraint, BurnBound):
            rules = constraint._restrict(rules, reference)
    return rules
