"""Least fuel over a finite set of firing points, as a cone program in the dual variables.

The dual is primer-vector theory (Lawden 1963; Koenig and D'Amico, arXiv 1804.06099): maximise need . multipliers
while the primer, effect' multipliers, is nowhere longer than one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np

from models.formula import Array, finite
from ocp.seeding.linear import Grid, Linear, Rows

PRICE = 1e4  # The cost of leaving a row unmet, which keeps the dual bounded.

_SETTINGS = clarabel.DefaultSettings()
_SETTINGS.verbose = False
_SETTINGS.equilibrate_enable = False
_SETTINGS.iterative_refinement_enable = False
_SETTINGS.presolve_enable = False
_SETTINGS.max_threads = 1
_SETTINGS.tol_gap_abs = _SETTINGS.tol_gap_rel = _SETTINGS.tol_feas = 1e-7


@dataclass(frozen=True, eq=False)
class ConeSolution:
    """One multiplier for each row, and for each member an impulse at each of its places."""

    multipliers: Array
    impulses: list[Array]
    cost: float
    feasible: bool
    saturated: bool


def effects(groups: Sequence[Rows], member: int, grid: Grid) -> Array:
    """The effect of unit impulses on all rows."""
    return np.concatenate([rows.effect(member, grid.anomalies, grid.influence) for rows in groups], axis=1)


def solve_cone(
    linear: Linear, groups: Sequence[Rows], grids: Sequence[Grid], each_a_burn: bool = False
) -> ConeSolution:
    """Solve for rows that are scaled so that a unit impulse changes each by about one.

    With `each_a_burn`, the size limit applies to every place, and not to every box.
    """
    need = np.concatenate([rows.need for rows in groups])
    equality = np.concatenate([np.full(len(rows), rows.equality) for rows in groups])
    scale = float(np.linalg.norm(np.where(equality, need, np.maximum(need, 0))))
    if scale < 1e-13 or not sum(map(len, grids)):
        return ConeSolution(0 * need, [np.zeros((len(grid), 3)) for grid in grids], 0.0, scale < 1e-13, False)
    width = 1 if linear.by_components else 3
    count = len(need)
    holders = [(len(cells), cap) for cells, cap in linear.cells]
    if each_a_burn:
        grids = [grid.unboxed() for grid in grids]
        holders = [(len(grid), rules.largest) for grid, rules in zip(grids, linear.task.rules)]
    caps = [np.full(number if math.isfinite(cap) else 0, cap / scale) for number, cap in holders]
    size = count + sum(map(len, caps))
    blocks, column = [], count
    for member, grid in enumerate(grids):
        primer = effects(groups, member, grid).transpose(0, 2, 1).reshape(len(grid) * 3 // width, width, count)
        block = np.zeros((len(primer), width + 1, size))
        block[:, 1:, :count] = -primer
        if len(caps[member]):  # A full box lets the primer pass one there.
            block[np.arange(len(block)), 0, column + np.repeat(grid.box, 3 // width)] = -1
            column += len(caps[member])
        blocks.append(block.reshape(-1, size))
    cones = sum(map(len, blocks)) // (width + 1)
    matrix = np.concatenate([*blocks, np.eye(count, size), -np.eye(size)])
    limits = [np.tile(np.eye(1, width + 1)[0], cones), np.full(count, PRICE), PRICE * equality, np.zeros(size - count)]
    solver = clarabel.DefaultSolver(
        _Compressed(np.zeros((size, size))),
        np.concatenate([-need / scale, *caps]).tolist(),
        _Compressed(matrix),
        np.concatenate(limits).tolist(),
        [*[clarabel.SecondOrderConeT(width + 1)] * cones, clarabel.NonnegativeConeT(count + size)],
        _SETTINGS,
    )
    solution = solver.solve()
    dual, prices = finite(np.array(solution.x)), finite(np.array(solution.z))
    primal, unmet = prices[: cones * (width + 1)].reshape(cones, width + 1), prices[cones * (width + 1) :]
    impulses = np.split(-scale * primal[:, 1:].reshape(-1, 3), np.cumsum([len(grid) for grid in grids])[:-1])
    feasible = bool(np.all(unmet[:count] < 1e-5) and np.all(unmet[count : 2 * count][equality] < 1e-5))
    multipliers = np.where(equality, dual[:count], np.maximum(dual[:count], 0))
    cost = scale * float(primal[:, 0].sum())
    return ConeSolution(multipliers, impulses, cost, feasible, bool(np.any(dual[count:] > 1e-5)))


class _Compressed:
    """The fields that Clarabel reads from a SciPy CSC matrix. Importing scipy.sparse would take a third of a
    cold solve, and building its matrices a tenth of a warm one."""

    has_canonical_format = True

    def __init__(self, matrix: Array) -> None:
        columns, rows = np.nonzero(matrix.T)
        self.shape, self.nnz = matrix.shape, len(rows)
        self.data, self.indices = matrix[rows, columns].tolist(), rows.tolist()
        self.indptr = np.searchsorted(columns, np.arange(matrix.shape[1] + 1)).tolist()
