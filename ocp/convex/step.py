"""One convex step: the least cost that meets the linearised requirements, over a finite set of burns.

The variables x are changes: of each burn's anomaly, of its impulse v_k and its size s_k, and of the free variables.
With g the linearisation's rows and G their slopes, the cone program is

    minimise    cost(x) + price . (p + q) + (damping |x_v, x_free|^2 + |R x|^2) / 2
    subject to  g + G x + p - q  = 0            for the equalities
                g + G x + p     >= 0            for the inequalities
                p, q >= 0
                s_k + ds_k >= |v_k + dv_k|      in the 2-norm, or in the 1-norm if fuel is counted by components
                the free variables within their bounds
                any limits on sums of sizes

The slacks p and q let every row go unmet at a price, so there is always a step. R'R stands for the curvature of the
requirements. The cost is the sum of the members' linearised costs, or of their fuel, sum_k W_k (s_k + ds_k); or it is
the worst of them plus a small share of that sum. Everything is divided by the typical delta-v.

`ocp.convex.step_variables` lays out x, and writes rows in it.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import SECOND_ORDER_ROWS, ConeProgram
from ocp.convex.long_windows import doubts
from ocp.convex.step_variables import Entries, StepVariables, expand_ranges
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE, Rows
from ocp.flights.burns import Burns

TIE_BREAK = 1e-3  # The share of the total in a worst-deputy cost, which keeps the others from wasting fuel.

# The prices of leaving a row unmet, in m/s for each m/s. Both are far above the multiplier of a row that can be met.
EQUALITY_PRICE = 1e5
INEQUALITY_PRICE = 1e3  # Lower, so that a step gives up a constraint before it gives up the target.

_LEAST_SIZE_PRICE = 1e-5  # In m/s for each m/s. It keeps a size on its norm where the cost does not read it.

_IMPULSE_AND_SIZE = slice(IMPULSE.start, PER_BURN)  # A burn's columns, in the order of `_ONE_NORM_FACES`
_SIZE_THEN_IMPULSE = np.array([SIZE, *range(IMPULSE.start, IMPULSE.stop)])  # The same, in a second-order cone's order
# s >= |v_1| + |v_2| + |v_3| is the eight inequalities +-v_1 +-v_2 +-v_3 + s >= 0.
_ONE_NORM_FACES = np.array([(*signs, 1.0) for signs in itertools.product((-1.0, 1.0), repeat=3)])


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solved step, in SI."""

    changes: Array  # For each burn, the changes of its anomaly and its impulse
    free: Array  # The changes of the linearisation's unknowns
    multipliers: Array  # For each row of the linearisation
    cost_weights: Array  # The weight of each member's cost in the Lagrangian
    rationed: float  # What the limits on summed sizes take from `dual`: their multipliers times those limits
    unmet: float  # The largest slack, as a share of the typical delta-v
    dual: float  # The dual objective


class Step:
    """The module's cone program. Call `require` and `minimise`, then any other methods, and then `solve`.

    `burns` are those of the linearisation, or those and further ones of no size. `slopes` holds their 6 x 4 effects
    on the constants. `moving` says whose anomalies may change. It is given only with the linearisation's own burns,
    and only then can rows or a cost read the burns directly.

    A caller may add terms of its own to `program`. `variables` holds the indices for each burn, in the columns ANOMALY,
    IMPULSE and SIZE, and `free` those for the unknowns.
    """

    def __init__(self, linear: Linearisation, burns: Burns, slopes: Array, moving: Array | None = None) -> None:
        self.linear = linear
        self.burns = burns
        self.program = ConeProgram()
        units = np.zeros((len(burns), SIZE))
        units[:, IMPULSE] = linear.values.flight.model.axes[burns.owners]
        if moving is not None:
            units[moving, ANOMALY] = linear.angle / linear.speed
        self._layout = StepVariables(self.program, linear, burns, slopes, units, own_burns=moving is not None)
        self.variables = self._layout.of_burns
        self.free = self._layout.free
        self._worst_cost_rows: Array | None = None
        self._sum_limits: tuple[Array, Array] | None = None  # Their rows, and the limits in m/s

    def require(self, price: float = 1.0) -> None:
        """Impose the linearisation's rows and the bounds of its unknowns. `price` multiplies that of an unmet row."""
        linear = self.linear
        equal = linear.equal
        unequal = ~equal
        values = (linear.rows.values + doubts(linear)) / linear.speed
        self._required_rows = np.empty(len(values), dtype=int)
        self._required_rows[equal] = self.program.rows("zero", values[equal])
        self._required_rows[unequal] = self.program.rows("non_negative", values[unequal])
        self._add_rows(self._required_rows, linear.rows, favoured=np.where(equal, 0.0, 1.0))
        self._add_slacks(price)

        unknowns = linear.unknowns
        if len(unknowns):
            unit = linear.scaling.variables * linear.speed
            lower = (unknowns.lower - unknowns.values) / unit
            upper = (unknowns.upper - unknowns.values) / unit
            self.bound(self.free, lower, upper)

    def _add_rows(self, indices: Array, rows: Rows, favoured: Array) -> None:
        """Add the slopes of `rows` to the program's rows at `indices`. See `StepVariables.entries` for `favoured`."""
        for entries in self._layout.entries(rows, favoured):
            self.program.add(indices[entries.rows], entries.variables, entries.coefficients)

    def _add_slacks(self, price: float) -> None:
        """Give every required row a slack p that raises it, and then every equality a slack q that lowers it.

        The variable is what a slack costs. Clarabel's tolerance on it is then a tolerance on the objective, which
        the price would otherwise multiply.
        """
        program = self.program
        equal = self.linear.equal
        rows = np.concatenate((self._required_rows, self._required_rows[equal]))
        self._slack_prices = np.full(len(rows), price * EQUALITY_PRICE)
        self._slack_prices[: len(equal)][~equal] = price * INEQUALITY_PRICE
        self._slack_costs = program.variables(len(rows))

        coefficients = 1 / self._slack_prices
        coefficients[len(equal) :] *= -1
        program.add(rows, self._slack_costs, coefficients)
        program.add(program.rows("non_negative", np.zeros(len(rows))), self._slack_costs, 1.0)
        program.price(self._slack_costs, 1.0)

    def bound(self, variables: Array, lower: Array, upper: Array) -> None:
        """Keep variables between limits, of which any may be infinite."""
        for limits, sign in ((lower, 1.0), (upper, -1.0)):
            finite = np.isfinite(limits)
            limited = variables[finite]
            if len(limited):
                rows = self.program.rows("non_negative", -sign * limits[finite])
                self.program.add(rows, limited, sign)

    def minimise(self) -> None:
        """Set the objective: the members' costs, or else their fuel."""
        self._sizes = self._add_norm_cones()
        costs, cost_entries = self._member_costs()
        self._cost_before = float(costs.sum())
        if self.linear.task.worst and len(costs) > 1:
            self._minimise_worst(costs, cost_entries)
        else:
            for entries in cost_entries:
                self.program.price(entries.variables, entries.coefficients)

    def _add_norm_cones(self) -> Array:
        """Keep each burn's size at or above the norm of its impulse. Returns the scaled sizes before the step."""
        program = self.program
        burns = self.burns
        by_components = self.linear.task.by_components
        before = np.zeros((len(burns), PER_BURN))
        before[:, IMPULSE] = burns.impulses
        if by_components:
            before[:, SIZE] = np.abs(burns.impulses).sum(axis=1)
        else:
            before[:, SIZE] = burns.sizes
        before /= self.linear.speed

        if by_components:
            faces = before[:, _IMPULSE_AND_SIZE] @ _ONE_NORM_FACES.T
            rows = program.rows("non_negative", faces.ravel())
            program.add(
                rows.reshape(-1, len(_ONE_NORM_FACES), 1), self.variables[:, None, _IMPULSE_AND_SIZE], _ONE_NORM_FACES
            )
        else:
            rows = program.rows("second_order", before[:, _SIZE_THEN_IMPULSE].ravel())
            program.add(rows.reshape(-1, SECOND_ORDER_ROWS), self.variables[:, _SIZE_THEN_IMPULSE], 1.0)
        return before[:, SIZE]

    def _member_costs(self) -> tuple[Array, list[Entries]]:
        """Each member's scaled cost before the step, and its slopes as entries with a row for each member."""
        linear = self.linear
        burns = self.burns
        member_count = len(linear.task.members)
        size_variables = self.variables[:, SIZE]
        if not len(linear.costs):
            fuel = np.bincount(burns.owners, burns.weights * self._sizes, member_count)
            return fuel, [Entries(burns.owners, size_variables, burns.weights)]

        self.program.price(size_variables, _LEAST_SIZE_PRICE)
        entries = self._layout.entries(linear.costs, favoured=np.full(member_count, -1.0))
        return linear.costs.values / linear.speed, entries

    def _minimise_worst(self, costs: Array, cost_entries: list[Entries]) -> None:
        """Minimise a new variable that stays above every member's cost, plus `TIE_BREAK` of their sum."""
        program = self.program
        worst = program.variables(1)  # The change of the greatest cost
        rows = program.rows("non_negative", costs.max() - costs)
        program.price(worst, 1.0)
        program.add(rows, worst, 1.0)
        for entries in cost_entries:
            program.price(entries.variables, entries.coefficients * TIE_BREAK)
            program.add(rows[entries.rows], entries.variables, -entries.coefficients)
        self._worst_cost_rows = rows

    def limit_sums(self, firsts: Array, lasts: Array, limits: Array) -> None:
        """Limit the summed sizes of runs of burns, in m/s. A run is from its first up to, but without, its last."""
        sum_before = np.concatenate(([0.0], self._sizes.cumsum()))
        used = sum_before[lasts] - sum_before[firsts]
        rows = self.program.rows("non_negative", limits / self.linear.speed - used)
        runs, burns = expand_ranges(lasts, lasts - firsts)
        self.program.add(rows[runs], self.variables[burns, SIZE], -1.0)
        self._sum_limits = rows, limits

    def restrain(self, damping: float, curvature: Rows | None) -> None:
        """Add the quadratic terms: `damping` on the impulses and the unknowns, and the `curvature` rows R."""
        program = self.program
        if damping:
            program.stiffen(np.concatenate((self.variables[:, IMPULSE].ravel(), self.free)), damping)
        # The tables err by about x^2 / v for a start that is moved by x in m/s. Unpriced, it could go anywhere.
        linear = self.linear
        reference = linear.task.reference
        of_starts = [linear.unknowns.keys[key] for key in linear.values.flight.model.start_slopes]
        if of_starts:
            program.stiffen(self.free[of_starts], linear.speed / (reference.mean_motion * reference.chief.a))
        if curvature is not None and len(curvature):
            # The program's quadratic part is diagonal, so |R x|^2 is written as |y|^2 with R x + y = 0.
            count = len(curvature)
            rows = program.rows("zero", np.zeros(count))
            residuals = program.variables(count)
            self._add_rows(rows, curvature, favoured=np.zeros(count))
            program.add(rows, residuals, 1.0)
            program.stiffen(residuals, 1.0)

    def solve(self) -> Outcome:
        """The optimal step. Raises `ConeError` if Clarabel fails."""
        solution = self.program.solve()
        changes, free = self._layout.changes(solution.values)

        if self._worst_cost_rows is None:
            cost_weights = np.ones(len(self.linear.task.members))
        else:
            cost_weights = solution.multipliers[self._worst_cost_rows] + TIE_BREAK

        priced_limits = 0.0
        if self._sum_limits is not None:
            rows, limits = self._sum_limits
            priced_limits = float(solution.multipliers[rows] @ limits)

        return Outcome(
            changes=changes,
            free=free,
            multipliers=solution.multipliers[self._required_rows],
            cost_weights=cost_weights,
            rationed=priced_limits,
            unmet=float((solution.values[self._slack_costs] / self._slack_prices).max(initial=0)),
            dual=(solution.dual + self._cost_before) * self.linear.speed,
        )
