"""Duals: multipliers y for the rows and m >= 0 for some walls. Each gives a lower bound for every box.

With G the walls' effects and g their values, the primer is p(f) = E(f) y + G(f) m. Burns that meet the rows and keep
the walls have y . w - m . g <= sum_k p(f_k) . dv_k. So if burn k is confined to the interval I_k,

    cost >= (y . w - m . g) / max over k of (the peak of |p| on I_k) / W_k

If w depends on the last burn, the least y . w on its interval stands for it. This holds for any y and m, so no solver's
accuracy enters it. The best ones for some points maximise y . w - m . g, subject to |p| <= W at each.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeProgram
from ocp.convex.dual import PrimerLimits
from ocp.proof.cells import Interval
from ocp.proof.linear_problem import LinearProblem, Points
from ocp.proof.walls import Walls

_HIGHEST_MULTIPLIER = 1e4  # The price of a miss. It keeps the program bounded where a box holds no plan.
_BINDING = 1e-6  # A smaller multiplier is the solver's rounding.
_NO_PRIMER = 1e-12
_PRIMERS_AT_ONCE = 1_000_000  # Keeps memory flat in long windows.
_MOST_REMEMBERED = 2000  # Duals. Memory stays flat in a long search, and older ones seldom close a box.


@dataclass(frozen=True, eq=False)
class Dual:
    """`of_rows` is y, and `of_walls` is m."""

    of_rows: Array
    walls: Walls
    of_walls: Array

    def values(self, needs: Array) -> Array:
        """y . w - m . g for each row of needs."""
        return needs @ self.of_rows - self.of_walls @ self.walls.values

    def primers(self, points: Points) -> Array:
        """p at each point."""
        primers = (points.effects.reshape(-1, len(self.of_rows)) @ self.of_rows).reshape(len(points), -1)
        if len(self.walls):
            jumps = self.of_walls[:, None] * self.walls.slopes
            adjoints = (points.moments[:, None] <= self.walls.cuts) @ jumps
            primers += np.einsum("kai,ki->ka", points.influence, adjoints)
        return primers


def best_dual(problem: LinearProblem, points: Points, weights: Array, needs: Array, walls: Walls) -> tuple[Dual, Array]:
    """The best dual for burns at some points and the cheapest mean of some `needs`; and those burns' impulses.

    Raises `ConeError`.
    """
    effects = np.concatenate((points.effects, walls.effects(points)), axis=2)
    is_signed = np.append(~problem.equal, np.ones(len(walls), dtype=bool))
    program = ConeProgram()
    multipliers = program.variables(len(is_signed))
    of_rows, of_walls = np.split(multipliers, [len(problem.equal)])
    program.price(of_walls, walls.values)

    least_value = program.variables(1)  # Of y . w, among the needs
    program.price(least_value, -1.0)
    under_values = program.rows("non_negative", np.zeros(len(needs)))
    program.add(under_values[:, None], of_rows, needs)
    program.add(under_values, least_value, -1.0)

    limits = program.rows("non_negative", np.append(np.ones(len(is_signed)), ~is_signed))
    under_price, above_least = limits.reshape(2, -1)
    program.add(under_price, multipliers, -1 / _HIGHEST_MULTIPLIER)
    program.add(above_least, multipliers, np.where(is_signed, 1.0, 1 / _HIGHEST_MULTIPLIER))

    primer_limits = PrimerLimits(program, multipliers, effects, weights, problem.by_components)
    solution = program.solve()

    found = solution.values[multipliers]
    found[is_signed] = np.maximum(found[is_signed], 0)
    on_rows, on_walls = np.split(found, [len(problem.equal)])
    is_binding = on_walls > _BINDING
    dual = Dual(on_rows, walls.take(is_binding), on_walls[is_binding])
    return dual, primer_limits.impulses(solution)


class KnownDuals:
    """The duals found so far. A dual's peak on an interval is worked out once, since many boxes share it."""

    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem
        self._duals: list[Dual] = []
        self._peaks: dict[Interval, Array] = {}
        self._values: dict[Interval, Array] = {}

    def add(self, dual: Dual) -> None:
        """Keep a dual that holds for every box."""
        if len(self._duals) >= _MOST_REMEMBERED:
            self._duals.clear()
            self._peaks.clear()
            self._values.clear()
        self._duals.append(dual)

    def bound(self, prices: Mapping[Interval, float], last: Interval) -> float:
        """The best that any gives, for intervals with their least weights, of which `last` holds the last burn."""
        if not self._duals:
            return 0.0
        peaks = np.max([self._peaks_on(interval) / price for interval, price in prices.items()], axis=0)
        return float((self._values_on(last) / np.maximum(peaks, _NO_PRIMER)).max())

    def _peaks_on(self, interval: Interval) -> Array:
        known = self._peaks.get(interval, np.zeros(0))
        while len(known) < len(self._duals):
            hull = self._problem.hull(interval)
            fresh = self._duals[len(known) :][: 1 + _PRIMERS_AT_ONCE // len(hull)]
            known = np.append(known, self._problem.magnitudes(_primers_of(fresh, hull)).max(axis=1))
        self._peaks[interval] = known
        return known

    def _values_on(self, last: Interval) -> Array:
        if not self._problem.moving_end:
            last = Interval(0, 1)  # The needs are the same everywhere.
        known = self._values.get(last, np.zeros(0))
        fresh = self._duals[len(known) :]
        if fresh:
            of_rows = np.array([dual.of_rows for dual in fresh])
            on_walls = [dual.of_walls @ dual.walls.values if len(dual.walls) else 0.0 for dual in fresh]
            self._values[last] = np.append(known, (of_rows @ self._problem.hull(last).needs.T).min(axis=1) - on_walls)
        return self._values[last]


def _primers_of(duals: list[Dual], points: Points) -> Array:
    """`Dual.primers` for many at once: by dual, point and axis."""
    of_rows = np.array([dual.of_rows for dual in duals])
    primers = (of_rows @ points.effects.reshape(-1, of_rows.shape[1]).T).reshape(len(duals), len(points), -1)
    counts = np.array([len(dual.of_walls) for dual in duals])
    if counts.any():
        cuts = np.concatenate([dual.walls.cuts for dual in duals])
        jumps = np.concatenate([dual.of_walls[:, None] * dual.walls.slopes for dual in duals])
        by_wall = (jumps @ points.influence.reshape(-1, 6).T).reshape(len(jumps), len(points), -1)
        by_wall *= (points.moments <= cuts[:, None])[..., None]
        has_walls = counts > 0
        primers[has_walls] += np.add.reduceat(by_wall, (counts.cumsum() - counts)[has_walls])
    return primers
