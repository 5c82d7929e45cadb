"""The scaling that puts every row in m/s.

A row's *reach* is the most that a burn of 1 m/s can change it. Divided by that, its violation is about the delta-v
that would remove it, so a user's function in any unit looks the same to the solvers.

The equalities A x = b of one part are also whitened, by (A A')^(-1/2). Otherwise two that are nearly parallel could
both be nearly met while their difference, which is costly to change, is not.

Where paths confine a deputy for many stretches, the least early burn could move a late node, by its drift. But it would
break the path everywhere else, so each stretch must be mended by burns of its own. A path's reach is then that within
one stretch, divided among all of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.part_slopes import PartSlopes
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows, unmet_by
from ocp.evaluation.sparse import Sparse
from ocp.evaluation.unknowns import Layout

_SMALLEST_MOTION_M = 0.01  # Times the mean motion, this stands for the delta-v of a plan that has next to none.
_LARGEST_ANGLE_RAD = 1.0  # Moving a burn by about this changes its effect entirely.
_SMALLEST_ANGLE_RAD = 1e-6  # For a window of no length
_LEAST_EIGENVALUE = 1e-8  # Of A A' for rows of unit reach. With a smaller one they are dependent, and are not whitened.
_MOST_SHORTFALL = 5.0  # Shares. In a long window a path can start thousands off, which Clarabel cannot solve.
_LEAST_VALUE = 1e-9  # In a row's own unit. A row that nothing changes may be off by rounding, and still be met.


class Mixing(NamedTuple):
    """The matrix for a part's required rows: its `diagonal`, and all of it if it has further entries."""

    diagonal: Array
    matrix: Array | None = None

    def times(self, values: Array) -> Array:
        """The mixed values of the rows."""
        return self.diagonal * values if self.matrix is None else self.matrix @ values

    def transposed_times(self, weights: Array) -> Array:
        """The weights of the rows that amount to some weights of the mixed ones."""
        return self.diagonal * weights if self.matrix is None else weights @ self.matrix

    def rows_of(self, slopes: PartSlopes) -> Rows:
        """A part's required rows, mixed."""
        required = slopes.values.trace.required
        if self.matrix is None:
            return slopes.required_rows.scaled(self.diagonal)
        return slopes.rows(self.matrix @ slopes.values.outputs[required], self.matrix @ slopes.outputs[required])


@dataclass(frozen=True, eq=False)
class Scaling:
    """What turns raw rows into rows in m/s: a matrix for each part, and then a factor for each row."""

    speed: float  # A typical total delta-v, in m/s
    mixings: dict[int, Mixing]  # By the part's index, the matrix for its required rows
    factors: Array
    cost: float  # The one factor of all costs
    variables: Array  # For each unknown beside the burns, the change that acts like 1 m/s


class Scaler:
    """Measures the reach of rows about one flight, and scales them by it.

    `angle` is a typical move of a burn, in rad: the window's length, or a radian if that is less.
    """

    def __init__(self, layout: Layout) -> None:
        reference = layout.values.task.reference
        self._layout = layout
        self._burns = layout.values.burns
        self.least_speed = reference.mean_motion * _SMALLEST_MOTION_M
        self.angle = min(_LARGEST_ANGLE_RAD, max(self._burns.end - reference.first, _SMALLEST_ANGLE_RAD))

    def reach(self, rows: Rows) -> Array:
        """That of each row."""
        reach = np.sqrt(np.bincount(rows.rows, (rows.slopes**2).sum(axis=1), len(rows)))
        if len(rows.direct.rows):
            reach = np.maximum(reach, rows.direct.largest(self._unit_changes, len(rows)))
        return reach

    def mixing(self, slopes: PartSlopes) -> Mixing:
        """The matrix that gives a part's required rows unit reach, and whitens the equalities that read a deputy."""
        trace = slopes.values.trace
        if not len(trace.required_equal):
            return Mixing(np.zeros(0))
        reach = self.reach(slopes.required_rows)
        factors = 1 / np.where(reach > 0, reach, 1)
        if not len(slopes.cuts):
            return Mixing(factors)

        by_constants = slopes.outputs[trace.required, self._layout.width :]
        equalities = np.flatnonzero(trace.required_equal & by_constants.any(axis=1))
        if len(equalities) > 1:
            unit_rows = factors[equalities, None] * by_constants[equalities]
            eigenvalues, eigenvectors = np.linalg.eigh(unit_rows @ unit_rows.T)
            if eigenvalues[0] > _LEAST_EIGENVALUE:
                whitening = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.T
                matrix = np.diag(factors)
                matrix[equalities[:, None], equalities] = whitening * factors[equalities]
                return Mixing(matrix.diagonal(), matrix)
        return Mixing(factors)

    def scaling(self, mixings: dict[int, Mixing], rows: Rows, equal: Array, on_paths: Array, costs: Rows) -> Scaling:
        """The scaling of `rows` and `costs`.

        The last rows are those of paths, and `on_paths` has the slopes of each by the position and by the velocity.
        The others have been through their `mixings`.
        """
        count = len(rows)
        first_plane = count - len(on_paths)
        by_burns = self.reach(rows)
        if len(on_paths):
            by_burns[first_plane:] = self._in_one_stretch(by_burns[first_plane:], on_paths)
        if len(costs):
            by_burns = np.concatenate((by_burns, self.reach(costs)))
        variables, reach = self._with_unknowns(by_burns, rows, costs)

        factors = 1 / np.where(reach > 0, reach, np.inf)[:count]
        is_scaled_already = by_burns[:first_plane] > 0
        factors[:first_plane][is_scaled_already] = 1

        speed = self._burns.greatest_total
        if not speed:  # With no delta-v yet, the worst violation says how much will be needed.
            speed = float((unmet_by(rows.values, equal) * factors).max(initial=0))
        speed = max(speed, self.least_speed)
        if self._layout.values.task.has_long_paths:
            worst = (-rows.values * factors)[first_plane:].max(initial=0) / speed
            factors[first_plane:] /= max(1.0, worst / _MOST_SHORTFALL)

        # A row that nothing changes is either met, or wholly unmet.
        factors = np.where(factors > 0, factors, speed / np.maximum(np.abs(rows.values), _LEAST_VALUE))
        cost_reach = reach[count:].max(initial=0) or 1.0
        return Scaling(speed, mixings, factors, 1 / cost_reach, variables)

    def _in_one_stretch(self, reach: Array, on_paths: Array) -> Array:
        """The reach of paths' rows, from that over the whole window."""
        task = self._layout.values.task
        without_drift = np.minimum(reach, on_paths @ (1 / task.reference.mean_motion, 1.0))
        return np.maximum(reach / task.stretches, without_drift) / task.stretches

    def _with_unknowns(self, by_burns: Array, rows: Rows, costs: Rows) -> tuple[Array, Array]:
        """The change of each unknown that acts like 1 m/s; and the reach of the rows and costs, with such changes."""
        if not len(self._layout.unknowns):
            return np.ones(0), by_burns
        layout = self._layout
        slopes = Sparse.summed((rows.direct, costs.direct.moved_down(len(rows)))).between(layout.free, layout.width)
        by_column = Sparse(slopes.columns, slopes.rows, slopes.values)
        speeds_per_unit = by_column.largest(1 / np.where(by_burns > 0, by_burns, np.inf), len(layout.unknowns))
        for key, by_variable in layout.values.flight.model.start_slopes.items():
            # A start's variable moves the whole flight, even if the rows are blind to that, as a periodic target is.
            column = layout.unknowns.keys[key]
            speeds_per_unit[column] = max(speeds_per_unit[column], math.hypot(*by_variable))
        variables = 1 / np.where(speeds_per_unit > 0, speeds_per_unit, self._delta_v)
        return variables, np.maximum(by_burns, slopes.largest(variables, len(by_burns)))

    @property
    def _delta_v(self) -> float:
        return max(self._burns.greatest_total, self.least_speed)

    @cached
    def _unit_changes(self) -> Array:
        """For each direct unknown, the change that counts like 1 m/s. It is zero for those beside the burns."""
        changes = np.zeros(self._layout.width)
        changes[: self._layout.free] = 1
        changes[ANOMALY : self._layout.free : PER_BURN] = self.angle / self._delta_v
        return changes
