"""The constraint that allows burns only at some moments."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Array, Expression, Kernel, wrap
from models.truth.refusals import FlightError
from ocp.errors import InputError
from ocp.statement import moments
from ocp.statement.burn_constraints import CLEARANCE_RAD, Rules, Timing
from ocp.statement.keys import Key
from ocp.statement.protocols import name_of
from ocp.statement.reference import Reference
from ocp.vocabulary.guard import tracing
from ocp.vocabulary.margins import margins
from ocp.vocabulary.readings import State
from ocp.vocabulary.symbols import Symbols, stack
from ocp.vocabulary.trajectory import Trajectory

_NARROWINGS = 5  # They place an edge to 2e-8 rad.


class BurnOnly(Timing):
    """Burns fire only in some intervals, or only where a condition holds. Give exactly one argument.

    With a thruster, all of each firing lies there.

    Args:
        times_s: Intervals [[from, to], ...], in s after t = 0.
        anomalies_deg: Intervals [[from, to], ...] of the chief's true anomaly, in deg, which repeat on every orbit.
            Across perigee, write [-30, 30] or [330, 390].
        when: A function of a `State` that returns a comparison (<=, >=), a margin that must not be negative, or a list
            of them. It may read the chief, the Sun and the time, but not the deputy. It is tried 256 times an orbit,
            so a shorter stretch can be missed.
        **other_units: An argument in a sibling unit, in its place, such as `times_min`: _min, _h or _days for _s; _rad
            for _deg.

    Raises:
        InputError: Not exactly one argument is given, it is unknown or empty, or an interval does not end after it
            begins. The problem refuses a function that reads the deputy.

    Example:
        >>> near_apogee = ocp.BurnOnly(anomalies_deg=[[150, 210]])
        >>> over_the_north = ocp.BurnOnly(when=lambda state: state.chief_position_m[2] >= 0)
    """

    NAME = "burn_only"
    KEYS = (
        Key("times", "s", "the only intervals of time with burns", shape=(0, 2)),
        Key("anomalies", "deg", "the only intervals of true anomaly, on every orbit, with burns", shape=(0, 2)),
    )
    when: Callable[[State], Expression] | None = None

    def __init__(
        self,
        *,
        times_s: Sequence[Sequence[float]] | None = None,
        anomalies_deg: Sequence[Sequence[float]] | None = None,
        when: Callable[[State], Expression] | None = None,
        **other_units: Any,
    ) -> None:
        vars(self)["when"] = when
        self._read({"times_s": times_s, "anomalies_deg": anomalies_deg, **other_units})

    def __repr__(self) -> str:
        return super().__repr__() if self.when is None else f"BurnOnly(when={name_of(self.when)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BurnOnly) and super().__eq__(other) and self.when == other.when

    def __hash__(self) -> int:
        return hash((super().__hash__(), id(self.when)))

    def _check(self) -> None:
        if self.when is None:
            if not self._si:
                raise InputError("times_s", "is missing; give one of times_s, anomalies_deg and when")
            super()._check()
            if not self._si[self._stem]:
                raise InputError(self._name(self._stem), "needs at least one interval")
            self._check_intervals()
        elif not callable(self.when):
            raise InputError("when", "must be a function of a state")
        elif self._si:
            raise InputError("when", f"cannot be given with {self._name(next(iter(self._si)))}; keep one")
        else:
            vars(self)["UNIT"] = ""

    def _numbers(self) -> list[float]:
        return super()._numbers() if self.when is None else []

    def _structure(self) -> Any:
        return super()._structure() if self.when is None else None

    def _restrict(self, rules: Rules, reference: Reference) -> Rules:
        if self.when is not None:
            return rules.within(_where_it_holds(self.when, reference))
        intervals = moments.merged(self._intervals(reference))
        # A burn stays inside after rounding. The window's own ends are exact.
        return rules.within(
            (begin + CLEARANCE_RAD * (begin > reference.first), end - CLEARANCE_RAD * (end < reference.last))
            for begin, end in intervals
            if end - begin > 2 * CLEARANCE_RAD
        )

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        if self.when is not None:
            return [self.when(trajectory.state(burn.anomaly_rad)) for burn in trajectory.burns]
        middles = (numbers[::2] + numbers[1::2]) / 2
        halves = (numbers[1::2] - numbers[::2]) / 2
        if self._timed:
            return [ca.mmax(halves - ca.fabs(burn.time_s - middles)) for burn in trajectory.burns]
        in_radians = [ca.mmax(halves - ca.fabs(wrap(burn.anomaly_rad - middles))) for burn in trajectory.burns]
        return [margin * math.degrees(1) for margin in in_radians]


def _compiled(condition: Callable[[State], Expression], reference: Reference) -> Kernel:
    """(anomaly, time, the chief's ECI state) -> the condition's least margin."""
    name = name_of(condition)
    symbols = Symbols([""], [0], reference.classical, lambda time: reference.sun(time))
    symbols.body = ca.MX(ca.DM(reference.body))
    inputs = ca.MX.sym("inputs", 2 + 6)
    anomaly, time, chief = ca.vertsplit(inputs, [0, 1, 2, inputs.numel()])
    deputy = ca.MX.sym("deputy", 6)
    with tracing(name):
        result = condition(State(deputy[:3], deputy[3:], anomaly, time, lambda: chief, symbols))

    columns = list(margins("burn_only.when", result, checked=True))
    values = stack([column for column, _ in columns])
    if any(is_equality for _, is_equality in columns) or not values.numel():
        raise InputError("burn_only.when", f"{name} must return margins, or comparisons with <= or >=")
    if any(ca.is_equal(symbol, deputy) for symbol in ca.symvar(values)):
        reason = "reads the deputy, whose path depends on the burns; use the chief, or constrain trajectory.burns"
        raise InputError("burn_only.when", f"{name} {reason}")
    return Kernel(ca.Function("when", [inputs], [ca.densify(ca.mmin(values))]))


def _where_it_holds(condition: Callable[[State], Expression], reference: Reference) -> list[moments.Interval]:
    def holds(anomalies: Array) -> Array:
        times = reference.time(anomalies)
        return margin(np.column_stack((anomalies, times, reference.flight.states(times))))[:, 0] >= 0

    try:
        with CASADI_LOCK:
            margin = _compiled(condition, reference)
            return moments.where(holds, reference, _NARROWINGS)
    except FlightError as error:
        raise InputError("burn_only.when", f"cannot be tried along the chief's flight: {error}") from None
