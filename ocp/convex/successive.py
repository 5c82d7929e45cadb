"""Successive convexification: take each requirement's values and slopes, solve a cone program, and repeat."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeError
from ocp.convex.step import Outcome
from ocp.deadline import must_hurry
from ocp.evaluation.linearisation import Linearisation, roughly
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows
from ocp.flights.burns import Burns
from ocp.progress import checkpoint

_MOST_STEPS = 40
_PATIENT_STEPS = 14  # After these, damping grows until the burns come to rest.
_UNMET = 1e-3
_NEARLY_MET = 1e-2
_SERVICEABLE = 3e-3  # A violation that will do when time is short
_DEAREST = 30.0  # Multipliers above this come of a row that the step left unmet.


class Freedom(Protocol):
    """What a step may change: where new burns may appear, or how far the present ones may move."""

    def step(
        self, linear: Linearisation, damping: float, curvature: Rows | None
    ) -> tuple[Outcome, Burns, Array | None]:
        """The outcome, its burns, and how far each has moved if they are the same ones as before."""

    def adapt(self, linear: Linearisation, outcome: Outcome, worse: bool) -> bool:
        """Learn from a step. Returns whether more freedom would gain nothing."""

    def is_done(self, found: "Iterate", settled: bool, steady: int, precision: float) -> bool:
        """The stopping test. The cost has been `steady` for so many steps."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """Burns on their way to an optimum. `outcome` is the step that led to them from the linearisation `before`."""

    linear: Linearisation
    before: Linearisation
    outcome: Outcome

    @property
    def burns(self) -> Burns:
        """The burns."""
        return self.linear.burns

    @property
    def in_reach(self) -> bool:
        """Whether the step met the linearised requirements."""
        return self.outcome.unmet < _UNMET

    @property
    def is_feasible(self) -> bool:
        """Whether the requirements are so nearly met that a small correction will do."""
        return self.outcome.unmet < 0.1 * _UNMET and self.linear.violation < _NEARLY_MET

    def mending(self, linear: Linearisation) -> float:
        """About what it costs, as a share of the typical delta-v, to mend a linearisation's violations."""
        multipliers, equal, parts = np.abs(self.outcome.multipliers), self.before.equal, len(linear.values.parts)
        exact = max(float(np.linalg.norm(multipliers[equal])), 1.0)
        prices = np.bincount(self.before.sources[~equal], multipliers[~equal], parts).clip(1, _DEAREST)
        worst = np.zeros(parts)
        np.maximum.at(worst, linear.sources[~linear.equal], -linear.rows.values[~linear.equal] / linear.speed)
        return (exact if self.outcome.unmet < 1e-7 else min(exact, _DEAREST)) * linear.violations[0] + prices @ worst

    def merit(self, linear: Linearisation) -> float:
        """A linearisation's cost with its violations mended."""
        merit = linear.values.cost + self.mending(linear) * self.before.speed / self.before.scaling.cost
        return merit if math.isfinite(merit) else math.inf

    @property
    def cost(self) -> float:
        """About what the burns will cost once they meet the task."""
        return self.merit(self.linear)

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts feasible burns by cost, and then the rest by their violation."""
        return (False, self.cost) if self.is_feasible else (True, self.linear.violation)


def curvature_of(linear: Linearisation, multipliers: Array, cost_weights: Array) -> Rows:
    """Rows whose squares sum to the Lagrangian's curvature in the paths' and parts' own expressions, made positive."""
    blocks = [rows.scaled(np.full(len(rows), math.sqrt(linear.speed))) for rows in linear.bend_rows()]
    for index, slopes in linear.slopes.items():
        trace, part = slopes.values.trace, slopes.values.part
        if (part.convex and trace.equal.all()) or trace.is_affine:
            continue
        weights = linear.output_weights(index, multipliers, cost_weights)
        unit = np.ones(slopes.inputs.shape[1])
        unit[ANOMALY : linear.free : PER_BURN], unit[linear.free : linear.width] = 0, linear.scaling.variables
        used = np.flatnonzero(slopes.inputs.any(axis=0) & (unit > 0))
        inputs = slopes.inputs[:, used] * unit[used]
        strengths, directions = np.linalg.eigh(
            inputs.T @ trace.curvature(slopes.values.inputs, weights) @ inputs * linear.speed
        )
        strong = np.abs(strengths) > 1e-6
        matrix = np.zeros((strong.sum(), len(unit)))
        matrix[:, used] = (directions[:, strong] * np.sqrt(np.abs(strengths[strong]))).T / unit[used]
        blocks.append(slopes.rows(np.zeros(len(matrix)), matrix))
    return Rows.stacked(blocks, linear.width)


def successive(linear: Linearisation, freedom: Freedom, precision: float) -> Iterator[Iterate]:
    """Iterates, until the cost is steady and the violations are worth less than `precision` of it."""
    damping, steady, stalled, shortfall = 0.0, 0, 0, math.inf
    curvature = curvature_of(linear, np.zeros(linear.first_plane), np.ones(len(linear.task.members)))
    for count in range(_MOST_STEPS):
        checkpoint()
        try:
            outcome, burns, shifts = freedom.step(linear, damping, curvature)
        except ConeError:
            return
        trial = roughly(linear.task, burns, linear.carried(outcome.multipliers, shifts))
        error, earlier = trial.violations[0] if trial else math.inf, linear.violations[0]
        if trial is None or error > max(0.3, 1.5 * earlier) or not math.isfinite(trial.values.cost):
            freedom.adapt(linear, outcome, True)
            damping = max(10 * damping, 0.1)  # The linearisation does not reach this far.
            continue
        found = Iterate(trial, linear, outcome)
        gain = (found.merit(linear) - found.cost) * linear.scaling.cost / linear.speed
        settled = freedom.adapt(linear, outcome, not gain > -precision)
        yield found
        change = abs(trial.values.cost - linear.values.cost) * linear.scaling.cost / linear.speed
        steady = steady + 1 if change < precision and found.in_reach else 0
        if freedom.is_done(found, settled, steady, precision):
            return
        stalled = 0 if found.in_reach or outcome.unmet < 0.9 * shortfall else stalled + 1
        shortfall = math.inf if found.in_reach else min(shortfall, outcome.unmet)
        if stalled > 2 or (count > 2 and settled and max(change, abs(gain)) < 0.1 * precision):
            return
        straining = count >= _PATIENT_STEPS or (error > max(0.7 * earlier, 10 * precision) and gain < 0)
        damping = max(2 * damping, 0.02) if straining else damping / 3 * (damping > 1e-3)
        linear, curvature = trial, curvature_of(trial, outcome.multipliers[: trial.first_plane], outcome.cost_weights)


def tournament(
    runs: Iterable[Iterator[Iterate]], rounds: Iterable[tuple[int, int, float]], to_beat: float = math.inf
) -> list[Iterate]:
    """Advance many runs, dropping the laggards. Returns the end of each that is left, best first.

    A round is a number of steps, how many runs may go on after it, and the share by which they may trail the best,
    or a cost that they have `to_beat`.
    """
    field: list[tuple[Iterate | None, Iterator[Iterate]]] = [(None, run) for run in runs]
    served = False
    for steps, survivors, slack in [*rounds, (_MOST_STEPS, len(field), math.inf)]:
        advanced = []
        for last, run in field:
            for _ in range(steps):
                served = served or (last is not None and last.is_feasible and last.linear.violation < _SERVICEABLE)
                if (served and must_hurry()) or (step := next(run, None)) is None:
                    break
                last = step
            if last is not None:
                advanced.append((last, run))
        advanced.sort(key=lambda each: (not each[0].in_reach, each[0].cost))
        best = min(advanced[0][0].cost, to_beat) if advanced else 0.0
        field = [each for each in advanced[:survivors] if not each[0].cost > best + slack * abs(best)]
    return sorted((last for last, _ in field if last is not None), key=lambda each: each.rank)
