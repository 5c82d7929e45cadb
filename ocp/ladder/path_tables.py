"""One deputy's paths as plain arrays, on which hundreds of plans are scanned at once.

About the coast of some linear tables, the deputy's state at sample j of a path is

    state_j = offset_j + table_j c,

where c is the six constants of the coast that it is on. Only the state is linear: the margins are the path's own.
A *set* is one plan's burns, and a set of N burns has N + 1 coasts.
"""

from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.evaluation.family import Family
from ocp.evaluation.linearisation import Linearisation
from ocp.flights.burns import ARRIVAL
from ocp.flights.grid import even_anomalies

_CELLS_PER_ORBIT = 20  # And at least in a path. Coarse, since the plans are only screened here.
_STATE = slice(0, 6)  # The deputy's state, among the inputs of the margins


class PathTable:
    """The path with the number `path` in a family, at even samples, about the coast of `tables`."""

    def __init__(self, tables: Linearisation, family: Family, path: int) -> None:
        model = tables.values.flight.model
        reference = tables.task.reference
        self._family = family
        self._margins = family.margins

        begin, end = family.spans[path]
        if family.after_failure:
            # A burn may fail anywhere in the window, and the path then holds for the length `end`.
            anomalies = even_anomalies(
                reference, reference.first, reference.last + end, _CELLS_PER_ORBIT, _CELLS_PER_ORBIT
            )
            self._samples_after_failure = max(int(anomalies.searchsorted(reference.first + end)), 2)
        else:
            anomalies = even_anomalies(reference, begin, end, _CELLS_PER_ORBIT, _CELLS_PER_ORBIT)
        self._anomalies = anomalies

        owners = np.zeros(len(anomalies), dtype=int)
        paths = np.full(len(anomalies), path)
        cuts = np.full(len(anomalies), ARRIVAL)
        self._offsets = replace(family, flight=model).inputs(paths, cuts, anomalies)
        self._table, _ = model.slopes("state", owners, cuts, anomalies)
        if model.lead is not None:  # The tables are about another coast than the deputy's own.
            self._offsets[:, _STATE] += self._table @ model.lead[0]

        # One product with this matrix gives, at every sample, the components of the state that the margins read.
        self._read_components = np.flatnonzero(family.margins.reads[_STATE])
        self._read_table = np.ascontiguousarray(self._table[:, self._read_components].reshape(-1, 6).T)

    def worst(self, anomalies: Array, constants: Array) -> tuple[Array, Array]:
        """Each coast's least margin, as (sets, coasts), and its slopes by that coast's constants, as (sets, coasts, 6).

        `anomalies` is (sets, burns) and `constants` is (sets, coasts, 6). With no samples, a margin is infinite.
        """
        set_count, coast_count, _ = constants.shape
        # By set, coast, sample and component: the change of the state, were the deputy on that coast at that sample.
        changes = (constants @ self._read_table).reshape(set_count, coast_count, len(self._anomalies), -1)
        if self._family.after_failure:
            margins, first_samples = self._margins_after_failure(anomalies, changes)
        else:
            margins = self._margins_as_flown(anomalies, changes)
            first_samples = np.zeros((set_count, coast_count), dtype=int)

        sets = np.arange(set_count)[:, None]
        coasts = np.arange(coast_count)
        margins = margins.reshape(set_count, coast_count, -1)
        lowest = margins.argmin(axis=2)
        steps, which_margin = np.divmod(lowest, self._margins.count)
        samples = np.minimum(first_samples + steps, len(self._anomalies) - 1)

        inputs = self._inputs(samples, changes[sets, coasts, samples])
        by_state = self._margins.slopes(inputs)[np.arange(len(inputs)), which_margin.ravel(), _STATE]
        by_constants = by_state.reshape(set_count, coast_count, 1, 6) @ self._table[samples]
        return margins[sets, coasts, lowest], by_constants[:, :, 0]

    def _margins_as_flown(self, anomalies: Array, changes: Array) -> Array:
        """The margins by set, coast, sample and margin. They are infinite at the samples that are not on a coast."""
        set_count, coast_count, sample_count, _ = changes.shape
        sets = np.arange(set_count)[:, None]
        samples = np.broadcast_to(np.arange(sample_count), (set_count, sample_count))
        coast_of_sample = (anomalies[..., None] <= self._anomalies).sum(axis=1)
        margins = self._values(samples, changes[sets, coast_of_sample, samples])
        is_on_coast = coast_of_sample[:, None] == np.arange(coast_count)[:, None]
        return np.where(is_on_coast[..., None], margins[:, None], np.inf)

    def _margins_after_failure(self, anomalies: Array, changes: Array) -> tuple[Array, Array]:
        """The margins by set, coast, step and margin, if the burn that ends each coast fails; and its first sample.

        The steps count samples from that first one. No burn ends the last coast, so its margins are infinite.
        """
        set_count, coast_count, sample_count, _ = changes.shape
        first_samples = np.zeros((set_count, coast_count), dtype=int)
        first_samples[:, :-1] = self._anomalies.searchsorted(anomalies)
        steps = np.arange(self._samples_after_failure)
        samples = np.minimum(first_samples[:, :-1, None] + steps, sample_count - 1)

        sets = np.arange(set_count)[:, None, None]
        coasts = np.arange(coast_count - 1)[:, None]
        margins = np.full((set_count, coast_count, len(steps), self._margins.count), np.inf)
        margins[:, :-1] = self._values(samples, changes[sets, coasts, samples])
        return margins, first_samples

    def _inputs(self, samples: Array, changes: Array) -> Array:
        """A row of the margins' inputs for each of some samples, after changes of the components that they read."""
        inputs = self._offsets.take(samples.ravel(), axis=0)
        for component, change in zip(self._read_components, changes.reshape(len(inputs), -1).T):
            inputs[:, component] += change
        return inputs

    def _values(self, samples: Array, changes: Array) -> Array:
        """The margins for the arguments of `_inputs`, along a new last axis."""
        return self._family.values(self._inputs(samples, changes)).reshape(*samples.shape, -1)
