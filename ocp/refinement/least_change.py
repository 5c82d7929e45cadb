"""The least change of the burns that meets the linearised requirements: one step of Newton's method.

    minimise  |x|^2 / 2   subject to   values + slopes x = 0 (or >= 0),   with the burns in their boxes and in order

Any change that meets the rows costs the same to first order, so an optimum stays one. The variables are scaled by
how the cost curves, which keeps the second order small too. Each row may give a little, so there is always a step.
"""

from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeProgram
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, SIZE, unmet_by

_EDGE_RAD = 1e-4  # A burn this near an edge of its box is put exactly there.
_LEAST_SIZE = 1e-4  # Share. An empty burn may change as much as one of this size.
_EQUALITY_GIVE = 1e-5  # The change of a row that costs as much as a unit of a variable
_INEQUALITY_GIVE = 3e-4
_FAR = 3000.0  # In violations: an inequality with more room than this is left out.
_CLEAR = 3.0  # An inequality is not in play if its room is so many times what the equalities' step takes of it.
_BARELY_INSIDE = 0.01  # In tolerances: a limit on the burns alone that has less room is aimed a whole one inside.
_LEFT_ALONE = 0.3  # In tolerances: any other inequality may stay broken by this much.


class Change(NamedTuple):
    """Of each burn's anomaly and impulse and then of the unknowns, in SI; and each row's multiplier."""

    variables: Array
    multipliers: Array


def _reads_only_burns(linear: Linearisation) -> Array:
    """For each row, whether it reads no state."""
    return np.bincount(linear.rows.rows, minlength=len(linear.rows)) == 0


def _row_tolerances(current: Inspection, linear: Linearisation) -> Array:
    """The tolerance of each inequality in the rows' own scale, and zero for each equality."""
    tolerances = np.zeros(len(linear.rows))
    for index, mixing in linear.scaling.mixings.items():
        values = current.parts[index]
        if not values.trace.required_equal.all():
            own = np.flatnonzero(linear.sources[: linear.first_plane] == index)
            tolerances[own] = current.tolerances(values, values.trace.required) * mixing.diagonal()
    for key, planes, own in linear.by_family(np.arange(len(tolerances))):
        tolerances[own] = current.scans[key].tolerances[planes.nodes.paths, planes.nodes.components]
    return np.where(linear.equal, 0, tolerances * linear.scaling.factors)


def _aims(current: Inspection, linear: Linearisation) -> Array:
    """The value to reach in each row. A limit on the burns alone aims just inside, so that it holds exactly."""
    values = linear.rows.values
    if linear.equal.all():
        return np.zeros(len(values))
    tolerances = _row_tolerances(current, linear)
    for_burns = np.where(values < _BARELY_INSIDE * tolerances, tolerances, 0)
    for_states = np.where(values > -_LEFT_ALONE * tolerances, np.minimum(values, 0), 0)
    return np.where(_reads_only_burns(linear), for_burns, for_states)


def _room(linear: Linearisation) -> tuple[Array, Array]:
    """How far each burn may move back, and how far ahead."""
    burns = linear.burns
    box = linear.boxes.nearest(burns.owners, burns.anomalies)
    return burns.anomalies - linear.boxes.low[box], linear.boxes.high[box] - burns.anomalies


def _fixed_moves_and_scales(linear: Linearisation, jacobian: Array, behind: Array, ahead: Array) -> tuple[Array, Array]:
    """For every variable: the move that puts a burn exactly on an edge that it is at, and the unit of the rest."""
    burns = linear.burns
    to_edge = np.where(behind < ahead, -behind, ahead)
    # A limit on the burns alone, such as a firing's length, may keep one just off its edge.
    limits = ~linear.equal & _reads_only_burns(linear)
    effects = jacobian[limits, ANOMALY : SIZE * len(burns) : SIZE] * to_edge
    is_kept_off = ((effects < 0) & (linear.rows.values[limits, None] + effects < 0)).any(axis=0)
    is_held = (np.abs(to_edge) < _EDGE_RAD * linear.angle) & ~is_kept_off

    moves = np.zeros((len(burns), SIZE))
    moves[is_held, ANOMALY] = to_edge[is_held]
    scales = np.zeros((len(burns), SIZE))
    scales[~is_held, ANOMALY] = linear.angle
    axes = np.array([member.rules.axes for member in linear.task.members])[burns.owners]
    # A burn's cost curves across it as one over its size.
    scales[:, IMPULSE] = np.sqrt(linear.speed * (burns.sizes + _LEAST_SIZE * linear.speed))[:, None] * axes
    unknowns = linear.scaling.variables * linear.speed
    return np.concatenate((moves.ravel(), np.zeros(len(unknowns)))), np.concatenate((scales.ravel(), unknowns))


def _bounds(linear: Linearisation, behind: Array, ahead: Array) -> tuple[Array, Array]:
    """The values and slopes of the rows that keep the burns in their boxes and in order, and the unknowns in range."""
    burns = linear.burns
    unknowns = linear.unknowns
    identity = np.eye(SIZE * len(burns) + len(unknowns))
    by_anomaly = identity[ANOMALY : SIZE * len(burns) : SIZE]
    by_unknown = identity[SIZE * len(burns) :]
    earlier = np.flatnonzero(np.diff(burns.owners) == 0)
    rows = [
        (behind, by_anomaly),
        (ahead, -by_anomaly),
        (np.diff(burns.anomalies)[earlier], by_anomaly[earlier + 1] - by_anomaly[earlier]),
        (unknowns.values - unknowns.lower, by_unknown),
        (unknowns.upper - unknowns.values, -by_unknown),
    ]
    return np.concatenate([values for values, _ in rows]), np.concatenate([slopes for _, slopes in rows])


def least_change(current: Inspection, linear: Linearisation, jacobian: Array) -> Change:
    """For the rows of a linearisation, with `jacobian` for their slopes. Raises `ConeError`."""
    behind, ahead = _room(linear)
    fixed_moves, scales = _fixed_moves_and_scales(linear, jacobian, behind, ahead)
    bound_values, bound_slopes = _bounds(linear, behind, ahead)
    slopes = np.concatenate((jacobian / linear.speed, bound_slopes))
    values = np.concatenate(((linear.rows.values - _aims(current, linear)) / linear.speed, bound_values))
    values += slopes @ fixed_moves
    slopes *= scales
    equal = np.concatenate((linear.equal, np.zeros(len(bound_values), dtype=bool)))
    reach = np.abs(slopes).max(axis=1, initial=0)
    multipliers = np.zeros(len(values))
    violation = unmet_by(values, equal)[reach > 0].max(initial=0)
    if violation <= 0:
        return Change(fixed_moves, multipliers[: len(jacobian)])

    values /= violation
    equalities = np.flatnonzero(equal & (reach > 0))
    inequalities = np.flatnonzero(~equal & (reach > 0) & (values < _FAR * reach))
    normal = slopes[equalities] @ slopes[equalities].T + _EQUALITY_GIVE**2 * np.eye(len(equalities))
    multipliers[equalities] = np.linalg.solve(normal, -values[equalities])
    step = multipliers @ slopes
    if not (values[inequalities] > _CLEAR * np.abs(slopes[inequalities] @ step)).all():
        rows = np.concatenate((equalities, inequalities))
        step, multipliers[rows] = _with_inequalities(linear, values[rows], slopes[rows], len(equalities), scales)
    return Change(fixed_moves + violation * scales * step, multipliers[: len(jacobian)])


def _with_inequalities(
    linear: Linearisation, values: Array, slopes: Array, equalities: int, scales: Array
) -> tuple[Array, Array]:
    """The step and the multipliers from a quadratic program, whose first rows are the equalities."""
    program = ConeProgram()
    step = program.variables(len(scales))
    slacks = program.variables(len(values))
    rows = np.concatenate(
        (program.rows("zero", values[:equalities]), program.rows("non_negative", values[equalities:]))
    )
    program.add(rows[:, None], step, slopes)
    program.add(rows[:equalities], slacks[:equalities], _EQUALITY_GIVE)
    program.add(rows[equalities:], slacks[equalities:], _INEQUALITY_GIVE)
    program.stiffen(np.concatenate((step, slacks)), 1.0)
    if len(linear.costs):  # The cost's slope keeps a binding row binding.
        program.price(step, linear.jacobian(linear.costs).sum(axis=0) * scales / linear.speed)
    solution = program.solve(precise=True)
    return solution.values[step], solution.multipliers
