"""Numbers for a graph: the burns, and everything else that fills its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from models.formula import Array
from ocp.statement.task import Task


@dataclass(frozen=True, eq=False)
class Schedule:
    """One deputy's ordered burns, and the values of its free variables."""

    anomalies: Array
    impulses: Array
    weights: Array
    free: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, anomalies: Any, impulses: Any, free: Mapping[str, float] | None = None) -> "Schedule":
        """Sort burns of weight one."""
        anomalies = np.asarray(anomalies, dtype=float)
        order = np.argsort(anomalies, kind="stable")
        return cls(anomalies[order], np.reshape(impulses, (-1, 3))[order] + 0.0, np.ones(len(order)), free or {})

    def __len__(self) -> int:
        return len(self.anomalies)

    @property
    def sizes(self) -> Array:
        """The size of each burn."""
        return np.linalg.norm(self.impulses, axis=1)

    def take(self, which: Any) -> "Schedule":
        """Some of the burns."""
        return replace(
            self, anomalies=self.anomalies[which], impulses=self.impulses[which], weights=self.weights[which]
        )


Schedules = tuple[Schedule, ...]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points at which a path constraint is imposed. They move with the events that bound their coast.

    Events are the path's beginning, the burns of its deputies, and its end.
    """

    events: Array  # (n, 2) indices of the events before and after
    fraction: Array  # of the way between those events
    offset: Array  # further anomaly, for a coast that outlives a failed burn
    fired: Array  # (n, deputies) burns so far
    reach: Array  # (n, 2) seconds back and ahead within which a node may follow the nearest approach

    def __len__(self) -> int:
        return len(self.fraction)

    def take(self, which: Any) -> "Nodes":
        """Some of the nodes."""
        return Nodes(*(array[which] for array in vars(self).values()))

    def __add__(self, other: "Nodes") -> "Nodes":
        return Nodes(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))

    def anomalies(self, events: Array) -> Array:
        """Where the nodes lie for these anomalies of the events."""
        before, after = events[self.events.astype(int)].T
        return before + self.fraction * (after - before) + self.offset


@dataclass(frozen=True, eq=False)
class Point:
    """One evaluation of a graph. Biases move the model's values onto those of a more accurate world."""

    task: Task
    schedules: Schedules
    smoothing: float = 0.0
    biases: Mapping[Any, Array] = field(default_factory=dict)
    nodes: Mapping[int, Nodes] = field(default_factory=dict)
    lowest: Mapping[int, float] = field(default_factory=dict)
