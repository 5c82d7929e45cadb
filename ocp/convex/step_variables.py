"""The variables of one convex step, and a linearisation's rows written in them.

Burn k has variables for the changes of its anomaly (if burns may move), its impulse and its size. Those of the free
variables follow. An anomaly is counted in the linearisation's `angle`, and all else in its typical delta-v, `speed`.

With x_k the changes of burn k's anomaly and impulse, and B_k its slopes, a member's six constants change by

    c(n) = sum over its first n burns of B_k x_k.

A row reads s . c(n), so it has entries for every earlier burn. With many rows and many burns that fills the matrix.
The burns are then grouped in *stages* of m, and the constants after each stage become variables as well:

    C_j  = C_(j-1) + sum over the burns of stage j of B_k x_k
    c(n) = C_j + sum over the burns after stage j, up to the n-th, of B_k x_k,    with j = floor(n / m).

A row then reads six constants and fewer than m burns, and the matrix is banded. The variables are X_j = M_j C_j, the
change of the state at the stage's end, with its position over the time of a radian. In a long window, a metre there
would be lost in the rounding of the constants, which are measured against the drift over the whole window.
"""

from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeProgram
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE, Rows
from ocp.flights.burns import Burns

_MOST_DENSE_TERMS = 30  # Terms of rows for each member. With no more, the stages' variables cost more than they save.
_BURNS_PER_STAGE = 4  # Fewer give more variables, and more give a wider band.


class Entries(NamedTuple):
    """Coefficients of a cone program's variables in some rows. The three arrays broadcast together."""

    rows: Array
    variables: Array
    coefficients: Array


class _Stages(NamedTuple):
    """For each burn, the last stage that is complete with it; and for each stage, X_j and inverse(M_j)."""

    of_burn: Array
    variables: Array
    to_constants: Array


def expand_ranges(ends: Array, counts: Array) -> tuple[Array, Array]:
    """All indices in the ranges [end - count, end), in order: the number of each one's range, and the index itself."""
    ranges = np.arange(len(counts)).repeat(counts)
    indices = np.arange(len(ranges)) + (ends - counts.cumsum())[ranges]
    return ranges, indices


class StepVariables:
    """Makes a step's variables in `program`. `linear`, `burns` and `slopes` are as for `Step`.

    `units` holds, for each burn's anomaly and impulse, the change in SI for a unit of its variable, over the typical
    delta-v. It is zero for what may not change. Unless they are `own_burns`, those of the linearisation, none moves.
    `of_burns` holds the indices of the variables, with a row for each burn and the columns ANOMALY, IMPULSE and SIZE.
    If no burn moves, its ANOMALY column stands for nothing. `free` holds the indices for the linearisation's unknowns.
    """

    def __init__(
        self, program: ConeProgram, linear: Linearisation, burns: Burns, slopes: Array, units: Array, own_burns: bool
    ) -> None:
        self._linear = linear
        self._burns = burns
        self._has_anomalies = own_burns

        first_column = ANOMALY if self._has_anomalies else IMPULSE.start
        per_burn = PER_BURN - first_column
        self.of_burns = np.zeros((len(burns), PER_BURN), dtype=int)
        self.of_burns[:, first_column:] = program.variables(len(burns) * per_burn).reshape(len(burns), per_burn)
        self.free = program.variables(len(linear.unknowns))
        self._units = np.ones((len(burns), PER_BURN))
        self._units[:, :SIZE] = units

        # x_k and B_k. A burn's size does not change the constants.
        self._controls = self.of_burns[:, first_column:SIZE]
        self._control_slopes = slopes[..., first_column:] * self._units[:, None, first_column:SIZE]

        member_count = len(linear.task.members)
        self._first_burns = burns.owners.searchsorted(np.arange(member_count))
        self._stages: _Stages | None = None
        # Long paths also get `tether_rows`, which are added later and span the whole window.
        has_many_rows = linear.task.has_long_paths or len(linear.rows.rows) > _MOST_DENSE_TERMS * member_count
        if has_many_rows and burns.greatest_count > 2 * _BURNS_PER_STAGE:
            self._stages = self._add_stages(program)

    def _add_stages(self, program: ConeProgram) -> _Stages:
        """Make the variables X_j of each stage, and the rows that define them."""
        burns = self._burns
        positions = np.arange(len(burns)) - self._first_burns[burns.owners]  # Among the owner's burns
        is_last = positions % _BURNS_PER_STAGE == _BURNS_PER_STAGE - 1
        last_burns = np.flatnonzero(is_last)
        stage_burns = last_burns[:, None] - np.arange(_BURNS_PER_STAGE)
        later = np.flatnonzero(positions[last_burns] >= _BURNS_PER_STAGE)  # Stages that follow another
        variables = program.variables(6 * len(last_burns)).reshape(-1, 6)
        to_state = self._to_states(last_burns)
        to_constants = np.linalg.inv(to_state)

        # 0 = -X_j + M_j (inverse(M_(j-1)) X_(j-1) + sum of B_k x_k)
        rows = program.rows("zero", np.zeros(6 * len(last_burns))).reshape(-1, 6)
        program.add(rows, variables, -1.0)
        program.add(rows[later, :, None], variables[later - 1, None], to_state[later] @ to_constants[later - 1])
        effects = to_state[:, None] @ self._control_slopes[stage_burns]
        program.add(rows[:, None, :, None], self._controls[stage_burns][:, :, None], effects)
        return _Stages(is_last.cumsum() - 1, variables, to_constants)

    def _to_states(self, which: Array) -> Array:
        """M_j at some of the burns."""
        linear = self._linear
        anomalies = self._burns.anomalies[which]
        slopes, _ = linear.values.flight.model.slopes("state", self._burns.owners[which], anomalies, anomalies)
        slopes[:, :3] *= linear.task.reference.mean_motion / linear.angle
        return slopes

    def entries(self, rows: Rows, favoured: Array) -> list[Entries]:
        """The coefficients of the variables in `rows`, which are numbered from zero.

        `favoured` is the way in which the optimum gains by pushing each row: 1 for up, -1 for down, and 0 for either.
        """
        entries = self._through_constants(rows)
        if self._has_anomalies and len(rows.direct.rows):
            entries += self._direct_on_burns(rows, favoured)
        if len(self.free):
            entries.append(self._direct_on_free(rows))
        return entries

    def _through_constants(self, rows: Rows) -> list[Entries]:
        """The entries of the terms s . c(n)."""
        ends = self._burns.coasts(rows.members, rows.cuts) - rows.members  # One past the last burn that a term counts
        fired = ends - self._first_burns[rows.members]
        if self._stages is None:
            return [self._through_burns(rows, ends, fired)]

        since_stage = fired % _BURNS_PER_STAGE
        entries = [self._through_burns(rows, ends, since_stage)]
        after_stage = fired > since_stage
        if after_stage.any():
            stages = self._stages.of_burn[(ends - since_stage - 1)[after_stage]]
            slopes = (rows.slopes[after_stage, None] @ self._stages.to_constants[stages])[:, 0]
            entries.append(Entries(rows.rows[after_stage, None], self._stages.variables[stages], slopes))
        return entries

    def _through_burns(self, rows: Rows, ends: Array, counts: Array) -> Entries:
        """The entries s B_k of each term, for the last `counts` burns before its end."""
        terms, burns = expand_ranges(ends, counts)
        coefficients = (rows.slopes[terms, None] @ self._control_slopes[burns])[:, 0]
        return Entries(rows.rows[terms, None], self._controls[burns], coefficients)

    def _direct_on_burns(self, rows: Rows, favoured: Array) -> list[Entries]:
        """The entries of rows that read the burns themselves.

        A size's variable only has to be at least the impulse's norm. Where the optimum would gain by raising it above
        that, the row reads the norm's tangent in its place.
        """
        direct = rows.direct.between(0, self._linear.free)
        burns, columns = np.divmod(direct.columns, PER_BURN)
        by_tangent = (columns == SIZE) & (direct.values * favoured[direct.rows] >= 0)
        coefficients = np.where(by_tangent, 0.0, direct.values * self._units[burns, columns])
        entries = [Entries(direct.rows, self.of_burns[burns, columns], coefficients)]
        if by_tangent.any():
            sized = burns[by_tangent]
            tangents = direct.values[by_tangent, None] * self._linear.directions()[sized] * self._units[sized, IMPULSE]
            entries.append(
                Entries(direct.rows[by_tangent].repeat(3), self.of_burns[sized, IMPULSE].ravel(), tangents.ravel())
            )
        return entries

    def _direct_on_free(self, rows: Rows) -> Entries:
        """The entries of rows that read the free variables."""
        linear = self._linear
        direct = rows.direct.between(linear.free, linear.width)
        return Entries(direct.rows, self.free[direct.columns], direct.values * linear.scaling.variables[direct.columns])

    def changes(self, values: Array) -> tuple[Array, Array]:
        """From the values of all variables, the changes in SI: (burns, 4) of anomalies and impulses, and the free."""
        linear = self._linear
        of_burns = linear.speed * values[self.of_burns[:, :SIZE]] * self._units[:, :SIZE]
        of_free = values[self.free] * linear.scaling.variables * linear.speed
        return of_burns, of_free
