"""Turn impulses spread over a grid into a few burns that fit a deputy's rules."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.graph.point import Schedule
from ocp.seeding.cone import effects
from ocp.seeding.linear import GRID_PER_ORBIT, Grid, Linear, Rows
from ocp.statement.task import Task

NEGLIGIBLE = 1e-5  # Of the total.


def _merge(anomalies: Array, impulses: Array, group: Array) -> tuple[Array, Array]:
    """One burn for each group, at its centre of effort."""
    labels, group = np.unique(group, return_inverse=True)
    member = group == np.arange(len(labels))[:, None]
    weights = member * (np.linalg.norm(impulses, axis=1) + 1e-300)
    centres = weights @ anomalies / weights.sum(axis=1)
    low = np.where(member, anomalies, np.inf).min(axis=1, initial=np.inf)
    high = np.where(member, anomalies, -np.inf).max(axis=1, initial=-np.inf)
    return np.clip(centres, low, high), member @ impulses


def _fewest(columns: Array, sizes: Array) -> Array:
    """Sizes with the same combined effect and no more total, on independent columns (Caratheodory's theorem)."""
    sizes = sizes.copy()
    while True:
        live = np.flatnonzero(sizes > 0)
        live = live[np.argsort(sizes[live])[: columns.shape[1] + 1]]
        if len(live) < 2:
            return sizes
        _, strengths, directions = np.linalg.svd(columns[live].T)
        if len(strengths) == len(live) and strengths[-1] > 1e-6 * strengths[0]:
            return sizes
        step = directions[-1] * (1 if directions[-1].sum() >= 0 else -1)
        room = np.where(step > 1e-12, sizes[live] / np.maximum(step, 1e-12), np.inf)
        sizes[live] = np.maximum(sizes[live] - room.min() * step, 0)
        sizes[live[room.argmin()]] = 0


def gather(
    linear: Linear, member: int, grid: Grid, impulses: Array, binding: Sequence[Rows], saturated: bool, stride: int = 1
) -> Schedule:
    """The fewest burns that do to the `binding` rows what the grid's impulses do."""
    anomalies, box = grid.anomalies, grid.box
    if linear.by_components:  # Each axis has peaks of its own.
        anomalies, box = np.tile(anomalies, 3), np.concatenate([3 * box + axis for axis in range(3)])
        impulses = (np.eye(3)[:, None] * impulses).reshape(-1, 3)
    sizes = np.linalg.norm(impulses, axis=1)
    live = np.flatnonzero(sizes > NEGLIGIBLE * sizes.sum())
    anomalies, box, impulses, sizes = anomalies[live], box[live], impulses[live], sizes[live]
    if not len(live):
        return Schedule.of([], [])
    if not saturated:
        effect = effects(binding, member, linear.places(member, anomalies, box))
        kept = _fewest(np.einsum("nij,nj->ni", effect, impulses / sizes[:, None]), sizes)
        live = np.flatnonzero(kept > NEGLIGIBLE * kept.sum())
        anomalies, box, impulses = anomalies[live], box[live], (impulses * (kept / sizes)[:, None])[live]
    apart = np.diff(box) != 0
    if not saturated:
        cell = np.interp(anomalies, linear.grids[member].anomalies, np.arange(len(linear.grids[member])))
        opposed = np.einsum("ni,ni->n", impulses[:-1], impulses[1:]) <= 0
        apart |= (np.abs(np.diff(cell)) > stride + 0.1) | opposed
        begin = cell[0]
        for k in range(len(apart)):  # A long run of thrust, as along a boundary, needs several burns.
            apart[k] |= cell[k + 1] - begin > 3 * stride + 0.1
            begin = cell[k + 1] if apart[k] else begin
    anomalies, impulses = _merge(anomalies, impulses, np.cumsum(np.append(0, apart)))
    return Schedule.of(*_merge(anomalies, impulses, np.round(anomalies, 10)))


def squeezed(schedule: Schedule, count: int) -> Schedule:
    """Merge the neighbours whose merging moves the least delta-v, until `count` burns are left."""
    while len(schedule) > count:
        sizes = schedule.sizes
        first = (np.minimum(sizes[:-1], sizes[1:]) * np.minimum(np.diff(schedule.anomalies), 1)).argmin()
        schedule = merged(schedule, int(first))
    return schedule


def merged(schedule: Schedule, first: int) -> Schedule:
    """One burn in place of two neighbours."""
    group = np.arange(len(schedule))
    anomalies, impulses = _merge(schedule.anomalies, schedule.impulses, group - (group > first))
    weights = np.delete(schedule.weights, first + int(schedule.weights[first] <= schedule.weights[first + 1]))
    return Schedule(anomalies, impulses, weights, schedule.free)


def split(task: Task, member: int, schedule: Schedule, spare: int = 0) -> Schedule:
    """Cut burns into pieces within the size limit, cut `spare` more times, and space them by the least gap."""
    rules, reference = task.rules[member], task.reference
    if rules.fixed or not len(schedule):
        return schedule
    pieces = np.clip(np.ceil(schedule.sizes / rules.largest - 1e-6), 1, 1000).astype(int)
    for _ in range(spare):
        pieces[(schedule.sizes / pieces).argmax()] += 1
    if pieces.max() == 1 and not rules.gap:
        return schedule
    which = np.repeat(np.arange(len(schedule)), pieces)
    gap = rules.gap or 0.02 / reference.mean_motion
    # Take the gaps out, make what is left ascend by moving it evenly, and put the gaps back.
    room = gap * np.arange(len(which))
    times = reference.time(schedule.anomalies[which]) - room
    times = (np.maximum.accumulate(times) + np.minimum.accumulate(times[::-1])[::-1]) / 2
    times = np.minimum(np.clip(times, 0, max(reference.end_time - room[-1], 0)) + room, reference.end_time)
    return Schedule.of(reference.anomaly(times), (schedule.impulses / pieces[:, None])[which], schedule.free)


def padded(linear: Linear, member: int, schedule: Schedule, count: int) -> Schedule:
    """Add empty burns, up to `count`, wherever they best reach what the others cannot."""
    grid, rows = linear.grids[member], linear.equalities()
    grid = grid.take(grid.thinned(2))
    offered = rows.effect(member, grid.anomalies, grid.influence)
    offered = offered @ offered.transpose(0, 2, 1)
    anomalies = schedule.anomalies
    for _ in range(count - len(schedule) if len(grid) else 0):
        held = rows.effect(member, anomalies, linear.influence(member, anomalies))
        gramian = np.einsum("nia,nja->ij", held, held) + 1e-3 * np.eye(len(rows))
        distance = np.abs(grid.anomalies[:, None] - anomalies).min(axis=1, initial=1)
        if distance.max() < 1e-6:
            break
        gain = np.linalg.slogdet(gramian + offered)[1] + np.log(distance + 1e-300)
        anomalies = np.append(anomalies, grid.anomalies[gain.argmax()])
    impulses = np.vstack((schedule.impulses, np.zeros((len(anomalies) - len(schedule), 3))))
    return Schedule.of(anomalies, impulses, schedule.free)


def weighted(task: Task, schedule: Schedule) -> Schedule:
    """Give the burns, in order, the weights that cost least; the other weights go to burns of no size."""
    if task.weights is None or not len(schedule):
        return schedule
    best: list[tuple[float, tuple[float, ...]]] = [(0.0, ()), *[(math.inf, ())] * len(schedule)]
    for weight in task.weights:
        for k in reversed(range(len(schedule))):
            best[k + 1] = min(best[k + 1], (best[k][0] + weight * schedule.sizes[k], (*best[k][1], weight)))
    return replace(schedule, weights=np.array(best[-1][1]))


def ending_at(schedule: Schedule, end: float) -> Schedule:
    """The schedule with a last burn at `end`, if need be of no size."""
    if len(schedule) and schedule.anomalies[-1] > end - 0.5 * math.tau / GRID_PER_ORBIT:
        return schedule
    return Schedule.of(np.append(schedule.anomalies, end), np.vstack((schedule.impulses, np.zeros(3))), schedule.free)
