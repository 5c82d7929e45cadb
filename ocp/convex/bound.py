"""A lower bound on fuel, by weak duality.

Take any multipliers y of the linearised rows, and their primer p(f) = B(f)' y. Burns that meet the rows have
y . w <= sum p(f_k) . dv_k <= max |p| * sum |dv_k|. So

    fuel >= y . w / max |p|

No solver's accuracy enters that: only the greatest magnitude of the primer must not be underestimated.
"""

import math
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.convex.any_count import BurnsAnywhere
from ocp.convex.crowding import fuel_per_size
from ocp.convex.primer import Primer
from ocp.convex.tables import Optimum
from ocp.flights.grid import Places
from ocp.statement.burn_constraints import Rules
from ocp.statement.reference import Reference

_SUBDIVISIONS = np.linspace(0, 1, 9)
_MOST_SUBDIVIDINGS = 5
_RISE = 0.5  # Of the second difference. A smooth curve rises above a chord by an eighth of it; this is fourfold.
_SLACK = 1e-4  # By how much the ceiling may stay above the highest sample
_NO_FUEL = 1e-6  # Of the typical delta-v: Clarabel's own error
_MOST_TIME_CELLS = 4000
_MOST_CELLS_IN_A_GAP = 32


class Cells(NamedTuple):
    """Stretches of anomaly that cover a grid, each with its member and a number that the primer stays under there."""

    owners: Array
    low: Array
    high: Array
    ceilings: Array

    def take(self, which: Array) -> "Cells":
        """Some of the cells."""
        return Cells(*(column[which] for column in self))


def _cells_of(grid: Places, magnitudes: Array) -> Cells:
    """The cells between neighbouring places of a box. A box of one place is a cell of no width."""
    is_first, is_last = grid.edges
    bends = np.zeros(len(grid))
    bends[1:-1] = np.abs(np.diff(magnitudes, 2))
    bends[is_first | is_last] = 0
    left = np.flatnonzero(~is_last | is_first)
    right = np.where(is_last[left], left, left + 1)
    ceilings = np.maximum(magnitudes[left], magnitudes[right]) + _RISE * np.maximum(bends[left], bends[right])
    return Cells(grid.owners[left], grid.anomalies[left], grid.anomalies[right], ceilings)


def _subdivided(primer: Primer, cells: Cells, doubtful: Array) -> tuple[Cells, float]:
    """The cells with the doubtful ones cut into pieces, and the highest new sample."""
    cut = cells.take(doubtful)
    anomalies = cut.low[:, None] + (cut.high - cut.low)[:, None] * _SUBDIVISIONS
    magnitudes = primer.at(cut.owners.repeat(len(_SUBDIVISIONS)), anomalies.ravel()).reshape(anomalies.shape)
    bends = np.abs(np.diff(magnitudes, 2)).max(axis=1, keepdims=True)
    ceilings = np.maximum(magnitudes[:, :-1], magnitudes[:, 1:]) + _RISE * bends
    pieces = Cells(cut.owners.repeat(ceilings.shape[1]), anomalies[:, :-1], anomalies[:, 1:], ceilings)
    joined = (np.concatenate((old, new.ravel())) for old, new in zip(cells.take(~doubtful), pieces))
    return Cells(*joined), float(magnitudes.max())


def primer_ceiling(primer: Primer, grid: Places, magnitudes: Array) -> float:
    """A number that the primer stays under, from its magnitudes on a grid. Cells that could hold the peak are cut."""
    cells = _cells_of(grid, magnitudes)
    highest = float(magnitudes.max())
    for _ in range(_MOST_SUBDIVIDINGS):
        doubtful = cells.ceilings > highest + _SLACK
        if not doubtful.any():
            break
        cells, highest_new = _subdivided(primer, cells, doubtful)
        highest = max(highest, highest_new)
    return float(cells.ceilings.max())


def lower_bound(optimum: Optimum) -> float:
    """Fuel, in m/s, that no burns can beat on the optimum's linearisation."""
    freedom = optimum.freedom
    if freedom.unlimited is None:
        return _bound(optimum.primer, freedom)
    return max(_bound(freedom.unlimited, freedom), _bound_with_limits(optimum.primer, freedom))


def _need(primer: Primer) -> float:
    """y . w, or zero if that is within the solver's error."""
    value = primer.outcome.dual + primer.outcome.rationed
    return value if value > _NO_FUEL * primer.linear.speed else 0.0


def _on_grid(primer: Primer, freedom: BurnsAnywhere) -> Array:
    return primer.at(freedom.grid.owners, freedom.grid.anomalies, freedom.influence(primer.linear))


def _bound(primer: Primer, freedom: BurnsAnywhere) -> float:
    need = _need(primer)
    if not need or not len(freedom.grid):
        return 0.0
    return need / max(primer_ceiling(primer, freedom.grid, _on_grid(primer, freedom)), 1.0)


def _bound_with_limits(primer: Primer, freedom: BurnsAnywhere) -> float:
    """With a size limit and a least gap, fuel >= y . w - sum (|p(f_k)| - 1) |dv_k|, and few burns fit where |p| > 1."""
    task = primer.linear.task
    need = _need(primer)
    if not need:
        return 0.0
    cells = _cells_of(freedom.grid, _on_grid(primer, freedom))
    if (cells.ceilings > 1).any():
        cells, _ = _subdivided(primer, cells, cells.ceilings > 1)

    is_limited = np.array([math.isfinite(member.rules.largest) and member.rules.gap > 0 for member in task.members])
    scale = cells.ceilings[~is_limited[cells.owners]].max(initial=1.0)
    saved = 0.0
    for index in np.flatnonzero(is_limited):
        above = cells.take((cells.owners == index) & (cells.ceilings > scale))
        saved += _most_saved(task.reference, task.members[index].rules, above, above.ceilings / scale - 1)
    return max(need / max(cells.ceilings.max(), 1.0), need / scale - saved * fuel_per_size(task))


def _most_saved(reference: Reference, rules: Rules, cells: Cells, excesses: Array) -> float:
    """The most that burns of the largest size, a gap apart, can save in cells where the primer passes one."""
    if rules.fixed:
        return rules.largest * float(excesses.sum())
    slots_in_a_gap = int(np.clip(_MOST_TIME_CELLS * rules.gap / reference.end_time, 1, _MOST_CELLS_IN_A_GAP))
    slot_s = max(rules.gap / slots_in_a_gap, reference.end_time / _MOST_TIME_CELLS)
    gains = np.zeros(int(reference.end_time / slot_s) + 2)
    firsts = (reference.time(cells.low) / slot_s).astype(int)
    lasts = (reference.time(cells.high) / slot_s).astype(int)
    for first, last, excess in zip(firsts.tolist(), lasts.tolist(), excesses):
        gains[first : last + 1] = np.maximum(gains[first : last + 1], excess)

    # Dynamic programming: each slot either has no burn, or has one and none in the gap before it.
    best = [0.0] * slots_in_a_gap
    for gain in gains.tolist():
        best.append(max(best[-1], best[-slots_in_a_gap] + gain))
    burns_in_a_slot = math.ceil(slot_s / rules.gap - 1e-9)
    return rules.largest * best[-1] * burns_in_a_slot
