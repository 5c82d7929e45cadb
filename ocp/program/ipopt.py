"""IPOPT on the paper's program, from burns that are already near the answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.formula import Array
from ocp.convex.step import INEQUALITY_PRICE, TIE_BREAK
from ocp.evaluation.rows import ANOMALY, SIZE
from ocp.flights.burns import SAME_MOMENT_RAD, Burns
from ocp.interrupts import interruptible
from ocp.program.callbacks import Run, ipopt_for
from ocp.program.options import QUIET
from ocp.program.program import Point, Program

_OPTIONS = QUIET | {
    "tol": 1e-4,
    "constr_viol_tol": 1e-6,
    "compl_inf_tol": 1e-5,
    "acceptable_tol": 1e-3,
    "acceptable_constr_viol_tol": 3e-6,
    "acceptable_compl_inf_tol": 1e-5,
    "acceptable_iter": 3,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "min_refinement_steps": 0,
    "mumps_mem_percent": 100,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
}
# Seeds are close to the answer, so both start near the end of the central path.
_WARM = {
    "max_iter": 25,
    "mu_init": 1e-7,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-7,
}
_COLD = {
    "max_iter": 60,
    "mu_init": 1e-5,
    "bound_push": 1e-5,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e8,
}
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
_FIRMLY = 0.01
_AT_BOUND = 1e-3
_SAME_CURVATURE = 0.02
_SMALL_PATTERN = 2000


@dataclass(frozen=True)
class Attempt:
    """How to run IPOPT. `stiffness` pulls the answer towards the start, and `warm` starts from estimated multipliers.

    `elastic` gives every row a slack at a price, and `frozen` holds the firing points.
    """

    stiffness: float
    warm: bool = False
    elastic: bool = False
    frozen: bool = False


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
        return self.run.status in _CONVERGED


def _pinned(program: Program, start: Point) -> Array:
    """Rows on the last coast that the target fixes. If it lies on a zone's wall, they leave IPOPT no interior."""
    pinned, nodes = np.zeros(len(program.equal), dtype=bool), slice(program.start.first_plane, len(program.start.rows))
    if program.planes:
        slopes = start.row_slopes[:, (program.lower < -_AT_BOUND) & (program.upper > _AT_BOUND)]
        own, fixed = slopes[nodes], slopes[program.equal]
        left = own - own @ np.linalg.pinv(fixed, rcond=1e-6) @ fixed
        at_end = np.concatenate([each.nodes.anomalies for each in program.start.planes.values()])
        at_end = at_end > program.start.burns.anomalies.max(initial=-np.inf) - SAME_MOMENT_RAD
        pinned[nodes] = at_end & (np.linalg.norm(left, axis=1) < 0.01 * np.linalg.norm(own, axis=1))
    return pinned


class _Augmented:
    """A program with what IPOPT needs beside it, all of which is linear but for a pull towards the start.

    The worst cost becomes a variable above every member's. Slacks keep the rows
    independent where the burns have fewer freedoms than there are conditions.
    """

    def __init__(self, program: Program, attempt: Attempt) -> None:
        self.program, self._stiffness, self._size = program, attempt.stiffness, len(program.scales)
        start, lower, upper = program.at(np.zeros(self._size)), program.lower.copy(), program.upper.copy()
        if attempt.frozen:
            anomalies = slice(ANOMALY, SIZE * len(program.start.burns), SIZE)
            lower[anomalies] = upper[anomalies] = 0
        self.kept = np.flatnonzero(start.row_slopes[:, lower < upper].any(axis=1) & ~_pinned(program, start))
        self._last, equal = (np.zeros(self._size).tobytes(), start), program.equal[self.kept]
        self._hessian: tuple[Array, Array] | None = None
        shares = program.start.burns.sizes / program.start.speed  # A small burn's cost curves sharply.
        self._reach = np.append(np.clip(10 * shares, 1e-3, 1).repeat(SIZE), np.ones(len(program.start.unknowns)))
        self._worst = program.task.worst and len(start.costs) > 1
        elastic = attempt.elastic or (lower < upper).sum() <= equal.sum()
        loose = np.flatnonzero((self.kept < len(program.start.rows)) & elastic)
        columns = np.eye(len(self.kept) + len(start.costs) * self._worst)
        self._extra = np.hstack((columns[:, loose], -columns[:, loose[equal[loose]]]))
        self._prices, unmet = np.full(self._extra.shape[1], INEQUALITY_PRICE), start.rows[self.kept]
        first, least = np.maximum(-unmet @ self._extra[: len(unmet)], 0), np.zeros(len(self._prices))
        if self._worst:
            self._extra = np.column_stack((self._extra, columns[:, len(unmet) :].sum(axis=1)))
            self._prices, first, least = (
                np.append(self._prices, 1),
                np.append(first, start.costs.max()),
                np.append(least, -np.inf),
            )
        self.arguments = {
            "x0": np.append(np.clip(0, lower, upper), first),
            "lbx": np.append(lower, least),
            "ubx": np.append(upper, np.full(len(least), np.inf)),
            "lbg": np.zeros(len(columns)),
            "ubg": np.append(np.where(equal, 0, np.inf), np.full(len(columns) - len(equal), np.inf)),
        }
        self.arguments |= self._multipliers() if attempt.warm else {}

    def _multipliers(self) -> dict[str, Array]:
        """Least-squares multipliers at the start, for the rows and bounds that are active there.

        A variable that presses firmly on its bound is held exactly there.
        """
        given = self.arguments
        x, equal = given["x0"], given["ubg"] == 0
        gradient, jacobian, sides = (
            self.gradient(x),
            self.jacobian(x),
            1 * (x > given["ubx"] - 1e-6) - (x < given["lbx"] + 1e-6),
        )
        free, active, rows = (
            (sides == 0) & (given["lbx"] < given["ubx"]),
            equal | (self.values(x)[1] < 1e-4),
            np.zeros(len(equal)),
        )
        for _ in range(5):
            slopes = jacobian[active][:, free]
            rows[active] = np.linalg.solve(slopes @ slopes.T + 1e-10 * np.eye(len(slopes)), -slopes @ gradient[free])
            if not (pulling := ~equal & (rows > 0)).any():
                break
            active, rows[pulling] = active & ~pulling, 0
        bounds = -(gradient + rows @ jacobian)
        held = (bounds * sides > _FIRMLY) & (np.arange(len(x)) < self._size)
        limits = {name: np.where(held, x, given[name]) for name in ("lbx", "ubx")}
        return {"lam_g0": rows, "lam_x0": np.where(bounds * sides > 0, bounds, 0)} | (
            limits if (~held & (given["lbx"] < given["ubx"])).sum() > equal.sum() else {}
        )

    def point(self, x: Array) -> Point:
        if (key := x[: self._size].tobytes()) != self._last[0]:
            self._last = key, self.program.at(x[: self._size].copy())
        return self._last[1]

    def values(self, x: Array) -> tuple[float, Array]:
        point, own, extra = self.point(x), x[: self._size], x[self._size :]
        cost = (
            point.costs.sum() * (TIE_BREAK if self._worst else 1)
            + self._prices @ extra
            + self._stiffness * own @ own / 2
        )
        return cost, np.append(
            point.rows[self.kept], -point.costs[: self._worst * len(point.costs)]
        ) + self._extra @ extra

    def gradient(self, x: Array) -> Array:
        slopes = self.point(x).cost_slopes.sum(axis=0) * (TIE_BREAK if self._worst else 1)
        return np.append(slopes + self._stiffness * x[: self._size], self._prices)

    def jacobian(self, x: Array) -> Array:
        slopes = self.point(x).row_slopes[self.kept]
        return np.hstack((np.vstack((slopes, -self.point(x).cost_slopes)) if self._worst else slopes, self._extra))

    def weights(self, cost_weight: float, multipliers: Array) -> tuple[Array, Array]:
        """Each cost's weight and each row's multiplier in the program's own Lagrangian."""
        own, members = np.zeros(len(self.program.equal)), len(self.program.task.members)
        own[self.kept] = -multipliers[: len(self.kept)]
        return cost_weight * TIE_BREAK - multipliers[len(self.kept) :] if self._worst else np.full(
            members, cost_weight
        ), own

    def hessian(self, x: Array, cost_weight: float, multipliers: Array) -> Array:
        """It is worked out again only once the variables or the multipliers have moved."""
        where = np.concatenate(
            (x[: self._size] / self._reach, [cost_weight], multipliers / (1 + np.abs(multipliers).max(initial=0)))
        )
        if self._hessian is not None and np.abs(where - self._hessian[0]).max() < _SAME_CURVATURE:
            return self._hessian[1]
        hessian, own = np.zeros((len(x), len(x))), slice(self._size)
        self._hessian = where, hessian
        hessian[own, own] = self.point(x).curvature(*self.weights(cost_weight, multipliers))
        hessian[range(self._size), range(self._size)] += cost_weight * self._stiffness
        return hessian

    def patterns(self) -> tuple[Array, Array]:
        """Where the Jacobian and the Hessian can be other than zero. A row reads all of a burn, or none of it."""
        start, x = self.program.start, self.arguments["x0"]
        own, jacobian = SIZE * len(start.burns), self.jacobian(x) != 0
        jacobian[:, :own] = (
            jacobian[:, :own].reshape(len(jacobian), len(start.burns), SIZE).any(axis=2).repeat(SIZE, axis=1)
        )
        jacobian[:, own : self._size] = True
        jacobian[:, : self._size] |= jacobian.size < _SMALL_PATTERN
        hessian, owners = np.zeros((len(x), len(x)), dtype=bool), start.burns.owners.repeat(SIZE)
        hessian[: self._size, : self._size] = True
        if not any(each.values.trace.reads_others for each in start.slopes.values()):
            hessian[:own, :own] = owners[:, None] == owners
        return jacobian, np.triu(hessian)


def solve_program(program: Program, attempt: Attempt, options: Mapping[str, Any]) -> Answer:
    """One run of IPOPT, with a user's `options` over ours."""
    augmented, options = _Augmented(program, attempt), _OPTIONS | (_WARM if attempt.warm else _COLD) | dict(options)
    with interruptible():
        run = ipopt_for(*augmented.patterns(), options).solve(augmented, **augmented.arguments)
    cost_weights, multipliers = augmented.weights(1.0, run.multipliers)
    return Answer(program, augmented.point(np.nan_to_num(run.x)), multipliers, cost_weights, run)
