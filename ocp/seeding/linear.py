"""The problem linearised about coasting orbits: requirements become rows that are linear in the burns."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.formula import Array, finite
from ocp.graph.boxes import boxes
from ocp.graph.point import Point, Schedule, Schedules
from ocp.graph.scan import even_anomalies
from ocp.graph.trace import TARGET, Requirement, part_of, row_indices, traced
from ocp.graph.trajectory import SAME_MOMENT_RAD
from ocp.statement.costs import SumOfComponents
from ocp.statement.protocols import BuiltIn
from ocp.statement.task import Task

GRID_PER_ORBIT = 64
_MOST_CAPPED_CELLS = 150
_MOST_ALTERNATIVES = 64

Free = tuple[dict[str, float], ...]


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i asks that the sum over terms t of slopes[i, t] . (change of the arc of members[t], from its burns up
    to the anomaly cuts[i, t]) equals need[i], or, if not `equality`, is at least that."""

    need: Array
    slopes: Array
    cuts: Array
    members: tuple[int, ...]
    equality: bool

    def __len__(self) -> int:
        return len(self.need)

    def take(self, which: Array) -> "Rows":
        """Some of the rows."""
        return replace(self, need=self.need[which], slopes=self.slopes[which], cuts=self.cuts[which])

    def mixed(self, matrix: Array) -> "Rows":
        """Combinations of rows that share their cuts."""
        slopes = np.tensordot(matrix, self.slopes, 1)
        return replace(self, need=matrix @ self.need, slopes=slopes, cuts=self.cuts[[0] * len(matrix)])

    def effect(self, member: int, anomalies: Array, influence: Array) -> Array:
        """For a unit impulse at each anomaly, an (anomalies, rows, 3) array."""
        total = np.zeros((len(anomalies), len(self), 3))
        for term in np.flatnonzero(np.equal(self.members, member)):
            counted = anomalies[:, None] <= self.cuts[:, term] + SAME_MOMENT_RAD
            total += (self.slopes[:, term] @ influence) * counted[..., None]
        return total


@dataclass(frozen=True, eq=False)
class Grid:
    """Places for one member's burns, with the box of each and its influence on the arc."""

    anomalies: Array
    box: Array
    influence: Array

    def __len__(self) -> int:
        return len(self.anomalies)

    def take(self, which: Array) -> "Grid":
        """Some of the places."""
        return Grid(self.anomalies[which], self.box[which], self.influence[which])

    def __add__(self, other: "Grid") -> "Grid":
        joined = Grid(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))
        return joined.take(np.lexsort((joined.box, joined.anomalies)))

    def unboxed(self) -> "Grid":
        """The same places, each in a box of its own."""
        return replace(self, box=np.arange(len(self)))

    def thinned(self, stride: int) -> Array:
        """Indices of every `stride`-th place and the ends of every box."""
        edge = np.diff(self.box, prepend=-1, append=-1) != 0
        return np.flatnonzero((np.arange(len(self)) % stride == 0) | edge[:-1] | edge[1:])


class Linear:
    """`end` is when the target holds, and `free` holds the values that free variables are linearised at."""

    def __init__(self, task: Task, free: Free | None = None, end: float | None = None, capped: bool = True) -> None:
        self.task = task
        self.end = task.reference.last if end is None else end
        self.free = free or tuple({} for _ in task.members)
        self.trace = traced(task, None)
        self.by_components = isinstance(task.cost, SumOfComponents)
        self._capped = capped
        idle = tuple(Schedule.of([], [], each) for each in self.free)
        self.packed = self.trace.pack(Point(task, idle, biases=task.biases))
        self.packed[0, self.trace.x.numel()] = self.end
        self.cuts = np.array([self._cut(anomaly) for anomaly in self.trace.nudge_anomalies(self.packed)])
        self.members = tuple(member for member, _, _ in self.trace.tape.nudges)
        self._searched = np.array([len(each.guesses) > 1 for each in self.trace.tape.variables], dtype=bool)
        self.steady_arcs = [self._steady_arc(member) for member in range(len(task.members))]
        for term, member in enumerate(self.members):
            self.packed[0, 6 * term] = self.steady_arcs[member][0] - task.members[member].arc[0]

    def _steady_arc(self, member: int) -> Array:
        """The coast to linearise about: the deputy's own, less the drift that the burns will have to cancel.

        Left alone for many orbits, a deputy can drift thousands of kilometres from where its burns will fire.
        """
        arc = self.task.members[member].arc.copy()
        targets = [each for each in self.requirements(True) if (each.member, each.slot) == (member, TARGET)]
        if targets:
            values, slopes = self._coasting
            terms = 6 * np.flatnonzero(np.equal(self.members, member))
            miss, by_axis = values[targets[0].rows], slopes[targets[0].rows][:, terms].sum(axis=1)
            best = arc[0] - miss @ by_axis / (by_axis @ by_axis + 1e-300)
            arc[0] = np.clip(best, *sorted((arc[0], self.task.reference.elements[0])))
        return arc

    @cached_property
    def _coasting(self) -> tuple[Array, Array]:
        return finite(self.trace.values(self.packed)[1][0]), finite(self.trace.slopes(self.packed)[1][0])

    def _cut(self, anomaly: float) -> float:
        return math.inf if anomaly >= self.end - SAME_MOMENT_RAD else anomaly

    def alternatives(self) -> Iterator[Free]:
        """Each combination of the guesses of the variables that have several."""
        variables = [each for each in self.trace.tape.variables if len(each.guesses) > 1]
        for values in itertools.islice(itertools.product(*(each.guesses for each in variables)), _MOST_ALTERNATIVES):
            chosen = list(zip(variables, values))
            yield tuple({v.name: x for v, x in chosen if v.member == member} for member in range(len(self.free)))

    def requirements(self, equality: bool, paths: bool = False) -> list[Requirement]:
        """The requirements of one kind."""
        return [each for each in self.trace.requirements if (each.equality, bool(each.paths)) == (equality, paths)]

    def is_convex(self, requirement: Requirement) -> bool:
        """Whether a requirement is a built-in that is known to be convex."""
        part = part_of(self.task, requirement.member, requirement.slot)
        return isinstance(part, BuiltIn) and part.CONVEX

    def influence(self, member: int, anomalies: Array) -> Array:
        """The change of the arc for a unit impulse on each allowed axis."""
        reference, arc = self.task.reference, self.steady_arcs[member]
        found = reference.element_set.influence(arc, anomalies, reference.elements, reference.body)
        return found * self.task.rules[member].axes

    def places(self, member: int, anomalies: Array, box: Array) -> Grid:
        """A grid of given anomalies."""
        return Grid(anomalies, box, self.influence(member, anomalies))

    @cached_property
    def cells(self) -> list[tuple[Array, float]]:
        """For each member, its boxes and the most delta-v that one box can hold."""
        found = []
        for member, rules in enumerate(self.task.rules):
            fences = self.cuts[np.equal(self.members, member) & np.isfinite(self.cuts)]
            allowed = boxes(rules, fences)
            allowed = np.minimum(allowed[allowed[:, 0] <= self.end], self.end)
            cap = rules.largest * (math.sqrt(sum(rules.axes)) if self.by_components else 1)
            if not self._capped or math.isinf(cap) or rules.fixed:
                found.append((allowed, cap if self._capped else math.inf))
                continue
            # A stretch no longer than the least gap holds at most one burn.
            spans = self.task.reference.time(allowed)
            pieces = np.maximum(np.ceil(np.diff(spans)[:, 0] / max(rules.gap, 1e-9)), 1)
            if pieces.sum() > _MOST_CAPPED_CELLS:
                found.append((allowed, math.inf))
                continue
            cells = []
            for (low, high), (begin, end), count in zip(allowed, spans, pieces):
                edges = self.task.reference.anomaly(np.minimum(begin + rules.gap * np.arange(count + 1), end))
                edges[[0, -1]] = low, high
                cells.append(np.c_[edges[:-1], edges[1:]])
            found.append((np.concatenate(cells), cap))
        return found

    @cached_property
    def grids(self) -> list[Grid]:
        """For each member, a fine grid over its boxes."""
        grids = []
        for member, (allowed, _) in enumerate(self.cells):
            pieces = [
                even_anomalies(self.task.reference, low, high, GRID_PER_ORBIT, 4) if high > low else np.array([low])
                for low, high in allowed
            ]
            if len(pieces) == 1 and 1 < len(pieces[0]) < 17:
                pieces = [even_anomalies(self.task.reference, allowed[0, 0], allowed[0, 1], GRID_PER_ORBIT, 16)]
            box = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
            grids.append(self.places(member, np.concatenate([np.zeros(0), *pieces]), box))
        return grids

    def linearise(self, packed: Array, equality: bool) -> tuple[Array, Array, Array]:
        """For each row of `packed`: the needs, their slopes by term, and their slopes by unsearched variables."""
        rows = row_indices(self.requirements(equality))
        values = finite(self.trace.values(packed)[1][:, rows])
        slopes = finite(self.trace.slopes(packed)[1][:, rows])
        nudges = slice(0, self.trace.free.start)
        need = np.einsum("brj,bj->br", slopes[..., nudges], packed[:, nudges]) - values
        by_term = slopes[..., nudges].reshape(len(packed), len(rows), len(self.members), 6)
        return need, by_term, slopes[..., self.trace.free][..., ~self._searched]

    def point_rows(self, equality: bool, about: Schedules | None = None) -> tuple[Rows, Array]:
        """Requirements at single moments, linearised about the coast or about other burns; and the free slopes."""
        packed = self.packed.copy()
        for term, (member, cut) in enumerate(zip(self.members, self.cuts) if about else ()):
            schedule = about[member]  # type: ignore[index]
            packed[0, 6 * term : 6 * term + 6] = self.changes(member, schedule)[schedule.anomalies <= cut].sum(axis=0)
        need, slopes, free = (each[0] for each in self.linearise(packed, equality))
        return Rows(need, slopes, np.tile(self.cuts, (len(need), 1)), self.members, equality), free

    @cached_property
    def raw(self) -> tuple[Rows, Array]:
        """The equalities about the coast, in their own units."""
        return self.point_rows(True)

    def whitening(self, rows: Rows) -> Array:
        """A matrix that makes the rows equally easy to change, and drops those that no burn can change."""
        effects = [rows.effect(member, grid.anomalies, grid.influence) for member, grid in enumerate(self.grids)]
        samples = np.concatenate(effects).transpose(0, 2, 1).reshape(3 * sum(map(len, effects)), len(rows))
        if not samples.any():
            return np.zeros((0, len(rows)))
        lengths = np.linalg.norm(samples, axis=0)
        lengths = np.maximum(lengths, 1e-5 * lengths.max())
        _, strengths, directions = np.linalg.svd(samples / lengths, full_matrices=False)
        reachable = strengths > 1e-7 * strengths[0]
        return math.sqrt(len(samples) / 3) * directions[reachable] / strengths[reachable, None] / lengths

    def equalities(self, about: Schedules | None = None) -> Rows:
        """The equalities, whitened, with whatever a free variable can absorb taken out."""
        return self._coast_equalities if about is None else self._whitened(*self.point_rows(True, about))

    @cached_property
    def _coast_equalities(self) -> Rows:
        return self._whitened(*self.raw)

    def _whitened(self, rows: Rows, free: Array) -> Rows:
        mixing = self.whitening(rows)
        return rows.mixed(without_free(mixing @ free) @ mixing)

    def changes(self, member: int, schedule: Schedule) -> Array:
        """The change of the arc by each burn."""
        return np.einsum("nij,nj->ni", self.influence(member, schedule.anomalies), schedule.impulses)

    def with_free(self, schedules: Sequence[Schedule]) -> Schedules:
        """The schedules, with values of the free variables that suit their burns."""
        variables = self.trace.tape.variables
        if not variables:
            return tuple(schedules)
        rows, free = self.raw
        left = rows.need.copy()
        for member, each in enumerate(schedules):
            effect = rows.effect(member, each.anomalies, self.influence(member, each.anomalies))
            left -= np.einsum("nij,nj->i", effect, each.impulses)
        values = self.packed[0, self.trace.free].copy()
        lengths = np.maximum(np.linalg.norm(free, axis=0), 1e-300)
        values[~self._searched] += np.linalg.lstsq(free / lengths, left, rcond=1e-9)[0] / lengths
        chosen = [(v, float(np.clip(value, v.lower, v.upper))) for v, value in zip(variables, values)]
        return tuple(
            replace(each, free={v.name: value for v, value in chosen if v.member == member})
            for member, each in enumerate(schedules)
        )


def without_free(free: Array) -> Array:
    """The projector that removes the span of the columns; leading axes broadcast."""
    identity = np.eye(free.shape[-2])
    if not free.size:
        return identity
    unit = free / np.maximum(np.linalg.norm(free, axis=-2, keepdims=True), 1e-300)
    return identity - unit @ np.linalg.pinv(unit, rcond=1e-9)
