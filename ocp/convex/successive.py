"""Successive convexification: take each requirement's values and slopes, solve a cone program, and repeat.

Each step minimises the cost subject to the linearised rows, plus (damping / 2) |change|^2 and the positive part of
the requirements' own curvature. Its result is judged by an exact penalty function, the estimate:

    estimate = cost + sum over requirements of |multiplier| * shortfall

That is what the burns would cost, to first order, once a correction had made them feasible.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from models.formula import Array
from ocp.convex.candidate import IN_REACH, Candidate
from ocp.convex.clarabel_program import ConeError
from ocp.convex.curvature import curvature_rows
from ocp.convex.primer import Primer
from ocp.convex.step import INEQUALITY_PRICE, Outcome
from ocp.evaluation.inspection import linearised
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import Rows
from ocp.flights.burns import Burns
from ocp.progress import checkpoint
from ocp.tuning import Tuning

UNMET = 1e-5  # Share. Clarabel solves to 3e-7, so a step that leaves its rows short by more could not meet them.
_PROGRESS = 0.9  # A shortfall that does not fall to this part of itself has not fallen.
_GROWTH = 1.5  # A shortfall that was large already may grow by this factor in a step.
_SLOW_GAIN = 0.7  # Newton's steps leave far less than this part of a miss.
_NOTICEABLE = 10.0  # In precisions: a smaller miss says nothing of a step's length
_AFTER_OVERSHOOT = 10.0  # The factors by which the damping changes
_AFTER_STRAIN = 2.0
_AFTER_SUCCESS = 1 / 3
_FADED = 0.05  # Of the least damping. Below this it is dropped.
_SETTLED = 3.0  # In precisions: the cost of the correction that a steady run may still need


class Proposal(NamedTuple):
    """A solved step and its burns. `shifts` is how far each has moved, or None if they are not the same burns."""

    outcome: Outcome
    burns: Burns
    shifts: Array | None


class Freedom(Protocol):
    """What a step may change: where new burns may appear, or how far the present ones may move."""

    def step(self, linear: Linearisation, damping: float, curvature: Rows | None) -> Proposal:
        """Solve one cone program. Raises `ConeError`."""

    def adapt(self, linear: Linearisation, outcome: Outcome, is_worse: bool) -> bool:
        """Learn from a step. Returns whether more freedom would gain nothing."""


def correction_share(linear: Linearisation, primer: Primer, tuning: Tuning) -> float:
    """The share of the delta-v that it would cost to meet a linearisation's rows, at the multipliers of a step."""
    priced = primer.linear
    multipliers = np.abs(primer.outcome.multipliers)
    equality_price = max(math.hypot(*multipliers[priced.equal]), 1.0)
    if primer.outcome.unmet > UNMET:
        equality_price = min(equality_price, tuning.highest_price)

    # A path's nodes change from step to step, so its rows are priced together.
    parts = len(linear.values.parts)
    prices = np.bincount(priced.sources[~priced.equal], multipliers[~priced.equal], parts)
    shortfalls = np.zeros(parts)
    np.maximum.at(shortfalls, linear.sources[~linear.equal], -linear.rows.values[~linear.equal] / linear.speed)
    return equality_price * linear.shortfalls.equalities + float(prices.clip(1, tuning.highest_price) @ shortfalls)


def _in_cost_units(share: float, linear: Linearisation) -> float:
    return share * linear.speed / linear.scaling.cost


def _merit(linear: Linearisation, primer: Primer, tuning: Tuning) -> float:
    merit = linear.values.cost + _in_cost_units(correction_share(linear, primer, tuning), primer.linear)
    return merit if math.isfinite(merit) else math.inf


def _price_of_unmet_rows(primer: Primer) -> float:
    """Rows that even the linear step could not meet put a candidate behind those that need only a correction."""
    return _in_cost_units(INEQUALITY_PRICE * min(max(primer.outcome.unmet - UNMET, 0), IN_REACH), primer.linear)


@dataclass(frozen=True)
class _Damping:
    """The curvature that is added to every variable, which shortens the steps."""

    value: float
    least: float

    def raised(self, factor: float) -> "_Damping":
        return _Damping(factor * max(self.value, self.least / 2), self.least)

    def relaxed(self) -> "_Damping":
        is_negligible = self.value < _FADED * self.least
        return _Damping(0.0 if is_negligible else _AFTER_SUCCESS * self.value, self.least)


class _Stalls:
    """Counts the steps in a row whose rows could not be met, and were no nearer to it than before."""

    def __init__(self) -> None:
        self.count = 0
        self._least_unmet = math.inf

    def record(self, unmet: float) -> None:
        if unmet <= UNMET:
            self.count = 0
            self._least_unmet = math.inf
            return
        self.count = 0 if unmet < _PROGRESS * self._least_unmet else self.count + 1
        self._least_unmet = min(self._least_unmet, unmet)


def successive(
    start: Linearisation, freedom: Freedom, source: str, precision: float, tuning: Tuning
) -> Iterator[Candidate]:
    """A candidate for each step, until a step changes the cost by less than the share `precision`."""
    linear = start
    curvature = curvature_rows(linear, np.zeros(linear.first_plane), np.ones(len(linear.task.members)))
    damping = _Damping(0.0, tuning.least_damping)
    stalls = _Stalls()
    steady_steps = 0
    for number in range(tuning.most_steps):
        checkpoint()
        try:
            outcome, burns, shifts = freedom.step(linear, damping.value, curvature)
        except ConeError:
            return

        flown = linearised(linear.task, burns, linear.carried(outcome.multipliers, shifts))
        miss_before = linear.shortfalls.equalities
        miss = math.inf if flown is None else flown.linear.shortfalls.equalities
        if flown is None or miss > max(tuning.overshoot, _GROWTH * miss_before) or not math.isfinite(flown.cost):
            freedom.adapt(linear, outcome, is_worse=True)
            damping = damping.raised(_AFTER_OVERSHOOT)
            continue

        primer = Primer(linear, outcome)
        merit = _merit(flown.linear, primer, tuning)
        unit = _in_cost_units(1.0, linear)
        gain = (_merit(linear, primer, tuning) - merit) / unit
        is_free_enough = freedom.adapt(linear, outcome, is_worse=not gain > -precision)
        candidate = Candidate(flown.task, flown.burns, source, merit + _price_of_unmet_rows(primer), flown, primer)
        yield candidate

        was_held = number == 0 and linear.unknowns.searched.any()  # Their curvature takes a step's multipliers.
        is_steady = abs(flown.cost - linear.values.cost) < precision * unit and outcome.unmet <= UNMET and not was_held
        steady_steps = steady_steps + 1 if is_steady else 0
        is_settled = is_free_enough and correction_share(flown.linear, primer, tuning) < _SETTLED * precision
        if steady_steps >= 1 and is_settled:
            return
        # Along an arc, each step opens a new gap between nodes. The cost is steady long before they all close.
        if shifts is None and steady_steps > 1 and candidate.is_correctable:
            return
        stalls.record(outcome.unmet)
        if stalls.count >= tuning.most_stalls:
            return

        is_straining = gain < 0 and miss > max(_SLOW_GAIN * miss_before, _NOTICEABLE * precision)
        damping = damping.raised(_AFTER_STRAIN) if is_straining or number >= tuning.patient_steps else damping.relaxed()
        linear = flown.linear
        curvature = curvature_rows(linear, outcome.multipliers[: linear.first_plane], outcome.cost_weights)
