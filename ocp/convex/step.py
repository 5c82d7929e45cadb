"""One convex step: the least cost that meets the linearised requirements, over a finite set of burns."""

import itertools
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeProgram
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE, Rows
from ocp.flights.burns import Burns

TIE_BREAK = 1e-3  # The share of the total in a worst-deputy cost, which keeps the others from wasting fuel.
EQUALITY_PRICE, INEQUALITY_PRICE = 1e5, 1e3  # Of leaving a row unmet, in m/s for each m/s
_MOST_DENSE_TERMS = 30  # For each member
_STAGE = 4
_LEAST_PRICE = 1e-5  # Keeps a size on its norm where the cost does not read it.
_CORNERS = np.array([(*signs, 1.0) for signs in itertools.product((-1.0, 1.0), repeat=3)])


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solved step, in SI: the change of each burn's anomaly and impulse, and of the unknowns.

    `unmet` is the share of the typical delta-v by which the rows could not be met, and `dual` the dual objective.
    `rationed` is what the limits on summed sizes take from that.
    """

    changes: Array
    free: Array
    multipliers: Array
    cost_weights: Array
    rationed: float
    unmet: float
    dual: float


class Step:
    """The unknowns are changes: of each burn's anomaly, impulse and size, and of the free variables.

    `burns` are those of the linearisation, or those and further ones of no size. `slopes` holds their 6 x 4 effects
    on the constants. Only a linearisation's own burns can have rows or a cost that read them directly.
    """

    def __init__(self, linear: Linearisation, burns: Burns, slopes: Array, moving: Array | None = None) -> None:
        self.linear, self.burns, self.program = linear, burns, ConeProgram()
        self._first = ANOMALY if moving is not None else IMPULSE.start
        self.variables = np.zeros((len(burns), PER_BURN), dtype=int)
        self.variables[:, self._first :] = self.program.variables(len(burns) * (PER_BURN - self._first)).reshape(
            len(burns), PER_BURN - self._first
        )
        self.free = self.program.variables(len(linear.unknowns))
        self._units = np.ones((len(burns), PER_BURN))  # What a variable stands for, over the typical delta-v
        self._units[:, ANOMALY] = 0 if moving is None else moving * linear.angle / linear.speed
        self._units[:, IMPULSE] = linear.values.flight.model.axes[burns.owners]
        self._slopes = (slopes * self._units[:, None, :SIZE])[..., self._first :]
        self._effective = self.variables[:, self._first : SIZE]
        self._firsts = burns.owners.searchsorted(np.arange(len(linear.task.members) + 1))
        self._stage = len(burns) + 1
        if len(linear.rows.rows) > _MOST_DENSE_TERMS * len(linear.task.members) and burns.most > 2 * _STAGE:
            self._stage_constants()
        self._further, self._limits = np.zeros(0, dtype=int), np.zeros(0)

    def _stage_constants(self) -> None:
        """Give every few burns their own six constants, so that many rows leave the matrix banded."""
        self._stage, program = _STAGE, self.program
        position = np.arange(len(self.burns)) - self._firsts[self.burns.owners]
        last = np.flatnonzero(position % _STAGE == _STAGE - 1)
        self._constants = np.zeros((len(self.burns), 6), dtype=int)
        self._constants[last] = program.variables(6 * len(last)).reshape(-1, 6)
        rows, own = program.rows("zero", np.zeros(6 * len(last))).reshape(-1, 6), last[:, None] - np.arange(_STAGE)
        later = position[last] >= _STAGE
        program.add(rows, self._constants[last], -1.0)
        program.add(rows[later], self._constants[last[later] - _STAGE], 1.0)
        program.add(rows[:, None, :, None], self._effective[own][:, :, None], self._slopes[own])

    def _entries(self, rows: Rows, gain: Array) -> list[tuple[Array, Array, Array]]:
        """Rows, variables and coefficients. A burn's size may only stand above its norm where that is no `gain`."""
        linear, firsts = self.linear, self._firsts[rows.members]
        counted = self.burns.coasts(rows.members, rows.cuts) - rows.members - firsts
        loose = counted % self._stage
        terms = np.repeat(np.arange(len(loose)), loose)
        burns = np.arange(len(terms)) + (firsts + counted - np.cumsum(loose))[terms]
        found = [
            (rows.rows[terms, None], self._effective[burns], (rows.slopes[terms, None] @ self._slopes[burns])[:, 0])
        ]
        if (staged := counted > loose).any():
            found.append(
                (rows.rows[staged, None], self._constants[(firsts + counted - loose - 1)[staged]], rows.slopes[staged])
            )
        if self._first == ANOMALY:
            direct = rows.direct[:, : linear.free].reshape(len(rows), len(self.burns), PER_BURN).copy()
            exact = direct[..., SIZE] * (direct[..., SIZE] * gain[:, None] >= 0)
            direct[..., IMPULSE] += exact[..., None] * linear.directions()
            direct[..., SIZE] -= exact
            direct *= self._units
            row, burn, entry = np.nonzero(direct)
            found.append((row, self.variables[burn, entry], direct[row, burn, entry]))
        if len(self.free):
            row, column = np.nonzero(rows.direct[:, linear.free :])
            found.append(
                (row, self.free[column], rows.direct[row, linear.free + column] * linear.scaling.variables[column])
            )
        return found

    def _add(self, indices: Array, rows: Rows, gain: Array, sign: float = 1.0) -> None:
        for row, variables, coefficients in self._entries(rows, gain):
            self.program.add(indices[row], variables, sign * coefficients)

    def require(self, price: float = 1.0) -> None:
        """Impose the rows. Each may go unmet at a price, so that there is always a step."""
        program, rows, equal = self.program, self.linear.rows, self.linear.equal
        self._rows, values = np.empty(len(rows), dtype=int), rows.values / self.linear.speed
        self._rows[equal], self._rows[~equal] = (
            program.rows("zero", values[equal]),
            program.rows("non_negative", values[~equal]),
        )
        self._add(self._rows, rows, 1.0 * ~equal)
        elastic = np.concatenate((self._rows, self._rows[equal]))
        self._slacks = program.variables(len(elastic))
        program.add(elastic, self._slacks, np.where(np.arange(len(elastic)) < len(rows), 1.0, -1.0))
        program.add(program.rows("non_negative", np.zeros(len(elastic))), self._slacks, 1.0)
        program.price(
            self._slacks,
            price * np.append(np.where(equal, EQUALITY_PRICE, INEQUALITY_PRICE), np.full(equal.sum(), EQUALITY_PRICE)),
        )
        unknowns, unit = self.linear.unknowns, self.linear.scaling.variables * self.linear.speed
        if len(unknowns):
            self.bound(self.free, (unknowns.lower - unknowns.values) / unit, (unknowns.upper - unknowns.values) / unit)

    def bound(self, variables: Array, lower: Array, upper: Array) -> None:
        """Keep variables between limits, of which any may be infinite."""
        for limits, sign in ((lower, 1.0), (upper, -1.0)):
            finite = np.isfinite(limits)
            self.program.add(self.program.rows("non_negative", -sign * limits[finite]), variables[finite], sign)

    def minimise(self) -> None:
        """Set the objective: the members' costs, or else their fuel."""
        linear, program, burns = self.linear, self.program, self.burns
        by_components = linear.task.by_components
        current = np.empty((len(burns), 4))
        current[:, :3], current[:, 3] = (
            burns.impulses,
            np.abs(burns.impulses).sum(axis=1) if by_components else burns.sizes,
        )
        current /= linear.speed
        self._sizes, own = current[:, 3], self.variables[:, IMPULSE.start :]
        if by_components:
            rows = program.rows("non_negative", (current @ _CORNERS.T).ravel()).reshape(-1, len(_CORNERS), 1)
            program.add(rows, own[:, None], _CORNERS)
        else:
            program.add(
                program.rows("second_order", current[:, [3, 0, 1, 2]].ravel()).reshape(-1, 4), own[:, [3, 0, 1, 2]], 1.0
            )
        costs, entries = (
            np.bincount(burns.owners, burns.weights * self._sizes, len(linear.task.members)),
            [(burns.owners, own[:, 3], burns.weights)],
        )
        if len(linear.costs):
            program.price(own[:, 3], _LEAST_PRICE)
            costs, entries = linear.costs.values / linear.speed, self._entries(linear.costs, -np.ones(len(costs)))  # type: ignore[assignment]
        self._fuel, self._worst = float(costs.sum()), None
        several = linear.task.worst and len(costs) > 1
        for _, variables, coefficients in entries:
            program.price(variables, coefficients * (TIE_BREAK if several else 1))
        if several:
            worst, self._worst = program.variables(1), program.rows("non_negative", costs.max() - costs)
            program.price(worst, 1.0)
            program.add(self._worst, worst, 1.0)
            for row, variables, coefficients in entries:
                program.add(self._worst[row], variables, -coefficients)

    def limit_sums(self, firsts: Array, lasts: Array, limits: Array) -> None:
        """Limit the summed sizes of runs of burns, from each first up to but without each last."""
        program, before = self.program, np.append(0, np.cumsum(self._sizes))
        self._limits = limits
        self._further = program.rows("non_negative", limits / self.linear.speed - (before[lasts] - before[firsts]))
        runs = np.repeat(np.arange(len(firsts)), lasts - firsts)
        burns = np.arange(len(runs)) + (lasts - np.cumsum(lasts - firsts))[runs]
        program.add(self._further[runs], self.variables[burns, SIZE], -1.0)

    def restrain(self, damping: float, curvature: Rows | None) -> None:
        """Charge for the squares of the changes, and of the rows that stand for the requirements' curvature."""
        program = self.program
        if damping:
            program.stiffen(np.append(self.variables[:, IMPULSE], self.free), damping)
        if curvature is not None and len(curvature):
            rows, stretch = program.rows("zero", np.zeros(len(curvature))), program.variables(len(curvature))
            self._add(rows, curvature, np.zeros(len(curvature)))
            program.add(rows, stretch, 1.0)
            program.stiffen(stretch, 1.0)

    def solve(self) -> Outcome:
        """Raises `ConeError` if Clarabel fails."""
        found, linear = self.program.solve(), self.linear
        values = np.append(found.values, 0.0)  # An index is always there, even with no variables.
        changes = linear.speed * values[self.variables[:, :SIZE]] * self._units[:, :SIZE]
        free = values[self.free] * linear.scaling.variables * linear.speed
        weights = (
            np.ones(len(linear.task.members)) if self._worst is None else found.multipliers[self._worst] + TIE_BREAK
        )
        multipliers, unmet = found.multipliers, float(values[self._slacks].max(initial=0))
        return Outcome(
            changes,
            free,
            multipliers[self._rows],
            weights,
            float(multipliers[self._further] @ self._limits),
            unmet,
            (found.dual + self._fuel) * linear.speed,
        )
