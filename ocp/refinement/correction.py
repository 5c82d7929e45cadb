"""Newton's method on a task's requirements: values from a flight, slopes from the model, and the least change.

Any change that mends the rows costs the same to first order, so an optimum stays one. The model's slopes are good
to about J2, and each round gains two or three digits.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from models.formula import Array
from models.truth.integrator import FlightError
from ocp.convex.clarabel_program import ConeError, ConeProgram
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.linearisation import Kept, Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, SIZE, unmet_by
from ocp.flights.burns import Burns
from ocp.program.ipopt import Answer
from ocp.progress import checkpoint
from ocp.statement.task import Task

Fly = Callable[[Task, Burns], Inspection]
_ROUNDS = 25
_PATIENCE = 4
_QUICK_GAIN = 30.0
_EDGE_RAD = 1e-4
_FAR = 3000.0  # In violations: a row or bound with more room than this is left out.
_SOFTNESS = 1e-5


def _aims(current: Inspection, linear: Linearisation) -> Array:
    """The value to reach in each row. A limit on the burns alone aims just inside, so that it holds to the letter."""
    rows, tolerances = linear.rows, np.zeros(len(linear.rows))
    for index, mixing in linear.scaling.mixings.items():
        each = current.parts[index]
        if not each.trace.required_equal.all():
            own = np.flatnonzero(np.equal(linear.sources[: linear.first_plane], index))
            tolerances[own] = current.tolerances(each, each.trace.required) * mixing.diagonal()
    for key, planes, own in linear.by_family(np.arange(len(rows))):
        tolerances[own] = current.scans[key].tolerances[planes.nodes.paths, planes.nodes.components]
    tolerances *= linear.scaling.factors * ~linear.equal
    direct = np.bincount(rows.rows, minlength=len(rows)) == 0
    return np.where(
        direct,
        np.where(rows.values < 0.01 * tolerances, tolerances, 0),
        np.where(rows.values > -0.3 * tolerances, np.minimum(rows.values, 0), 0),
    )


def _holds_to_the_letter(current: Inspection) -> bool:
    exact = (each for each in current.requirements() if each.trace.burns and not (each.taken or each.trace.paths))
    return current.excess <= 1 and all(
        each.rows[~each.trace.equal].min(initial=0) >= 0 for each in exact if each.part.imposed
    )


def _least_change(current: Inspection, linear: Linearisation, jacobian: Array) -> tuple[Array, Array]:
    """The change of every variable, and each row's multiplier. A burn at the edge of its box stays exactly there."""
    burns, boxes, unknowns = linear.burns, linear.boxes, linear.unknowns
    box, count = boxes.nearest(burns.owners, burns.anomalies), len(burns)
    back, ahead = boxes.low[box] - burns.anomalies, boxes.high[box] - burns.anomalies
    edge = np.where(-back < ahead, back, ahead)
    # A limit on the burns alone, such as a firing's length, may keep one just off its edge.
    own = ~linear.equal & (np.bincount(linear.rows.rows, minlength=len(jacobian)) == 0)
    effects = jacobian[own, ANOMALY : SIZE * count : SIZE] * edge
    kept_off = ((effects < 0) & (linear.rows.values[own, None] + effects < 0)).any(axis=0)
    held = (np.abs(edge) < _EDGE_RAD * linear.angle) & ~kept_off
    known, scales = np.zeros((2, count, SIZE))
    known[:, ANOMALY], scales[:, ANOMALY] = edge * held, linear.angle * ~held
    # A burn's cost curves across it as one over its size.
    scales[:, IMPULSE] = (
        np.sqrt(linear.speed * (burns.sizes + 1e-4 * linear.speed))[:, None]
        * np.array([member.rules.axes for member in linear.task.members])[burns.owners]
    )
    known, scales = np.append(known, 0 * unknowns.values), np.append(scales, linear.scaling.variables * linear.speed)
    apart, rows = np.flatnonzero(np.diff(burns.owners) == 0), len(jacobian)
    anomalies, free = np.eye(len(known))[ANOMALY : SIZE * count : SIZE], np.eye(len(known))[SIZE * count :]
    slopes = np.vstack(
        (jacobian / linear.speed, anomalies, -anomalies, anomalies[apart + 1] - anomalies[apart], free, -free)
    )
    limits = (
        -back,
        ahead,
        np.diff(burns.anomalies)[apart],
        unknowns.values - unknowns.lower,
        unknowns.upper - unknowns.values,
    )
    values = np.concatenate(((linear.rows.values - _aims(current, linear)) / linear.speed, *limits)) + slopes @ known
    slopes *= scales
    equal, reach = (
        np.append(linear.equal, np.zeros(len(values) - rows, dtype=bool)),
        np.abs(slopes).max(axis=1, initial=0),
    )
    violation = unmet_by(values, equal)[reach > 0].max(initial=0)
    multipliers = np.zeros(len(values))
    if violation <= 0:
        return known, multipliers[:rows]
    firm, loose = np.flatnonzero(equal & (reach > 0)), (reach > 0) & ~equal
    multipliers[firm] = np.linalg.solve(slopes[firm] @ slopes[firm].T + _SOFTNESS**2 * np.eye(len(firm)), -values[firm])
    change = multipliers @ slopes
    if (values[loose] > 3 * np.abs(slopes[loose] @ change)).all():  # No inequality is in play.
        return known + scales * change, multipliers[:rows] / violation
    chosen = np.concatenate((firm, np.flatnonzero(loose & (values < _FAR * violation * reach))))
    slopes, values = slopes[chosen], values[chosen] / violation
    program = ConeProgram()
    step, slack, equalities = program.variables(len(known)), program.variables(len(chosen)), equal[chosen].sum()
    indices = np.hstack((program.rows("zero", values[:equalities]), program.rows("non_negative", values[equalities:])))
    program.add(indices[:, None], step, slopes)
    program.add(indices, slack, np.where(equal[chosen], _SOFTNESS, 30 * _SOFTNESS))
    program.stiffen(np.append(step, slack), 1.0)
    if len(linear.costs):  # The cost's slope keeps a binding row binding.
        program.price(step, linear.jacobian(linear.costs).sum(axis=0) * scales / linear.speed)
    found = program.solve(precise=True)
    multipliers[chosen] = found.multipliers
    return known + violation * scales * found.values[step], multipliers[:rows]


class _Slopes:
    """The rows and their Jacobian from round to round. Without paths, they are kept for as long as they serve."""

    def __init__(self, start: Linearisation | None, kept: Kept | None) -> None:
        self.linear, self._kept, self._model_jacobian = (
            start,
            kept,
            None if start is None else start.jacobian(start.rows),
        )
        self._error: Array | float = 0.0
        self._last: tuple[Array, Array, Array] | None = None

    def at(self, current: Inspection, renew: bool) -> tuple[Linearisation, Array]:
        if self.linear is None or self._model_jacobian is None or renew or current.paths:
            self.linear = Linearisation(
                current, self._kept, scaling=self.linear.scaling if self.linear else None, beside_pins_too=True
            )
            self._model_jacobian = self.linear.jacobian(self.linear.rows)
        else:
            self.linear = self.linear.revalued(current)
        linear, jacobian = self.linear, self._model_jacobian.copy()
        if self._last is not None and self._last[1].any():
            # Broyden's update. Where the burns can hardly change some element, J2 is as large as the slope itself.
            expected, step, units = self._last
            self._error = self._error + np.outer(
                linear.rows.values[linear.equal] - expected, step / (step @ step) * units
            )
        jacobian[linear.equal] += self._error
        return linear, jacobian

    def step(self, linear: Linearisation, jacobian: Array, change: Array, multipliers: Array) -> Burns:
        count, equal = len(linear.burns), linear.equal
        units = 1 / np.append(
            np.tile([linear.angle, *[linear.speed] * 3], count), linear.speed * linear.scaling.variables
        )
        burns = linear.stepped(change[: SIZE * count].reshape(-1, SIZE), change[SIZE * count :])
        self._last = linear.rows.values[equal] + jacobian[equal] @ change, change * units, units
        self._kept = linear.carried(np.abs(multipliers), burns.anomalies - linear.burns.anomalies)
        return burns


def corrected(current: Inspection, fly: Fly, answer: Answer | None = None) -> Inspection:
    """The burns that come nearest to meeting the task on the flights of `fly`, from some that are close.

    IPOPT's `answer` for those burns lends its slopes and its binding nodes.
    """
    if _holds_to_the_letter(current) or not (len(current.burns) or current.burns.free):
        return current
    start = answer.point.linear if answer else None
    kept = start.carried(answer.multipliers, 0 * start.burns.anomalies) if start and answer else None
    best, idle, gain, slopes = current, 0, math.inf, _Slopes(None if current.paths else start, kept)
    with suppress(FlightError, ConeError, np.linalg.LinAlgError):
        for _ in range(_ROUNDS):
            checkpoint()
            linear, jacobian = slopes.at(current, renew=gain < _QUICK_GAIN)
            burns = slopes.step(linear, jacobian, *_least_change(current, linear, jacobian))
            previous, current = current, fly(current.task, burns)
            gain, idle = (
                previous.excess / (current.excess + 1e-9),
                0 if current.excess < 0.8 * best.excess else idle + 1,
            )
            best = min(current, best, key=lambda each: (not _holds_to_the_letter(each), each.excess))
            if _holds_to_the_letter(best) or idle >= _PATIENCE:
                break
    return best
