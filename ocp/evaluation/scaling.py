"""The scaling that puts every row in m/s.

A row's *reach* is the most that a burn of 1 m/s can change it. Divided by that, its violation is about the delta-v
that would remove it, so a user's function in any unit looks the same to the solvers.

The equalities A x = b of one part are also whitened, by (A A')^(-1/2). Otherwise two that are nearly parallel could
both be nearly met while their difference, which is costly to change, is not.
"""

from dataclasses import dataclass

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.part_slopes import PartSlopes
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows, unmet_by
from ocp.evaluation.unknowns import Layout

_SMALLEST_MOTION_M = 0.01  # Times the mean motion, this stands for the delta-v of a plan that has next to none.
_LARGEST_ANGLE_RAD = 1.0  # Moving a burn by about this changes its effect entirely.
_SMALLEST_ANGLE_RAD = 1e-6  # For a window of no length
_LEAST_EIGENVALUE = 1e-8  # Of A A' for rows of unit reach. With a smaller one they are dependent, and are not whitened.
_LEAST_VALUE = 1e-9  # In a row's own unit. A row that nothing changes may be off by rounding, and still be met.


@dataclass(frozen=True, eq=False)
class Scaling:
    """What turns raw rows into rows in m/s: a matrix for each part, and then a factor for each row."""

    speed: float  # A typical total delta-v, in m/s
    mixings: dict[int, Array]  # By the part's index, the matrix for its required rows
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

    def reach(self, matrix: Array) -> Array:
        """The reach of each row of a part's derivatives."""
        by_constants = matrix[:, self._layout.width :]
        return np.maximum(self._direct_reach(matrix), np.sqrt((by_constants**2).sum(axis=1)))

    def mixing(self, slopes: PartSlopes) -> Array:
        """The matrix that gives a part's required rows unit reach, and whitens the equalities that read a deputy."""
        trace = slopes.values.trace
        matrix = slopes.outputs[trace.required]
        reach = self.reach(matrix)
        mixing = np.diag(1 / np.where(reach > 0, reach, 1))

        by_constants = matrix[:, self._layout.width :]
        equalities = np.flatnonzero(trace.required_equal & by_constants.any(axis=1))
        if len(equalities) > 1:
            factors = mixing[equalities, equalities]
            unit_rows = factors[:, None] * by_constants[equalities]
            eigenvalues, eigenvectors = np.linalg.eigh(unit_rows @ unit_rows.T)
            if eigenvalues[0] > _LEAST_EIGENVALUE:
                whitening = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.T
                mixing[equalities[:, None], equalities] = whitening * factors
        return mixing

    def scaling(self, mixings: dict[int, Array], rows: Rows, equal: Array, first_plane: int, costs: Rows) -> Scaling:
        """The scaling of `rows` and `costs`. The rows before `first_plane` have been through their `mixings`."""
        count = len(rows)
        by_burns = self._reach_of_rows(rows)
        if len(costs):
            by_burns = np.concatenate((by_burns, self._reach_of_rows(costs)))
        variables, reach = self._with_unknowns(by_burns, rows, costs)

        factors = 1 / np.where(reach > 0, reach, np.inf)[:count]
        is_scaled_already = by_burns[:first_plane] > 0
        factors[:first_plane][is_scaled_already] = 1

        speed = self._burns.greatest_total
        if not speed:  # With no delta-v yet, the worst violation says how much will be needed.
            speed = float((unmet_by(rows.values, equal) * factors).max(initial=0))
        speed = max(speed, self.least_speed)

        # A row that nothing changes is either met, or wholly unmet.
        factors = np.where(factors > 0, factors, speed / np.maximum(np.abs(rows.values), _LEAST_VALUE))
        cost_reach = reach[count:].max(initial=0) or 1.0
        return Scaling(speed, mixings, factors, 1 / cost_reach, variables)

    def _with_unknowns(self, by_burns: Array, rows: Rows, costs: Rows) -> tuple[Array, Array]:
        """The change of each unknown that acts like 1 m/s; and the reach of the rows and costs, with such changes."""
        if not len(self._layout.unknowns):
            return np.ones(0), by_burns
        slopes = np.abs(np.concatenate((rows.direct, costs.direct))[:, self._layout.free :])
        speeds_per_unit = (slopes / np.where(by_burns > 0, by_burns, np.inf)[:, None]).max(axis=0, initial=0)
        variables = 1 / np.where(speeds_per_unit > 0, speeds_per_unit, self._delta_v)
        by_unknowns = (slopes * variables).max(axis=1)
        return variables, np.maximum(by_burns, by_unknowns)

    def _reach_of_rows(self, rows: Rows) -> Array:
        by_constants = np.sqrt(np.bincount(rows.rows, (rows.slopes**2).sum(axis=1), len(rows)))
        return np.maximum(by_constants, self._direct_reach(rows.direct))

    def _direct_reach(self, matrix: Array) -> Array:
        """The reach of each row of derivatives through the burns' own columns."""
        return np.abs(matrix[:, : self._layout.free] * self._unit_changes).max(axis=1, initial=0)

    @property
    def _delta_v(self) -> float:
        return max(self._burns.greatest_total, self.least_speed)

    @cached
    def _unit_changes(self) -> Array:
        """For each direct unknown of each burn, the change that counts like 1 m/s."""
        changes = np.ones((len(self._burns), PER_BURN))
        changes[:, ANOMALY] = self.angle / self._delta_v
        return changes.ravel()
