"""The Hessian of the Lagrangian, by the chain rule through the burns, the readings and the parts.

The Lagrangian is L = cost_weights . costs - multipliers . rows. Its variables x are each burn's anomaly and impulse,
and then the unknowns. It is a chain of small functions y = F(u), of which each takes variables or earlier results:

    a burn                (arc, anomaly, impulse) -> the next arc
    a reading             (arc, anomaly) -> a state or elements
    a burn's time, size   anomaly -> time, and impulse -> its norm
    a part                readings, times, sizes and variables -> a cost or rows

With J = du/dx the slopes of a function's inputs, and a = dL/dy the adjoint of its outputs,

    d2L/dx2 = sum over the functions of  J' (d2(a . F)/du2) J.

A path adds the curvature of its margins in the states, and that of nodes which slide with a burn. Its states count as
linear in the constants.
"""

from dataclasses import replace

import numpy as np

from models.formula import Array
from models.secular import time_curvature
from ocp.evaluation.family import Family
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.part_slopes import PartSlopes
from ocp.evaluation.planes import Planes, rows_of
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE
from ocp.evaluation.sparse import NO_ENTRIES
from ocp.flights.model import ARC_INPUTS, BURN_INPUT_COUNT, MOMENT_INPUT, READING_INPUT_COUNT
from ocp.vocabulary.symbols import BURN_WIDTH

_VARIABLES_PER_BURN = SIZE  # The anomaly and the impulse, which come before the size: that is no variable here.
_TIME_COLUMN = 1  # Among the `BURN_WIDTH` inputs that a trace has for each burn
_DIFFERENCE_STEP_RAD = 1e-6  # Far below the scale on which slopes change, and far above rounding error
_CONSTRAINT_SMOOTHING = 0.01  # Of the cost's smoothing. It bounds the curvature of a tiny burn's size in a constraint.
_LEAST_SIZE_M_S = 1e-150  # Keeps a burn of no size from dividing by zero.
_IDENTITY = np.eye(3)


def lagrangian_curvature(linear: Linearisation, cost_weights: Array, multipliers: Array) -> Array:
    """The Hessian d2L/dx2 in SI, for a weight on each member's cost and a multiplier on each row of `linear`."""
    arc_slopes = _arc_slopes(linear)
    hessian = _burn_curvature(linear, cost_weights, multipliers, arc_slopes)
    if linear.planes:
        _add_paths(hessian, linear, multipliers)
    for index, part in linear.slopes.items():
        _add_part(hessian, linear, part, linear.output_weights(index, multipliers, cost_weights), arc_slopes)
    return hessian


def _chained(input_slopes: Array, curvatures: Array) -> Array:
    """The sum over k of J[k]' H[k] J[k], for slopes J and curvatures H. Single matrices will do as well."""
    stacked = input_slopes.reshape(-1, input_slopes.shape[-1])
    return stacked.T @ (curvatures @ input_slopes).reshape(stacked.shape)


def _arc_slopes(linear: Linearisation) -> Array:
    """The (coasts, 6, variables) derivatives of each coast's arc."""
    model = linear.values.flight.model
    burns = linear.burns
    member_count = len(linear.task.members)
    first_unknown = _VARIABLES_PER_BURN * len(burns)
    coasts = np.arange(len(model.arcs))
    coast_owners = np.arange(member_count).repeat(burns.counts(member_count) + 1)
    slopes = np.zeros((len(coasts), 6, first_unknown + len(linear.unknowns)))

    # An arc depends on the earlier burns of its own member.
    has_fired = (model.before < coasts[:, None]) & (burns.owners == coast_owners[:, None])
    depends = has_fired.repeat(_VARIABLES_PER_BURN, axis=1)[:, None]
    constants_by_burns = model.burn_slopes.transpose(1, 0, 2).reshape(6, -1)
    slopes[..., :first_unknown] = np.where(depends, model.to_arcs @ constants_by_burns, 0.0)

    for (member, name), constants_by_start in model.start_slopes.items():
        own = coast_owners == member
        column = first_unknown + linear.unknowns.keys[member, name]
        slopes[own, :, column] = model.to_arcs[own] @ constants_by_start
    return slopes


def _burn_curvature(linear: Linearisation, cost_weights: Array, multipliers: Array, arc_slopes: Array) -> Array:
    """The burns' share of the Hessian."""
    model = linear.values.flight.model
    burns = linear.burns
    input_slopes = np.zeros((len(burns), BURN_INPUT_COUNT, arc_slopes.shape[-1]))
    input_slopes[:, ARC_INPUTS] = arc_slopes[model.before]
    # A burn's other inputs are its own variables.
    variables = np.arange(_VARIABLES_PER_BURN * len(burns))
    burn, entry = np.divmod(variables, _VARIABLES_PER_BURN)
    input_slopes[burn, MOMENT_INPUT + entry, variables] = 1

    adjoints = -linear.rows.adjoints(multipliers, burns.owners, burns.anomalies)
    if len(linear.costs.rows):
        adjoints += linear.costs.adjoints(cost_weights, burns.owners, burns.anomalies)
    return _chained(input_slopes, model.burn_curvature(adjoints))


def _add_part(hessian: Array, linear: Linearisation, part: PartSlopes, weights: Array, arc_slopes: Array) -> None:
    """Add a cost's or a requirement's share. `weights` holds the adjoints of its outputs, and is changed."""
    trace = part.values.trace
    input_adjoints = _add_readings(hessian, linear, part, weights, arc_slopes)
    if not trace.is_affine:
        input_slopes = _by_variables(linear, part, part.inputs)
        hessian += _chained(input_slopes, trace.curvature(part.values.inputs, weights))
    _add_times(hessian, linear, part, input_adjoints)
    if trace.burns:
        _add_sizes(hessian, linear, part, weights)


def _by_variables(linear: Linearisation, part: PartSlopes, matrix: Array) -> Array:
    """Derivatives by the variables, from derivatives in a part's own columns."""
    rows = part.rows(np.zeros(len(matrix)), matrix)
    return linear.jacobian(rows, in_cost=part.values.part.role == "cost")


def _add_readings(hessian: Array, linear: Linearisation, part: PartSlopes, weights: Array, arc_slopes: Array) -> Array:
    """Add the curvature of a part's readings, and return the adjoints of the part's inputs.

    The moment of a reading can be an output of the part, which depends on earlier readings. So the readings are
    taken last first, and each adds the adjoint of its moment to `weights`.
    """
    model = linear.values.flight.model
    trace = part.values.trace
    input_adjoints = np.zeros(trace.width)
    input_adjoints[trace.varying] = weights @ part.by_varying
    for taken, moment_slopes, rates in zip(part.values.taken[::-1], part.chain.moments[::-1], part.chain.rates[::-1]):
        if rates is None:  # No variable changes these readings.
            continue
        readings = taken.readings
        adjoints = input_adjoints[readings.inputs]
        input_slopes = np.zeros((len(rates), READING_INPUT_COUNT, len(hessian)))
        input_slopes[:, ARC_INPUTS] = arc_slopes[linear.burns.coasts(taken.members, taken.cuts)]
        if moment_slopes is not None:
            input_slopes[:, MOMENT_INPUT] = _by_variables(linear, part, moment_slopes)
            is_output = readings.moments >= 0  # Any other moment is the arrival.
            moment_adjoints = (adjoints * rates).sum(axis=1)
            weights[readings.moments[is_output]] += moment_adjoints[is_output]
            input_adjoints[trace.varying] = weights @ part.by_varying
        curvatures = model.curvature(readings.kind, taken.members, taken.cuts, taken.anomalies, adjoints)
        hessian += _chained(input_slopes, curvatures)
    return input_adjoints


def _add_times(hessian: Array, linear: Linearisation, part: PartSlopes, input_adjoints: Array) -> None:
    """Add the curvature of the burns' times in their anomalies, as far as a part reads those times."""
    trace = part.values.trace
    burns = linear.burns
    time_adjoints = np.zeros(len(burns))
    end_time = trace.end + 1
    time_adjoints[-1:] = input_adjoints[end_time]  # This is zero unless the targets hold at the last burn.
    for offset, places in trace.burns.items():
        own = burns.owners == part.values.owner(offset)
        time_adjoints[own] += input_adjoints[places[_TIME_COLUMN::BURN_WIDTH]]
    if time_adjoints.any():
        constants = linear.task.reference.constants
        curvatures = time_curvature.rows(time_adjoints[:, None], burns.anomalies[:, None], constants)
        anomalies = np.arange(ANOMALY, _VARIABLES_PER_BURN * len(burns), _VARIABLES_PER_BURN)
        hessian[anomalies, anomalies] += curvatures


def _add_sizes(hessian: Array, linear: Linearisation, part: PartSlopes, weights: Array) -> None:
    """Add the curvature of the burns' sizes in their impulses: (I - u u') / size, for a burn along u."""
    burns = linear.burns
    in_cost = part.values.part.role == "cost"
    smoothing = linear.values.smoothing
    if not in_cost:
        smoothing *= _CONSTRAINT_SMOOTHING
    sizes = np.hypot(burns.sizes, smoothing + _LEAST_SIZE_M_S)
    size_adjoints = (weights @ part.outputs)[SIZE : linear.free : PER_BURN]
    directions = linear.directions(in_cost)
    across = _IDENTITY - directions[..., None] * directions[:, None]
    impulses = np.arange(_VARIABLES_PER_BURN * len(burns)).reshape(-1, _VARIABLES_PER_BURN)[:, IMPULSE]
    hessian[impulses[..., None], impulses[:, None]] += (size_adjoints / sizes)[:, None, None] * across


def _add_paths(hessian: Array, linear: Linearisation, multipliers: Array) -> None:
    """Add the paths' share: their sliding nodes, and the positive part of their margins' curvature."""
    for key, planes, node_multipliers in linear.by_family(multipliers * linear.scaling.factors):
        _add_sliding_nodes(hessian, linear, linear.values.families[key], planes, node_multipliers)
    for rows in linear.bend_rows(multipliers):
        root = linear.jacobian(rows)
        hessian += root.T @ root


def _add_sliding_nodes(
    hessian: Array, linear: Linearisation, family: Family, planes: Planes, multipliers: Array
) -> None:
    """Add how the slopes of a node at a burn change as that burn moves, by a finite difference in its anomaly."""
    sliding = np.flatnonzero(planes.nodes.slides & (planes.nodes.ties >= 0) & (multipliers != 0))
    if not len(sliding):
        return
    nodes = planes.nodes.take(sliding)
    nodes_ahead = replace(nodes, anomalies=nodes.anomalies + _DIFFERENCE_STEP_RAD)
    tangents = planes.tangents.slopes[sliding]
    no_values = np.zeros(len(nodes))
    rows, rates = rows_of(family, nodes, tangents, no_values)
    rows_ahead, rates_ahead = rows_of(family, nodes_ahead, tangents, no_values)

    # The differences are taken backwards, since the rows enter the Lagrangian with a minus sign.
    difference = replace(rows, direct=NO_ENTRIES, slopes=rows.slopes - rows_ahead.slopes)
    weights = multipliers[sliding] / _DIFFERENCE_STEP_RAD
    anomalies = _VARIABLES_PER_BURN * nodes.ties + ANOMALY  # Several nodes may tie to one burn.
    half = np.zeros(hessian.shape)
    np.add.at(half, anomalies, weights[:, None] * linear.jacobian(difference))
    np.add.at(half, (anomalies, anomalies), weights * (rates - rates_ahead) / 2)
    hessian += half + half.T
