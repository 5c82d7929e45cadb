"""The derivatives of one part, by the chain rule.

    d outputs / dx = (d outputs / d inputs) (d inputs / dx)

x holds the direct unknowns, and then six constants for each state or set of elements that the part reads. The first
factor comes from the part's trace, and the second is put together here. A reading r at a moment m that itself
depends on x has

    dr/dx = (dr/d constants) (d constants/dx) + (dr/dm) (dm/dx)
"""

from typing import NamedTuple

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.burn_table import TIME_COLUMN, UNKNOWN_COLUMNS
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows
from ocp.evaluation.sparse import Sparse
from ocp.evaluation.unknowns import Layout, UnknownKey
from ocp.evaluation.values import PartValues, Taken
from ocp.vocabulary.symbols import BURN_WIDTH

_DEPUTY_KINDS = ("state", "elements")  # Readings that burns change
# The columns of a burn table that follow an unknown, and which of the burn's unknowns that is
_TABLE_COLUMNS = [*UNKNOWN_COLUMNS, TIME_COLUMN]
_BURN_ENTRIES = np.array([*range(PER_BURN), ANOMALY])


class _Chain(NamedTuple):
    """The derivatives of the varying inputs by x.

    `rates` and `moments` have an entry for each of `values.taken`: dr/dm and dm/dx, or None where they are not needed.
    """

    inputs: Array
    rates: list[Array | None]
    moments: list[Array | None]


class PartSlopes:
    """The derivatives of the part at `index` among a task's parts, whose numbers are `values`.

    `members` and `cuts` name the coasts whose constants x holds. The dense matrices grow with the square of the
    burns, so a part that reads no coast makes them only when asked.
    """

    def __init__(self, layout: Layout, index: int, values: PartValues) -> None:
        self.values = values
        self.members, self.cuts = _coasts_read(values)
        self._layout = layout
        self._index = index

    @cached
    def by_varying(self) -> Array:
        """The derivatives of the outputs by the varying inputs."""
        return self.values.trace.slopes(self.values.inputs)

    @cached
    def chain(self) -> _Chain:
        """The derivatives of the inputs."""
        trace = self.values.trace
        inputs = self._unknown_inputs().dense(trace.width, self._layout.width + 6 * len(self.cuts))
        rates, moments = self._fill_readings(inputs)
        return _Chain(inputs[trace.varying], rates, moments)

    @property
    def inputs(self) -> Array:
        """The derivatives of the varying inputs by x."""
        return self.chain.inputs

    @cached
    def outputs(self) -> Array:
        """The derivatives of the outputs by x."""
        return self.by_varying @ self.inputs

    def rows(self, values: Array, matrix: Array) -> Rows:
        """Rows from their values and their derivatives by this part's x."""
        return Rows.of(values, matrix, self.members, self.cuts)

    @cached
    def required_rows(self) -> Rows:
        """Those that the solvers impose."""
        return self.output_rows(self.values.trace.required)

    def output_rows(self, outputs: slice) -> Rows:
        """Some of the outputs, as rows."""
        values = self.values.outputs[outputs]
        if self.values.taken:
            return self.rows(values, self.outputs[outputs])
        slopes = self._sparse_outputs
        first = outputs.start
        return Rows.without_terms(
            values, slopes.take((slopes.rows >= first) & (slopes.rows < outputs.stop)).moved_down(-first)
        )

    @cached
    def _sparse_outputs(self) -> Sparse:
        """For a part with no readings, each of whose inputs follows one unknown or none."""
        trace = self.values.trace
        places, columns, rates = self._unknown_inputs()
        column_of = np.zeros(trace.width, dtype=int)
        column_of[places] = columns
        rate_of = np.zeros(trace.width)
        rate_of[places] = rates
        outputs, varying, slopes = trace.sparse_slopes(self.values.inputs)
        read = trace.varying[varying]
        slopes = slopes * rate_of[read]
        return Sparse(outputs, column_of[read], slopes).take(slopes != 0)

    def _unknown_inputs(self) -> Sparse:
        """The derivatives of the inputs that are no readings, with a row for each input's place."""
        trace = self.values.trace
        layout = self._layout
        burns = layout.values.burns
        terms = []
        for offset, places in trace.burns.items():
            own = np.flatnonzero(burns.owners == self.values.owner(offset))
            rates = np.ones((len(own), len(_TABLE_COLUMNS)))
            rates[:, -1] = layout.time_rates[own]
            columns = PER_BURN * own[:, None] + _BURN_ENTRIES
            terms.append(
                Sparse(places.reshape(-1, BURN_WIDTH)[:, _TABLE_COLUMNS].ravel(), columns.ravel(), rates.ravel())
            )

        if layout.values.task.at_last_burn and len(burns):
            last_anomaly = np.full(2, PER_BURN * (len(burns) - 1) + ANOMALY)
            terms.append(Sparse(trace.end + np.arange(2), last_anomaly, np.array([1.0, layout.time_rates[-1]])))

        keys: dict[int, UnknownKey] = {place: (self._index, place) for place in trace.auxiliary}
        keys |= {place: (self.values.owner(offset), variable.name) for offset, variable, place in trace.variables}
        if keys:
            columns = np.array([layout.column(key) for key in keys.values()])
            terms.append(Sparse(np.array(list(keys)), columns, np.ones(len(keys))))
        return Sparse.summed(terms)

    def _fill_readings(self, inputs: Array) -> tuple[list[Array | None], list[Array | None]]:
        """Fill in the derivatives of the readings, in their order, since a moment may depend on an earlier one."""
        layout = self._layout
        model = layout.values.flight.model
        column = layout.width
        all_rates: list[Array | None] = []
        all_moments: list[Array | None] = []
        for taken in self.values.taken:
            readings = taken.readings
            is_of_deputy = readings.kind in _DEPUTY_KINDS
            is_moving = readings.moving.any()
            rates = None
            moments = None
            if is_of_deputy or is_moving:
                by_constants, rates = model.slopes(readings.kind, taken.members, taken.cuts, taken.anomalies)
                if is_of_deputy:
                    _fill_constants(inputs, layout, taken, by_constants, column)
                    column += 6 * len(by_constants)
                if is_moving:
                    moments = self._moment_slopes(inputs, taken)
                    inputs[readings.inputs] += rates[..., None] * moments[:, None]
            all_rates.append(rates)
            all_moments.append(moments)
        return all_rates, all_moments

    def _moment_slopes(self, inputs: Array, taken: Taken) -> Array:
        """dm/dx for some readings, from the derivatives of the inputs that are filled in so far."""
        trace = self.values.trace
        moments = taken.readings.moments
        slopes = self.by_varying[moments] @ inputs[trace.varying]
        at_arrival = moments < 0
        slopes[at_arrival] = inputs[trace.end]
        return slopes


def _coasts_read(values: PartValues) -> tuple[Array, Array]:
    """The member and the cut of each of a part's readings that burns change."""
    groups = [taken for taken in values.taken if taken.readings.kind in _DEPUTY_KINDS]
    if not groups:
        return np.zeros(0, dtype=int), np.zeros(0)
    if len(groups) == 1:
        return groups[0].members, groups[0].cuts
    members = np.concatenate([taken.members for taken in groups])
    cuts = np.concatenate([taken.cuts for taken in groups])
    return members, cuts


def _fill_constants(inputs: Array, layout: Layout, taken: Taken, by_constants: Array, first_column: int) -> None:
    """Fill in the derivatives of some readings by their own constants, and by the variables of a free start."""
    places = taken.readings.inputs
    columns = np.arange(first_column, first_column + 6 * len(by_constants)).reshape(-1, 1, 6)
    inputs[places[..., None], columns] = by_constants
    for (member, name), constants_by_variable in layout.values.flight.model.start_slopes.items():
        is_own = taken.members == member
        inputs[places, layout.column((member, name))] = by_constants @ constants_by_variable * is_own[:, None]
