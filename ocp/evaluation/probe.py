"""Trying a function of one deputy's burns on sample burns, many trials at a time.

A *trial* is three burns: (trials, 3) anomalies and (trials, 3, 3) impulses. A function that was traced with fewer burns
sees only the first of them.
"""

import numpy as np

from models.formula import Array
from ocp.evaluation.burn_table import DELTA_V_COLUMNS, MOMENT_COLUMNS, burn_table
from ocp.evaluation.schedule import Readings
from ocp.evaluation.trace import Trace
from ocp.flights.burns import Burns, lengths
from ocp.flights.model import ModelFlight
from ocp.statement.protocols import Part
from ocp.statement.task import Task
from ocp.vocabulary.symbols import BURN_WIDTH

PROBE_BURNS = 3  # The fewest that have a first, a middle and a last

# The samples follow no pattern, so that different functions do not agree on them by chance.
_WINDOW_SHARES = np.array([[0.02, 0.31, 0.57], [0.18, 0.66, 0.97], [0.4, 0.45, 0.83]])
ORDINARY_IMPULSES_M_S = np.array([[[0.3, -1.1, 0.7], [-2.0, 0.4, 0.1], [0.05, 0.9, -1.6]]])  # One trial
SAMPLE_IMPULSES_M_S = ORDINARY_IMPULSES_M_S * np.array([1e-3, 1, -30])[:, None, None]  # Small, ordinary and large
_ROUNDING = 1e-9  # Of a row's value. Rows that differ by less are the same.


def _is_at_a_burn(trace: Trace, readings: Readings) -> bool:
    """Whether some readings are of its own state or the chief's, at moments that the burns' own moments give."""
    if readings.kind not in ("chief", "state") or readings.members.any() or (readings.moments < 0).any():
        return False
    uses = trace.uses(trace.burns[0])[readings.moments].reshape(len(readings.moments), -1, BURN_WIDTH)
    return bool(uses[..., MOMENT_COLUMNS].any(axis=(1, 2)).all() and not uses[..., DELTA_V_COLUMNS].any())


class Probe:
    """A part that reads nothing but its own deputy's burns, of which it takes `count`, and states at their moments.

    Those states are the chief's, with the deputy at `offset` from it.
    """

    def __init__(self, task: Task, part: Part, trace: Trace, offset: Array | float = 0.0) -> None:
        reference = task.reference
        self.reference = reference
        self.trace = trace
        self.count = trace.counts[0]
        self._task = task
        self._offset = offset
        window = (reference.first, reference.last, reference.end_time)
        self._leading_inputs = np.array([*part.numbers, *reference.constants, *window])

    @staticmethod
    def suits(trace: Trace) -> bool:
        """Whether a trace reads only its own deputy's burns, and no more of them than a trial has."""
        if list(trace.burns) != [0] or not 0 < trace.counts[0] <= PROBE_BURNS:
            return False
        if trace.variables or trace.paths:
            return False
        return all(_is_at_a_burn(trace, readings) for stage in trace.stages for readings in stage)

    @property
    def anomalies(self) -> Array:
        """Three trials of ordered anomalies inside the window."""
        return self.reference.first + _WINDOW_SHARES * (self.reference.last - self.reference.first)

    def rows(self, anomalies: Array, impulses: Array, weights: Array | float = 1.0) -> Array:
        """What the part returns for each trial. The anomalies and the impulses broadcast."""
        trace = self.trace
        trials = max(len(anomalies), len(impulses))
        times = self.reference.time(anomalies)
        table = burn_table((trials, PROBE_BURNS), anomalies, times, impulses, lengths(impulses), weights)
        inputs = np.zeros((trials, trace.width))
        inputs[:, : len(self._leading_inputs)] = self._leading_inputs
        inputs[:, trace.burns[0]] = table[:, : self.count].reshape(trials, -1)
        for stage in trace.stages:
            for readings in stage:
                inputs[:, readings.inputs] = self._read(readings, inputs)
        for absolute in trace.absolutes:
            inputs[:, absolute.places] = np.abs(trace.graph.values(inputs)[:, absolute.argument])
        return trace.graph.values(inputs)[:, trace.reported]

    def _read(self, readings: Readings, inputs: Array) -> Array | float:
        if readings.kind == "state":
            return self._offset
        anomalies = self.trace.graph.values(inputs)[:, readings.moments]
        coast = ModelFlight(self._task, Burns.none(self.reference.last))
        flat = anomalies.ravel()
        return coast.read("chief", np.zeros(len(flat), dtype=int), flat, flat).reshape(*anomalies.shape, 6)

    @property
    def reads_the_deputy(self) -> bool:
        """Whether the part's rows depend on `offset`."""
        return any(readings.kind == "state" for stage in self.trace.stages for readings in stage)

    def margins(self, anomalies: Array, impulses: Array, rows: Array) -> Array:
        """For each trial, the least of the rows in the mask `rows`. An equality counts as minus its error."""
        values = self.rows(anomalies, impulses)
        margins = np.where(self.trace.equal, -np.abs(values), values)
        return margins[:, rows].min(axis=1)

    def burns_read(self) -> tuple[Array, Array]:
        """For each row, the number of burns whose moment it reads, and the number whose delta-v it reads."""
        trace = self.trace
        uses = trace.uses(trace.burns[0])
        for stage in trace.stages:
            for readings in stage:
                for places, moment in zip(readings.inputs, readings.moments):
                    uses = uses | np.outer(trace.uses(places).any(axis=1), uses[moment])
        for absolute in trace.absolutes:
            uses = uses | (trace.uses(absolute.places) @ uses[absolute.argument])
        uses = uses[trace.reported].reshape(-1, self.count, BURN_WIDTH)
        reads_moment = uses[..., MOMENT_COLUMNS].any(axis=2)
        reads_delta_v = uses[..., DELTA_V_COLUMNS].any(axis=2)
        return reads_moment.sum(axis=1), reads_delta_v.sum(axis=1)

    def is_symmetric(self, rows: Array) -> bool:
        """Whether the mask `rows` picks any, and they say the same of every burn: rotating the burns permutes them."""
        if not rows.any():
            return False
        rotation = [*range(1, self.count), 0, *range(self.count, PROBE_BURNS)]
        anomalies = self.anomalies
        plain = np.sort(self.rows(anomalies, SAMPLE_IMPULSES_M_S)[:, rows])
        rotated = np.sort(self.rows(anomalies[:, rotation], SAMPLE_IMPULSES_M_S[:, rotation])[:, rows])
        return bool((np.abs(plain - rotated) <= _ROUNDING * np.abs(plain)).all())
