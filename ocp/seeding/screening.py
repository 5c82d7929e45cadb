"""Seeds for problems that are not convex: too few burns, unequal weights, or a target at the last burn.

Hundreds of sets of firing points are improved side by side on the linear model, by iteratively reweighted least
squares. Positions are fractional indices into the fine grid, between whose rows the model is interpolated.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.graph.point import Schedule
from ocp.graph.trajectory import SAME_MOMENT_RAD
from ocp.seeding.linear import GRID_PER_ORBIT, Linear, without_free
from ocp.statement.costs import SumOfSquares

_SETS_PER_ORBIT = 1500
_SURVIVORS = 32
_BURNS_PER_BATCH = 30_000  # Keeps memory flat in long windows.
_QUICK_PRICES = (10.0, 20.0, 30.0, 30.0)
_THOROUGH_PRICES = (*np.geomspace(30, 3000, 14), *[3000.0] * 8)


@dataclass(frozen=True, eq=False)
class Sets:
    """Sets of burns: (sets, burns) positions, (sets, burns, 3) impulses, and costs that include any miss."""

    positions: Array
    impulses: Array
    costs: Array

    def best(self, count: int, apart: float) -> "Sets":
        """The cheapest sets whose burns are not all within `apart` of those of a cheaper one."""
        order, kept = np.argsort(self.costs, kind="stable")[: 60 * count], list[int]()
        while len(order) and len(kept) < count:
            kept.append(order[0])
            order = order[np.abs(self.positions[order] - self.positions[order[0]]).max(axis=1) > apart]
        return Sets(self.positions[kept], self.impulses[kept], self.costs[kept])

    def __add__(self, other: "Sets") -> "Sets":
        return Sets(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))


class Screen:
    """With `moving_end`, the target holds at each set's last burn; otherwise at the linear model's end."""

    def __init__(self, linear: Linear, moving_end: bool) -> None:
        self.linear, self.grid, self.moving_end = linear, linear.grids[0], moving_end
        self.rules, self.squares = linear.task.rules[0], isinstance(linear.task.cost, SumOfSquares)
        grid, size = self.grid, len(self.grid)
        self.times = linear.task.reference.time(grid.anomalies)
        self._low, self._high = (np.searchsorted(grid.box, grid.box), np.searchsorted(grid.box, grid.box, "right") - 1)
        if moving_end:
            packed = np.repeat(linear.packed, size, axis=0)
            packed[:, linear.trace.x.numel()] = grid.anomalies
            need, slopes, free = linear.linearise(packed, True)
            mixing = linear.whitening(linear.raw[0])
            mixing = without_free(mixing @ free) @ mixing
            self._slopes = mixing @ slopes.reshape(size, need.shape[1], -1)
            counted = grid.anomalies[:, None] <= linear.cuts + SAME_MOMENT_RAD
            self._effect = (counted[..., None, None] * grid.influence[:, None]).reshape(size, -1, 3)
            self._need = (mixing @ need[..., None])[..., 0]
        else:
            rows = linear.equalities()
            self._effect, self._need = (rows.effect(0, grid.anomalies, grid.influence), np.tile(rows.need, (size, 1)))
        self.scale = max(float(np.linalg.norm(self._need, axis=1).mean()), 1e-12)
        self._need = self._need / self.scale
        self.coarse = grid.thinned(3 if size > 40 else 1).astype(float)

    def _between(self, table: Array, positions: Array) -> tuple[Array, Array]:
        """A table's values and slopes at positions."""
        nearest = np.rint(positions).astype(int)
        left = np.clip(
            positions.astype(int), self._low[nearest], np.maximum(self._high[nearest] - 1, self._low[nearest])
        )
        slope = table[np.minimum(left + 1, self._high[nearest])] - table[left]
        return table[left] + (positions - left).reshape(positions.shape + (1,) * (table.ndim - 1)) * slope, slope

    def _model(self, positions: Array, impulses: Array) -> tuple[Array, Array, Array]:
        """The effect of each burn, how the result changes as each burn moves, and the need."""
        effect, slope = self._between(self._effect, positions)
        drift = np.einsum("snia,sna->sni", slope, impulses)
        if not self.moving_end:
            return effect, drift, self._need[:1]
        slopes, slopes_rate = self._between(self._slopes, positions[:, -1])
        need, need_rate = self._between(self._need, positions[:, -1])
        drift = drift @ slopes.transpose(0, 2, 1)
        drift[:, -1] += np.einsum("sij,sj->si", slopes_rate, np.einsum("snja,sna->sj", effect, impulses)) - need_rate
        return slopes[:, None] @ effect, drift, need

    def _spaced(self, positions: Array) -> Array:
        positions = np.sort(positions, axis=1)
        if self.rules.gap and not self.rules.fixed:
            index, room = np.arange(len(self.times)), self.rules.gap * np.arange(positions.shape[1])
            times = np.maximum.accumulate(np.interp(positions, index, self.times) - room, axis=1)
            positions = np.interp(np.minimum(times, self.times[-1] - room[-1]) + room, self.times, index)
        nearest = np.rint(positions).astype(int)
        return np.clip(positions, self._low[nearest], self._high[nearest])

    def improve(self, positions: Array, weights: Array, prices: tuple[float, ...], mobility: float = 1.0) -> Sets:
        """One step for each price of a miss. Burns move only from the second step to the last but one."""
        count, burns = positions.shape
        weights, cap = weights[:, None] / weights.min(), self.rules.largest / self.scale
        positions, impulses = self._spaced(positions), np.zeros((count, burns, 3))
        ease, miss = np.ones((count, burns, 3)) / (burns * weights), np.full(count, 0.1)
        for step, price in enumerate(prices):
            effect, drift, need = self._model(positions, impulses)
            rows = effect.shape[2]
            sizes = np.sqrt((impulses**2).sum(axis=2))
            # A burn's cost curves about once per radian of its firing point, in proportion to its size.
            freedom = mobility * 0.4 * (GRID_PER_ORBIT / math.tau) ** 2 / (weights[:, 0] * sizes + 1e-3)
            freedom *= 0 < step < len(prices) - 1
            nearest = np.rint(positions).astype(int)
            columns = np.concatenate((effect, drift[..., None]), axis=3).transpose(0, 2, 1, 3).reshape(count, rows, -1)
            for _ in range(2):  # The second pass holds the burns that the first pushed against an edge.
                give = np.concatenate((ease, freedom[..., None]), axis=2).reshape(count, 1, -1)
                normal = (columns * give) @ columns.transpose(0, 2, 1) + (miss / price)[:, None, None] * np.eye(rows)
                multipliers = np.linalg.solve(normal, np.broadcast_to(need[..., None], (count, rows, 1)))
                primer = (multipliers.transpose(0, 2, 1) @ columns).reshape(count, burns, 4)
                move = freedom * primer[..., 3]
                blocked = positions == np.where(move < 0, self._low[nearest], self._high[nearest])
                if not (blocked & (move != 0)).any():
                    break
                freedom = freedom * ~blocked
            impulses = ease * primer[..., :3]
            miss = np.maximum(miss / price * np.linalg.norm(multipliers[..., 0], axis=1), 1e-6)
            move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / 1.5, 1)
            moved = np.clip(positions + move, self._low[nearest], self._high[nearest])
            order = np.argsort(moved, axis=1, kind="stable")[..., None]
            positions, impulses = self._spaced(moved), np.take_along_axis(impulses, order, axis=1)
            sizes = np.sqrt((impulses**2).sum(axis=2, keepdims=True))
            spent = np.abs(impulses) if self.linear.by_components else sizes
            ease = np.broadcast_to(1 / weights if self.squares else (spent + 1e-6) / weights, impulses.shape)
            if math.isfinite(cap):
                pull = np.take_along_axis(np.linalg.norm(primer[..., :3], axis=2, keepdims=True), order, axis=1)
                ease = np.minimum(ease, cap / (pull + 1e-12))
        fuel = (weights * (spent**2 if self.squares else spent)).sum(axis=(1, 2))
        costs = fuel + min(prices[-1], 300) * (miss + np.maximum(sizes - cap, 0).sum(axis=(1, 2)))
        if self.rules.fixed:
            costs[
                (np.diff(self._between(self.times, positions)[0], axis=1) < max(self.rules.gap, 1e-9)).any(axis=1)
            ] = np.inf
        return Sets(positions, impulses, np.nan_to_num(costs, nan=np.inf, posinf=np.inf))

    def starts(self, count: int, smaller: Sets | None, promising: Array) -> Array:
        """Sets to try: every pair, or smaller good sets with any burn added, and mixes of promising places."""
        rng, orbits = np.random.default_rng(count), max(1.0, len(self.grid) / GRID_PER_ORBIT)
        budget = int(_SETS_PER_ORBIT * orbits)
        if count == 1:
            return np.arange(len(self.grid), dtype=float)[:, None]
        if self.rules.fixed and 0 < math.comb(len(self.coarse), count) <= budget:
            return np.array(list(itertools.combinations(self.coarse, count)))
        if math.comb(len(self.coarse) + count - 1, count) <= (budget if count == 2 else 500):
            return np.array(list(itertools.combinations_with_replacement(self.coarse, count)))
        sets = [rng.choice(self.coarse, (budget if count == 2 else int(100 * orbits), count))]
        if len(promising):
            sets.append(rng.choice(promising, (150, count)))
        if smaller is not None:
            sets.append(self.extended(smaller.positions[:6]))
        return np.unique(np.sort(np.concatenate(sets), axis=1), axis=0)

    def extended(self, bases: Array) -> Array:
        """Each set with one more burn, anywhere."""
        return np.c_[np.repeat(bases, len(self.coarse), axis=0), np.tile(self.coarse, len(bases))]

    def search(self, starts: Array, weights: Array) -> Sets:
        """Distinct local optima, cheapest first."""

        def descend(positions: Array) -> Sets:
            batches = np.array_split(positions, math.ceil(positions.size / _BURNS_PER_BATCH))
            quick = [self.improve(batch, weights, _QUICK_PRICES).best(_SURVIVORS, 2.0) for batch in batches]
            survivors = sum(quick[1:], quick[0]).best(_SURVIVORS, 2.0)
            return self.improve(survivors.positions, weights, _THOROUGH_PRICES)

        found = descend(starts)
        if 2 < len(weights) <= 12:  # Try moving each burn of the best set to anywhere else.
            best = found.best(1, 0).positions[0]
            found += descend(self.extended(np.array([np.delete(best, k) for k in range(len(best))])))
        return found.best(_SURVIVORS, 1.5)

    def position_of(self, anomalies: Array) -> Array:
        """The grid positions of anomalies."""
        return np.interp(anomalies, self.grid.anomalies, np.arange(len(self.grid)))

    def schedule(self, sets: Sets, index: int, weights: Array) -> Schedule:
        """One set as burns."""
        anomalies = self._between(self.grid.anomalies, sets.positions[index])[0]
        schedule = Schedule(anomalies, self.scale * sets.impulses[index], weights)
        linear = self.linear
        if self.moving_end and linear.trace.tape.variables:
            linear = Linear(linear.task, linear.free, float(anomalies[-1]), capped=False)
        return linear.with_free([schedule])[0]
