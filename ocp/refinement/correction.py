"""Newton's method on a task's requirements: values from a flight, slopes from the model, and the least change.

The model's slopes are good to about J2, so each flight gains two or three digits.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from models.formula import Array
from models.truth.refusals import FlightError
from ocp.convex.clarabel_program import ConeError
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.linearisation import Kept, Linearisation
from ocp.evaluation.rows import SIZE
from ocp.flights.burns import Burns
from ocp.program.ipopt import Answer
from ocp.progress import checkpoint
from ocp.refinement.least_change import least_change
from ocp.statement.task import Task
from ocp.tuning import Tuning

Fly = Callable[[Task, Burns], Inspection]

_AIM = 0.1  # Of an equality's tolerance. The rest is left for the error of whoever flies the plan again.
_QUICK_GAIN = 30.0  # Slopes that divide the error by this in a flight are kept for the next.
_PROGRESS = 0.8  # An error that does not fall to this part of the least so far has not fallen.


def _error(current: Inspection) -> float:
    """The violation, with equalities measured against their aim. One or less needs no correction."""
    violations = current.violations.values()
    return max((max(violation.equalities / _AIM, violation.inequalities) for violation in violations), default=0.0)


def _is_finished(current: Inspection) -> bool:
    """Whether the error is at most one, and the limits on the burns alone hold with no tolerance at all."""
    if _error(current) > 1:
        return False
    for values in current.requirements():
        reads_only_burns = values.trace.burns and not (values.taken or values.trace.paths)
        if reads_only_burns and values.part.imposed and (values.rows[~values.trace.equal] < 0).any():
            return False
    return True


class _Newton:
    """The rows and the equalities' Jacobian from flight to flight. Without paths, slopes are kept while they serve."""

    def __init__(self, first: Inspection, answer: Answer | None) -> None:
        self._linear: Linearisation | None = None
        self._kept: Kept | None = None
        if answer is not None:
            solved = answer.point.linear
            self._kept = solved.carried(answer.multipliers, np.zeros(len(solved.burns)))
            self._linear = None if first.paths else solved
        self._model_jacobian: Array | None = None
        self._slope_error: Array | float = 0.0
        self._expected: Array | None = None  # The equalities after the last step, by its slopes
        self._per_step = np.zeros(0)  # The pseudo-inverse of that step

    def step(self, current: Inspection, renew: bool) -> Burns:
        """The burns after one step. `renew` takes the slopes afresh."""
        linear, jacobian = self._linearised(current, renew)
        change, multipliers = least_change(current, linear, jacobian)
        if not np.isfinite(change).all():
            raise ConeError("the step is not finite")
        of_burns = SIZE * len(linear.burns)
        burns = linear.stepped(change[:of_burns].reshape(-1, SIZE), change[of_burns:])
        self._kept = linear.carried(np.abs(multipliers), burns.anomalies - linear.burns.anomalies)

        units = linear.variable_scales
        scaled = change / units
        self._expected = None
        if scaled.any():
            self._expected = linear.rows.values[linear.equal] + jacobian @ change
            self._per_step = scaled / (scaled @ scaled) / units
        return burns

    def _linearised(self, current: Inspection, renew: bool) -> tuple[Linearisation, Array]:
        if self._linear is None or renew or current.paths:
            scaling = self._linear.scaling if self._linear else None
            self._linear = Linearisation(current, self._kept, scaling=scaling, beside_pins_too=True)
            self._model_jacobian = None
        if self._model_jacobian is None:
            self._model_jacobian = self._linear.jacobian(self._linear.rows.take(self._linear.equal))
        linear = self._linear if self._linear.values is current else self._linear.revalued(current)

        # Broyden's update. Where the burns can hardly change some element, J2 is as large as the slope itself.
        if self._expected is not None:
            surprise = linear.rows.values[linear.equal] - self._expected
            self._slope_error = self._slope_error + np.outer(surprise, self._per_step)
        return linear, self._model_jacobian + self._slope_error


def corrected(current: Inspection, fly: Fly, tuning: Tuning, answer: Answer | None = None) -> Inspection:
    """The burns that come nearest to meeting the task on the flights of `fly`, from some that are close.

    IPOPT's `answer`, if it is for the same burns, lends its slopes and its binding nodes.
    """
    if _is_finished(current) or not (len(current.burns) or current.burns.free):
        return current
    newton = _Newton(current, answer)
    best = current
    renew = False
    idle_flights = 0
    with suppress(FlightError, ConeError, np.linalg.LinAlgError):
        for _ in range(tuning.most_corrections):
            checkpoint()
            error_before = _error(current)
            current = fly(current.task, newton.step(current, renew))
            if _is_finished(current):
                return current
            error = _error(current)
            renew = error * _QUICK_GAIN > error_before
            idle_flights = 0 if error < _PROGRESS * _error(best) else idle_flights + 1
            best = min(best, current, key=lambda flown: (not flown.is_feasible, _error(flown)))
            if idle_flights >= tuning.correction_patience:
                break
    return best
