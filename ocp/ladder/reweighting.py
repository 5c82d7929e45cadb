"""Hundreds of sets of burns descend side by side, by iteratively reweighted least squares.

A burn's size |v| is replaced by |v|^2 / (2 s), with s its size after the last step, and the target's miss likewise.
Each step is then a least-norm solution, x = C A' (A C A' + D)^-1 needs, with the compliances C and D on diagonals.
The worst point of each coast of a path is a further row for as long as it binds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.evaluation.family import Columns
from ocp.flights.burns import lengths
from ocp.flights.grid import PER_ORBIT
from ocp.ladder.grid_tables import MOVE, GridTables, SetRows
from ocp.progress import checkpoint

_FIRST_MISS = 0.1
_LEAST_SIZE = 1e-6  # Of a burn or a miss. At zero, it could never grow again.
_LEAST_MOVING_SIZE = 1e-3
# A burn's cost curves about once in a radian of its firing point, in proportion to its size. This is 0.4 of that step.
_MOVE_COMPLIANCE = 0.4 * (PER_ORBIT / math.tau) ** 2
_LONGEST_MOVE = 1.5  # In cells of the grid
_BINDING_COMPLIANCE = 0.03  # Of a path's row, over the price of a miss
_SLACK_COMPLIANCE = 1e9  # A row with this is as good as absent.
_HIGHEST_MISS_PRICE = 300.0  # In the final cost, where the interpolated tables leave some miss in every set
_PATH_PRICE = 5.0


@dataclass(frozen=True, eq=False)
class Sets(Columns):
    """Sets of burns: their positions, their impulses, and costs that include a price for what they miss."""

    positions: Array
    impulses: Array
    costs: Array


class _Descent:
    """The state of a batch of sets. `squares` says that the cost is a sum of squares."""

    def __init__(self, tables: GridTables, weights: Array, squares: bool, positions: Array) -> None:
        self._tables = tables
        self._rules = tables.task.members[0].rules
        self._weights = (weights / weights.min())[:, None]
        self._squares = squares
        self._largest = self._rules.largest / tables.scale
        self.positions = self._spaced(positions)
        self.impulses = np.zeros((*positions.shape, 3))
        self._compliances = np.ones(self.impulses.shape) / (len(weights) * self._weights)
        self._misses = np.full(len(positions), _FIRST_MISS)
        self._is_binding = np.zeros((len(positions), len(tables.paths) * (len(weights) + 1)), dtype=bool)

    def _spaced(self, positions: Array) -> Array:
        """The positions in order, a least gap apart, and in their boxes."""
        positions = np.sort(positions, axis=1)
        if self._rules.gap and not self._rules.fixed:
            times = self._tables.times
            indices = np.arange(len(times))
            gaps_before = self._rules.gap * np.arange(positions.shape[1])
            without_gaps = np.maximum.accumulate(np.interp(positions, indices, times) - gaps_before, axis=1)
            positions = np.interp(np.minimum(without_gaps, times[-1] - gaps_before[-1]) + gaps_before, times, indices)
        return positions.clip(*self._tables.box_edges(positions))

    def step(self, price: float, may_move: bool, with_paths: bool) -> None:
        """One step, in which a miss costs `price` times a burn of its size."""
        rows = self._tables.target_rows(self.positions, self.impulses)
        targets = rows.needs.shape[1]
        if with_paths:
            of_paths, margins = self._tables.path_rows(self.positions, self.impulses)
            self._is_binding |= margins < 0
            columns = np.concatenate((rows.columns, of_paths.columns), axis=2)
            rows = SetRows(columns, np.concatenate((rows.needs, of_paths.needs), axis=1))

        mobility = np.zeros(self.positions.shape)
        if may_move:
            mobility = _MOVE_COMPLIANCE / (self._weights[:, 0] * lengths(self.impulses) + _LEAST_MOVING_SIZE)
        multipliers, primers = self._solved(rows, targets, price, mobility)

        # Solve once more if a burn was pushed against an edge, or a path's row pulled.
        firsts, lasts = self._tables.box_edges(self.positions)
        moves = mobility * primers[..., MOVE]
        is_blocked = (self.positions == np.where(moves < 0, firsts, lasts)) & (moves != 0)
        pulls = self._is_binding & (multipliers[:, targets:] < 0) if with_paths else np.zeros_like(self._is_binding)
        if is_blocked.any() or pulls.any():
            mobility[is_blocked] = 0
            self._is_binding &= ~pulls
            multipliers, primers = self._solved(rows, targets, price, mobility)
            moves = mobility * primers[..., MOVE]

        self._misses = np.maximum(self._misses / price * lengths(multipliers[:, :targets]), _LEAST_SIZE)
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1)
        moved = (self.positions + moves).clip(firsts, lasts)
        order = np.argsort(moved, axis=1, kind="stable")[..., None]
        self.positions = self._spaced(moved)
        self.impulses = np.take_along_axis(self._compliances * primers[..., :MOVE], order, axis=1)
        self._reweight(np.take_along_axis(lengths(primers[..., :MOVE])[..., None], order, axis=1))

    def _solved(self, rows: SetRows, targets: int, price: float, mobility: Array) -> tuple[Array, Array]:
        """The multipliers of the rows, and A' times them for each burn's impulse and move."""
        sets, burns = self.positions.shape
        matrix = rows.columns.transpose(0, 2, 1, 3).reshape(sets, rows.needs.shape[1], burns * (MOVE + 1))
        compliances = np.concatenate((self._compliances, mobility[..., None]), axis=2).reshape(sets, 1, -1)
        normal = (matrix * compliances) @ matrix.transpose(0, 2, 1)
        diagonal = np.einsum("sii->si", normal)
        diagonal[:, :targets] += (self._misses / price)[:, None]
        if diagonal.shape[1] > targets:
            diagonal[:, targets:] += np.where(self._is_binding, _BINDING_COMPLIANCE / price, _SLACK_COMPLIANCE)
        multipliers = np.linalg.solve(normal, rows.needs[..., None])[..., 0]
        return multipliers, (multipliers[:, None] @ matrix).reshape(sets, burns, MOVE + 1)

    def _fuel(self) -> Array:
        """For each burn, its absolute components or its size."""
        return np.abs(self.impulses) if self._tables.task.by_components else lengths(self.impulses)[..., None]

    def _reweight(self, primer_magnitudes: Array) -> None:
        sizes = 1.0 if self._squares else self._fuel() + _LEAST_SIZE
        self._compliances = np.broadcast_to(sizes / self._weights, self.impulses.shape)
        if math.isfinite(self._largest):
            self._compliances = np.minimum(self._compliances, self._largest / np.maximum(primer_magnitudes, 1e-12))

    def costs(self, price: float) -> Array:
        """Each set's fuel, and the price of what it misses or breaks. Infinite if it is no set of firing points."""
        fuel = self._fuel() ** 2 if self._squares else self._fuel()
        too_large = np.maximum(lengths(self.impulses) - self._largest, 0).sum(axis=1)
        costs = (self._weights * fuel).sum(axis=(1, 2)) + min(price, _HIGHEST_MISS_PRICE) * (self._misses + too_large)
        if self._tables.paths:
            _, margins = self._tables.path_rows(self.positions, self.impulses)
            costs += _PATH_PRICE * np.maximum(-margins, 0).sum(axis=1)
        if self._rules.fixed:
            times, _ = self._tables.interpolated(self._tables.times, self.positions)
            gaps = np.diff(times, axis=1)
            costs[((gaps <= 0) | (gaps < self._rules.gap)).any(axis=1)] = np.inf
        return np.where(np.isnan(costs), np.inf, costs)


def descended(
    tables: GridTables,
    weights: Array,
    squares: bool,
    positions: Array,
    prices: Sequence[float],
    impulses: Array | None = None,
) -> Sets:
    """Sets after one step for each price of a miss. `impulses`, if known, say where their paths go at first.

    The first step has no sizes to move the burns by, and the last leaves them still so that its impulses fit.
    """
    checkpoint()
    descent = _Descent(tables, weights, squares, positions)
    if impulses is not None:
        descent.impulses = impulses
    for number, price in enumerate(prices):
        knows_its_path = number > 0 or impulses is not None
        descent.step(price, may_move=0 < number < len(prices) - 1, with_paths=bool(tables.paths) and knows_its_path)
    return Sets(descent.positions, descent.impulses, descent.costs(prices[-1]))
