"""The least change of the burns that meets the linearised requirements: one step of Newton's method.

    minimise  |x|^2 / 2   subject to   values + slopes x = 0 (or >= 0),   with the burns in their boxes and in order

Any change that meets the rows costs the same to first order, so an optimum stays one. The variables are scaled by
how the cost curves, which keeps the second order small too. Each row may give a little, so there is always a step.
"""

from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeProgram
from ocp.convex.long_windows import doubts
from ocp.convex.step_variables import StepVariables
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE, Rows
from ocp.evaluation.sparse import Sparse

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
            tolerances[own] = current.tolerances(values, values.trace.required) * mixing.diagonal
    for key, planes, own in linear.by_family(np.arange(len(tolerances))):
        tolerances[own] = current.scans[key].tolerances[planes.nodes.paths, planes.nodes.components]
    return np.where(linear.equal, 0, tolerances * linear.scaling.factors)


def _aims(current: Inspection, linear: Linearisation) -> Array:
    """The value to reach in each row. A limit on the burns alone aims just inside, so that it holds exactly."""
    values = linear.rows.values
    tolerances = _row_tolerances(current, linear)
    for_burns = np.where(values < _BARELY_INSIDE * tolerances, tolerances, 0)
    for_states = np.where(values > -_LEFT_ALONE * tolerances, np.minimum(values, 0), 0)
    return np.where(_reads_only_burns(linear), for_burns, for_states) - doubts(linear)


def _room(linear: Linearisation) -> tuple[Array, Array]:
    """How far each burn may move back, and how far ahead."""
    burns = linear.burns
    box = linear.boxes.nearest(burns.owners, burns.anomalies)
    return burns.anomalies - linear.boxes.low[box], linear.boxes.high[box] - burns.anomalies


def _fixed_moves_and_scales(linear: Linearisation, behind: Array, ahead: Array) -> tuple[Array, Array]:
    """For every variable: the move that puts a burn exactly on an edge that it is at, and the unit of the rest."""
    burns = linear.burns
    to_edge = np.where(behind < ahead, -behind, ahead)
    # A limit on the burns alone, such as a firing's length, may keep one just off its edge.
    direct = linear.rows.direct.between(0, linear.free)
    is_limit = ~linear.equal & _reads_only_burns(linear)
    rows, columns, slopes = direct.take(is_limit[direct.rows] & (direct.columns % PER_BURN == ANOMALY))
    effects = slopes * to_edge[columns // PER_BURN]
    is_kept_off = np.zeros(len(burns), dtype=bool)
    is_kept_off[columns[(effects < 0) & (linear.rows.values[rows] + effects < 0)] // PER_BURN] = True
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


def _bounds(linear: Linearisation, behind: Array, ahead: Array) -> Rows:
    """The rows that keep the burns in their boxes and in order, and the unknowns in range."""
    burns = linear.burns
    unknowns = linear.unknowns
    anomalies = PER_BURN * np.arange(len(burns)) + ANOMALY
    columns = np.append(anomalies, linear.free + np.arange(len(unknowns)))
    earlier = np.flatnonzero(np.diff(burns.owners) == 0)
    above_lowest = np.append(behind, unknowns.values - unknowns.lower)
    under_highest = np.append(ahead, unknowns.upper - unknowns.values)
    values = np.concatenate((above_lowest, under_highest, np.diff(burns.anomalies)[earlier]))

    # An order's row rises with the later burn's anomaly, and falls with the earlier one's.
    rows = np.append(np.arange(len(values)), 2 * len(columns) + np.arange(len(earlier)))
    signs = np.repeat([1.0, -1.0, 1.0, -1.0], [len(columns), len(columns), len(earlier), len(earlier)])
    direct = Sparse(rows, np.concatenate((columns, columns, anomalies[earlier + 1], anomalies[earlier])), signs)
    return Rows.without_terms(values, direct)


def _direct_changes(linear: Linearisation, change: Array, of_sizes: Array) -> Array:
    """A change of the variables in the columns of the direct unknowns, which have the burns' sizes as well."""
    count = SIZE * len(linear.burns)
    return np.append(np.column_stack((change[:count].reshape(-1, SIZE), of_sizes)), change[count:])


def _effect(linear: Linearisation, rows: Rows, change: Array) -> Array:
    """What a change of the variables does to some rows."""
    of_burns = change[: SIZE * len(linear.burns)].reshape(-1, SIZE)
    of_sizes = (linear.directions() * of_burns[:, IMPULSE]).sum(axis=1)
    directly = rows.direct.times(_direct_changes(linear, change, of_sizes), len(rows))
    if not len(rows.rows):
        return directly
    of_constants = (linear.values.flight.model.burn_slopes @ of_burns[..., None])[..., 0]
    return directly + rows.changes(linear.burns, of_constants)


def _reach(linear: Linearisation, rows: Rows, scales: Array) -> Array:
    """About the most that a unit of any one variable changes each row. It is zero for a row that none changes."""
    of_burns = scales[: SIZE * len(linear.burns)].reshape(-1, SIZE)
    directly = rows.direct.largest(_direct_changes(linear, scales, of_burns[:, IMPULSE].max(axis=1)), len(rows))
    if not len(rows.rows):
        return directly
    squares = ((linear.values.flight.model.burn_slopes * of_burns[:, None]) ** 2).sum(axis=2)
    terms = (rows.slopes**2 * rows.up_to_cuts(linear.burns, squares)).sum(axis=1)
    return np.maximum(directly, np.sqrt(np.bincount(rows.rows, terms, len(rows)).clip(0)))


def least_change(current: Inspection, linear: Linearisation, jacobian: Array) -> Change:
    """For the rows of a linearisation, with `jacobian` for the slopes of its equalities. Raises `ConeError`."""
    behind, ahead = _room(linear)
    fixed_moves, scales = _fixed_moves_and_scales(linear, behind, ahead)
    targets = (linear.rows.values[linear.equal] + jacobian @ fixed_moves) / linear.speed
    slopes = jacobian * (scales / linear.speed)
    can_change = slopes.any(axis=1)

    limits = _bounds(linear, behind, ahead)
    unequal = np.flatnonzero(~linear.equal)
    if len(unequal):
        aimed = linear.rows.with_values(linear.rows.values - _aims(current, linear)).take(~linear.equal)
        limits = Rows.stacked([aimed.scaled(np.full(len(unequal), 1 / linear.speed)), limits])
    margins = limits.values + _effect(linear, limits, fixed_moves)
    reach = _reach(linear, limits, scales)

    multipliers = np.zeros(len(linear.rows))
    violation = max(np.abs(targets[can_change]).max(initial=0), -margins[reach > 0].min(initial=0))
    if violation <= 0:
        return Change(fixed_moves, multipliers)
    targets = targets[can_change] / violation
    slopes = slopes[can_change]
    margins /= violation
    in_play = (reach > 0) & (margins < _FAR * reach)

    of_equalities = np.linalg.solve(slopes @ slopes.T + _EQUALITY_GIVE**2 * np.eye(len(slopes)), -targets)
    of_limits = np.zeros(len(limits))
    step = of_equalities @ slopes
    if in_play.any() and not (margins > _CLEAR * np.abs(_effect(linear, limits, scales * step)))[in_play].all():
        step, of_equalities, of_limits[in_play] = _with_inequalities(
            linear, targets, slopes, limits.with_values(margins).take(in_play), scales
        )
    multipliers[np.flatnonzero(linear.equal)[can_change]] = of_equalities
    multipliers[unequal] = of_limits[: len(unequal)]
    return Change(fixed_moves + violation * scales * step, multipliers)


def _with_inequalities(
    linear: Linearisation, targets: Array, slopes: Array, limits: Rows, scales: Array
) -> tuple[Array, Array, Array]:
    """From a quadratic program: the step, the multipliers of the equalities, and those of the `limits`."""
    program = ConeProgram()
    burns = linear.burns
    units = scales[: SIZE * len(burns)].reshape(-1, SIZE) / linear.speed
    variables = StepVariables(program, linear, burns, linear.values.flight.model.burn_slopes, units, own_burns=True)
    step = np.append(variables.of_burns[:, :SIZE], variables.free)

    equalities = program.rows("zero", targets)
    program.add(equalities[:, None], step, slopes)
    inequalities = program.rows("non_negative", limits.values)
    for entries in variables.entries(limits, favoured=np.zeros(len(limits))):
        program.add(inequalities[entries.rows], entries.variables, entries.coefficients * linear.speed)
    for rows, give in (equalities, _EQUALITY_GIVE), (inequalities, _INEQUALITY_GIVE):
        slacks = program.variables(len(rows))
        program.add(rows, slacks, give)
        program.stiffen(slacks, 1.0)

    program.stiffen(np.append(variables.of_burns, variables.free), 1.0)
    if len(linear.costs):  # The cost's slope keeps a binding row binding.
        program.price(step, linear.jacobian(linear.costs).sum(axis=0) * scales / linear.speed)
    solution = program.solve(precise=True)
    return solution.values[step], solution.multipliers[equalities], solution.multipliers[inequalities]
