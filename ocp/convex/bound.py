"""A lower bound on fuel by weak duality, from any multipliers and the greatest magnitude of their primer."""

import math

import numpy as np

from models.formula import Array
from ocp.convex.any_count import Anywhere
from ocp.convex.primer import Primer
from ocp.convex.tables import Optimum
from ocp.flights.grid import Places
from ocp.statement.burn_constraints import Rules
from ocp.statement.reference import Reference

_SUBDIVISIONS = np.linspace(0, 1, 9)
_SLACK = 2e-5
_MOST_TIME_CELLS = 4000


def ceilings(primer: Primer, grid: Places, values: Array, level: float | None = None) -> tuple[Array, ...]:
    """Cells that cover a grid, as (owners, low, high, a number that the primer stays under there).

    A smooth curve rises above a chord by about an eighth of its second difference. Allow half of it, and subdivide
    every cell that could then hold the maximum; or, once, every cell that could pass a `level`.
    """
    first, last = grid.edges
    bends = np.zeros(len(grid) + 1)
    bends[1:-2] = np.abs(np.diff(values, 2)) * ~(first | last)[1:-1]
    left = np.flatnonzero(~last | first)
    right = left + ~last[left]
    owners, low, high = grid.owners[left], grid.anomalies[left], grid.anomalies[right]
    tops, highest = np.maximum(values[left], values[right]) + np.maximum(bends[left], bends[right]) / 2, values.max()
    for _ in range(5 if level is None else 1):
        doubtful = tops > (highest + _SLACK if level is None else level)
        if not doubtful.any():
            break
        anomalies = low[doubtful, None] + (high - low)[doubtful, None] * _SUBDIVISIONS
        values = primer.at(owners[doubtful].repeat(len(_SUBDIVISIONS)), anomalies.ravel()).reshape(anomalies.shape)
        finer = np.maximum(values[:, :-1], values[:, 1:]) + np.abs(np.diff(values, 2)).max(axis=1, keepdims=True) / 2
        pieces = owners[doubtful].repeat(finer.shape[1]), anomalies[:, :-1], anomalies[:, 1:], finer
        owners, low, high, tops = (
            np.append(old[~doubtful], new) for old, new in zip((owners, low, high, tops), pieces)
        )
        highest = max(highest, values.max())
    return owners, low, high, tops


def _most_saved(reference: Reference, rules: Rules, low: Array, high: Array, excess: Array) -> float:
    """The most that burns of the largest size, a gap apart, can save where the primer passes one by `excess`."""
    if rules.fixed:
        return rules.largest * float(excess.sum())
    apart = int(np.clip(_MOST_TIME_CELLS * rules.gap / reference.end_time, 1, 32))
    step = max(rules.gap / apart, reference.end_time / _MOST_TIME_CELLS)
    gains = np.zeros(int(reference.end_time / step) + 2)
    for begin, end, gain in zip(*((reference.time(each) / step).astype(int).tolist() for each in (low, high)), excess):
        gains[begin : end + 1] = np.maximum(gains[begin : end + 1], gain)
    best = [0.0] * apart
    for gain in gains.tolist():
        best.append(max(best[-1], best[-apart] + gain))
    return rules.largest * best[-1] * math.ceil(step / rules.gap - 1e-9)


def lower_bound(optimum: Optimum) -> float:
    """Fuel that no burns can beat on the optimum's linearisation."""
    freedom = optimum.freedom
    bound = _bound(optimum.primer, freedom, freedom.capped)
    return max(bound, _bound(Primer(*freedom.before_caps), freedom, False)) if freedom.capped else bound


def _bound(primer: Primer, freedom: Anywhere, capped: bool) -> float:
    task, grid, value = primer.linear.task, freedom.grid, primer.outcome.dual + primer.outcome.rationed
    if value <= 1e-6 * primer.linear.speed or not len(grid):
        return 0.0
    values = primer.at(grid.owners, grid.anomalies, freedom.influence(primer.linear))
    if not capped:
        return value / max(float(ceilings(primer, grid, values)[-1].max()), 1.0)
    owners, low, high, tops = ceilings(primer, grid, values, 1.0)
    limited = np.array([math.isfinite(each.rules.largest) and each.rules.gap > 0 for each in task.members])
    scale, saved = tops[~limited[owners]].max(initial=1.0), 0.0
    for index in np.flatnonzero(limited):
        own = (owners == index) & (tops > scale)
        saved += _most_saved(task.reference, task.members[index].rules, low[own], high[own], tops[own] / scale - 1)
    return max(value / max(tops.max(), 1.0), value / scale - saved * (math.sqrt(3) if task.by_components else 1))
