"""Natural sizes for the variables, so that plans of 0.1 mm/s and of 100 m/s behave alike."""

import numpy as np

from models.formula import Array
from ocp.graph.point import Point, Schedules
from ocp.graph.trace import Trace

SMOOTHING = 1e-4  # Of the total delta-v: the size below which a burn's cost turns quadratic.


def burn_scales(point: Point) -> list[float]:
    """A natural size for each burn variable: a radian, or a shorter window; and the total delta-v."""
    reference, total = point.task.reference, typical_delta_v(point.schedules)
    angle = min(1.0, reference.last - reference.first)
    return [size for each in point.schedules for size in [angle] * len(each) + [total] * 3 * len(each)]


def variable_scales(trace: Trace, point: Point, row_slopes: Array) -> Array:
    """A natural size for each entry of `x`. A free variable's has the same effect as those of the burns."""
    scales = np.full(trace.x.numel(), typical_delta_v(point.schedules))
    scales[: trace.free.start] = burn_scales(point)
    burn_effect = np.abs(row_slopes[:, : trace.free.start] * scales[: trace.free.start]).max(axis=1, initial=0)
    share = np.abs(row_slopes[burn_effect > 0, trace.free]) / burn_effect[burn_effect > 0, None]
    largest = share.max(axis=0, initial=0)
    scales[trace.free] = 1 / np.where(largest > 0, largest, 1)
    return scales


def typical_delta_v(schedules: Schedules) -> float:
    """The largest total of any deputy."""
    return max(1e-9, *(float(schedule.sizes.sum()) for schedule in schedules))
