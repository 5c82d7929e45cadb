"""One run of IPOPT from a point: its bounds, its scaling, and its answer as burns."""

from dataclasses import replace

import numpy as np

from models.formula import Array, finite
from ocp.errors import InputError
from ocp.graph.boxes import boxes, nearest_box
from ocp.graph.controls import Controls
from ocp.graph.point import Point, Schedules
from ocp.graph.program import ROW_TOLERANCE, Program
from ocp.graph.scales import SMOOTHING, typical_delta_v, variable_scales
from ocp.graph.trace import Tolerances, Trace, part_of, row_indices
from ocp.statement.burn_constraints import BurnConstraint
from ocp.statement.protocols import name_of

_EDGE_RAD = 1e-4
_STIFFEST = 1e3  # Beyond this, the cost is weakened instead.


def _bounds(trace: Trace, point: Point, packed: Array, controls: Controls) -> tuple[Array, Array]:
    lower, upper = np.full((2, trace.x.numel()), np.inf) * [[-1], [1]]
    readings = trace.readings(packed) if trace.fixed_probes else []
    begin = 0
    for member, (schedule, rules) in enumerate(zip(point.schedules, point.task.rules)):
        fences = [readings[k][0] for k in trace.fixed_probes if trace.tape.probes[k].member == member]
        middle, end = begin + len(schedule), begin + 4 * len(schedule)
        if len(schedule):
            allowed = boxes(rules, fences)
            low, high = allowed[nearest_box(allowed, schedule.anomalies)].T
            held = np.clip(schedule.anomalies, low, high)
            if controls.snap and not controls.elastic:
                low, high = (np.where(high - held < _EDGE_RAD, high, low), np.where(held - low < _EDGE_RAD, low, high))
                low, high = np.minimum(low, high), np.maximum(low, high)
            lower[begin:middle], upper[begin:middle] = (held, held) if controls.frozen else (low, high)
        forbidden = middle + np.flatnonzero(~np.tile(rules.axes, len(schedule)))
        lower[forbidden] = upper[forbidden] = 0.0
        begin = end
    lower[trace.free] = [variable.lower for variable in trace.tape.variables]
    upper[trace.free] = [variable.upper for variable in trace.tape.variables]
    return lower, upper


def _row_terms(
    trace: Trace, point: Point, program: Program, tolerances: Tolerances, natural: Array
) -> tuple[Array, Array, Array]:
    """For each imposed row: its scale, the least value to aim for, and a violation that counts as large.

    `natural` is how much the variables can change each row.
    """
    tolerance, floor = np.zeros((2, len(natural)))
    for each in trace.requirements:
        tolerance[each.rows] = tolerances[each.member, each.slot]
        if each.equality:
            natural[each.rows] = natural[each.rows].max()
        else:  # Burn limits aim just inside, so that they hold to the letter.
            strict = isinstance(part_of(point.task, each.member, each.slot), BurnConstraint)
            floor[each.rows] = tolerance[each.rows] * (1 if strict else -0.01)
    natural, tolerance, floor = natural[program.rows], tolerance[program.rows], floor[program.rows]
    # IPOPT's one absolute tolerance must be tighter than each row's own, yet above its rounding noise.
    tightest = np.where(program.equal, 0.03, 1e-4)
    scales = np.clip(natural, tightest * tolerance / ROW_TOLERANCE, 0.3 * tolerance / ROW_TOLERANCE)
    return scales, np.where(program.equal | (natural > 0), floor, -np.inf), np.maximum(natural, 1e3 * tolerance)


def optimise(
    trace: Trace, point: Point, tolerances: Tolerances, controls: Controls, tilt: Array | None = None
) -> tuple[Schedules, bool]:
    """The burns, and whether IPOPT converged. `tilt` is added to the derivatives by `x` of the equality rows."""
    task = point.task
    point = replace(point, smoothing=SMOOTHING * typical_delta_v(point.schedules))
    packed = trace.pack(point)
    size = trace.x.numel()
    equalities = len(row_indices(each for each in trace.requirements if each.equality))
    lower, upper = _bounds(trace, point, packed, controls)
    if controls.snap and np.count_nonzero(lower < upper) <= equalities:
        lower, upper = _bounds(trace, point, packed, replace(controls, snap=False))
    packed[0, :size] = np.clip(packed[0, :size], lower, upper)
    cost_slopes, row_slopes = (finite(slopes[0]) for slopes in trace.slopes(packed))
    scales = variable_scales(trace, point, row_slopes)
    natural = np.abs(row_slopes * scales)[:, lower < upper].max(axis=1, initial=0)
    costs = trace.values(packed)[0][0]
    if not np.isfinite(costs).all():
        raise InputError(name_of(task.cost), "the cost is not a finite number at the solver's starting point")
    cost_scale = float(np.abs(cost_slopes * scales).max(initial=0)) or 1.0

    worst = task.worst and len(task.members) > 1
    elastic = controls.elastic or np.count_nonzero(lower < upper) <= equalities
    key = (worst, bool(elastic), tilt is not None, controls.verbose)
    if key not in trace.solvers:
        trace.solvers[key] = Program(trace, *key)
    program = trace.solvers[key]
    row_scales, floor, large = _row_terms(trace, point, program, tolerances, natural)
    row_lower, row_upper = floor / row_scales, np.where(program.equal, 0.0, np.inf)
    prices = controls.price * row_scales / large
    start, pull = packed[0, :size] / scales, np.zeros(size)
    pull[: trace.free.start] = min(controls.stiffness, _STIFFEST)
    cost_scale *= max(1, controls.stiffness / _STIFFEST)

    extra_start, extra_lower = [costs.max() / cost_scale] * worst, [-np.inf] * worst
    if elastic:
        unmet = finite(trace.values(packed)[1][0][program.rows] - floor) / row_scales
        extra_start += [*np.maximum(-unmet, 0), *np.maximum(unmet * program.equal, 0)]
        extra_lower += [0.0] * 2 * len(unmet)
    tilts = np.zeros((len(program.rows), size * (tilt is not None)))
    if tilt is not None:
        tilts[program.equal] = tilt
    result, converged, iterations = program.solve(
        controls.verbose,
        x0=np.concatenate((start, extra_start)),
        p=np.concatenate((packed[0, size:], start, scales, pull, row_scales, prices, [cost_scale], tilts.ravel())),
        lbx=np.concatenate((lower / scales, extra_lower)),
        ubx=np.concatenate((upper / scales, np.full(len(extra_lower), np.inf))),
        lbg=np.concatenate((row_lower, np.zeros(program.further))),
        ubg=np.concatenate((row_upper, np.full(program.further, np.inf))),
    )
    controls.effort.spent += iterations * size * sum(trace.tape.node_counts) / len(task.members) ** 2
    if not np.isfinite(result).all():
        return point.schedules, False
    return trace.unpack(np.clip(result[:size] * scales, lower, upper), point.schedules), converged
