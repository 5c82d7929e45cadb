"""The paper's program as IPOPT is given it. With x the program's own variables and z some further ones,

    minimise    costs(x) + price . z + pull |x|^2 / 2
    subject to  rows(x) + E z = 0 (or >= 0)

The pull holds a flat optimum near its seed. z holds slacks, where the burns have no more freedoms than there are
equalities; and, if the worst cost is minimised, a variable that a further row keeps above each member's cost.
"""

import numpy as np

from models.formula import Array
from ocp.convex.step import INEQUALITY_PRICE, TIE_BREAK
from ocp.evaluation.rows import SIZE
from ocp.flights.burns import SAME_MOMENT_RAD
from ocp.program.program import Point, Program

_AT_BOUND = 1e-3  # A variable with less room than this cannot free a row.
_FIXED = 0.01  # Of a row's slopes: if the equalities leave less, they fix it.
_RANK_CUTOFF = 1e-6
_SAME_CURVATURE = 0.02  # The Hessian is kept until the scaled variables or multipliers have moved this far.
_SMALL_PATTERN = 2000  # Entries. A smaller Jacobian is taken as dense, so that one IPOPT serves many programs.
_SMALL_BURN = 0.1  # Of the total delta-v
_LEAST_REACH = 1e-3


def _fixed_by_the_target(program: Program, start: Point) -> Array:
    """Which rows are nodes on the last coast that the equalities fix. On a zone's wall, they leave no interior."""
    is_fixed = np.zeros(len(program.equal), dtype=bool)
    if not program.planes:
        return is_fixed
    linear = program.start
    nodes = slice(linear.first_plane, len(linear.rows))
    slopes = start.row_slopes[:, (program.lower < -_AT_BOUND) & (program.upper > _AT_BOUND)]
    equalities = slopes[program.equal]
    left = slopes[nodes] - slopes[nodes] @ np.linalg.pinv(equalities, rcond=_RANK_CUTOFF) @ equalities
    anomalies = np.concatenate([planes.nodes.anomalies for planes in linear.planes.values()])
    on_last_coast = anomalies > linear.burns.anomalies.max(initial=-np.inf) - SAME_MOMENT_RAD
    is_fixed[nodes] = on_last_coast & (np.linalg.norm(left, axis=1) < _FIXED * np.linalg.norm(slopes[nodes], axis=1))
    return is_fixed


class Posed:
    """`start` is the first value of all variables, between `lower` and `upper`. Rows must vanish where `equal`."""

    def __init__(self, program: Program, pull: float) -> None:
        self.program = program
        self.size = len(program.scales)  # Of x
        self._pull = pull
        point = program.at(np.zeros(self.size))
        self._last_point = np.zeros(self.size).tobytes(), point
        self._last_hessian: tuple[Array, Array] | None = None

        can_move = program.lower < program.upper
        can_change = point.row_slopes[:, can_move].any(axis=1)
        self._kept = np.flatnonzero(can_change & ~_fixed_by_the_target(program, point))
        self._is_worst = program.task.worst and len(point.costs) > 1
        self._cost_share = TIE_BREAK if self._is_worst else 1.0
        worst_rows = len(point.costs) if self._is_worst else 0
        self.equal = np.concatenate((program.equal[self._kept], np.zeros(worst_rows, dtype=bool)))

        self._further = np.zeros((len(self.equal), 0))  # E
        self._prices = np.zeros(0)
        self.start = np.clip(0, program.lower, program.upper)
        self.lower = program.lower
        self.upper = program.upper
        if can_move.sum() <= self.equal.sum():
            self._add_slacks(point)
        if self._is_worst:
            is_a_cost = np.arange(len(self.equal)) >= len(self._kept)
            self._add_variables(is_a_cost[:, None].astype(float), 1.0, point.costs.max(keepdims=True), -np.inf)

    def _add_slacks(self, point: Point) -> None:
        """One for each requirement's row, and a second for each equality. They keep the rows independent."""
        identity = np.eye(len(self.equal))
        rows = np.flatnonzero(self._kept < len(self.program.start.rows))
        columns = np.hstack((identity[:, rows], -identity[:, rows[self.equal[rows]]]))
        needed = np.maximum(-point.rows[self._kept] @ columns[: len(self._kept)], 0)
        self._add_variables(columns, INEQUALITY_PRICE, needed, 0.0)

    def _add_variables(self, columns: Array, price: float, start: Array, lower: float) -> None:
        self._further = np.hstack((self._further, columns))
        self._prices = np.append(self._prices, np.full(len(start), price))
        self.start = np.append(self.start, start)
        self.lower = np.append(self.lower, np.full(len(start), lower))
        self.upper = np.append(self.upper, np.full(len(start), np.inf))

    def point(self, variables: Array) -> Point:
        """The program at the x among some variables. IPOPT asks for each several times."""
        own = variables[: self.size]
        if own.tobytes() != self._last_point[0]:
            self._last_point = own.tobytes(), self.program.at(own.copy())
        return self._last_point[1]

    def values(self, variables: Array) -> tuple[float, Array]:
        """The objective and the rows."""
        point = self.point(variables)
        own = variables[: self.size]
        further = variables[self.size :]
        objective = self._cost_share * point.costs.sum() + self._prices @ further + self._pull * own @ own / 2
        rows = point.rows[self._kept]
        if self._is_worst:
            rows = np.concatenate((rows, -point.costs))
        return objective, rows + self._further @ further

    def gradient(self, variables: Array) -> Array:
        """That of the objective."""
        of_costs = self._cost_share * self.point(variables).cost_slopes.sum(axis=0)
        return np.concatenate((of_costs + self._pull * variables[: self.size], self._prices))

    def jacobian(self, variables: Array) -> Array:
        """That of the rows."""
        point = self.point(variables)
        slopes = point.row_slopes[self._kept]
        if self._is_worst:
            slopes = np.concatenate((slopes, -point.cost_slopes))
        return np.concatenate((slopes, self._further), axis=1)

    def weights(self, objective_weight: float, multipliers: Array) -> tuple[Array, Array]:
        """From IPOPT's multipliers: each cost's weight and each row's multiplier in the program's own Lagrangian."""
        of_costs = np.full(len(self.program.task.members), objective_weight * self._cost_share)
        if self._is_worst:
            of_costs -= multipliers[len(self._kept) :]
        of_rows = np.zeros(len(self.program.equal))
        of_rows[self._kept] = -multipliers[: len(self._kept)]
        return of_costs, of_rows

    def hessian(self, variables: Array, objective_weight: float, multipliers: Array) -> Array:
        """That of the Lagrangian. It is worked out again only once the variables or the multipliers have moved."""
        linear = self.program.start
        reach = np.ones(self.size)  # A small burn's cost curves sharply, so a short move counts as far.
        of_burns = (linear.burns.sizes / linear.speed / _SMALL_BURN).clip(_LEAST_REACH, 1)
        reach[: SIZE * len(linear.burns)] = of_burns.repeat(SIZE)
        relative_multipliers = multipliers / (1 + np.abs(multipliers).max(initial=0))
        where = np.concatenate((variables[: self.size] / reach, [objective_weight], relative_multipliers))
        if self._last_hessian is None or not np.abs(where - self._last_hessian[0]).max() < _SAME_CURVATURE:
            hessian = np.zeros((len(variables), len(variables)))
            curvature = self.point(variables).curvature(*self.weights(objective_weight, multipliers))
            hessian[: self.size, : self.size] = curvature + objective_weight * self._pull * np.eye(self.size)
            self._last_hessian = where, hessian
        return self._last_hessian[1]

    def patterns(self) -> tuple[Array, Array]:
        """Where the Jacobian and the Hessian's upper triangle can be other than zero."""
        linear = self.program.start
        of_burns = SIZE * len(linear.burns)
        jacobian = self.jacobian(self.start) != 0
        if jacobian.size < _SMALL_PATTERN:
            jacobian[:, : self.size] = True
        else:  # A row reads all of a burn, or none of it.
            reads_burn = jacobian[:, :of_burns].reshape(len(jacobian), -1, SIZE).any(axis=2)
            jacobian[:, :of_burns] = reads_burn.repeat(SIZE, axis=1)
            jacobian[:, of_burns : self.size] = True

        hessian = np.zeros((len(self.start), len(self.start)), dtype=bool)
        hessian[: self.size, : self.size] = True
        if not any(slopes.values.trace.reads_others for slopes in linear.slopes.values()):
            owners = linear.burns.owners.repeat(SIZE)
            hessian[:of_burns, :of_burns] = owners[:, None] == owners
        return jacobian, np.triu(hessian)
