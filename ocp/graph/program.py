"""The nonlinear program of a trace, and the silent IPOPT instance that solves it."""

import contextlib
import io

import casadi as ca
import numpy as np

from models.formula import Array
from ocp.graph.interrupts import interruptible
from ocp.graph.tape import expanded, stack
from ocp.graph.trace import Trace, row_indices

ROW_TOLERANCE = 1e-9
_TIE_BREAK = 1e-3  # The share of the total in a worst-deputy cost, which keeps the others from wasting fuel.
_OPTIONS = {
    "option_file_name": "",  # Ignore an ipopt.opt in the working folder.
    "sb": "yes",
    "tol": 1e-7,
    "constr_viol_tol": ROW_TOLERANCE,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 10 * ROW_TOLERANCE,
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
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


class Program:
    """Its variables are `x` divided by scales, then the worst cost and the elastic slacks if there are any.

    `rows` are the trace's rows that it imposes, of which some are `equal`; `further` rows must not be negative.
    """

    def __init__(self, trace: Trace, worst: bool, elastic: bool, tilted: bool, verbose: bool) -> None:
        imposed = [each for each in trace.requirements if each.imposed]
        self.rows = row_indices(imposed)
        self.equal = np.isin(self.rows, row_indices(each for each in imposed if each.equality))
        size, count = trace.x.numel(), len(self.rows)
        y, start, scales, pull = (ca.MX.sym(name, size) for name in ("y", "start", "scales", "pull"))
        row_scales, prices = ca.MX.sym("row_scales", count), ca.MX.sym("prices", count)
        cost_scale, tilt = ca.MX.sym("cost_scale"), ca.MX.sym("tilt", size * tilted, count)

        order = [ca.diff(view._anomalies) for view in trace.views if view._anomalies.numel() > 1]
        slacks = [side for symbol, value in trace.tape.slacks for side in (symbol - value, symbol + value)]
        outputs = [trace.costs, stack([trace.rows[each.rows] for each in imposed]), stack(order), stack(slacks)]
        physical = ca.Function("physical", [trace.x, trace.p], outputs)
        costs, rows, ordering, absolutes = physical.call([scales * y, trace.p], True, False)
        if tilted:
            rows += tilt.T @ (scales * (y - start))
        costs, rows = costs / cost_scale, rows / row_scales
        further = [ordering, absolutes / scales[-1]]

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
            "nlp", [variables, parameters], [objective, ca.densify(stack([rows, *further]))], ["x", "p"], ["f", "g"]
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
        with interruptible(), quiet:
            run()
        statistics = buffer.stats()
        return result, statistics["return_status"] in _CONVERGED, statistics["iter_count"]
