"""Points along the window: evenly spread anomalies, and the places where burns may fire."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.formula import Array, cached
from models.kepler import stretch
from ocp.flights.burns import ordered
from ocp.statement.reference import Reference
from ocp.statement.task import Task

PER_ORBIT = 64
FENCE_RAD = 1e-7
_MOST_FENCES = 40


class Clock:
    """An angle halfway between the true and the eccentric anomaly. Its even steps resolve perigee and apogee alike."""

    def __init__(self, reference: Reference) -> None:
        e = reference.chief.e
        self._ratio = np.array([((1 - e) / (1 + e)) ** 0.25])
        self._density = max(1, 0.5 / self._ratio[0]) / math.tau

    def of(self, anomalies: Array) -> Array:
        """The clock's readings at anomalies."""
        return stretch.rows(anomalies.reshape(-1, 1), self._ratio).reshape(anomalies.shape)

    def anomalies(self, readings: Array) -> Array:
        """The inverse of `of`."""
        return stretch.rows(readings.reshape(-1, 1), 1 / self._ratio).reshape(readings.shape)

    def spread(self, begins: Array, ends: Array, per_orbit: float, least: Any) -> tuple[Array, Array]:
        """Even samples of intervals, both ends included, in at least `least` cells: their anomalies and intervals."""
        low, high = self.of(np.array([begins, ends]))
        cells = np.maximum(np.ceil((high - low) * (per_orbit * self._density) - 1e-9), least).astype(int)
        interval = np.repeat(np.arange(len(cells)), cells + 1)
        last = np.cumsum(cells + 1) - 1
        steps = np.arange(len(interval)) - (last - cells)[interval]
        anomalies = self.anomalies(low[interval] + steps * ((high - low) / np.maximum(cells, 1))[interval])
        anomalies[last - cells], anomalies[last] = begins, ends
        return anomalies, interval


def even_anomalies(reference: Reference, begin: float, end: float, per_orbit: float, least: int = 1) -> Array:
    """Anomalies from `begin` to `end`, even on the `Clock`."""
    return Clock(reference).spread(np.array([begin]), np.array([end]), per_orbit, least)[0]


@dataclass(frozen=True, eq=False)
class Boxes:
    """The stretches of anomaly in which a burn can move without meeting a forbidden interval or a fence.

    A fence is a fixed moment at which the trajectory is read: what is read there jumps as a burn crosses it.
    """

    owners: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, task: Task, fences: Sequence[Sequence[float]], end: float) -> "Boxes":
        """The boxes of every member, up to `end`."""
        rows = []
        for index, (member, own) in enumerate(zip(task.members, fences)):
            rules = member.rules
            for fence in own if len(own) <= _MOST_FENCES and not rules.fixed else ():
                rules = rules.without(fence, fence + FENCE_RAD)
            rows += [(index, low, min(high, end)) for low, high in rules.intervals if low <= end]
        owners, low, high = np.array(rows, dtype=float).reshape(-1, 3).T
        return cls(owners.astype(int), low, high)

    def __len__(self) -> int:
        return len(self.owners)

    def nearest(self, owners: Array, anomalies: Array) -> Array:
        """For each burn, the box of its owner that holds it or is nearest."""
        distance = np.maximum(self.low - anomalies[:, None], anomalies[:, None] - self.high)
        return (distance + 1e9 * (self.owners != owners[:, None])).argmin(axis=1) if len(owners) else owners


@dataclass(frozen=True, eq=False)
class Places:
    """Places for burns, in order of owner and then of anomaly, each with its box."""

    owners: Array
    anomalies: Array
    box: Array

    @classmethod
    def across(cls, reference: Reference, boxes: Boxes) -> "Places":
        """The fine grid. A short window still gets 64 cells, and any box four."""
        widths = boxes.high - boxes.low
        share = widths / np.maximum(np.bincount(boxes.owners, widths), 1e-300)[boxes.owners]
        least = np.where(widths > 0, np.maximum(np.ceil(PER_ORBIT * share - 1e-9), 4), 0)
        anomalies, box = Clock(reference).spread(boxes.low, boxes.high, PER_ORBIT, least)
        return cls(boxes.owners[box], anomalies, box)

    def __len__(self) -> int:
        return len(self.anomalies)

    def take(self, which: Any) -> "Places":
        """Some of the places."""
        return Places(self.owners[which], self.anomalies[which], self.box[which])

    def __add__(self, other: "Places") -> "Places":
        joined = Places(*map(np.concatenate, zip(*((p.owners, p.anomalies, p.box) for p in (self, other)))))
        return joined.take(np.unique(joined.keys, return_index=True)[1])

    @cached
    def keys(self) -> Array:
        """See `ordered`."""
        return ordered(self.owners, self.anomalies)

    @cached
    def edges(self) -> tuple[Array, Array]:
        """Which places are the first of their box, and which the last."""
        edge = np.ones(len(self) + 1, dtype=bool)
        edge[1:-1] = self.box[1:] != self.box[:-1]
        return edge[:-1], edge[1:]

    def thinned(self, stride: int) -> Array:
        """Indices of every `stride`-th place and the ends of every box."""
        return np.flatnonzero((np.arange(len(self)) % stride == 0) | self.edges[0] | self.edges[1])
