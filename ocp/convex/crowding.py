"""A size limit and a least gap, as a grid of possible burns can express them.

Burns of at most `largest`, at least `gap` apart, give at most `largest` in any time shorter than a gap. That limit on
sums of sizes is convex. It is imposed only once an impulse of the grid is too large to be fired near its own place.
"""

import math

import numpy as np

from models.formula import Array
from ocp.evaluation.linearisation import Linearisation
from ocp.flights.burns import SAME_MOMENT_RAD, Burns, ordered
from ocp.flights.grid import Places
from ocp.statement.task import Task

NEAR_RAD = 0.1  # A train of burns that is no longer than this acts like one impulse, to 0.05%.
_ROUNDING = 1e-6
_TEETH = 3  # Places at whole gaps from each end of a box
_LEAST_TOOTH_RAD = 0.02  # A tooth nearer to an end adds nothing to the grid.


def fuel_per_size(task: Task) -> float:
    """The most fuel that a burn of unit size can take: the root of three if fuel is the sum of components."""
    return math.sqrt(3) if task.by_components else 1.0


def is_crowded(linear: Linearisation, impulses: Burns) -> bool:
    """Whether some impulse, split into burns that obey the rules, would be too long a train to stand for one."""
    reference = linear.task.reference
    for index, member in enumerate(linear.task.members):
        rules = member.rules
        if not math.isfinite(rules.largest):
            continue
        own = impulses.take(impulses.owners == index)
        together = own.sizes_near(SAME_MOMENT_RAD if rules.fixed else NEAR_RAD)
        further_burns = np.maximum(np.ceil(together / rules.largest - _ROUNDING) - 1, 0)
        if not further_burns.any():
            continue
        train_ends = reference.anomaly(reference.time(own.anomalies) + further_burns * rules.gap)
        if rules.fixed or (train_ends - own.anomalies).max() > NEAR_RAD * linear.angle:
            return True
    return False


def limited_runs(linear: Linearisation, burns: Burns) -> tuple[Array, Array, Array]:
    """From each place, the run of places within one gap: its first index, the index after it, and its most fuel."""
    time = linear.task.reference.time
    limits = np.array([(member.rules.largest, member.rules.gap) for member in linear.task.members])
    largest, gaps = limits[burns.owners].T
    firsts = np.flatnonzero(np.isfinite(largest) & (gaps > 0))
    gaps = gaps[firsts]
    times = time(burns.anomalies)
    run_ends = times[firsts] + gaps * (1 - 1e-9)  # A place exactly one gap later is not in the run.
    afters = ordered(burns.owners, times).searchsorted(ordered(burns.owners[firsts], run_ends))

    # A run stands for all the time until the next place in its box, which may be many gaps.
    box_ends = time(linear.boxes.high[linear.boxes.nearest(burns.owners, burns.anomalies)])
    next_times = np.append(np.where(np.diff(burns.owners) == 0, times[1:], np.inf), np.inf)
    has_next = next_times[afters - 1] <= box_ends[afters - 1] + _ROUNDING
    burns_that_fit = np.where(has_next, (next_times[afters - 1] - times[firsts]) / gaps, 1)
    return firsts, afters, burns_that_fit * largest[firsts] * fuel_per_size(linear.task)


def comb(linear: Linearisation) -> Places:
    """Places a whole number of gaps from the ends of each box, where limited burns pile up."""
    reference = linear.task.reference
    boxes = linear.boxes
    gaps = np.array([member.rules.gap for member in linear.task.members])
    offsets = gaps[boxes.owners, None] * np.arange(1, _TEETH + 1)
    after_begins = reference.time(boxes.low)[:, None] + offsets
    before_ends = reference.time(boxes.high)[:, None] - offsets
    anomalies = reference.anomaly(np.hstack((after_begins, before_ends)))
    inside = (anomalies > boxes.low[:, None] + _LEAST_TOOTH_RAD) & (anomalies < boxes.high[:, None] - _LEAST_TOOTH_RAD)
    box, tooth = np.nonzero(inside)
    return Places(boxes.owners[box], anomalies[box, tooth], box)
