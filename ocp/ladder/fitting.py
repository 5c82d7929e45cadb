"""Make any burns obey a task's rules on their number, their moments and their weights."""

import math
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes
from ocp.statement.reference import Reference
from ocp.statement.task import Task

_GAP_CLEARANCE = 1 + 1e-6  # Keeps a gap after rounding.


def _a_gap_apart(reference: Reference, anomalies: Array, gap_s: float, latest: float) -> Array:
    """Ordered anomalies, moved little and evenly so that they are a gap apart and end by the anomaly `latest`."""
    times = reference.time(anomalies)
    if not (np.diff(times) < gap_s).any():
        return anomalies
    gaps_before = gap_s * np.arange(len(times))
    without_gaps = times - gaps_before
    pushed_later = np.maximum.accumulate(without_gaps)
    pushed_earlier = np.minimum.accumulate(without_gaps[::-1])[::-1]
    room_s = max(reference.time(latest) - gaps_before[-1], 0)
    return reference.anomaly(((pushed_later + pushed_earlier) / 2).clip(0, room_s) + gaps_before)


def _on_points_of_their_own(anomalies: Array, points: Array) -> Array:
    """Ordered anomalies, each moved to a different one of the firing points, if there are enough."""
    if not 0 < len(anomalies) <= len(points):
        return anomalies
    burns_before = np.arange(len(anomalies))
    nearest = np.abs(points - anomalies[:, None]).argmin(axis=1)
    skipped = np.maximum.accumulate(nearest - burns_before)
    return points[np.minimum(skipped, len(points) - len(anomalies)) + burns_before]


def _spaced(task: Task, boxes: Boxes, burns: Burns) -> Burns:
    """The burns a least gap apart, and moved into their boxes."""
    anomalies = burns.anomalies.copy()
    for index, member in enumerate(task.members):
        if not member.rules.gap:
            continue
        own = burns.owners == index
        own_boxes = boxes.owners == index
        if member.rules.fixed:
            anomalies[own] = _on_points_of_their_own(anomalies[own], boxes.low[own_boxes])
        else:
            latest = boxes.high[own_boxes].max(initial=task.reference.first)
            anomalies[own] = _a_gap_apart(task.reference, anomalies[own], member.rules.gap * _GAP_CLEARANCE, latest)
    box = boxes.nearest(burns.owners, anomalies)
    return Burns.of(
        burns.owners, anomalies.clip(boxes.low[box], boxes.high[box]), burns.impulses, burns.end, burns.free
    )


def _cheapest_weights(sizes: Array, weights: tuple[float, ...]) -> tuple[float, ...]:
    """The weights, in their order, that give some sizes the least weighted sum."""
    # best[k] is the least sum for the first k sizes with the weights so far, and those that they take.
    best: list[tuple[float, tuple[float, ...]]] = [(math.inf, ())] * (len(sizes) + 1)
    best[0] = 0.0, ()
    for weight in weights:
        for count in reversed(range(len(sizes))):
            cost, taken = best[count]
            best[count + 1] = min(best[count + 1], (cost + weight * sizes[count], (*taken, weight)))
    return best[-1][1] or (weights[-1],) * len(sizes)


def weighted(task: Task, burns: Burns) -> Burns:
    """The burns with the weights that cost least. The other weights go to burns that are never fired."""
    if task.weights is None or not len(burns):
        return burns
    weights: list[float] = []
    for member in range(len(task.members)):
        weights += _cheapest_weights(burns.sizes[burns.owners == member], task.weights)
    return replace(burns, weights=np.array(weights))


def fitted(task: Task, boxes: Boxes, burns: Burns, fewest: int) -> Burns:
    """Burns that obey the rules on their moments, with weights. Empty ones make up each member's `fewest`."""
    first = task.reference.first
    for member, count in enumerate(burns.counts(len(task.members)).tolist()):
        missing = fewest - count
        if missing > 0:
            burns = burns.joined(member, first + (burns.end - first) * (np.arange(missing) + 0.5) / missing)
    may_burn = np.bincount(boxes.owners, minlength=len(task.members)) > 0
    burns = _spaced(task, boxes, burns.take(may_burn[burns.owners]))
    return weighted(task, burns).ended_for(task)
