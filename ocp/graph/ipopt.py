"""IPOPT on a trace: scaled so that plans of any size behave alike, silent, and open to Ctrl-C."""

import contextlib
import io
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from models.formula import Array, finite
from ocp.errors import InputError
from ocp.graph.boxes import boxes, nearest_box
from ocp.graph.point import Point, Schedules
from ocp.graph.tape import expanded, stack
from ocp.graph.trace import Trace, part_of
from ocp.statement.burn_constraints import BurnConstraint
from ocp.statement.protocols import name_of

SMOOTHING = 1e-4  # Of the total delta-v: the size below which a burn's cost turns quadratic.
_ROW_TOLERANCE = 1e-9
_EDGE_RAD = 1e-4
_STIFFEST = 1e3  # Beyond this, the cost is weakened instead.
_TIE_BREAK = 1e-3  # The share of the total in a worst-deputy cost, which keeps the others from wasting fuel.
_OPTIONS = {
    "option_file_name": "",  # Ignore an ipopt.opt in the working folder.
    "sb": "yes",
    "tol": 1e-7,
    "constr_viol_tol": _ROW_TOLERANCE,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 10 * _ROW_TOLERANCE,
    "acceptable_iter": 3,
    "max_iter": 80,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "constr_mult_init_max": 1e8,
    # Seeds are close to the answer, so start near the end of the central path.
    "mu_init": 1e-6,
    "bound_push": 1e-5,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
    "min_refinement_steps": 0,
    "mumps_mem_percent": 100,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
}
# The nodes move after each solve, so optimality need be no sharper than they are.
_WITH_NODES = {"tol": 1e-5, "acceptable_tol": 1e-3, "max_iter": 100}


class Effort:
    """IPOPT's work on path constraints, in iterations times variables times nodes; a million takes half a minute.

    Counting work, not time, ends a hopeless search and keeps results the same on every machine.
    """

    def __init__(self, allowed: float = 1.5e6) -> None:
        self.allowed, self.spent = allowed, 0.0

    def has(self, share: float = 1.0) -> bool:
        """Whether less than this share of the allowance has been spent."""
        return self.spent < share * self.allowed


@dataclass(frozen=True)
class Controls:
    """`stiffness` pulls the answer towards the start. `elastic` lets requirements go unmet at a `price`."""

    stiffness: float = 0.0
    elastic: bool = False
    price: float = 1e3
    frozen: bool = False  # Hold every firing point.
    snap: bool = False  # Hold those that sit at the edge of their box, exactly there.
    verbose: bool = False
    effort: Effort = field(default_factory=Effort)

    def afresh(self) -> "Controls":
        """The same, with nothing yet spent."""
        return replace(self, effort=Effort(self.effort.allowed))


@contextlib.contextmanager
def _interruptible() -> Iterator[list[bool]]:
    """CasADi turns Ctrl-C into a failed solve, so note it on the way and raise it afterwards."""
    pressed: list[bool] = []
    if threading.current_thread() is not threading.main_thread():
        yield pressed
        return
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    except (Exception, KeyboardInterrupt):
        if not pressed:
            raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


class _Program:
    """The NLP for one trace. Its variables are `x` divided by scales, then any elastic and worst-cost ones."""

    def __init__(self, trace: Trace, worst: bool, elastic: bool, tilted: bool, verbose: bool) -> None:
        imposed = [each for each in trace.requirements if each.imposed]
        self.rows = np.array([row for each in imposed for row in range(each.rows.start, each.rows.stop)], dtype=int)
        self.equal = np.array([e.equality for e in imposed for _ in range(e.rows.start, e.rows.stop)], dtype=bool)
        size, count = trace.x.numel(), len(self.rows)
        y, start, scales, pull = (ca.MX.sym(name, size) for name in ("y", "start", "scales", "pull"))
        row_scales, prices, cost_scale = (
            ca.MX.sym("rows", count),
            ca.MX.sym("prices", count),
            ca.MX.sym("cost"),
        )
        order = [ca.diff(view._anomalies) for view in trace.views if view._anomalies.numel() > 1]
        slacks = [side for symbol, value in trace.tape.slacks for side in (symbol - value, symbol + value)]
        outputs = [
            trace.costs,
            stack([trace.rows[each.rows] for each in imposed]),
            stack(order),
            stack(slacks),
        ]
        physical = ca.Function("physical", [trace.x, trace.p], outputs)
        costs, rows, ordering, absolutes = physical.call([scales * y, trace.p], True, False)
        slack_scales = [scales[trace.free.stop]] if slacks else [1]
        tilt = ca.MX.sym("tilt", size * tilted, count)
        if tilted:
            rows += tilt.T @ (scales * (y - start))
        costs, rows, further = costs / cost_scale, rows / row_scales, [ordering, absolutes / slack_scales[0]]
        objective, extras = ca.sum1(costs), []
        if worst:
            extras.append(ca.MX.sym("worst"))
            objective = extras[0] + _TIE_BREAK * objective
            further.append(extras[0] - costs)
        if elastic:
            short, over = ca.MX.sym("short", count), ca.MX.sym("over", count)
            extras += [short, over]
            rows = rows + short - over
            objective += ca.dot(prices, short + over)
        objective += ca.dot(pull, (y - start) ** 2) / 2
        self.further = stack(further).numel()
        variables = stack([y, *extras])
        parameters = stack([trace.p, start, scales, pull, row_scales, prices, cost_scale, tilt])
        nlp = ca.Function(
            "nlp",
            [variables, parameters],
            [objective, ca.densify(stack([rows, *further]))],
            ["x", "p"],
            ["f", "g"],
        )
        options = {
            "ipopt": _OPTIONS
            | {"print_level": 5 if verbose else 0}
            | (_WITH_NODES if any(trace.tape.node_counts) else {}),
            "print_time": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "show_eval_warnings": verbose,
        }
        self.solver = ca.nlpsol("ipopt", "ipopt", expanded(nlp) if trace.expand else nlp, options)

    def solve(self, verbose: bool, **inputs: Array) -> tuple[Array, bool, int]:
        """The last iterate, whether IPOPT converged, and its count of iterations."""
        buffer, run = self.solver.buffer()
        for name, array in inputs.items():
            buffer.set_arg(self.solver.index_in(name), array.data)
        result = np.full(len(inputs["x0"]), np.nan)
        buffer.set_res(0, result.data)
        quiet = contextlib.nullcontext() if verbose else contextlib.redirect_stderr(io.StringIO())
        with _interruptible(), quiet:
            run()
        statistics = buffer.stats()
        return result, statistics["return_status"] in _CONVERGED, statistics["iter_count"]


_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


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
                low, high = (
                    np.where(high - held < _EDGE_RAD, high, low),
                    np.where(held - low < _EDGE_RAD, low, high),
                )
                low, high = np.minimum(low, high), np.maximum(low, high)
            lower[begin:middle], upper[begin:middle] = (held, held) if controls.frozen else (low, high)
        forbidden = middle + np.flatnonzero(~np.tile(rules.axes, len(schedule)))
        lower[forbidden] = upper[forbidden] = 0.0
        begin = end
    lower[trace.free] = [variable.lower for variable in trace.tape.variables]
    upper[trace.free] = [variable.upper for variable in trace.tape.variables]
    return lower, upper


def burn_scales(point: Point) -> list[float]:
    """A natural size for each burn variable: a radian, or a shorter window; and the total delta-v."""
    reference, total = point.task.reference, typical_delta_v(point.schedules)
    angle = min(1.0, reference.last - reference.first)
    return [size for each in point.schedules for size in [angle] * len(each) + [total] * 3 * len(each)]


def variable_scales(trace: Trace, point: Point, row_slopes: Array) -> Array:
    """A natural size for each entry of `x`. A free variable's has the same effect as those of the burns."""
    scales = np.full(trace.x.numel(), typical_delta_v(point.schedules))
    scales[: trace.free.start] = burn_scales(point)
    burn_effect = np.abs(row_slopes[:, : trace.free.start] * scales[: trace.free.start]).max(axis=1, initial=0)
    share = np.abs(row_slopes[burn_effect > 0, trace.free]) / burn_effect[burn_effect > 0, None]
    largest = share.max(axis=0, initial=0)
    scales[trace.free] = 1 / np.where(largest > 0, largest, 1)
    return scales


def typical_delta_v(schedules: Schedules) -> float:
    """The largest total of any deputy."""
    return max(1e-9, *(float(schedule.sizes.sum()) for schedule in schedules))


def optimise(
    trace: Trace,
    point: Point,
    tolerances: dict[tuple[int, int], float],
    controls: Controls,
    tilt: Array | None = None,
) -> tuple[Schedules, bool]:
    """Run IPOPT from a point. `tolerances` are the violations allowed for each (member, slot).

    `tilt` is added to the derivatives by `x` of the equality rows.
    """
    task = point.task
    point = replace(point, smoothing=SMOOTHING * typical_delta_v(point.schedules))
    packed = trace.pack(point)
    size = trace.x.numel()
    equalities = sum(each.rows.stop - each.rows.start for each in trace.requirements if each.equality)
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

    tolerance, floor = np.zeros((2, len(natural)))
    for each in trace.requirements:
        tolerance[each.rows] = tolerances[each.member, each.slot]
        # Burn limits aim just inside, so that they hold to the letter.
        strict = isinstance(part_of(task, each.member, each.slot), BurnConstraint)
        floor[each.rows] = 0 if each.equality else tolerance[each.rows] * (1 if strict else -0.01)
        if each.equality:
            natural[each.rows] = natural[each.rows].max()

    worst = task.worst and len(task.members) > 1
    elastic = controls.elastic or np.count_nonzero(lower < upper) <= equalities
    key = (worst, bool(elastic), tilt is not None, controls.verbose)
    if key not in trace.solvers:
        with _interruptible():
            trace.solvers[key] = _Program(trace, *key)
    program = trace.solvers[key]
    natural, tolerance, floor = natural[program.rows], tolerance[program.rows], floor[program.rows]
    # IPOPT's one absolute tolerance must be tighter than each row's own, yet above its rounding noise.
    tightest = np.where(program.equal, 0.03, 1e-4)
    row_scales = np.clip(natural, tightest * tolerance / _ROW_TOLERANCE, 0.3 * tolerance / _ROW_TOLERANCE)
    row_lower = np.where(program.equal | (natural > 0), floor / row_scales, -np.inf)
    row_upper = np.where(program.equal, 0.0, np.inf)
    prices = controls.price * row_scales / np.maximum(natural, 1e3 * tolerance)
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
