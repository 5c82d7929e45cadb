"""One deputy's paths as plain arrays, on which hundreds of plans are scanned at once."""

from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.scan import Family
from ocp.flights.burns import ARRIVAL
from ocp.flights.grid import even_anomalies

_PER_ORBIT = 20


class PathTable:
    """A path's inputs at even samples: state = table . constants + offset, about the coast of some linear tables."""

    def __init__(self, tables: Linearisation, family: Family, path: int) -> None:
        model, reference, (begin, end) = tables.values.flight.model, tables.task.reference, family.spans[path]
        self._family, self._margins = family, family.margins
        begin, until = (reference.first, reference.last + end) if family.after_failure else (begin, end)
        self._anomalies = anomalies = even_anomalies(reference, begin, until, _PER_ORBIT, _PER_ORBIT)
        self._ahead = max(int(np.searchsorted(anomalies, reference.first + end)), 2)  # Samples after a failure
        owners, cuts = np.zeros(len(anomalies), dtype=int), np.full(len(anomalies), ARRIVAL)
        coasting = replace(family, flight=model)
        self._offsets, self._table = (
            coasting.inputs(owners + path, cuts, anomalies),
            model.slopes("state", owners, cuts, anomalies)[0],
        )
        if model.lead is not None:
            self._offsets[:, :6] += self._table @ model.lead[0]
        self._read = np.flatnonzero(family.margins.reads[:6])
        self._flat = np.ascontiguousarray(self._table[:, self._read].reshape(-1, 6).T)

    def worst(self, anomalies: Array, constants: Array) -> tuple[Array, Array]:
        """For (sets, burns) anomalies and each coast's constants: its least margin, and the slope by its constants."""
        sets, coasts, _ = constants.shape
        every = (constants @ self._flat).reshape(sets, coasts, len(self._anomalies), -1)
        which_set, which_coast = np.arange(sets)[:, None], np.arange(coasts)
        if self._family.after_failure:
            firsts = np.append(self._anomalies.searchsorted(anomalies), np.zeros((sets, 1), dtype=int), axis=1)
            samples = np.minimum(firsts[:, :-1, None] + np.arange(self._ahead), len(self._anomalies) - 1)
            margins = np.full((sets, coasts, self._ahead, self._margins.count), np.inf)
            margins[:, :-1] = self._values(samples, every[which_set[..., None], which_coast[:-1, None], samples])
            chosen = margins.reshape(sets, coasts, -1).argmin(axis=2)
            sample = np.minimum(firsts + chosen // self._margins.count, len(self._anomalies) - 1)
        else:
            samples = np.broadcast_to(np.arange(len(self._anomalies)), (sets, len(self._anomalies)))
            flown = (anomalies[..., None] <= self._anomalies).sum(axis=1)
            values = self._values(samples, every[which_set, flown, samples])
            margins = np.where((flown[:, None] == which_coast[:, None])[..., None], values[:, None], np.inf)
            chosen = margins.reshape(sets, coasts, -1).argmin(axis=2)
            sample = chosen // self._margins.count
        inputs = self._inputs(sample, every[which_set, which_coast, sample])
        slopes = self._margins.slopes(inputs)[np.arange(len(inputs)), chosen.ravel() % self._margins.count, :6]
        least = margins.reshape(sets, coasts, -1)[which_set, which_coast, chosen]
        return least, (slopes.reshape(sets, coasts, 1, 6) @ self._table[sample])[:, :, 0]

    def _inputs(self, samples: Array, changes: Array) -> Array:
        inputs = self._offsets.take(samples.ravel(), axis=0)
        for column, change in zip(self._read, changes.reshape(len(inputs), -1).T):
            inputs[:, column] += change
        return inputs

    def _values(self, samples: Array, changes: Array) -> Array:
        return self._family.values(self._inputs(samples, changes)).reshape(*samples.shape, -1)
