"""One run of IPOPT on the paper's program, from burns that are already near the answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.formula import Array
from ocp.flights.burns import Burns
from ocp.interrupts import interruptible
from ocp.program.callbacks import Run, ipopt_for
from ocp.program.options import QUIET
from ocp.program.posed import Posed
from ocp.program.program import Point, Program
from ocp.tuning import Tuning

_OPTIONS = QUIET | {
    # The program is scaled, so these are shares. Refinement takes the rows the rest of the way.
    "tol": 1e-3,
    "constr_viol_tol": 1e-4,
    "compl_inf_tol": 1e-5,
    "acceptable_tol": 1e-2,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-5,
    "max_iter": 50,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # The seed is close to the answer, so IPOPT starts near the end of the central path.
    "mu_init": 1e-7,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-7,
    # The matrices are tiny, so MUMPS's preparations would take longer than its work.
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_mem_percent": 100,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
}
CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
_ON_BOUND = 1e-6  # A variable this near its bound is on it.
_ACTIVE = 1e-4  # An inequality with less room than this may have a multiplier.
_FIRMLY = 0.01  # A variable that presses harder on its bound is held there.
_REGULARISATION = 1e-10  # For rows that are not independent
_MOST_RELEASES = 5


@dataclass(frozen=True, eq=False)
class Answer:
    """IPOPT's burns, and the program there with a multiplier for each row and a weight for each cost."""

    program: Program
    point: Point
    multipliers: Array
    cost_weights: Array
    run: Run

    @property
    def burns(self) -> Burns:
        """The burns."""
        return self.point.linear.burns

    @property
    def converged(self) -> bool:
        """Whether IPOPT says so. Whether they meet the task is measured again."""
        return self.run.status in CONVERGED


def _row_multipliers(posed: Posed, gradient: Array, jacobian: Array, is_free: Array) -> Array:
    """Those that best cancel the gradient in the free variables. An inequality that would pull is released."""
    _, rows = posed.values(posed.start)
    is_active = posed.equal | (rows < _ACTIVE)
    multipliers = np.zeros(len(rows))
    for _ in range(_MOST_RELEASES):
        slopes = jacobian[is_active][:, is_free]
        normal = slopes @ slopes.T + _REGULARISATION * np.eye(len(slopes))
        multipliers[is_active] = np.linalg.solve(normal, -slopes @ gradient[is_free])
        pulls = ~posed.equal & (multipliers > 0)
        if not pulls.any():
            break
        multipliers[pulls] = 0
        is_active &= ~pulls
    return multipliers


def _warm_start(posed: Posed) -> dict[str, Array]:
    """IPOPT's arguments, with least-squares multipliers. A variable that presses firmly on its bound is fixed there."""
    start = posed.start
    side = (start > posed.upper - _ON_BOUND).astype(int) - (start < posed.lower + _ON_BOUND)  # 1 upper, -1 lower
    can_move = posed.lower < posed.upper
    gradient = posed.gradient(start)
    jacobian = posed.jacobian(start)
    of_rows = _row_multipliers(posed, gradient, jacobian, can_move & (side == 0))
    of_bounds = -(gradient + of_rows @ jacobian)
    pressure = of_bounds * side

    is_held = pressure > _FIRMLY
    is_held[posed.size :] = False
    if (can_move & ~is_held).sum() <= posed.equal.sum():  # IPOPT needs more freedoms than equalities.
        is_held[:] = False
    return {
        "x0": start,
        "lbx": np.where(is_held, start, posed.lower),
        "ubx": np.where(is_held, start, posed.upper),
        "lbg": np.zeros(len(posed.equal)),
        "ubg": np.where(posed.equal, 0, np.inf),
        "lam_g0": of_rows,
        "lam_x0": np.where(pressure > 0, of_bounds, 0),
    }


def solve_program(program: Program, options: Mapping[str, Any], tuning: Tuning) -> Answer:
    """With a user's `options` over ours."""
    posed = Posed(program, tuning.pull_on_paths if program.planes else tuning.pull)
    ipopt = ipopt_for(*posed.patterns(), _OPTIONS | dict(options))
    with interruptible():
        run = ipopt.solve(posed, **_warm_start(posed))
    cost_weights, multipliers = posed.weights(1.0, run.multipliers)
    last = run.x if run.status in CONVERGED else posed.start
    return Answer(program, posed.point(last), multipliers, cost_weights, run)
