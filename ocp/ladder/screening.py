"""Seeds for one deputy with few burns: hundreds of sets of firing points descend side by side on the tables.

Each step is one of iteratively reweighted least squares, with the worst point of each coast as a further row while
it binds. Positions are fractional indices into the fine grid, between whose rows the tables are interpolated.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array
from ocp.convex.tables import Tables
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.pins import without_free
from ocp.evaluation.scan import Columns, Family
from ocp.flights.burns import ARRIVAL, Burns, Free, lengths
from ocp.flights.grid import PER_ORBIT, Boxes, Places
from ocp.ladder.path_tables import PathTable
from ocp.progress import checkpoint

_PAIRS_PER_ORBIT = 1500
_SURVIVORS = 32
_BURNS_PER_BATCH = 30_000  # Keeps memory flat in long windows.
_MOST_ENDS = 200
_QUICK_PRICES = (10.0, 20.0, 30.0, 30.0)
_THOROUGH_PRICES = (*np.geomspace(30, 3000, 10), *[3000.0] * 4)
_PATH_PRICE = 5.0


@dataclass(frozen=True, eq=False)
class Sets(Columns):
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
        return self.take(kept)


def _equalities(linear: Linearisation, cuts: Array) -> Array:
    """Each equality's slopes by the constants at some cuts, and then its need; less what free variables absorb."""
    rows, equal = linear.rows, linear.equal
    table = np.zeros((len(rows), len(cuts), 6))
    np.add.at(table, (rows.rows, cuts.searchsorted(rows.cuts)), rows.slopes)
    table = np.column_stack((table.reshape(len(rows), 6 * len(cuts)), -rows.values))[equal]
    return without_free(rows.direct[equal, linear.free :][:, ~linear.unknowns.searched]) @ table


class Screen:
    """With `moving_end`, the target holds at each set's last burn; otherwise at the window's end."""

    def __init__(
        self, tables: Tables, boxes: Boxes, free: Free, families: Sequence[Family], moving_end: bool, squares: bool
    ) -> None:
        task, self.free, self._moving_end, self._squares = tables.task, free, moving_end, squares
        self._reference, self._rules, self._by_components = task.reference, task.members[0].rules, task.by_components
        self.grid = grid = Places.across(task.reference, boxes)
        self._times = task.reference.time(grid.anomalies)
        self._low, self._high = grid.box.searchsorted(grid.box), grid.box.searchsorted(grid.box, "right") - 1
        self.coarse = grid.thinned(3).astype(float)
        linear = tables.linearised(task.reference.last, free)
        cuts = np.union1d(linear.rows.cuts, [ARRIVAL])
        self._influence = linear.values.flight.model.influence(grid.owners, grid.anomalies)
        self._effect = ((grid.anomalies[:, None] <= cuts)[..., None, None] * self._influence[:, None]).reshape(
            len(grid), -1, 3
        )
        self._rows = _equalities(linear, cuts)[None]
        if moving_end:
            ends = grid.thinned(max(2, len(grid) // _MOST_ENDS))
            rows = np.array([_equalities(tables.linearised(end, free), cuts) for end in grid.anomalies[ends]])
            position = np.interp(np.arange(len(grid)), ends, np.arange(len(ends)))
            left, share = position.astype(int), (position % 1)[:, None, None]
            self._rows = (1 - share) * rows[left] + share * rows[np.minimum(left + 1, len(ends) - 1)]
        else:
            self._effect = self._rows[0, :, :-1] @ self._effect
        self.scale = max(float(lengths(self._rows[..., -1]).mean()), 1e-3 * linear.speed)
        self._paths = [PathTable(linear, family, path) for family in families for path in range(len(family.spans))]

    def _between(self, table: Array, positions: Array) -> tuple[Array, Array]:
        """A table's values and slopes at positions."""
        nearest = np.rint(positions).astype(int)
        low, high = self._low[nearest], self._high[nearest]
        left = np.maximum(np.minimum(positions.astype(int), high - 1), low)
        slope = table[np.minimum(left + 1, high)] - (here := table[left])
        return here + (positions - left).reshape(positions.shape + (1,) * (table.ndim - 1)) * slope, slope

    def _target_rows(self, positions: Array, impulses: Array) -> tuple[Array, Array]:
        """(sets, burns, rows, 4) effects of each burn's impulse and of its moving, and the (sets, rows) needs."""
        effect, slope = self._between(self._effect, positions)
        columns = np.concatenate((effect, slope @ impulses[..., None]), axis=3)
        if not self._moving_end:
            return columns, np.repeat(self._rows[..., -1] / self.scale, len(positions), axis=0)
        rows, rate = self._between(self._rows, positions[:, -1])
        columns = rows[:, None, :, :-1] @ columns
        columns[:, -1, :, 3] += (rate[..., :-1] @ (effect @ impulses[..., None]).sum(axis=1))[..., 0] - rate[
            ..., -1
        ] / self.scale
        return columns, rows[..., -1] / self.scale

    def _path_rows(self, positions: Array, impulses: Array) -> tuple[Array, Array, Array]:
        """The same for the worst point of each coast of each path, and the margins there."""
        influence, slope = self._between(self._influence, positions)
        changes, (sets, burns) = influence @ impulses[..., None], positions.shape
        constants = np.concatenate((np.zeros((sets, 1, 6)), np.cumsum(changes[..., 0], axis=1)), axis=1)
        anomalies = self._between(self.grid.anomalies, positions)[0]
        least, slopes = (
            np.concatenate(each, axis=1)
            for each in zip(*(path.worst(anomalies, self.scale * constants) for path in self._paths))
        )
        reach = lengths(slopes) + 1e-300
        margins, slopes = np.clip(least / reach / self.scale, -10, 10), slopes / reach[..., None]
        earlier = np.arange(burns)[:, None] < np.tile(np.arange(burns + 1), len(self._paths))
        columns = (
            slopes[:, None] @ np.concatenate((influence, slope @ impulses[..., None]), axis=3) * earlier[..., None]
        )
        return columns, (columns[..., :3] @ impulses[..., None]).sum(axis=1)[..., 0] - margins, margins

    def _spaced(self, positions: Array) -> Array:
        positions = np.sort(positions, axis=1)
        if self._rules.gap and not self._rules.fixed:
            index, room = np.arange(len(self._times)), self._rules.gap * np.arange(positions.shape[1])
            times = np.maximum.accumulate(np.interp(positions, index, self._times) - room, axis=1)
            positions = np.interp(np.minimum(times, self._times[-1] - room[-1]) + room, self._times, index)
        nearest = np.rint(positions).astype(int)
        return np.clip(positions, self._low[nearest], self._high[nearest])

    def improve(self, positions: Array, weights: Array, prices: Sequence[float], impulses: Array | None = None) -> Sets:
        """One step for each price of a miss. Burns move only from the second step to the last but one."""
        checkpoint()
        count, burns = positions.shape
        weights, cap = weights[:, None] / weights.min(), self._rules.largest / self.scale
        positions, miss = self._spaced(positions), np.full(count, 0.1)
        ease, pressed = np.ones((count, burns, 3)) / (burns * weights), np.asarray(False)
        known = impulses is not None
        impulses = np.zeros((count, burns, 3)) if impulses is None else impulses
        for step, price in enumerate(prices):
            columns, need = self._target_rows(positions, impulses)
            targets, softness = need.shape[1], np.repeat((miss / price)[:, None], need.shape[1], axis=1)
            if self._paths and (step or known):
                further, floors, margins = self._path_rows(positions, impulses)
                columns, need = np.concatenate((columns, further), axis=2), np.append(need, floors, axis=1)
                pressed = pressed | (margins < 0)
            # A burn's cost curves about once per radian of its firing point, in proportion to its size.
            freedom = (
                0.4
                * (PER_ORBIT / math.tau) ** 2
                / (weights[:, 0] * lengths(impulses) + 1e-3)
                * (0 < step < len(prices) - 1)
            )
            nearest, columns = (
                np.rint(positions).astype(int),
                columns.transpose(0, 2, 1, 3).reshape(count, -1, 4 * burns),
            )
            # The second pass holds the burns that were pushed against an edge, and frees rows that pulled.
            for _ in range(2):
                give = np.concatenate((ease, freedom[..., None]), axis=2).reshape(count, 1, -1)
                normal = (columns * give) @ columns.transpose(0, 2, 1)
                diagonal = np.einsum("sii->si", normal)
                diagonal[:, :targets] += softness
                diagonal[:, targets:] += np.where(pressed, 0.03 / price, 1e9)
                multipliers = np.linalg.solve(normal, need[..., None])[..., 0]
                primer = (multipliers[:, None] @ columns).reshape(count, burns, 4)
                move = freedom * primer[..., 3]
                blocked = (positions == np.where(move < 0, self._low[nearest], self._high[nearest])) & (move != 0)
                pulling = pressed & (multipliers[:, targets:] < 0)
                if not (blocked.any() or pulling.any()):
                    break
                freedom, pressed = freedom * ~blocked, pressed & ~pulling if pulling.size else pressed
            impulses = ease * primer[..., :3]
            miss = np.maximum(miss / price * lengths(multipliers[:, :targets]), 1e-6)
            move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / 1.5, 1)
            moved = np.clip(positions + move, self._low[nearest], self._high[nearest])
            order = np.argsort(moved, axis=1, kind="stable")[..., None]
            positions, impulses = self._spaced(moved), np.take_along_axis(impulses, order, axis=1)
            sizes = lengths(impulses)[..., None]
            spent = np.abs(impulses) if self._by_components else sizes
            ease = np.broadcast_to(1 / weights if self._squares else (spent + 1e-6) / weights, impulses.shape)
            if math.isfinite(cap):
                ease = np.minimum(
                    ease, cap / (np.take_along_axis(lengths(primer[..., :3])[..., None], order, axis=1) + 1e-12)
                )
        costs = (weights * (spent**2 if self._squares else spent)).sum(axis=(1, 2))
        costs += min(prices[-1], 300) * (miss + np.maximum(sizes - cap, 0).sum(axis=(1, 2)))
        if self._paths:
            costs -= _PATH_PRICE * np.minimum(self._path_rows(positions, impulses)[2], 0).sum(axis=1)
        if self._rules.fixed:
            costs[
                (np.diff(self._between(self._times, positions)[0], axis=1) < max(self._rules.gap, 1e-9)).any(axis=1)
            ] = np.inf
        return Sets(positions, impulses, np.nan_to_num(costs, nan=np.inf, posinf=np.inf))

    def _starts(self, count: int, smaller: Sets | None, promising: Array) -> Array:
        """Sets to try: every pair, or smaller good sets with any burn added, and mixes of promising places."""
        rng, orbits = np.random.default_rng(count), max(1.0, len(self.grid) / PER_ORBIT)
        orbits = min(orbits, 8 / orbits if orbits > 8 else orbits) if self._paths else orbits
        budget = int(_PAIRS_PER_ORBIT * orbits)
        if count == 1:
            return np.arange(len(self.grid), dtype=float)[:, None]
        if self._rules.fixed and 0 < math.comb(len(self.coarse), count) <= budget:
            return np.array(list(itertools.combinations(self.coarse, count)))
        if math.comb(len(self.coarse) + count - 1, count) <= (budget if count == 2 else 500):
            return np.array(list(itertools.combinations_with_replacement(self.coarse, count)))
        sets = [rng.choice(self.coarse, (budget if count == 2 else int(100 * orbits) + 1, count))]
        if len(promising):
            sets.append(rng.choice(np.interp(promising, self.grid.anomalies, np.arange(len(self.grid))), (100, count)))
        if smaller is not None and smaller.positions.shape[1] == count - 1:
            sets.append(self._extended(smaller.positions[:6]))
        return np.unique(np.sort(np.concatenate(sets), axis=1), axis=0)

    def _extended(self, bases: Array) -> Array:
        """Each set with one more burn, anywhere."""
        coarse = self.coarse[:: 1 + len(self.coarse) // 60] if self._paths else self.coarse
        return np.c_[np.repeat(bases, len(coarse), axis=0), np.tile(coarse, len(bases))]

    def search(self, weights: Array, smaller: Sets | None, promising: Array) -> Sets:
        """Distinct local optima with a burn for each weight, cheapest first. `promising` holds anomalies."""

        def descend(positions: Array) -> Sets:
            size = positions.size * (1 + len(self.grid) // 16 * len(self._paths))
            prices = _QUICK_PRICES + _QUICK_PRICES[-1:] * 2 * bool(self._paths)
            quick = [
                self.improve(batch, weights, prices).best(_SURVIVORS, 2.0)
                for batch in np.array_split(positions, min(math.ceil(size / _BURNS_PER_BATCH), len(positions)))
            ]
            survivors = sum(quick[1:], quick[0]).best(_SURVIVORS, 2.0)
            return (
                survivors + self.improve(survivors.positions, weights, _THOROUGH_PRICES, survivors.impulses)
                if self._paths
                else self.improve(survivors.positions, weights, _THOROUGH_PRICES)
            )

        found = descend(self._starts(len(weights), smaller, promising))
        if 2 < len(weights) <= 12:  # Try moving each burn of the best set to anywhere else.
            best = found.best(1, 0).positions[0]
            found += descend(self._extended(np.array([np.delete(best, k) for k in range(len(best))])))
        return found.best(_SURVIVORS, 1.5)

    def at(self, anomalies: Array) -> Burns:
        """Burns at given anomalies that come as near the target as they can."""
        positions = np.interp(anomalies, self.grid.anomalies, np.arange(len(self.grid)))[None]
        sets = self.improve(positions, np.ones(len(anomalies)), (300.0,))
        return replace(self.burns(sets, 0), anomalies=np.sort(anomalies))

    def burns(self, sets: Sets, index: int) -> Burns:
        """One set as burns."""
        anomalies = self._between(self.grid.anomalies, sets.positions[index])[0]
        return Burns.of(0, anomalies, self.scale * sets.impulses[index], self._reference.last, self.free)
