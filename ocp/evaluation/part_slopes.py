"""The derivatives of one part, by the chain rule.

    d outputs / dx = (d outputs / d inputs) (d inputs / dx)

x holds the direct unknowns, and then six constants for each state or set of elements that the part reads. The first
factor comes from the part's trace, and the second is put together here. A reading r at a moment m that itself
depends on x has

    dr/dx = (dr/d constants) (d constants/dx) + (dr/dm) (dm/dx)
"""

import numpy as np

from models.formula import Array
from ocp.evaluation.burn_table import TIME_COLUMN, UNKNOWN_COLUMNS
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows
from ocp.evaluation.unknowns import Layout
from ocp.evaluation.values import PartValues, Taken
from ocp.vocabulary.symbols import BURN_WIDTH

_DEPUTY_KINDS = ("state", "elements")  # Readings that burns change
_BURN_ENTRIES = np.arange(PER_BURN)


class PartSlopes:
    """The derivatives of the part at `index` among a task's parts, whose numbers are `values`.

    `outputs` and `inputs` are the derivatives by x of its outputs and of its varying inputs, and `by_varying` those of
    the former by the latter. `members` and `cuts` name the coasts whose constants x holds.

    `rates` and `moments` have an entry for each of `values.taken`: dr/dm and dm/dx, or None where they are not needed.
    """

    def __init__(self, layout: Layout, index: int, values: PartValues) -> None:
        trace = values.trace
        self.values = values
        self.members, self.cuts = _coasts_read(values)
        self.by_varying = trace.slopes(values.inputs)
        self.moments: list[Array | None] = []
        self.rates: list[Array | None] = []

        inputs = np.zeros((trace.width, layout.width + 6 * len(self.cuts)))
        self._fill_burns(inputs, layout)
        self._fill_unknowns(inputs, layout, index)
        self._fill_readings(inputs, layout)
        self.inputs = inputs[trace.varying]
        self.outputs = self.by_varying @ self.inputs

    def rows(self, values: Array, matrix: Array) -> Rows:
        """Rows from their values and their derivatives by this part's x."""
        return Rows.of(values, matrix, self.members, self.cuts)

    def _fill_burns(self, inputs: Array, layout: Layout) -> None:
        """Fill in the derivatives of the burn tables, and of the arrival if that is at the last burn."""
        trace = self.values.trace
        burns = layout.values.burns
        for offset, places in trace.burns.items():
            own = np.flatnonzero(burns.owners == self.values.owner(offset))
            first_columns = PER_BURN * own
            table = places.reshape(-1, BURN_WIDTH)
            inputs[table[:, UNKNOWN_COLUMNS], first_columns[:, None] + _BURN_ENTRIES] = 1
            inputs[table[:, TIME_COLUMN], first_columns + ANOMALY] = layout.time_rates[own]
        if layout.values.task.at_last_burn and len(burns):
            last_anomaly = PER_BURN * (len(burns) - 1) + ANOMALY
            inputs[trace.end, last_anomaly] = 1
            inputs[trace.end + 1, last_anomaly] = layout.time_rates[-1]

    def _fill_unknowns(self, inputs: Array, layout: Layout, index: int) -> None:
        """Fill in the derivatives of the inputs that are themselves free variables or auxiliary unknowns."""
        trace = self.values.trace
        for offset, variable, place in trace.variables:
            inputs[place, layout.column((self.values.owner(offset), variable.name))] = 1
        for place in trace.auxiliary:
            inputs[place, layout.column((index, place))] = 1

    def _fill_readings(self, inputs: Array, layout: Layout) -> None:
        """Fill in the derivatives of the readings, in their order, since a moment may depend on an earlier one."""
        model = layout.values.flight.model
        column = layout.width
        for taken in self.values.taken:
            readings = taken.readings
            is_of_deputy = readings.kind in _DEPUTY_KINDS
            is_moving = readings.moving.any()
            if not (is_of_deputy or is_moving):
                self.rates.append(None)
                self.moments.append(None)
                continue

            by_constants, rates = model.slopes(readings.kind, taken.members, taken.cuts, taken.anomalies)
            if is_of_deputy:
                _fill_constants(inputs, layout, taken, by_constants, column)
                column += 6 * len(by_constants)
            moments = None
            if is_moving:
                moments = self._moment_slopes(inputs, taken)
                inputs[readings.inputs] += rates[..., None] * moments[:, None]
            self.rates.append(rates)
            self.moments.append(moments)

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
