"""Change how many burns there are, and make them fit a task's rules."""

import math
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.convex.any_count import NEGLIGIBLE
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.pins import without_free
from ocp.flights.burns import Burns, lengths
from ocp.flights.grid import Boxes, Clock
from ocp.statement.task import Task

_NEAR_RAD = 0.15


def pooled(burns: Burns, groups: Array, pieces: Array | None = None) -> Burns:
    """Each run of burns with one group number as that many `pieces` of equal size, each at its centre of effort."""
    if not len(burns):
        return burns
    pieces = np.ones(groups[-1] + 1, dtype=int) if pieces is None else pieces
    sizes = burns.sizes + 1e-150 + 1e-9 * burns.total
    ends, firsts = np.cumsum(sizes), groups.searchsorted(np.arange(len(pieces) + 1))
    group = np.repeat(np.arange(len(pieces)), pieces)
    width = (np.bincount(groups, sizes) / pieces)[group]
    begins = (ends - sizes)[firsts[group]] + (np.arange(len(group)) - (np.cumsum(pieces) - pieces)[group]) * width
    overlap = np.minimum(ends, (begins + width)[:, None]) - np.maximum(ends - sizes, begins[:, None])
    overlap = np.maximum(overlap, 0) * (group[:, None] == groups)
    centres = np.clip(
        overlap @ burns.anomalies / overlap.sum(axis=1), *burns.anomalies[[firsts[group], firsts[group + 1] - 1]]
    )
    return Burns.of(burns.owners[firsts[group]], centres, overlap / sizes @ burns.impulses, burns.end, burns.free)


def gathered(
    task: Task, boxes: Boxes, burns: Burns, trains: bool = False, rounding: float = 0.02, width: float = 1.0
) -> Burns:
    """Impulses that are spread over a grid, as burns within the size limit.

    With `trains`, impulses about a least gap apart are shared out anew. A remainder under `rounding` of the limit
    gets no burn of its own. A smaller `width` leaves more burns along an arc.
    """
    if not len(burns):
        return burns
    reference, rules = task.reference, [member.rules for member in task.members]
    clock, box = Clock(reference).of(burns.anomalies), boxes.nearest(burns.owners, burns.anomalies)
    near = width * _NEAR_RAD * min(1, 0.4 * (burns.end - reference.first))
    largest = np.array([each.largest if not each.fixed else math.inf for each in rules])[burns.owners]
    linked = np.diff(clock) < near
    if trains:
        gaps = np.array([each.gap for each in rules])[burns.owners[1:]]
        linked = (np.diff(clock) < 2.2 * near) | (np.diff(reference.time(burns.anomalies)) < 1.6 * gaps)
    linked &= (np.diff(box) == 0) & ((burns.impulses[1:] * burns.impulses[:-1]).sum(axis=1) >= 0)
    begin = clock[0]
    for k in range(0 if trains else len(linked)):  # Thrust along an arc needs several burns.
        linked[k] &= clock[k + 1] - begin < 1.5 * near
        begin = begin if linked[k] else clock[k + 1]
    groups = np.cumsum(np.append(0, ~linked))
    pieces = np.ceil(np.bincount(groups, burns.sizes / largest) - rounding)
    return pooled(burns, groups, np.clip(pieces, 1, 1000).astype(int))


def independent(burns: Burns, linear: Linearisation, multipliers: Array) -> Burns:
    """Burns with the same effect on the binding rows and no more fuel, on independent columns (Caratheodory)."""
    if linear.task.by_components:  # Each axis is a burn of its own.
        axes = (burns.impulses[:, None] * np.eye(3)).reshape(-1, 3)
        parts = Burns.of(burns.owners.repeat(3), burns.anomalies.repeat(3), axes, burns.end, burns.free)
        burns = parts.take(parts.sizes > NEGLIGIBLE * burns.total)
    influence = linear.values.flight.model.influence(burns.owners, burns.anomalies) @ burns.impulses[..., None]
    binding = linear.equal | (multipliers > 1e-5)
    columns = linear.rows.effects(burns.owners, burns.anomalies, influence)[binding, :, 0] / burns.sizes
    columns, sizes = without_free(linear.rows.direct[binding, linear.free :]) @ columns, burns.sizes.copy()
    for member in set(burns.owners.tolist()):
        rows = columns[columns[:, burns.owners == member].any(axis=1)]
        while len(live := np.flatnonzero((sizes > 0) & (burns.owners == member))) > 1:
            live = live[np.argsort(sizes[live])[: len(rows) + 1]]
            _, strengths, directions = np.linalg.svd(rows[:, live])
            if len(strengths) == len(live) and strengths[-1] > 1e-6 * strengths[0]:
                break
            step = directions[-1] * (1 if directions[-1].sum() >= 0 else -1)
            room = np.where(step > 1e-12, sizes[live] / np.maximum(step, 1e-12), np.inf)
            sizes[live] = np.maximum(sizes[live] - room.min() * step, 0)
            sizes[live[room.argmin()]] = 0
    fewer = replace(burns, impulses=burns.impulses * (sizes / burns.sizes)[:, None]).take(
        sizes > NEGLIGIBLE * burns.total
    )
    return pooled(fewer, np.unique(fewer.keys, return_inverse=True)[1]) if linear.task.by_components else fewer


def squeezed(burns: Burns, count: int) -> Burns:
    """Merge the neighbours whose merging moves the least delta-v, until no member has more than `count` burns."""
    while burns.most > count:
        sizes, crowded = burns.sizes, (np.bincount(burns.owners) > count)[burns.owners]
        apart = np.minimum(np.diff(burns.anomalies), 1)
        cancelled = sizes[:-1] + sizes[1:] - lengths(burns.impulses[:-1] + burns.impulses[1:])
        moved = (np.minimum(sizes[:-1], sizes[1:]) + cancelled) * apart
        first = int(np.where((np.diff(burns.owners) == 0) & crowded[1:], moved, np.inf).argmin())
        pair, shares = slice(first, first + 2), sizes[first : first + 2] + 1e-300
        anomalies, impulses = burns.anomalies.copy(), burns.impulses.copy()
        if apart[first] < 1:
            anomalies[first], impulses[first] = (
                np.clip(shares @ anomalies[pair] / shares.sum(), *anomalies[pair]),
                impulses[pair].sum(axis=0),
            )
        else:  # So far apart, they do different jobs, and the larger one stays as it is.
            anomalies[first], impulses[first] = anomalies[first + shares.argmax()], impulses[first + shares.argmax()]
        burns = replace(burns, anomalies=anomalies, impulses=impulses).take(np.arange(len(burns)) != first + 1)
    return burns


def halved(burns: Burns, count: int) -> Burns:
    """Cut each member's largest burns into equal pieces, until it has `count`."""
    pieces = np.ones(len(burns), dtype=int)
    for member in set(burns.owners.tolist()):
        own = burns.owners == member
        for _ in range(count - own.sum()):
            pieces[np.where(own, burns.sizes / pieces, -1).argmax()] += 1
    return pooled(burns, np.arange(len(burns)), pieces)


def _spaced(task: Task, boxes: Boxes, burns: Burns) -> Burns:
    """The burns moved into their boxes, and a least gap apart."""
    reference, anomalies = task.reference, burns.anomalies.copy()
    for index, member in enumerate(task.members):
        own, gap = burns.owners == index, member.rules.gap * (1 + 1e-6)
        if gap and not member.rules.fixed and (np.diff(times := reference.time(anomalies[own])) < gap).any():
            # Take the gaps out, make what is left ascend by moving it evenly, and put the gaps back.
            room, end = (
                gap * np.arange(len(times)),
                reference.time(boxes.high[boxes.owners == index].max(initial=reference.first)),
            )
            times = (np.maximum.accumulate(times - room) + np.minimum.accumulate((times - room)[::-1])[::-1]) / 2
            anomalies[own] = reference.anomaly(np.clip(times, 0, max(end - room[-1], 0)) + room)
        elif gap and member.rules.fixed and 0 < own.sum() <= len(points := boxes.low[boxes.owners == index]):
            room = np.arange(own.sum())  # Each takes a firing point of its own.
            nearest = np.maximum.accumulate(np.abs(points - anomalies[own, None]).argmin(axis=1) - room)
            anomalies[own] = points[np.minimum(nearest, len(points) - len(room)) + room]
    box = boxes.nearest(burns.owners, anomalies)
    return Burns.of(
        burns.owners, np.clip(anomalies, boxes.low[box], boxes.high[box]), burns.impulses, burns.end, burns.free
    )


def weighted(task: Task, burns: Burns) -> Burns:
    """Give each member's burns, in order, the weights that cost least; the other weights go to burns of no size."""
    if task.weights is None or not len(burns):
        return burns
    weights: list[float] = []
    for member in range(len(task.members)):
        sizes = burns.sizes[burns.owners == member]
        best: list[tuple[float, tuple[float, ...]]] = [(0.0, ()), *[(math.inf, ())] * len(sizes)]
        for weight in task.weights:
            for k in reversed(range(len(sizes))):
                best[k + 1] = min(best[k + 1], (best[k][0] + weight * sizes[k], (*best[k][1], weight)))
        weights += best[-1][1] or [task.weights[-1]] * len(sizes)
    return replace(burns, weights=np.array(weights))


def fitted(task: Task, boxes: Boxes, burns: Burns, fewest: int) -> Burns:
    """Burns that obey the rules on their moments, with weights. Empty ones make up each member's `fewest`."""
    first = task.reference.first
    for member, count in enumerate(burns.counts(len(task.members)).tolist()):
        if count < fewest:
            burns = burns.joined(
                member, first + (burns.end - first) * (np.arange(fewest - count) + 0.5) / (fewest - count)
            )
    burns = weighted(task, _spaced(task, boxes, burns.take(np.isin(burns.owners, boxes.owners))))
    return burns.ended_for(task)
