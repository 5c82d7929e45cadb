"""The two convex problems of the search: any number of burns within a box, and a few burns at fixed places.

Both add walls where their burns break a path, and solve again. The first also adds points where its primer peaks.
"""

import functools
import math
import operator
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.proof.boxes import Box
from ocp.proof.duals import Dual, best_dual
from ocp.proof.linear_problem import LinearProblem, Points
from ocp.proof.walls import ConvexPaths, Walls, low_points

_FIRST_POINTS = np.linspace(0, 1, 5)  # Of the way through each interval
_MOST_PEAKS = 6  # That are added at once
_MOST_PROGRAMS = 12  # For one box or one set of places
_ROUGH_PRIMER = 1.02  # Under this, the burns show well enough where to halve a box that cannot be closed.
_EXACT_PRIMER = 1.00005
_ROUGH_BREACH = 1e-3  # Share. The same two, for a path.
_EXACT_BREACH = 1e-5
_BREACH_PRICE = 30.0  # In m/s for each m/s: about the most that removing a breach costs
_NEGLIGIBLE = 1e-4  # Share. An interior-point solver leaves impulses this small where there should be none.
_LEAST_WORK = 0.4  # These three follow the time that a program takes.
_POINTS_LIKE_A_PROGRAM = 20
_WALLS_LIKE_A_PROGRAM = 10
_NO_PRIMER = 1e-12


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The burns of a box's relaxation, with their `cost`; and its best `dual`, with the `bound` that that gives.

    `is_exact` says that no further point or wall would change them.
    """

    points: Points
    impulses: Array
    cost: float
    dual: Dual
    bound: float
    is_exact: bool


class Programs:
    """Solves the programs of one search, and counts their `work` in programs of a usual size."""

    def __init__(self, problem: LinearProblem, paths: ConvexPaths | None) -> None:
        self._problem = problem
        self._paths = paths
        self.work = 0.0

    def _solve(self, points: Points, weights: Array, needs: Array, walls: Walls) -> tuple[Dual, Array, Walls, float]:
        """The dual, the impulses, walls that those break, and the worst breach."""
        self.work += _LEAST_WORK + len(points) / _POINTS_LIKE_A_PROGRAM + len(walls) / _WALLS_LIKE_A_PROGRAM
        dual, impulses = best_dual(self._problem, points, weights, needs, walls)
        if self._paths is None:
            return dual, impulses, Walls.none(), 0.0
        return dual, impulses, *self._paths.walls_against(points, impulses, _EXACT_BREACH)

    def relax(self, box: Box, walls: Walls, parent: Relaxed | None, goal: float, exactly: bool) -> Relaxed:
        """Solve a box's relaxation until its bound reaches the goal; or, unless `exactly`, until it clearly cannot."""
        problem = self._problem
        hulls = [problem.hull(interval) for interval in box.prices]
        points = functools.reduce(operator.add, hulls)
        counts = np.array([len(hull) for hull in hulls])
        weights = np.repeat(list(box.prices.values()), counts)
        used = ((counts.cumsum() - counts)[:, None] + (counts[:, None] - 1) * _FIRST_POINTS).astype(int).ravel()
        if parent is not None:
            inherited = np.abs(points.positions - parent.points.positions[:, None]).argmin(axis=1)
            used = np.append(used, inherited)
            walls += parent.dual.walls
        ends = problem.hull(box.last).needs if problem.moving_end else points.needs[:1]
        used_ends = np.unique(((len(ends) - 1) * _FIRST_POINTS).astype(int))

        bound = 0.0
        for _ in range(_MOST_PROGRAMS):
            used = np.unique(used)
            chosen = points.take(used)
            dual, impulses, broken, breach = self._solve(chosen, weights[used], ends[used_ends], walls)
            primer = problem.magnitudes(dual.primers(points)) / weights
            values = dual.values(ends)
            cost = float(values[used_ends].min())
            found = float(values.min() / max(primer.max(), _NO_PRIMER))
            bound = max(bound, found)

            is_exact = cost <= _EXACT_PRIMER * found + _NO_PRIMER and breach <= _EXACT_BREACH
            falls_short = cost < goal and cost <= _ROUGH_PRIMER * found and breach <= _ROUGH_BREACH
            if bound >= goal or is_exact or (falls_short and not exactly):
                break
            used = np.append(used, low_points(-primer, -1.0, _MOST_PEAKS))
            used_ends = np.union1d(used_ends, values.argmin())
            walls += broken

        sizes = problem.sizes(impulses)
        fires = sizes > _NEGLIGIBLE * sizes.sum()
        return Relaxed(chosen.take(fires), impulses[fires], cost, dual, bound, is_exact)

    def attempt(self, points: Points, weights: Array, walls: Walls, to_beat: float) -> tuple[float, Array]:
        """The cost and the impulses of burns at some places. The cost is infinite if it cannot be under `to_beat`."""
        needs = points.needs[-1:]
        for _ in range(_MOST_PROGRAMS):
            dual, impulses, broken, breach = self._solve(points, weights, needs, walls)
            cost = float(dual.values(needs)[0])
            if cost >= to_beat:
                return math.inf, impulses
            if not len(broken):
                break
            walls += broken
        return cost + _BREACH_PRICE * breach, impulses
