"""The global optimum of the linearised problem for one deputy, with any number of burns, and its lower bound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.graph.point import Schedule
from ocp.graph.scan import scan
from ocp.graph.trace import part_of
from ocp.seeding.cone import ConeSolution, solve_cone
from ocp.seeding.linear import Grid, Linear, Rows
from ocp.seeding.linear_world import LinearWorld
from ocp.seeding.path_rows import path_rows
from ocp.seeding.primer import Primer
from ocp.seeding.shaping import NEGLIGIBLE, gather

_GAP = 1e-4
_MOST_ROUNDS = 12
_MOST_CUTTING_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Convex:
    """The solved linear problem."""

    linear: Linear
    primer: Primer
    columns: Grid
    solution: ConeSolution

    @property
    def cost(self) -> float:
        """The fuel, or infinity if the rows cannot be met."""
        return self.solution.cost if self.solution.feasible else math.inf

    @cached_property
    def schedule(self) -> Schedule:
        """The optimum as a few burns."""
        binding = binding_rows(self.primer.groups, self.solution)
        burns = gather(self.linear, 0, self.columns, self.solution.impulses[0], binding, self.solution.saturated)
        return self.linear.with_free([burns])[0]

    def bound(self) -> float:
        """Fuel that no burns can beat on the linear model, by weak duality."""
        value = float(np.concatenate([rows.need for rows in self.primer.groups]) @ self.primer.multipliers)
        if value <= 1e-9 or not len(self.columns):
            return 0.0
        ceilings, cap = self.primer.ceilings(), self.linear.cells[0][1]
        scaled = value / float(ceilings.max())
        return max(scaled, value - cap * float((ceilings - 1).sum())) if math.isfinite(cap) else scaled


def binding_rows(groups: Sequence[Rows], solution: ConeSolution) -> list[Rows]:
    """The equalities, and the inequalities that cost fuel."""
    prices = np.split(solution.multipliers, np.cumsum([len(rows) for rows in groups])[:-1])
    return [rows if rows.equality else rows.take(np.flatnonzero(each > 1e-5)) for rows, each in zip(groups, prices)]


def _cuts(linear: Linear, columns: Grid, solution: ConeSolution) -> list[Rows]:
    """Tangent planes of the convex path constraints wherever the solution breaks them (Kelley's method)."""
    convex = [each for each in linear.requirements(False, paths=True) if linear.is_convex(each)]
    if not convex:
        return []
    burns = Schedule.of(columns.anomalies, solution.impulses[0])
    world = LinearWorld(linear, (burns.take(burns.sizes > 0.1 * NEGLIGIBLE * solution.cost),))
    numbers, cuts = linear.trace.path_numbers(linear.packed), []
    for requirement in convex:
        tolerance = part_of(linear.task, 0, requirement.slot)._tolerance()
        for index in requirement.paths:
            path = linear.trace.tape.paths[index]
            found = scan(world, path, numbers[index], rough=True)
            broken = np.flatnonzero(found.minimum_margins < -3 * tolerance)
            if len(broken):
                cuts.append(path_rows(linear, world, path, numbers[index][2:], found.minima.take(broken), found.events))
    return [rows for rows in cuts if len(rows)]


def _flanked(linear: Linear, columns: Grid, peaks: Grid) -> Grid:
    """Each peak with a place on either side. The next peak lies near, so this saves about every other round."""
    room = np.abs(peaks.anomalies[:, None] - columns.anomalies).min(axis=1) / 2
    low, high = linear.cells[0][0][peaks.box].T
    sides = np.clip([peaks.anomalies - room, peaks.anomalies + room], low, high)
    return peaks + linear.places(0, sides.ravel(), np.tile(peaks.box, 2))


def solve_convex(linear: Linear, rough: bool = False) -> Convex:
    """Start from a coarse grid, and add the primer's peaks to it until none passes one."""
    groups, grid = [linear.equalities()], linear.grids[0]
    columns = grid.take(grid.thinned(4 if len(grid) > 32 else 1))
    capped = math.isfinite(linear.cells[0][1])
    for rounds in range(_MOST_CUTTING_ROUNDS):
        solution = solve_cone(linear, groups, [columns])
        convex = Convex(linear, Primer(linear, groups, solution.multipliers), columns, solution)
        if not len(columns) or (not solution.feasible and rounds > 1):
            break
        cuts = [] if rough else _cuts(linear, columns, solution)
        places, heights = convex.primer.peaks()
        level = np.ones(len(linear.cells[0][0]))
        if capped:
            np.maximum.at(level, columns.box, convex.primer.on(columns))
        excess = heights / level[places.box] - 1
        if not cuts and (excess.max() < (3e-3 if rough else _GAP) or rounds >= _MOST_ROUNDS):
            break
        groups = [*groups, *cuts]
        columns += _flanked(linear, columns, places.take(np.flatnonzero(excess > 0.1 * _GAP)))
    return convex
