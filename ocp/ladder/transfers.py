"""Two-burn seeds for a large transfer: the cheapest Lambert arcs from the deputy's coast to its target's.

Times of departure and of arrival are tried on a grid, with each number of whole turns near those of the two orbits.
The best valleys are then narrowed down on ever finer grids. J2 is left to the descent.
"""

import math
from typing import NamedTuple

import numpy as np

from models.formula import Array
from models.frames import rtn_axes
from models.lambert import lambert
from models.vectors import Equinoctial
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, lengths
from ocp.flights.grid import Boxes
from ocp.progress import checkpoint
from ocp.statement.path_constraints import MinAltitude
from ocp.statement.placements import Placement
from ocp.statement.task import Task

_PER_ORBIT = 24  # Times on the first grid, for the quicker of the two orbits
_FEWEST_TIMES = 32
_MOST_TIMES = 110
_TURNS_TRIED = 3  # For each pair of times, spread from the slower orbit's to the quicker's
_VALLEYS = 24
_NARROWINGS = 7
_AROUND = np.array([(early, late) for early in np.linspace(-1, 1, 5) for late in np.linspace(-1, 1, 5)])
_SAME_VALLEY_CELLS = 1.5
_FAR_SHARE = 0.1  # Of the chief's semi-major axis. At such a distance, the linear tables err by as much.
_NEAR_SHARE = 0.003  # Of it: elements that differ by less are near, however eccentric the orbit.


class _Arcs(NamedTuple):
    """A row for each arc."""

    times: Array  # Of departure and of arrival
    turns: Array
    is_later_branch: Array

    def take(self, which: Array) -> "_Arcs":
        return _Arcs(*(column[which] for column in self))


def target_arc(task: Task, member: int) -> Array | None:
    """The mean elements at t = 0 of the orbit that a member must reach, with zero for its free parts; if it is one."""
    reference = task.reference
    target = task.members[member].target
    if task.goal is not None:
        return task.goal.arc
    if target is None or not isinstance(target.stated, Placement):
        return None
    mean, _ = reference.locate(target.stated, *reference.nominal(reference.end_time))
    elements = reference.element_set.from_equinoctial(mean, reference.chief, reference.body)
    return reference.element_set.coast(elements, -reference.end_time, reference.body)


def _states(task: Task, arc: Array, times: Array) -> Array:
    reference = task.reference
    elements = reference.element_set.coast(arc, times, reference.body)
    return reference.state_of(reference.element_set.to_equinoctial(elements, reference.body))


def is_large_transfer(task: Task, coasting: Values) -> bool:
    """Whether one deputy starts so far from its target's orbit that the linear tables cannot show the way.

    `coasting` holds the values that the tables are about, whose miss usually settles it at once.
    """
    misses_m = [math.hypot(*values.rows) for values in coasting.parts if values.part.role == "target"]
    if misses_m and max(misses_m) < _NEAR_SHARE * task.reference.chief.a:
        return False
    goal = target_arc(task, 0) if len(task.members) == 1 else None
    if goal is None:
        return False
    times = np.array([0.0, task.reference.end_time])
    distances = lengths((_states(task, task.members[0].arc, times) - _states(task, goal, times))[:, :3])
    return bool(distances.min() > _FAR_SHARE * task.reference.chief.a)


class _Transfers:
    """Between two arcs of mean elements."""

    def __init__(self, task: Task, boxes: Boxes, start: Array, goal: Array) -> None:
        self._task = task
        self._boxes = boxes
        self._ends = start, goal
        reference = task.reference
        limits = [part.stated for part in task.members[0].requirements if isinstance(part.stated, MinAltitude)]
        self._least_radius = reference.body.radius + max((limit.altitude_m for limit in limits), default=0.0)
        axes = [Equinoctial.of(reference.element_set.to_equinoctial(arc, reference.body)).a for arc in self._ends]
        self._periods_s = math.tau * np.sqrt(np.power(axes, 3) / reference.body.mu)
        count = _PER_ORBIT * reference.end_time / self._periods_s.min()
        self._grid = np.linspace(0, reference.end_time, int(np.clip(count, _FEWEST_TIMES, _MOST_TIMES)))
        self.cell_s = float(self._grid[1])

    def allowed(self, times: Array) -> Array:
        """The nearest times at which a burn may fire."""
        reference = self._task.reference
        anomalies = reference.anomaly(times.ravel())
        box = self._boxes.nearest(np.zeros(len(anomalies), dtype=int), anomalies)
        return reference.time(anomalies.clip(self._boxes.low[box], self._boxes.high[box])).reshape(times.shape)

    def on_the_grid(self) -> _Arcs:
        times = np.unique(self.allowed(self._grid))
        pairs = times[np.transpose(np.triu_indices(len(times), 1))]
        durations = np.diff(pairs)
        fewest = np.floor(durations / self._periods_s.max() - 0.5).clip(0)
        most = np.floor(durations / self._periods_s.min() + 0.5)
        turns = np.rint(fewest + (most - fewest) * np.linspace(0, 1, _TURNS_TRIED))
        rows = np.column_stack((np.arange(len(pairs)).repeat(_TURNS_TRIED), turns.ravel())).astype(int)
        pair, turns = np.unique(rows, axis=0).T
        second = turns > 0  # These have two branches.
        is_later_branch = np.arange(len(pair) + second.sum()) >= len(pair)
        return _Arcs(pairs[np.append(pair, pair[second])], np.append(turns, turns[second]), is_later_branch)

    def impulses(self, arcs: _Arcs) -> Array:
        """By arc, burn and RTN axis. They are not numbers for an arc that does not exist, or that flies too low."""
        checkpoint()
        body = self._task.reference.body
        leaving, arriving = (self._at(end, times) for end, times in zip(self._ends, arcs.times.T))
        normals = np.cross(leaving[:, :3], leaving[:, 3:])
        durations = np.diff(arcs.times)[:, 0]
        first, last = lambert(
            leaving[:, :3], arriving[:, :3], durations, normals, arcs.turns, arcs.is_later_branch, body.mu
        )

        departure = np.column_stack((leaving[:, :3], first))
        arrival = np.column_stack((arriving[:, :3], last))
        changes = np.stack((first - leaving[:, 3:], arriving[:, 3:] - last), axis=1)
        changes[_flies_too_low(departure, arrival, arcs.turns, body.mu, self._least_radius) | (durations <= 0)] = np.nan
        axes = np.stack((rtn_axes(leaving), rtn_axes(arrival)), axis=1)
        return (axes @ changes[..., None])[..., 0]

    def _at(self, arc: Array, times: Array) -> Array:
        distinct, places = np.unique(times, return_inverse=True)
        return _states(self._task, arc, distinct)[places]

    def costs(self, arcs: _Arcs) -> Array:
        return np.nan_to_num(lengths(self.impulses(arcs)).sum(axis=1), nan=math.inf, posinf=math.inf)


def _flies_too_low(departure: Array, arrival: Array, turns: Array, mu: float, radius: float) -> Array:
    """Whether each arc has its perigee within a radius, and passes it."""
    position = departure[:, :3]
    momentum = np.cross(position, departure[:, 3:])
    eccentricity = np.cross(departure[:, 3:], momentum) / mu - position / lengths(position)[:, None]
    perigee = lengths(momentum) ** 2 / mu / (1 + lengths(eccentricity))
    ahead = np.cross(momentum, eccentricity) / lengths(momentum)[:, None]
    begin, end = (
        np.arctan2((state[:, :3] * ahead).sum(axis=1), (state[:, :3] * eccentricity).sum(axis=1)) % math.tau
        for state in (departure, arrival)
    )
    return (perigee < radius) & ((turns > 0) | (end < begin))


def _distinct_best(arcs: _Arcs, costs: Array, apart_s: float, count: int) -> _Arcs:
    order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
    kept: list[int] = []
    while len(order) and len(kept) < count:
        best = order[0]
        kept.append(best)
        is_near = np.abs(arcs.times[order] - arcs.times[best]).max(axis=1) <= apart_s
        order = order[~(is_near & (arcs.turns[order] == arcs.turns[best]))]
    return arcs.take(np.array(kept, dtype=int))


def lambert_seeds(task: Task, boxes: Boxes, count: int) -> list[Burns]:
    """At most `count` for one deputy, cheapest first."""
    goal = target_arc(task, 0)
    if goal is None or not len(boxes):
        return []
    transfers = _Transfers(task, boxes, task.members[0].arc, goal)
    arcs = transfers.on_the_grid()
    if len(arcs.turns):
        arcs = _distinct_best(arcs, transfers.costs(arcs), _SAME_VALLEY_CELLS * transfers.cell_s, _VALLEYS)
    if not len(arcs.turns):
        return []

    reach_s = transfers.cell_s
    valleys = np.arange(len(arcs.turns))
    for _ in range(_NARROWINGS):
        around = arcs.take(valleys.repeat(len(_AROUND)))
        around = around._replace(times=transfers.allowed(around.times + np.tile(reach_s * _AROUND, (len(valleys), 1))))
        cheapest = transfers.costs(around).reshape(len(valleys), -1).argmin(axis=1)
        arcs = around.take(valleys * len(_AROUND) + cheapest)
        reach_s /= 2

    arcs = _distinct_best(arcs, transfers.costs(arcs), transfers.cell_s, count)
    reference = task.reference
    return [
        Burns.of(0, reference.anomaly(times), impulses, reference.last)
        for times, impulses in zip(arcs.times, transfers.impulses(arcs))
    ]
