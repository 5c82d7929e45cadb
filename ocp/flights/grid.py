"""Points along the window: evenly spread anomalies, and the places where burns may fire.

Even steps of the chief's true anomaly f are too long in time near apogee, and those of its eccentric anomaly E are
too wide in angle near perigee. So samples are even in an angle u that lies halfway between the two:

    tan(E / 2) = r^2 tan(f / 2),    tan(u / 2) = r tan(f / 2),    r = ((1 - e) / (1 + e))^(1/4).
"""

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

PER_ORBIT = 64  # Cells of the fine grid in one orbit: enough for a parabola to place each peak of the primer
FENCE_RAD = 1e-7  # The gap that a fence leaves between two boxes, well above `SAME_MOMENT_RAD`
_ORBITS_PER_STRETCH = 16  # Over more, the drift that a burn starts dwarfs all else that it does.
_MOST_FENCES = 40  # For one member. More would leave its burns no room to move, so they are ignored.
_LEAST_CELLS_PER_BOX = 4  # So that even a short box can show a peak inside it
_RATIO_EXPONENT = 0.25  # Half of the 1/2 that leads from the true anomaly to the eccentric
_LEAST_PLAIN_RATIO = 0.5  # Below this r, which is above e = 0.88, an orbit gets more cells in proportion.
_ROUNDING_CELLS = 1e-9  # Keeps rounding error from adding a cell to a whole number of them.
_OTHER_OWNER_RAD = 1e9  # Added to the distance to another member's box: more than any window
_LEAST_WIDTH_RAD = 1e-300  # Keeps boxes that are all single moments from dividing by zero.


def stretches_in(reference: Reference) -> float:
    """How many stretches a window has, and at least one. What holds along a path in one says little of the next."""
    return max(1.0, (reference.last - reference.first) / (math.tau * _ORBITS_PER_STRETCH))


def is_long(reference: Reference) -> bool:
    """Whether a window has more than one stretch."""
    return stretches_in(reference) > 1


class Clock:
    """The angle u, whose even steps resolve perigee and apogee alike."""

    def __init__(self, reference: Reference) -> None:
        e = reference.chief.e
        ratio = ((1 - e) / (1 + e)) ** _RATIO_EXPONENT
        self._ratio = np.array([ratio])
        self._density = max(1, _LEAST_PLAIN_RATIO / ratio) / math.tau  # Cells in a radian, for one cell per orbit

    def of(self, anomalies: Array) -> Array:
        """The clock's readings u at true anomalies."""
        return stretch.rows(anomalies.reshape(-1, 1), self._ratio).reshape(anomalies.shape)

    def anomalies(self, readings: Array) -> Array:
        """The true anomalies at readings: the inverse of `of`."""
        return stretch.rows(readings.reshape(-1, 1), 1 / self._ratio).reshape(readings.shape)

    def spread(self, begins: Array, ends: Array, per_orbit: float, least: Any) -> tuple[Array, Array]:
        """Even samples of intervals of anomaly, with both ends: their anomalies, and the interval that each is in.

        An interval gets `per_orbit` cells for each orbit, and at least `least`, which is one number or one for each.
        """
        low, high = self.of(np.array([begins, ends]))
        widths = high - low
        cells = np.ceil(widths * (per_orbit * self._density) - _ROUNDING_CELLS)
        cells = np.maximum(cells, least).astype(int)
        cell_widths = widths / np.maximum(cells, 1)

        sample_counts = cells + 1
        lasts = sample_counts.cumsum() - 1
        firsts = lasts - cells
        intervals = np.arange(len(cells)).repeat(sample_counts)
        steps = np.arange(len(intervals)) - firsts[intervals]
        anomalies = self.anomalies(low[intervals] + steps * cell_widths[intervals])

        # The ends must be exact, and the round trip through the clock is not.
        anomalies[firsts] = begins
        anomalies[lasts] = ends
        return anomalies, intervals


def even_anomalies(reference: Reference, begin: float, end: float, per_orbit: float, least: int = 1) -> Array:
    """Anomalies from `begin` to `end`, even on the `Clock`: `per_orbit` cells to an orbit, and at least `least`."""
    anomalies, _ = Clock(reference).spread(np.array([begin]), np.array([end]), per_orbit, least)
    return anomalies


@dataclass(frozen=True, eq=False)
class Boxes:
    """The stretches of anomaly in which a burn can move without meeting a forbidden interval or a fence.

    A fence is a fixed moment at which the trajectory is read: what is read there jumps as a burn crosses it.
    Box i is for the member `owners[i]`, and runs from `low[i]` to `high[i]`.
    """

    owners: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, task: Task, fences: Sequence[Sequence[float]], end: float) -> "Boxes":
        """The boxes of every member up to the anomaly `end`, given the anomalies of each member's fences."""
        # In a long window a burn acts on the drift, which jumps at each of the chief's burns.
        of_the_chief = task.reference.before_chief_burns.tolist() if is_long(task.reference) else []
        owners = []
        lows = []
        highs = []
        for index, (member, own_fences) in enumerate(zip(task.members, fences)):
            rules = member.rules
            kept = [*own_fences, *of_the_chief] if len(own_fences) <= _MOST_FENCES else of_the_chief
            if kept and not rules.fixed:
                rules = rules.without((fence, fence + FENCE_RAD) for fence in kept)
            for low, high in rules.intervals:
                if low <= end:
                    owners.append(index)
                    lows.append(low)
                    highs.append(min(high, end))
        return cls(np.array(owners, dtype=int), np.array(lows, dtype=float), np.array(highs, dtype=float))

    def __len__(self) -> int:
        return len(self.owners)

    def nearest(self, owners: Array, anomalies: Array) -> Array:
        """For each burn, the index of its owner's box that holds it or is nearest."""
        if len(self) == 1 or not len(owners):
            return np.zeros(len(owners), dtype=int)
        after = ordered(self.owners, self.low).searchsorted(ordered(owners, anomalies), side="right")
        beside = np.clip(after[:, None] + (-1, 0), 0, len(self) - 1)  # The last box to begin by then, and the next
        moments = anomalies[:, None]
        outside = np.maximum(self.low[beside] - moments, moments - self.high[beside])  # Negative inside a box
        outside[self.owners[beside] != owners[:, None]] += _OTHER_OWNER_RAD
        return beside[np.arange(len(owners)), outside.argmin(axis=1)]


@dataclass(frozen=True, eq=False)
class Places:
    """Places for burns, in order of owner and then of anomaly, each with the index of its box."""

    owners: Array
    anomalies: Array
    box: Array

    @classmethod
    def across(cls, reference: Reference, boxes: Boxes) -> "Places":
        """The fine grid over some boxes. However short a member's boxes are, they share `PER_ORBIT` cells or more."""
        widths = boxes.high - boxes.low
        member_widths = np.maximum(np.bincount(boxes.owners, widths), _LEAST_WIDTH_RAD)
        shares = widths / member_widths[boxes.owners]
        least_cells = np.maximum(np.ceil(PER_ORBIT * shares - _ROUNDING_CELLS), _LEAST_CELLS_PER_BOX)
        least_cells = np.where(widths > 0, least_cells, 0)  # A single moment is one place.
        anomalies, box = Clock(reference).spread(boxes.low, boxes.high, PER_ORBIT, least_cells)
        return cls(boxes.owners[box], anomalies, box)

    def __len__(self) -> int:
        return len(self.anomalies)

    def take(self, which: Any) -> "Places":
        """The places that indices or a mask select."""
        return Places(self.owners[which], self.anomalies[which], self.box[which])

    def __add__(self, other: "Places") -> "Places":
        """The places of both, in order and without repeats."""
        joined = Places(
            np.concatenate((self.owners, other.owners)),
            np.concatenate((self.anomalies, other.anomalies)),
            np.concatenate((self.box, other.box)),
        )
        _, distinct = np.unique(joined.keys, return_index=True)
        return joined.take(distinct)

    @cached
    def keys(self) -> Array:
        """Numbers that sort by owner and then by anomaly. See `ordered`."""
        return ordered(self.owners, self.anomalies)

    @cached
    def edges(self) -> tuple[Array, Array]:
        """Which places are the first of their box, and which the last."""
        is_boundary = np.ones(len(self) + 1, dtype=bool)  # Entry i lies between the places i - 1 and i.
        is_boundary[1:-1] = self.box[1:] != self.box[:-1]
        return is_boundary[:-1], is_boundary[1:]

    def thinned(self, stride: int) -> Array:
        """The indices of every `stride`-th place, and of both ends of every box."""
        is_first, is_last = self.edges
        kept = is_first | is_last
        kept[::stride] = True
        return np.flatnonzero(kept)
