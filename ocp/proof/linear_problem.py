"""One deputy's problem on the linear tables, with burns anywhere in its cells.

    minimise    sum_k W_k |dv_k|
    subject to  sum_k E(f_k)' dv_k = w      (or >= w, for an inequality)

E is the *effect* of a unit impulse on the rows of the requirements at single moments, and w is their *need*. If the
target holds at the last burn, the rows are the six constants of the last coast, and w is a function of f_N.
Impulses and needs are in units of `speed`, a typical total delta-v.
"""

import math
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.convex.tables import Tables
from ocp.evaluation.family import Columns
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.pins import without_free
from ocp.flights.burns import Free, lengths
from ocp.flights.grid import Boxes
from ocp.progress import checkpoint
from ocp.proof.cells import Cells, Interval

_CONSTANTS = 6
_BATCH = 10_000  # Points between two looks at the time limit


@dataclass(frozen=True, eq=False)
class Points(Columns):
    """Places for burns, or the control points that stand for all places in an interval.

    `moments` says which readings a burn comes before: it is the middle of its cell, and no reading is inside one.
    `effects` is by point, axis and row. `influence` is the same for the six constants.
    """

    positions: Array
    cells: Array
    moments: Array
    effects: Array
    influence: Array
    needs: Array


class LinearProblem:
    """About the coast of some `tables`, at the values `free` of any free variables.

    `corners` are further anomalies at which a cell must end. `fuel` is about what the burns will need, if known.
    """

    def __init__(
        self, tables: Tables, free: Free, moving_end: bool, corners: Array, per_orbit: float, fuel: float
    ) -> None:
        task = tables.task
        reference = task.reference
        linear = tables.linearised(reference.last, free)
        self.model = linear.values.flight.model
        self.by_components = task.by_components
        self.moving_end = moving_end
        self.cells = Cells(
            reference, Boxes.of(task, [[]], reference.last), np.append(corners, linear.rows.cuts), per_orbit
        )
        self._influence = self.cells.control_points(self._influence_at)
        self._hulls: dict[Interval, Points] = {}
        if moving_end:
            self.equal = np.ones(_CONSTANTS, dtype=bool)
            self._effects = self._influence
            needs = self.cells.control_points(lambda ends: _needed_constants(tables, ends))
            self.speed = max(float(np.median(lengths(needs))), linear.least_speed)
        else:
            mixing, self.equal = _without_free_variables(linear)
            self._effects = self._effects_on(linear) @ mixing.T
            needs = -mixing @ linear.rows.values
            self.speed = max(linear.speed, fuel if math.isfinite(fuel) else 0.0)
        self._needs = np.broadcast_to(needs / self.speed, (*self._effects.shape[:2], len(self.equal)))

    def _influence_at(self, anomalies: Array) -> Array:
        batches = []
        for batch in np.array_split(anomalies, 1 + len(anomalies) // _BATCH):
            checkpoint()
            batches.append(self.model.influence(np.zeros(len(batch), dtype=int), batch))
        return np.concatenate(batches).transpose(0, 2, 1)

    def _effects_on(self, linear: Linearisation) -> Array:
        """The control points of the effects on a linearisation's rows."""
        cells, points, axes, _ = self._influence.shape
        moments = self.cells.middles.repeat(points)
        influence = self._influence.reshape(cells * points, axes, _CONSTANTS).transpose(0, 2, 1)
        effects = linear.rows.effects(np.zeros(len(moments), dtype=int), moments, influence)
        return effects.transpose(1, 2, 0).reshape(cells, points, axes, len(linear.rows))

    def hull(self, interval: Interval) -> Points:
        """The control points of an interval."""
        if interval not in self._hulls:
            positions, cells = self.cells.points_of(interval)
            tables = (self.cells.hull(table, interval) for table in (self._effects, self._influence, self._needs))
            self._hulls[interval] = Points(positions, cells, self.cells.middles[cells], *tables)
        return self._hulls[interval]

    def at(self, positions: Array, cells: Array) -> Points:
        """The places at some positions."""
        tables = (self.cells.values(table, positions, cells) for table in (self._effects, self._influence, self._needs))
        return Points(positions, cells, self.cells.middles[cells], *tables)

    def magnitudes(self, primers: Array) -> Array:
        """Along the last axis, in the norm that is dual to the fuel's."""
        return np.abs(primers).max(axis=-1) if self.by_components else lengths(primers)

    def sizes(self, impulses: Array) -> Array:
        """The fuel of each impulse."""
        return np.abs(impulses).sum(axis=-1) if self.by_components else lengths(impulses)


def fixes_the_state(linear: Linearisation) -> bool:
    """Whether some rows are six equalities and nothing is free, as a target at the last burn must be."""
    return len(linear.rows) == _CONSTANTS and bool(linear.equal.all()) and not len(linear.unknowns)


def _needed_constants(tables: Tables, ends: Array) -> Array:
    """For each end, the change of the constants that meets the target then."""
    needs = np.empty((len(ends), _CONSTANTS))
    for index, end in enumerate(ends.tolist()):
        checkpoint()
        rows = tables.linearised(end, {}).rows
        slopes = np.zeros((len(rows), _CONSTANTS))
        np.add.at(slopes, rows.rows, rows.slopes)
        needs[index] = np.linalg.lstsq(slopes, -rows.values, rcond=None)[0]
    return needs


def _without_free_variables(linear: Linearisation) -> tuple[Array, Array]:
    """The combinations of the rows that no free variable can change, and which of them are equalities.

    The variables' own limits are dropped, and so is any inequality that reads one. That can only lower the bound.
    """
    by_variables = linear.by_unknowns(linear.rows)
    identity = np.eye(len(linear.rows))
    equalities = without_free(by_variables[linear.equal]) @ identity[linear.equal]
    inequalities = identity[~linear.equal & ~by_variables.any(axis=1)]
    is_equality = np.arange(len(equalities) + len(inequalities)) < len(equalities)
    return np.concatenate((equalities, inequalities)), is_equality
