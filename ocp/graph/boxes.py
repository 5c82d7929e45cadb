"""The stretches of anomaly in which a burn can move without meeting a forbidden interval or a kink."""

from collections.abc import Iterable

import numpy as np

from models.formula import Array
from ocp.statement.burn_constraints import Rules

FENCE_RAD = 1e-7
_MOST_FENCES = 40


def boxes(rules: Rules, fences: Iterable[float]) -> Array:
    """Rows of (low, high): the allowed intervals, cut at each fixed moment at which the trajectory is read."""
    fences = sorted(set(fences))
    for fence in fences if len(fences) <= _MOST_FENCES and not rules.fixed else ():
        rules = rules.without(fence, fence + FENCE_RAD)
    return np.array(rules.intervals).reshape(-1, 2)


def nearest_box(allowed: Array, anomalies: Array) -> Array:
    """For each anomaly, the index of the box that holds it or is nearest."""
    distance = np.maximum(allowed[:, 0] - anomalies[:, None], anomalies[:, None] - allowed[:, 1])
    return distance.argmin(axis=1)
