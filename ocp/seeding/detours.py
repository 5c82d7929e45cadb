"""Seeds that respect constraints which are not convex, by solving a sequence of convex problems.

Each round replaces those constraints by their tangent planes. Starts on every side of an obstacle are tried.
"""

import math
from collections.abc import Sequence

import numpy as np

from models.formula import Array
from ocp.graph.point import Schedule, Schedules
from ocp.graph.scan import Scan, scan, states_at
from ocp.graph.trace import Tolerances
from ocp.seeding.cone import solve_cone
from ocp.seeding.convex import binding_rows
from ocp.seeding.linear import Grid, Linear, Rows
from ocp.seeding.linear_world import LinearWorld
from ocp.seeding.path_rows import normalised, path_rows
from ocp.seeding.shaping import gather

_ROUNDS = 12
_MOST_COLUMNS = 130
_SIDES = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1], [-1, 0, 0], [0, 0, -1], [0, 1, 0], [0, -1, 0]], dtype=float)


class _Sequence:
    """The firing points and path constraints that all starts share."""

    def __init__(self, linear: Linear, start: Schedules, tolerances: Tolerances, cuts: Sequence[Rows]) -> None:
        self.linear, self.cuts = linear, list(cuts)
        self.numbers = linear.trace.path_numbers(linear.packed)
        self.tolerances = {
            index: tolerances[each.member, each.slot]
            for each in linear.requirements(False, paths=True)
            for index in each.paths
        }
        # Cutting a burn to size afterwards would add coasts, between its pieces, that must be safe too.
        failing = any(path.after_failure for path in linear.trace.tape.paths)
        self.each_a_burn = failing and all(math.isinf(cap) for _, cap in linear.cells)
        self.convex = {
            index for each in linear.requirements(False, paths=True) if linear.is_convex(each) for index in each.paths
        }
        self.stride = max(2, math.ceil(max(map(len, linear.grids)) / _MOST_COLUMNS))
        self.columns = [self._columns(member, schedule) for member, schedule in enumerate(start)]
        self.start = tuple(
            Schedule.of(grid.anomalies, _on_grid(grid, schedule)) for grid, schedule in zip(self.columns, start)
        )

    def _columns(self, member: int, schedule: Schedule) -> Grid:
        fine = self.linear.grids[member]
        if not len(fine) or self.linear.task.rules[member].fixed:
            return fine
        nearest = np.abs(fine.anomalies - schedule.anomalies[:, None]).argmin(axis=1)
        return fine.take(np.union1d(fine.thinned(self.stride), nearest))

    def _scans(self, world: LinearWorld) -> dict[int, Scan]:
        paths = self.linear.trace.tape.paths
        return {index: scan(world, paths[index], self.numbers[index], rough=True) for index in self.tolerances}

    def _planes(self, world: LinearWorld, index: int, found: Scan, side: Array) -> Rows:
        path, closure = self.linear.trace.tape.paths[index], self.numbers[index][2:]
        lowest = np.argsort(found.minimum_margins)[: 100 if len(path.members) == 1 else 24]
        nodes, margins, push = found.minima.take(lowest), found.minimum_margins[lowest], None
        if side.any() and margins[0] < 0:
            worst = nodes.take([0])
            slope = path.margins(
                states_at(world, path, worst, found.events), worst.anomalies(found.events), closure, True
            )
            depth = -margins[0] / max(float(np.linalg.norm(slope[0, :3])), 1e-3)
            push = 2 * depth * np.clip(1 + margins / (2 * margins[0]), 0, 1)[:, None] * side
        return path_rows(self.linear, world, path, closure, nodes, found.events, push)

    def run(self, side: Array) -> tuple[float, Schedules] | None:
        """The cost, raised by any violation that is left, and the burns."""
        linear, schedules, near, cuts = self.linear, self.start, set(), list(self.cuts)
        best, previous, last = None, math.inf, None
        for _ in range(_ROUNDS + 1):
            world = LinearWorld(linear, schedules)
            scans = self._scans(world)
            excess = max((-found.lowest / self.tolerances[index] for index, found in scans.items()), default=0)
            if last is not None:
                score = last[1].cost * (1 + 1e-4 * max(excess, 0)) * (1 if last[1].feasible else 1e3)
                if best is None or score < best[0]:
                    best = (score, *last)
                if abs(previous - score) < 1e-3 * score or (not last[1].feasible and score > 0.9 * previous):
                    break
                previous = score
            for index, found in scans.items():
                alone = len(linear.trace.tape.paths[index].members) == 1
                if len(found.minima) and (alone or found.lowest < 5000 * self.tolerances[index]):
                    near.add(index)
            # Built-in equalities are all but linear in the elements; a user's may need a new tangent.
            groups = [
                linear.equalities(schedules if linear.task.has_functions else None),
                normalised(linear, linear.point_rows(False, schedules)[0]),
            ]
            planes = {k: self._planes(world, k, scans[k], side if last is None else 0 * side) for k in sorted(near)}
            groups += [*cuts, *planes.values()]
            last = groups, solve_cone(linear, groups, self.columns, self.each_a_burn)
            # A tangent plane of a convex constraint stays true, so those that cost fuel are kept.
            binding = binding_rows(groups, last[1])[len(groups) - len(planes) :]
            cuts += [rows for index, rows in zip(planes, binding) if index in self.convex and len(rows)]
            schedules = tuple(Schedule.of(grid.anomalies, each) for grid, each in zip(self.columns, last[1].impulses))
        if best is None or not best[2].feasible:
            return None
        score, groups, solution = best
        binding = binding_rows(groups, solution)
        grids = [grid.unboxed() if self.each_a_burn and solution.saturated else grid for grid in self.columns]
        burns = [
            gather(linear, member, grid, impulses, binding, solution.saturated, self.stride)
            for member, (grid, impulses) in enumerate(zip(grids, solution.impulses))
        ]
        return score, linear.with_free(burns)


def _on_grid(grid: Grid, schedule: Schedule) -> Array:
    impulses = np.zeros((len(grid), 3))
    if len(grid):
        np.add.at(impulses, np.abs(grid.anomalies - schedule.anomalies[:, None]).argmin(axis=1), schedule.impulses)
    return impulses


def detours(linear: Linear, start: Schedules, tolerances: Tolerances, cuts: Sequence[Rows] = ()) -> list[Schedules]:
    """Seeds of distinct cost, cheapest first. `cuts` are known tangent planes of convex constraints."""
    sequence = _Sequence(linear, start, tolerances, cuts)
    obstacles = any(not linear.is_convex(each) for each in linear.requirements(False, paths=True))
    sides = _SIDES[: 1 if not obstacles else 3 if len(start) > 1 else None]
    results = sorted(filter(None, map(sequence.run, sides)), key=lambda result: result[0])
    scores = np.array([-math.inf, *(score for score, _ in results)])
    return [burns for (score, burns), lower in zip(results, scores) if score > lower * 1.002]
