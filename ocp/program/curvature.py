"""The Hessian of the Lagrangian, by the chain rule through the burns, the readings and the parts."""

from dataclasses import replace

import numpy as np

from models.formula import Array
from models.secular import time_curvature
from ocp.evaluation.linearisation import Linearisation, PartSlopes
from ocp.evaluation.planes import Planes, rows_of
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE
from ocp.evaluation.scan import Family
from ocp.vocabulary.symbols import BURN_WIDTH

_STEP_RAD = 1e-6


def _sandwich(outer: Array, inner: Array) -> Array:
    """The sum over k of outer[k]' inner[k] outer[k]."""
    flat = outer.reshape(-1, outer.shape[-1])
    return flat.T @ (inner @ outer).reshape(flat.shape)


def _arc_slopes(linear: Linearisation, width: int) -> Array:
    """The derivative of each coast's arc by the variables."""
    model, count = linear.values.flight.model, len(linear.burns)
    coasts = np.arange(len(model.arcs))
    owners = np.repeat(np.arange(len(linear.task.members)), linear.burns.counts(len(linear.task.members)) + 1)
    earlier = (model.before < coasts[:, None]) & (linear.burns.owners == owners[:, None])
    slopes = np.zeros((len(coasts), 6, width))
    slopes[..., : SIZE * count] = (
        model.to_arcs @ model.burn_slopes.transpose(1, 0, 2).reshape(6, -1) * earlier.repeat(SIZE, axis=1)[:, None]
    )
    for key, change in model.start_slopes.items():
        slopes[owners == key[0], :, SIZE * count + linear.unknowns.keys[key]] = model.to_arcs[owners == key[0]] @ change
    return slopes


def _of_part(linear: Linearisation, slopes: PartSlopes, weights: Array, arcs: Array, hessian: Array) -> None:
    """Add the curvature of a part's own expression, of its readings, and of the sizes and times that it reads."""
    values, trace, burns = slopes.values, slopes.values.trace, linear.burns
    in_cost, on_inputs = values.part.role == "cost", np.zeros(trace.width)

    def by_variables(matrix: Array) -> Array:
        return linear.jacobian(slopes.rows(np.zeros(len(matrix)), matrix), in_cost)

    on_inputs[trace.varying] = weights @ slopes.by_varying
    for taken, moments, rates in zip(values.taken[::-1], slopes.moments[::-1], slopes.rates[::-1]):
        if rates is None:
            continue
        readings, outer = taken.readings, np.zeros((len(rates), 7, len(hessian)))
        outer[:, :6], own = arcs[burns.coasts(taken.members, taken.cuts)], on_inputs[readings.inputs]
        if moments is not None:
            outer[:, 6], stated = by_variables(moments), readings.moments >= 0
            weights[readings.moments[stated]] += (own * rates).sum(axis=1)[stated]
            on_inputs[trace.varying] = weights @ slopes.by_varying
        hessian += _sandwich(
            outer, linear.values.flight.model.curvature(readings.kind, taken.members, taken.cuts, taken.anomalies, own)
        )
    if not trace.is_affine:
        hessian += _sandwich(by_variables(slopes.inputs), trace.curvature(values.inputs, weights))
    on_times = np.zeros(len(burns))
    on_times[-1:] = on_inputs[trace.end + 1]
    for offset, places in trace.burns.items():
        on_times[burns.owners == values.owner(offset)] += on_inputs[places[1::BURN_WIDTH]]
    firsts = SIZE * np.arange(len(burns))
    if on_times.any():
        rates = time_curvature.rows(on_times[:, None], burns.anomalies[:, None], linear.task.reference.constants)
        hessian[firsts + ANOMALY, firsts + ANOMALY] += rates
    if trace.burns:
        on_sizes, along = (weights @ slopes.outputs)[SIZE : linear.free : PER_BURN], linear.directions(in_cost)
        sizes = np.hypot(burns.sizes, linear.values.smoothing * (1 if in_cost else 0.01) + 1e-150)
        impulses = firsts[:, None] + np.arange(IMPULSE.start, IMPULSE.stop)
        hessian[impulses[..., None], impulses[:, None]] += (on_sizes / sizes)[:, None, None] * (
            np.eye(3) - along[..., None] * along[:, None]
        )


def _of_sliding_nodes(
    linear: Linearisation, family: Family, planes: Planes, multipliers: Array, hessian: Array
) -> None:
    """Add how the slopes of a node at a burn change as that burn moves, by a finite difference."""
    sliding = np.flatnonzero(planes.nodes.slides & (planes.nodes.ties >= 0) & (multipliers != 0))
    if len(sliding):
        nodes, slopes = planes.nodes.take(sliding), planes.tangents.slopes[sliding]
        (here, rates), (ahead, later) = (
            rows_of(
                family, replace(nodes, anomalies=nodes.anomalies + step), slopes, np.zeros(len(nodes)), linear.width
            )
            for step in (0.0, _STEP_RAD)
        )
        weights, ties, half = multipliers[sliding] / _STEP_RAD, SIZE * nodes.ties + ANOMALY, np.zeros(hessian.shape)
        np.add.at(
            half,
            ties,
            weights[:, None]
            * linear.jacobian(replace(here, direct=0 * here.direct, slopes=here.slopes - ahead.slopes)),
        )
        np.add.at(half, (ties, ties), weights * (rates - later) / 2)
        hessian += half + half.T


def lagrangian_curvature(linear: Linearisation, cost_weights: Array, multipliers: Array) -> Array:
    """By each burn's anomaly and impulse, and then the unknowns. A path's states count as linear in the constants."""
    model, burns = linear.values.flight.model, linear.burns
    width = SIZE * len(burns) + len(linear.unknowns)
    arcs, outer = _arc_slopes(linear, width), np.zeros((len(burns), 10, width))
    outer[:, :6] = arcs[model.before]
    outer[np.arange(len(burns))[:, None], 6 + np.arange(SIZE), np.arange(SIZE * len(burns)).reshape(-1, SIZE)] = 1
    adjoints = -linear.rows.adjoints(multipliers, burns.owners, burns.anomalies)
    if len(linear.costs.rows):
        adjoints += linear.costs.adjoints(cost_weights, burns.owners, burns.anomalies)
    hessian = _sandwich(outer, model.burn_curvature(adjoints))
    for key, planes, own in linear.by_family(multipliers * linear.scaling.factors):
        _of_sliding_nodes(linear, linear.values.families[key], planes, own, hessian)
    for rows in linear.bend_rows(multipliers):
        hessian += (roots := linear.jacobian(rows)).T @ roots
    for index, slopes in linear.slopes.items():
        _of_part(linear, slopes, linear.output_weights(index, multipliers, cost_weights), arcs, hessian)
    return hessian
